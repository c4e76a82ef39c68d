"""How far a curve goes, and how fast it falls there."""

import json
import math

import pytest
from support import plans
from support.reference import PSI, TWO_LINKS

import batskit

BARE = batskit.Code(packets=16, degrees={6: 0.5, 9: 0.5}, networks=[TWO_LINKS])


@pytest.mark.parametrize("method", ["bp-bound", "ml-bound", "exact", "poisson"])
@pytest.mark.parametrize("target", [0.9, 1e-3, 1e-30])
def test_it_ends_at_the_first_number_that_meets_the_target(method, target):
    result = batskit.analyze(BARE, method=method, target=target)
    needed = result.batches_needed(target)
    assert needed == result.batches[-1] == result.to_dict()["batches_needed"]
    before = batskit.analyze(BARE, method=method, batches=needed - 1)
    assert result.at(needed) <= target < before.at(needed - 1)


def test_given_batches_stay_beside_the_answer(command):
    line = "analyze --packets 16 --degrees 6:0.5,9:0.5 --loss 0.2,0.2 --batches 5 --target 1e-9"
    found = json.loads(command(f"{line} --json").out)
    assert found["batches"] == [5, found["batches_needed"]]
    assert f"{found['batches_needed']} for failure 1e-09" in command(line).out


def test_a_range_that_ends_too_soon_is_named_as_the_cause():
    with pytest.warns(batskit.BatskitWarning, match="ends at .* give analyze that target"):
        assert batskit.analyze(BARE).batches_needed(1e-30) is None


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (plans.small_code(), "follows this plan for 3 batches"),
        (batskit.Code(packets=200, degrees={1: 1}), "ends at 3,000 batches"),
    ],
)
def test_a_target_out_of_reach_is_said_to_be(code, cause):
    with pytest.warns(batskit.BatskitWarning, match=cause):
        assert batskit.analyze(code, TWO_LINKS, target=1e-9).to_dict()["batches_needed"] is None


def test_the_exponent_worked_out_elsewhere():
    code = batskit.Code(packets=128, degrees=PSI[12])
    for method in "bp-bound", "exact":
        found = batskit.analyze(code, TWO_LINKS, method=method, batches=20).to_dict()
        assert found["exponent"] == pytest.approx(0.3213497971, rel=1e-9)
    assert batskit.analyze(code, TWO_LINKS, method="ml-bound", batches=20).exponent is None


@pytest.mark.parametrize(
    ("precode", "method"),
    [(None, "exact"), ("ensemble:3,6", "bp-bound"), ("ensemble:3,6,3", "bp-bound")],
)
def test_the_exponent_is_the_slope_far_down(precode, method):
    code = batskit.Code(packets=16, degrees={3: 0.5, 5: 0.5}, precode=precode)
    result = batskit.analyze(code, TWO_LINKS, method=method, batches=[300, 301])
    assert result.exponent == pytest.approx(math.log(result.at(300) / result.at(301)), rel=1e-6)
