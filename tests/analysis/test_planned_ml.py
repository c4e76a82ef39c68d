"""The ML bounds of a plan, against counts and sums that are done the long way."""

import dataclasses
import functools
import itertools
import json
import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from support import links, plans, strategies, wire
from support.reference import TWO_LINKS
from support.statistics import assert_not_above

import batskit
from batskit._analysis.planned_ml import PlannedMlBound
from batskit._base.core import native
from batskit._model.channels import channel_for, joint_chain

BURSTY = batskit.LineNetwork([0.2, 0.1], burst=3)


def bounds(code, network, batches=None):
    return batskit.analyze(code, network, method="ml-bound", batches=batches or len(code.plan))


def dimensions_by_rank(code):
    """d(S), from one elimination of its own for each set."""
    checks = code.precode.matrix().toarray() if code.precode else np.zeros((1, code.symbols), int)
    for members in range(2 ** len(code.plan)):
        zero = {s for i, hand in enumerate(code.plan) if not members >> i & 1 for s in hand}
        free = sorted(set(range(code.symbols)) - zero)
        yield len(free) - len(wire.reduced(code.field, checks[:, free])[1])


def counts_in_whole_numbers(dimensions, field):
    counts = [field ** int(dimension) for dimension in dimensions]
    for bit, members in itertools.product(range(len(counts).bit_length()), range(len(counts))):
        if members >> bit & 1:
            counts[members] -= counts[members ^ 1 << bit]
    return [counts[0] - 1, *counts[1:]]


def chances_of_ranks(code, network):
    """Every sequence of ranks, with its chance."""
    start, steps = joint_chain(channel_for(code, network), code.packets)
    for ranks in itertools.product(range(len(steps)), repeat=len(code.plan)):
        yield ranks, np.linalg.multi_dot([start, *steps[list(ranks)], np.ones(start.size)])


def binary_failure_by_brute_force(code, network):
    """Follows the set of the codewords that survive through every equation that may arrive."""
    checks = [sum(1 << column for column in check) for check in plans.checks_of(code)]

    def kept(words, equation):
        return frozenset(word for word in words if not (word & equation).bit_count() % 2)

    words = frozenset(range(1, 2**code.symbols))
    for check in checks:
        words = kept(words, check)
    failure = 0
    for ranks, chance in chances_of_ranks(code, network):
        survivors = Counter({words: chance})
        for hand, rank in zip(code.plan, ranks, strict=True):
            equations = list(map(sum, itertools.product(*([0, 1 << symbol] for symbol in hand))))
            for _ in range(rank):
                before, survivors = survivors, Counter()
                for (left, share), equation in itertools.product(before.items(), equations):
                    survivors[kept(left, equation)] += share / len(equations)
        failure += sum(share for left, share in survivors.items() if left)
    return failure


def test_a_graph_worked_out_elsewhere(kernel):
    checks = [[(0, 1), (3, 2)], [(1, 1), (4, 3), (6, 5)], [(2, 1), (7, 7)]]
    code = dataclasses.replace(plans.small_code(), precode=batskit.Precode(8, checks, 16))
    result = bounds(code, batskit.LineNetwork([0.1, 0.1]))
    expected = 7.6596258774e-5, 1.3871432842e-4
    assert (result.lower_bound[0], result.failure[0]) == pytest.approx(expected, rel=1e-9)
    assert result.kind == "bound"


@pytest.mark.parametrize(
    ("ring", "loss", "upper"),
    [
        ((128, 13, 16, 16), [0.2, 0.2], 4.14e-7),
        ((128, 14, 14, 10), [0.2, 0.2], 6.7e-10),
        ((150, 18, 14, 12), [0.1, 0.3, 0.1], 7.5e-9),
        ((128, 7, 32, 20, 32, 2), [0.2, 0.2], 1.74e-9),
    ],
)
def test_rings_worked_out_elsewhere(ring, loss, upper):
    result = bounds(plans.ring(*ring), batskit.LineNetwork(loss))
    assert result.limit[0] <= result.lower_bound[0] <= result.failure[0]
    assert result.failure[0] == pytest.approx(upper, rel=0.01)


@given(code=strategies.planned_codes)
@settings(max_examples=25)
def test_the_dimensions_are_those_of_plain_elimination(code):
    code = dataclasses.replace(code, plan=code.plan[:6])
    assert PlannedMlBound(code, len(code.plan))._dimensions.tolist() == [*dimensions_by_rank(code)]


