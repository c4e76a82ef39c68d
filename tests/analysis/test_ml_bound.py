"""`ml-bound` without a plan, past the sizes of the reference values."""

import numpy as np
import pytest
from support.reference import TWO_LINKS
from support.statistics import assert_not_above

import batskit
from batskit._analysis import ml_bounds

SMALL = {"degrees": {2: 0.25, 3: 0.5, 6: 0.25}, "batch_size": 3, "field": 4}


def test_past_its_reach_it_is_the_union_over_supports_and_says_so(monkeypatch):
    monkeypatch.setattr(ml_bounds, "_MOST_BATCHES", 4)
    code = batskit.Code(packets=6, precode="ensemble:3,6", **SMALL)
    result = batskit.analyze(
        code, batskit.LineNetwork([0.1, 0.2]), method="ml-bound", batches=[4, 8]
    )
    # Both are from a separate implementation. The tighter form gives 0.00824239314 at 8.
    assert result.failure == pytest.approx([0.3486565143, 0.00824260741], rel=1e-8)
    assert "past 4 batches, the looser union" in result.note


def test_an_enumerator_of_all_words_is_no_precode():
    code = batskit.Code(packets=8, **SMALL)
    counts = np.polynomial.polynomial.polypow([1, 3], 8)
    plain, given = (
        batskit.analyze(code, TWO_LINKS, method="ml-bound", batches="4:20", enumerator=one).failure
        for one in (None, counts)
    )
    np.testing.assert_allclose(given, plain, rtol=1e-10)


@pytest.mark.slow
def test_it_holds_where_the_counts_overflow_a_double():
    code = batskit.Code(packets=1100, degrees={200: 0.5, 400: 0.5}, batch_size=64)
    result = batskit.analyze(code, TWO_LINKS, method="ml-bound", batches="23:32:3")
    measured = batskit.simulate(code, TWO_LINKS, decoder="ml", batches="23:32:3", trials=100)
    assert "looser" not in result.note
    assert_not_above(measured.failures, measured.trials, result.failure)
    assert result.failure[-1] < 3 * measured.high[-1] < 1


def test_it_says_where_the_bp_bound_is_lower():
    def analysis(method, batches):
        code = batskit.Code(packets=16, degrees={2: 0.5, 5: 0.5}, batch_size=8)
        return batskit.analyze(code, TWO_LINKS, method=method, batches=batches)

    by_ml, by_bp = (analysis(method, [10, 60]) for method in ("ml-bound", "bp-bound"))
    assert (by_bp.failure < 0.999 * by_ml.failure).tolist() == [True, False]
    assert by_ml.note.endswith("bp-bound, which bounds ML too, is lower at n = 10")
    assert "bp-bound" not in analysis("ml-bound", 60).note
