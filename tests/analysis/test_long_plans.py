"""The bound over arcs, and the failure of systematic codes."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from support import links
from support.reference import TWO_LINKS
from support.statistics import assert_binomial, assert_not_above

import batskit
from batskit._analysis.arcs import ArcUnion, ring_of
from batskit._analysis.proofs import proven_batches
from batskit._model.channels import channel_for

BURSTY = batskit.LineNetwork([0.2, 0.2], burst=3)


def ring(packets, hands, size, order=None, **sizes):
    plan = [[(i * packets // hands + j) % packets for j in range(size)] for i in range(hands)]
    plan = [plan[i] for i in order or range(hands)]
    return batskit.Code(packets=packets, degrees={size: 1}, sampling="planned", plan=plan, **sizes)


def banded(packets, hands, width, batch_size, field=256):
    """A systematic code whose repair hands are `width` source batches each."""
    sources = -(-packets // batch_size)
    firsts = [i * sources // hands for i in range(hands)]
    plan = [[c for c in range(packets) if (c // batch_size - i) % sources < width] for i in firsts]
    sizes = {"packets": packets, "batch_size": batch_size, "field": field}
    return batskit.Code(**sizes, systematic=True, sampling="planned", plan=plan)


def over_arcs(code, network, batches):
    union = ArcUnion(channel_for(code, network), code.packets, code.field, batches)
    return union.bound(ring_of(code))


@pytest.mark.parametrize(
    ("shape", "batch_size", "hops", "expected"),
    [
        ((128, 13, 24), 16, 2, 4.0843274836e-7),
        ((1600, 142, 46), 16, 2, 6.7155391387e-7),
        ((1600, 71, 50), 32, 4, 8.9013354015e-4),
    ],
)
def test_the_reference_rings(shape, batch_size, hops, expected):
    code, network = ring(*shape, batch_size=batch_size), batskit.LineNetwork(0.2, hops=hops)
    curve = batskit.analyze(code, network, method="ml-bound", batches=shape[1])
    assert curve.kind == "bound"
    assert [curve.failure[0], over_arcs(code, network, shape[1])] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("packets", "sizes", "loss", "batches", "expected"),
    [
        (128, (16, 256), 0.2, [12, 13, 14], [1.4260906146e-3, 4.0820627732e-7, 1.2232476324e-11]),
        (512, (16, 256), 0.2, [47], [1.0531420077e-6]),
        (16, (8, 2), 0.1, [4], [4.7366268099e-3]),
    ],
)
def test_the_reference_systematic_codes(packets, sizes, loss, batches, expected):
    code = batskit.Code(packets=packets, batch_size=sizes[0], field=sizes[1], systematic=True)
    curve = batskit.analyze(code, batskit.LineNetwork([loss, loss]), batches=batches)
    assert curve.kind == "exact"
    assert curve.failure == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("batches", [4, 5, 6])
def test_the_sum_is_that_over_every_arc_and_every_rank(batches):
    code = ring(7, 6, 4, order=[0, 3, 5, 1, 4, 2], batch_size=2, field=4)
    chances = [Fraction(1, 16), Fraction(3, 16), Fraction(3, 4)]
    around = sorted(range(batches), key=lambda i: code.plan[i][0])
    arcs = {
        frozenset((around * 2)[first : first + length])
        for first in range(batches)
        for length in range(1, batches + 1)
    }
    expected = 0
    for ranks in itertools.product(range(3), repeat=batches):
        terms = 0
        for arc in arcs:
            own = 7 - len({c for i in range(batches) if i not in arc for c in code.plan[i]})
            terms += own and min(1, Fraction(4) ** (own - sum(ranks[i] for i in arc)) / 3)
        expected += math.prod(chances[r] for r in ranks) * (terms if sum(ranks) >= 7 else 1)
    found = over_arcs(code, batskit.RankDistribution(list(map(float, chances))), batches)
    assert found == pytest.approx(float(min(expected, 1)), rel=1e-12)


CASES = [
    (ring(200, 39, 16, batch_size=8), TWO_LINKS, 39, 2),
    (ring(100, 24, 20, batch_size=8, field=2), TWO_LINKS, 24, None),
    (ring(100, 25, 32, batch_size=8), BURSTY, 25, None),
    (banded(203, 14, 6, batch_size=8), TWO_LINKS, 40, None),
    (banded(96, 14, 7, batch_size=8), BURSTY, 26, None),
    (batskit.Code(packets=16, batch_size=8, field=2, systematic=True), TWO_LINKS, 4, 1),
    (batskit.Code(packets=21, batch_size=8, field=4, systematic=True), TWO_LINKS, 5, 1.1),
    (batskit.Code(packets=32, batch_size=8, systematic=True), BURSTY, 8, 1.1),
]


def assert_borne_out(failures, trials, code, network, batches, slack):
    """A bound that is known to be tight must not be more than `slack` times the truth."""
    curve = batskit.analyze(code, network, method="ml-bound", batches=batches)
    assert curve.kind != "estimate"
    assert 1e-4 < curve.failure[0] < 0.5
    assert_not_above(failures, trials, curve.failure)
    if slack:
        assert_not_above(trials - failures, trials, 1 - curve.failure / slack)


@pytest.mark.parametrize(("code", "network", "batches", "slack"), CASES, ids=range(len(CASES)))
def test_the_simulator_bears_the_bound_out(code, network, batches, slack):
    run = batskit.simulate(code, network, decoder="ml", batches=batches, trials=3000, workers=1)
    assert_borne_out(run.failures, run.trials, code, network, batches, slack)


@pytest.mark.slow
@pytest.mark.parametrize(("code", "network", "batches", "slack"), CASES, ids=range(len(CASES)))
def test_the_real_codec_bears_the_bound_out(code, network, batches, slack):
    draw, burst = random.Random(1), 3 if network.burst else 1 / 0.8

    def line():
        return [links.gilbert(draw, 0.2, burst) for _ in range(2)]

    failures = links.codec_failures(code, batches, line, 2500, draw)
    assert_borne_out(failures, 2500, code, network, batches, slack)


def test_chernoffs_bound_is_above_the_sum_on_links_that_only_seem_to_have_memory():
    code, disguised = ring(300, 30, 34), batskit.LineNetwork([0.2, 0.2], burst=1.25)
    exact, by_chernoff = (over_arcs(code, network, 30) for network in (TWO_LINKS, disguised))
    assert exact < by_chernoff < 100 * exact


def test_with_bursts_only_a_ring_that_is_sent_in_order_is_proven():
    shuffled = ring(100, 25, 32, order=[*range(0, 25, 2), *range(1, 25, 2)], batch_size=8)
    curve = batskit.analyze(shuffled, BURSTY, method="ml-bound", batches=25)
    assert curve.kind == "estimate"


def test_a_plan_with_one_hand_inside_another_is_no_ring():
    plan = [range(6), range(2, 4), [5, 6, 7, 0]]
    assert ring_of(batskit.Code(packets=8, degrees={4: 1}, sampling="planned", plan=plan)) is None


def test_the_batches_that_are_proven_enough_are_the_fewest():
    for code, network in (batskit.Code(packets=128, systematic=True), BURSTY), CASES[0][:2]:
        batches, failure = proven_batches(code, network, 0.2)
        curve = batskit.analyze(code, network, method="ml-bound", batches=[batches - 1, batches])
        assert curve.failure[0] > 0.2 >= failure == pytest.approx(curve.failure[1])
    with pytest.raises(batskit.InputError, match="any systematic code has one"):
        proven_batches(batskit.default_code(), TWO_LINKS, 1e-3)
    with pytest.raises(batskit.InputError, match="proves no failure as low"):
        proven_batches(CASES[0][0], TWO_LINKS, 1e-12)


def test_the_share_that_is_recovered_without_recoding_is_the_share_that_arrives():
    code = batskit.Code(packets=64, systematic=True)
    network = batskit.LineNetwork([0.1, 0.3], recoding="none")
    run = batskit.simulate(code, network, batches=[1, 4, 12], trials=200, partial=True)
    arrived = np.round(run.recovered[:2] * 64 * 200)
    assert_binomial(arrived, np.array([16, 64]) * 200, 0.9 * 0.7)
    assert run.recovered[2] == 1


def test_a_recoded_source_batch_gives_its_packets_only_if_the_last_link_keeps_its_rank():
    code = batskit.Code(packets=8, batch_size=8, systematic=True)
    run = batskit.simulate(code, TWO_LINKS, batches=1, trials=1000, partial=True)
    chance = [math.comb(8, k) * 0.8**k * 0.2 ** (8 - k) for k in range(9)]
    expected = sum(k / 8 * chance[k] * sum(chance[k:]) for k in range(9))
    # Five standard errors, and 0.01 for the coefficients that are zero or dependent by chance.
    assert abs(run.recovered[0] - expected) < 2.5 * run.recovered_error[0] + 0.01


def test_a_lossless_link_needs_only_the_source_batches():
    code, network = batskit.Code(packets=640, field=2, systematic=True), batskit.LineNetwork(0)
    assert batskit.analyze(code, network, batches=[39, 40, 10**6]).failure.tolist() == [1, 0, 0]
    run = batskit.simulate(code, network, batches=40, trials=20)
    assert (run.failures[0], run.inactivations[0]) == (0, 0)
