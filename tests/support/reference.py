"""The paper's distributions, and values from a separate implementation of its formulas."""

import json
from pathlib import Path

import batskit

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
FROZEN = HERE.parent / "frozen"
CASES = json.loads((HERE / "values.json").read_text())
PSI = {
    int(name.removeprefix("psi")): {int(degree): p for degree, p in degrees.items()}
    for name, degrees in json.loads((ROOT / "examples/paper/degrees.json").read_text()).items()
}
TWO_LINKS = batskit.LineNetwork([0.2, 0.2])
H1, H2, H3 = ({"batch_size": m, "field": q} for m, q in [(16, 256), (8, 4), (32, 2)])
