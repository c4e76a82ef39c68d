import numpy as np
import pytest
from support.reference import CASES, PSI

import batskit


@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['method']}-{c['packets']}-{c['precode']}"
)
def test_reference_value(case):
    degrees = case["degrees"]
    code = batskit.Code(
        degrees=PSI[int(degrees[3:])] if isinstance(degrees, str) else degrees,
        **{key: case[key] for key in ("packets", "precode", "batch_size", "field")},
    )
    network = batskit.LineNetwork(case["loss"])
    result = batskit.analyze(code, network, method=case["method"], batches=case["batches"])
    assert result.method == case["method"]
    np.testing.assert_allclose(result.failure, case["failure"], rtol=1e-6)
    if "inactivations" in case:
        np.testing.assert_allclose(result.inactivations, case["inactivations"], rtol=1e-6)
