import dataclasses
import functools
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from support import plans, strategies
from support.reference import TWO_LINKS
from support.statistics import assert_binomial

import batskit
from batskit._model.channels import decodable


def test_a_graph_worked_out_elsewhere(kernel):
    result = batskit.analyze(plans.small_code(), batskit.LineNetwork([0.1, 0.1]), method="exact")
    assert (result.kind, result.batches[-1]) == ("exact", 3)
    assert result.failure[-1] == pytest.approx(3.6411918706e-3, rel=1e-10)


@given(code=strategies.planned_codes, network=strategies.networks)
def test_exact_is_brute_force_on_any_graph(code, network):
    at = range(1, min(len(code.plan), 4) + 1)
    exact, bound = (
        batskit.analyze(code, network, method=method, batches=at).failure
        for method in ("exact", "bp-bound")
    )
    expected = [plans.failure_by_brute_force(code, network, batches) for batches in at]
    assert exact == pytest.approx(expected, rel=1e-9, abs=0)
    assert np.all(bound >= exact * (1 - 1e-12))


@pytest.mark.parametrize(("hands", "size", "field"), [(5, 3, 2), (6, 2, 256), (4, 4, 16)])
def test_exact_is_brute_force_on_graphs_that_mostly_decode(hands, size, field):
    code = plans.random_code(hands, size, spare=hands + 2, batch_size=6, field=field)
    result = batskit.analyze(code, TWO_LINKS, method="exact", batches=[hands - 1, hands])
    expected = [plans.failure_by_brute_force(code, TWO_LINKS, n) for n in (hands - 1, hands)]
    assert expected[-1] < 0.5
    assert result.failure == pytest.approx(expected, rel=1e-9, abs=0)


@functools.cache
def sum_over_stopping_sets(code):
    stuck = [*decodable(TWO_LINKS.ranks(code.batch_size), code.field)[2], 1]
    total = 0
    for solved in itertools.product([False, True], repeat=len(code.plan)):
        hands = list(itertools.compress(code.plan, solved))
        unknown = plans.left_unknown(code, hands, lambda *_: True)
        others = [hand for hand, done in zip(code.plan, solved, strict=True) if not done]
        if unknown:
            total += math.prod(stuck[len(unknown.intersection(hand))] for hand in others)
    return total


@pytest.mark.parametrize(
    ("batch_size", "size"),
    [(5, 3), (16, 11), (40, 29), pytest.param(256, 195, marks=pytest.mark.slow)],
)
def test_the_bound_is_the_sum_over_stopping_sets(kernel, batch_size, size):
    code = plans.random_code(10, size, spare=14 + size, batch_size=batch_size)
    expected = sum_over_stopping_sets(code)
    result = batskit.analyze(code, TWO_LINKS, batches=10)
    assert 0 < expected < 1
    assert (result.kind, result.failure[0]) == ("bound", pytest.approx(expected, rel=1e-9, abs=0))


@pytest.mark.parametrize(
    ("hands", "method"),
    [
        (14, "exact"),
        pytest.param(18, "exact", marks=pytest.mark.slow),
        pytest.param(24, "bp-bound", marks=pytest.mark.slow),
    ],
)
def test_long_plans_agree_with_trials(hands, method):
    code, trials = plans.random_code(hands, 10, spare=2 * hands), 1_000_000
    result = batskit.analyze(code, TWO_LINKS, method=method, batches=hands)
    measured = batskit.simulate(code, TWO_LINKS, batches=hands, trials=trials)
    assert measured.failures[0] > 300
    if method == "exact":
        assert_binomial(measured.failures, trials, result.failure)
    else:
        assert measured.low[0] < result.failure[0] < 3 * measured.high[0]


def test_bursts_make_it_an_estimate():
    network = batskit.LineNetwork(0.1, burst=4)
    assert batskit.analyze(plans.small_code(), network, method="exact").kind == "estimate"


@pytest.mark.parametrize(
    ("hands", "options", "cause"),
    [
        (22, {"method": "exact", "batches": 21}, "at most 20 batches, not 21; use bp-bound"),
        (40, {"method": "exact"}, "at most 20 batches.*; simulate"),
        (40, {"batches": 27}, "at most 26 batches"),
        (5, {"batches": 6}, "the plan ends at batch 5"),
        (5, {"method": "ml-bound-closed"}, "says nothing of a planned code"),
        (23, {"method": "ml-bound", "batches": 23}, "at most 22 batches, not 23; use bp-bound"),
        (5, {"enumerator": {0: 1}}, "no use for a weight enumerator"),
    ],
)
def test_what_it_does_not_cover_is_refused(hands, options, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.analyze(plans.random_code(hands, 11, spare=hands), TWO_LINKS, **options)


def test_the_commands_take_the_plan_from_the_file(command):
    network = batskit.LineNetwork([0.1, 0.1])
    dataclasses.replace(plans.small_code(), networks=[network]).save("code.json")
    found = json.loads(command("analyze --code code.json --method exact --json").out)
    assert found["failure"][-1] == pytest.approx(3.6411918706e-3)
    line = "simulate --code code.json --batches 3 --trials 20000 --json"
    assert_binomial(json.loads(command(line).out)["failures"][0], 20_000, 3.6411918706e-3)
    assert json.loads(command(f"{line} --sampling uniform").out)["failures"][0] > 2000
    error = command("simulate --packets 8 --degrees 4:1 --loss 0.1 --sampling planned", 2).err
    assert "needs a plan" in error
