import pytest
from support.reference import H1, H2, H3, PSI, TWO_LINKS

import batskit

SETTINGS = {  # K', precode, h, n1, and Theorem 1 for the paper's distribution
    12: (128, "none", H1, 30, 1.958e-3),
    3: (64, "ensemble:3,6", H1, 11, 0.1134),
    17: (64, "ensemble:3,6,4", H1, 15, 9.496e-4),
    7: (64, "ensemble:3,6", H2, 24, 0.1238),
    8: (64, "ensemble:3,15", H2, 22, 0.2261),
    4: (128, "ensemble:3,6", H1, 21, 0.1062),
    5: (128, "ensemble:3,6,7", H1, 26, 3.875e-5),
    13: (128, "ensemble:3,6", H1, 26, 9.209e-3),
    16: (128, "ensemble:3,6,7", H1, 21, 0.08802),
    15: (128, "ensemble:3,6,7", H3, 15, 4.631e-5),
}


def optimized(psi, **options):
    packets, precode, setting, at, _ = SETTINGS[psi]
    options = {"method": "bp-bound-closed"} | setting | options
    return batskit.optimize(packets=packets, network=TWO_LINKS, precode=precode, at=at, **options)


def value(code, method, at):
    return batskit.analyze(code, TWO_LINKS, method=method, batches=at).failure[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("psi", "search"), [*((psi, "gradient") for psi in SETTINGS), (3, "greedy"), (7, "greedy")]
)
def test_no_worse_than_the_paper(psi, search):
    packets, precode, setting, at, printed = SETTINGS[psi]
    theirs = batskit.Code(packets=packets, degrees=PSI[psi], precode=precode, **setting)
    assert value(theirs, "bp-bound-closed", at) == pytest.approx(printed, rel=5e-4)
    ours = optimized(psi, search=search)
    assert ours.objective == pytest.approx(value(ours.code, "bp-bound-closed", at))
    assert ours.objective <= value(theirs, "bp-bound-closed", at)
    assert len(ours.degrees) <= 12
    assert min(ours.degrees.values()) >= 1e-4


def test_the_ml_constraint_of_psi_14_is_met():
    ours = optimized(15, ml_at=8, ml_max=0.05)
    theirs = batskit.Code(packets=128, degrees=PSI[14], precode="ensemble:3,6,7", **H3)
    assert ours.ml_bound == pytest.approx(value(ours.code, "ml-bound-closed", 8))
    assert 0.049 < ours.ml_bound <= 0.05
    assert ours.objective <= value(theirs, "bp-bound-closed", 15)


@pytest.mark.slow
def test_the_greedy_search_keeps_the_ml_constraint():
    options = {"packets": 20, "network": TWO_LINKS, "precode": "ensemble:3,6", "at": 11, **H2}
    free = batskit.optimize(search="greedy", **options)
    most = value(free.code, "ml-bound-closed", 7) / 2
    bound = batskit.optimize(search="greedy", ml_at=7, ml_max=most, **options)
    assert value(bound.code, "ml-bound-closed", 7) <= most
    assert bound.objective > free.objective


def test_a_constraint_out_of_reach_says_so():
    with pytest.raises(batskit.JobError, match="at least"):
        optimized(15, ml_at=5, ml_max=1e-9)


def test_the_asymptotic_programme():
    result = optimized(4, search="asymptotic")
    assert result.rate == pytest.approx(21.774, abs=5e-4)
    assert dict(result.degrees) == pytest.approx(PSI[6], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("psi", "setting", "at", "method"),
    [(1, H1, 30, "poisson"), (18, H3, 15, "poisson"), (12, H1, 30, "exact")],
)
def test_the_recursions_as_objectives(psi, setting, at, method):
    ours = batskit.optimize(packets=128, network=TWO_LINKS, at=at, method=method, **setting)
    theirs = batskit.Code(packets=128, degrees=PSI[psi], **setting)
    assert ours.objective == pytest.approx(value(ours.code, method, at))
    assert ours.objective <= value(theirs, method, at)


def test_each_objective_is_best_by_its_own_measure():
    options = {"packets": 24, "network": TWO_LINKS, "batch_size": 4, "at": 24}
    found = {m: batskit.optimize(method=m, **options) for m in ("exact", "poisson", "bp-bound")}
    for method, best in found.items():
        assert best.objective == pytest.approx(value(best.code, method, 24))
        others = [other.code for other in found.values() if other is not best]
        assert all(best.objective < value(other, method, 24) for other in others)
