"""Designs for ML: rings, and what is proven of them."""

import random

import pytest
from support import links
from support.reference import TWO_LINKS
from support.statistics import assert_not_above

import batskit
from batskit._base.parallel import open_pool
from batskit._base.progress import working
from batskit._design.planned.stages import Planner
from batskit._design.requirements import Requirements
from batskit._model.channels import channel_of


def assert_proven(design, network):
    """From the saved file, with nothing of the search."""
    design.code.save("code.json")
    code, batches = batskit.Code.load("code.json"), design.batches_needed
    proof = batskit.analyze(code, network, method="ml-bound", batches=batches)
    assert (design.basis, proof.kind) == ("bound", "bound")
    assert proof.at(batches) <= design.target


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"target": 1e-7},
        {"max_inactivations": 0.2},
        {"precode": "peg:3,6"},
        {"network": batskit.LineNetwork([0.2, 0.2], burst=3)},
        {"network": batskit.LineNetwork([0.2, 0.2], recoding_field=2)},
    ],
    ids=["low target", "few inactivations", "pinned precode", "bursts", "binary relays"],
)
def test_a_small_design_is_proven_at_the_limit(options):
    options = {"packets": 48, "network": TWO_LINKS} | options
    design = batskit.design(**options, decoder="ml", effort=0.05, workers=1)
    assert design.batches_needed == design.limit
    assert design.inactivations <= options.get("max_inactivations", 48**0.5)
    assert_proven(design, options["network"])


@pytest.mark.slow
def test_one_seed_gives_one_ring():
    first, second = (
        batskit.design(32, TWO_LINKS, decoder="ml", effort=0.03, workers=workers)
        for workers in (1, 3)
    )
    assert first == second


@pytest.mark.slow
@pytest.mark.parametrize(
    ("packets", "sizes", "loss", "target", "limit"),
    [
        (128, (16, 256), [0.2, 0.2], 1e-6, 13),
        (128, (16, 256), [0.2, 0.2], 1e-9, 14),
        (64, (8, 16), [0.1, 0.1], 1e-6, 12),
        (150, (16, 256), [0.1, 0.3, 0.1], 1e-8, 18),
    ],
)
def test_the_headline(packets, sizes, loss, target, limit):
    network, (size, field) = batskit.LineNetwork(loss), sizes
    design = batskit.design(
        packets, network, batch_size=size, field=field, target=target, decoder="ml", effort=0.2
    )
    assert design.batches_needed == design.limit == limit
    assert_proven(design, network)
    # A sender that stops at the acknowledgement does not wait for the whole plan.
    assert design.mean_batches < 1.1 * packets / design.capacity


@pytest.mark.slow
def test_the_batches_after_a_ring_serve_a_worse_network_through_the_codec():
    code, draw = batskit.design(64, TWO_LINKS, decoder="ml", effort=0.1).code, random.Random(1)
    worse = batskit.LineNetwork([0.45, 0.45])
    limit = batskit.simulate(code, worse, batches="1:30", trials=1).limit
    batches = int((limit > 1e-3).sum()) + 2  # one more than any code needs

    def line():
        return [links.gilbert(draw, 0.45, 1 / 0.55) for _ in range(2)]

    assert batches > len(code.plan) + 2
    assert_not_above(links.codec_failures(code, batches, line, 3000, draw), 3000, 1e-3)


@pytest.mark.slow
def test_a_ring_too_long_to_prove_is_found_by_trials():
    channel = channel_of(TWO_LINKS, 300, 16, 256)
    requirements = Requirements(300, 16, 256, (channel,), 1e-2, "ml", 300**0.5)
    with open_pool(1) as pool, working("Searching") as step:
        planner = Planner(requirements, 1, 0.1, pool, step)
        assert planner.ring_at_the_limit(None) is None
        [code] = [ring.code for ring in planner.longer_rings(None, score=1.2)]
    assert len(code.plan) == requirements.limit
    result = batskit.simulate(code, TWO_LINKS, decoder="ml", batches=len(code.plan), trials=20_000)
    assert_not_above(result.failures, result.trials, 1e-2)
