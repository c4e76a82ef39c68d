"""Designs for links with memory, held to their promise through the real codec."""

import json
import random

import numpy as np
import pytest
from scipy import stats
from support import links
from support.statistics import assert_not_above, assert_same_share

import batskit


@pytest.mark.slow
@pytest.mark.parametrize(("burst", "most"), [(4, 17), (8, 21)])
def test_a_design_for_bursts_keeps_its_promise(burst, most):
    network, draw = batskit.LineNetwork([0.2, 0.2], burst=burst), random.Random(burst)
    design = batskit.design(128, network, decoder="ml")
    assert design.limit <= design.batches_needed <= most

    def line():
        return [links.gilbert(draw, 0.2, burst) for _ in range(2)]

    # Three batches earlier there are failures enough to tell a wrong claim from a right one.
    claimed = design.simulation
    for batches, blocks in (design.batches_needed - 3, 10_000), (design.batches_needed, 30_000):
        failures = links.codec_failures(design.code, batches, line, blocks, draw)
        [expected] = claimed.failures[claimed.batches == batches]
        assert_same_share(failures, blocks, expected, claimed.trials)
    assert_not_above(failures, blocks, design.target)
    # The simulator, which the codec has just borne out, has the speed to hold it within a quarter.
    again = batskit.simulate(design.code, decoder="ml", batches=batches, trials=400_000, seed=99)
    assert_not_above(again.failures, again.trials, design.target)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mesh-bmx7.ping", "lora-car.csv"])
def test_a_design_for_a_log_holds_on_the_replayed_log(outside, name):
    network, draw = batskit.LineNetwork(trace=outside / name, hops=2), random.Random(1)
    design = batskit.design(128, network, decoder="ml", target=1e-2, effort=0.3)

    def line():
        return [links.replayed(draw, trace._record) for trace in network.trace]

    failures = links.codec_failures(design.code, design.batches_needed, line, 10_000, draw)
    assert failures <= 10_000 * design.target


@pytest.mark.slow
def test_no_code_that_a_design_is_compared_with_is_better(outside):
    # On this log many codes tie at the limit, and the search's favourite has a poor mean.
    network = batskit.LineNetwork(trace=outside / "mesh-bmx7.ping", hops=2)
    design = batskit.design(128, network, decoder="ml")
    for rival in design.paper, design.no_precode:
        assert design.batches_needed <= rival.batches_needed
        if design.batches_needed == rival.batches_needed:
            assert design.mean_batches < 1.02 * rival.mean_batches


@pytest.mark.slow
def test_a_design_tells_its_cost_and_what_other_links_would_do(command):
    line = "design --packets 24 --loss 0.2,0.1 --decoder ml --target 0.01 --effort 0.05 -o c.json"
    found = json.loads(command(f"{line} --json").out)
    assert found["cost"] == found["batches_needed"] * 16 / 24

    def ideal(delivered, target):
        sent = np.arange(24, 200)
        return sent[stats.binom.cdf(23, sent, delivered) <= target][0] / 24

    assert found["ideal_costs"] == {
        "end_to_end": ideal(0.8 * 0.9, 0.01),
        "hop_by_hop": ideal(0.8, 1 - 0.99**0.5),
    }
    for case, flags in ("higher_loss", "--loss 0.25,0.125"), ("runs_of_4", "--burst 4"):
        batches = found["batches_if_worse"][case]["batches"]
        check = f"simulate --code c.json --decoder ml --batches {batches - 2},{batches} {flags}"
        earlier, there = json.loads(command(f"{check} --trials 5000 --json").out)["failures"]
        assert_not_above(there, 5000, 0.01)
        assert earlier > 50
