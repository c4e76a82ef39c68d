import dataclasses
import itertools
import json
import pickle
import random
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support import links
from support.reference import FROZEN
from support.statistics import assert_binomial

import batskit
from batskit._model.channels import channel_of, limit_is_exact, shortfalls
from batskit._model.links import gilbert_link


@pytest.mark.parametrize(
    ("hops", "burst", "interleave", "recoding", "capacity"),
    [
        (2, 4, 1, "random", 10.985549),
        (4, 4, 1, "random", 8.994147),
        (4, 4, 8, "random", 11.032648),
        (4, 4, 1, "adaptive", 9.971860),
        (4, None, 1, "adaptive", 11.528274),
    ],
)
def test_reference_capacities(hops, burst, interleave, recoding, capacity):
    network = batskit.LineNetwork(
        0.2, hops=hops, burst=burst, interleave=interleave, recoding=recoding
    )
    assert network.ranks().capacity == pytest.approx(capacity, abs=1e-6)


def test_independent_loss_is_a_burst_of_its_own_length():
    bursty = batskit.LineNetwork([0.2, 0.5], burst=[1.25, 2]).ranks()
    plain = batskit.LineNetwork([0.2, 0.5]).ranks()
    np.testing.assert_allclose(bursty.probabilities, plain.probabilities, rtol=1e-12)


def patterns(loss, burst, packets):
    """Every way that a link can treat some packets, with its exact probability."""
    change = {True: 1 / burst, False: loss / (1 - loss) / burst}
    for lost in itertools.product((False, True), repeat=packets):
        chance = loss if lost[0] else 1 - loss
        for before, now in itertools.pairwise(lost):
            chance *= change[before] if now != before else 1 - change[before]
        yield lost, chance


def test_the_limit_is_that_of_every_pattern_of_losses():
    # In so large a field, a batch's rank is the fewest packets that it kept on any link.
    settings = (Fraction(1, 5), Fraction(4)), (Fraction(1, 3), Fraction(3))
    sums = Counter()
    for (one, first), (other, second) in itertools.product(*(patterns(*s, 6) for s in settings)):
        ranks = (2 - max(sum(one[i : i + 2]), sum(other[i : i + 2])) for i in (0, 2, 4))
        sums[sum(ranks)] += first * second
    network = batskit.LineNetwork([1 / 5, 1 / 3], burst=[4, 3])
    for packets in range(1, 7):
        [limit] = itertools.islice(
            shortfalls(channel_of(network, packets, 2, 2**32), packets), 3, 4
        )
        assert limit == pytest.approx(float(sum(sums[total] for total in range(packets))), rel=1e-8)


def test_a_limit_over_many_links_says_that_it_is_an_estimate():
    code = batskit.Code(packets=16, degrees={16: 1})
    for hops, exact in (8, True), (9, False):
        network = batskit.LineNetwork(0.05, hops=hops, burst=3)
        assert limit_is_exact(channel_of(network, 16, 16, 256), 16) == exact
        assert ("estimate" in batskit.simulate(code, network, trials=10).note) != exact


@pytest.mark.parametrize("decoder", ["bp", "ml"])
@pytest.mark.parametrize("options", [{}, {"interleave": 3}, {"recoding": "adaptive"}])
def test_trials_of_an_ideal_code_meet_the_limit(decoder, options):
    # With one symbol, a block decodes with the first batch of any rank.
    code = batskit.Code(packets=1, degrees={1: 1}, batch_size=3)
    network = batskit.LineNetwork([0.4, 0.3, 0.4], burst=[8, 2, 20], **options)
    result = batskit.simulate(code, network, decoder=decoder, batches="1:8", trials=20_000)
    assert np.all(result.limit[1:] > 1.1 * result.limit[0] ** result.batches[1:])
    assert_binomial(result.failures, result.trials, result.limit * (1 + 1 / 256))


def test_splitting_carries_the_links_states():
    code = batskit.Code(packets=1, degrees={1: 1}, batch_size=3, field=2**32)
    network = batskit.LineNetwork([0.4, 0.4], burst=8)
    result = batskit.simulate(code, network, batches=[60], rare=True, trials=64_000)
    assert result.limit[0] < 1e-7
    assert result.failure[0] == pytest.approx(result.limit[0], rel=0.15)


@pytest.mark.slow
def test_the_codec_fails_as_the_simulator_says():
    code = batskit.Code(packets=24, degrees={6: 0.5, 9: 0.5}, batch_size=6, precode="peg:3,6")
    draw, network = random.Random(1), batskit.LineNetwork(0.2, hops=2, burst=8)
    [claimed] = batskit.simulate(code, network, decoder="ml", batches=9, trials=40_000).failure
    failures = links.codec_failures(
        code, 9, lambda: [links.gilbert(draw, 0.2, 8) for _ in range(2)], 3000, draw
    )
    assert_binomial(failures, 3000, claimed)
    as_if_independent = batskit.simulate(code, network.ranks(6), decoder="ml", batches=9)
    with pytest.raises(AssertionError):
        assert_binomial(failures, 3000, as_if_independent.failure)


def test_analysis_of_bursts_is_an_estimate():
    code = batskit.Code(packets=16, degrees={8: 1})
    network = batskit.LineNetwork(0.2, hops=2, burst=4)
    result = batskit.analyze(code, network, method="exact", batches="2:6")
    by_ranks = batskit.analyze(code, network.ranks(), method="exact", batches="2:6")
    assert (result.kind, by_ranks.kind) == ("estimate", "exact")
    assert result.failure.tolist() == by_ranks.failure.tolist()
    assert np.all(result.limit > by_ranks.limit)


def test_more_loss_keeps_the_length_of_the_runs():
    found, expected = gilbert_link(0.2, 4).with_more_loss(0.25), gilbert_link(0.25, 4)
    np.testing.assert_allclose(found.transitions, expected.transitions, atol=1e-9)
    np.testing.assert_allclose(found.losses, expected.losses, atol=1e-9)
    assert gilbert_link(0.2, None).with_more_loss(0.25).losses == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"burst": 0.5}, "burst"),
        ({"burst": "long"}, "such as 4"),
        ({"burst": [2, 3, 4]}, "3 bursts do not fit 2 hops"),
        ({"loss": 0.9, "burst": 2}, "at least 9"),
        ({"interleave": 0}, "interleave"),
        ({"lost": 1}, "no trace"),
        ({"trace": 5}, "name of a file"),
    ],
)
def test_bad_links(options, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.LineNetwork(**{"loss": [0.2, 0.2]} | options)


def test_networks_with_memory_survive_files_pickles_and_replacement():
    trace = batskit.Trace(itertools.islice(links.gilbert(random.Random(1), 0.2, 4), 2000))
    networks = (
        batskit.LineNetwork([0.1, 0.2], burst=[None, 4], interleave=8),
        batskit.LineNetwork(trace=trace, hops=2, recoding="adaptive"),
    )
    batskit.Code(packets=8, degrees={8: 1}, networks=networks).save("code.json")
    assert json.loads(Path("code.json").read_text())["format"] == 2
    assert batskit.Code.load("code.json").networks == networks
    assert pickle.loads(pickle.dumps(networks)) == networks
    assert [dataclasses.replace(network) for network in networks] == list(networks)


def test_a_code_that_format_1_can_hold_is_saved_in_it():
    batskit.Code.load(FROZEN / "code-1.json").save("code.json")
    assert Path("code.json").read_text() == (FROZEN / "code-1.json").read_text()