@pytest.mark.parametrize("field", [2, 8, 256])
def test_counts_of_a_thousand_bits_survive_their_cancellation(field):
    dimensions = PlannedMlBound(plans.ring(150, 9, 40, 12, field=field), 9)._dimensions
    counts = counts_in_whole_numbers(dimensions, field)
    assert 0 in counts
    expected = [math.log(count) if count else -math.inf for count in counts]
    np.testing.assert_allclose(native.log_codewords(field, dimensions), expected, rtol=1e-13)


@pytest.mark.parametrize("network", [batskit.LineNetwork(0.1), BURSTY], ids=["plain", "bursty"])
@pytest.mark.parametrize("ring", [(3, 4, 2, 1), (3, 3, 3, 2), (2, 4, 1, 2), (4, 4, 3, 2)])
def test_the_true_failure_lies_between_the_bounds(ring, network):
    code = plans.ring(*ring, batch_size=2, field=2)
    result, truth = bounds(code, network), binary_failure_by_brute_force(code, network)
    assert truth / 3 < result.lower_bound[0] <= truth * (1 + 1e-12)
    assert truth <= result.failure[0] * (1 + 1e-12) < 2 * truth


@pytest.mark.slow
@pytest.mark.parametrize("field", [2, 256])
def test_with_bursts_it_is_the_union_over_every_sequence_of_ranks(field):
    code = plans.ring(7, 6, 3, 3, batch_size=3, field=field)
    counts = counts_in_whole_numbers(dimensions_by_rank(code), field)
    lines = np.array([count / (field - 1) for count in counts])
    members = np.arange(64)[:, None] >> np.arange(6) & 1
    union = 0
    for ranks, chance in chances_of_ranks(code, BURSTY):
        terms = np.minimum(lines * float(field) ** -(members @ ranks), 1)
        union += chance * (1 if sum(ranks) < code.packets else terms.sum())
    result = bounds(code, BURSTY)
    assert result.kind == "bound"
    assert union <= result.failure[0] < 1.06 * union < 1


@given(code=strategies.planned_codes, network=strategies.networks)
@settings(max_examples=25)
def test_trials_of_any_plan_keep_within_both_bounds(code, network):
    at, trials = range(1, len(code.plan) + 1), 3000
    result = bounds(code, network, at)
    failures = batskit.simulate(code, network, decoder="ml", batches=at, trials=trials).failures
    assert_not_above(failures, trials, result.failure)
    assert_not_above(trials - failures, trials, 1 - result.lower_bound)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("burst", "subfield", "hands"), [(1.25, None, 5), (4, None, 6), (1.25, 2, 5)]
)
def test_the_real_codec_keeps_within_both_bounds(monkeypatch, burst, subfield, hands):
    code, draw, blocks = plans.ring(24, hands, 11, 6, batch_size=8), random.Random(1), 6000
    runs = None if burst == 1.25 else burst  # independent losses come in runs of 1.25
    result = bounds(code, batskit.LineNetwork([0.2, 0.2], burst=runs, recoding_field=subfield))
    assert 0.01 < result.lower_bound[0] <= result.failure[0] < 1.3 * result.lower_bound[0]

    def line():
        return [links.gilbert(draw, 0.2, burst) for _ in range(2)]

    monkeypatch.setattr(links, "through", functools.partial(links.through, recoding_field=subfield))
    failures = links.codec_failures(code, hands, line, blocks, draw)
    assert_not_above(failures, blocks, result.failure[0])
    assert_not_above(blocks - failures, blocks, 1 - result.lower_bound[0])


def test_what_the_elimination_cannot_do_is_refused_at_once():
    with pytest.raises(batskit.InputError, match="not 7; use bp-bound"):
        bounds(plans.ring(8, 4, 4, 2, field=7), TWO_LINKS)
    with pytest.raises(batskit.InputError, match="too long over 22 hands"):
        bounds(plans.ring(2000, 22, 150, 50, batch_size=128), TWO_LINKS)


def test_the_lower_bound_goes_from_the_command_to_the_figure(command):
    plans.ring(64, 7, 14, 10).save("code.json")
    line = "analyze --code code.json --loss 0.2,0.2 --method ml-bound"
    assert "lower bound" in command(f"{line} --save ml.json --csv ml.csv").out
    found = json.loads(command(f"{line} --target 1e-4 --json").out)
    assert found["batches_needed"] == 7
    [curve] = batskit.load_curves("ml.json")
    assert curve.lower_bound.tolist() == found["lower_bound"]
    [band] = batskit.plot(curve).axes[0].collections
    assert set(band.get_paths()[0].vertices[:, 1]) == {*found["lower_bound"], *found["failure"]}
    assert np.genfromtxt("ml.csv", delimiter=",", names=True)["lower_bound"][-1] > 0
