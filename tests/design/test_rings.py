"""Designs for ML: rings, and what is proven of them."""

import math
import random

import pytest
from support import links
from support.reference import TWO_LINKS
from support.statistics import assert_not_above

import batskit
from batskit._base.parallel import open_pool
from batskit._base.progress import Step
from batskit._design.planned.stages import Planner
from batskit._design.requirements import Requirements
from batskit._design.unplanned import stages
from batskit._model.channels import channel_of


def assert_proven(design, network):
    """From the saved file, with nothing of the search."""
    design.code.save("code.json")
    code, batches = batskit.Code.load("code.json"), design.batches_needed
    proof = batskit.analyze(code, network, method="ml-bound", batches=batches)
    is_exact = code.systematic and not code.plan
    assert design.basis == proof.kind == ("exact" if is_exact else "bound")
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
    assert design.inactivations <= options.get("max_inactivations", math.inf)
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
@pytest.mark.parametrize(
    ("packets", "network", "options", "limit"),
    [
        (1600, TWO_LINKS, {"target": 1e-6}, 142),
        (1600, batskit.LineNetwork(0.2, hops=4), {"batch_size": 32}, 71),
        (20_000, TWO_LINKS, {"target": 1e-6}, 1703),
        (500, batskit.LineNetwork([0.1, 0.3]), {"batch_size": 8, "field": 16}, 98),
        (400, batskit.LineNetwork([0.2, 0.2], burst=4), {}, 44),
        (128, TWO_LINKS, {"target": 1e-6, "systematic": True}, 13),
        (1000, TWO_LINKS, {"target": 1e-6, "systematic": True}, 90),
    ],
)
def test_a_long_or_systematic_design_is_proven_at_the_limit(packets, network, options, limit):
    design = batskit.design(packets, network, decoder="ml", effort=0.01, workers=1, **options)
    assert design.batches_needed == design.limit == limit
    assert design.code.systematic == options.get("systematic", False)
    assert f"{design.row_operations:.0f} row operations" in str(design)
    assert_proven(design, network)


def planner_for(packets, networks, target, cap, pool):
    channels = tuple(channel_of(network, packets, 16, 256) for network in networks)
    requirements = Requirements(packets, 16, 256, channels, target, "ml", cap)
    return Planner(requirements, 1, 0.1, pool, Step("Searching", None, None))


def test_a_cap_on_inactivations_lengthens_a_long_ring():
    with open_pool(1) as pool:
        free, capped = (
            planner_for(600, [TWO_LINKS], 1e-4, cap, pool).long_ring().code for cap in (math.inf, 9)
        )
    assert len(capped.plan) > len(free.plan)
    for code, keeps_to_it in (free, False), (capped, True):
        run = batskit.simulate(code, TWO_LINKS, decoder="ml", batches=len(code.plan), trials=200)
        assert (run.inactivations[0] <= 9) == keeps_to_it


def test_one_long_ring_serves_a_better_network_with_its_first_batches():
    better, worse = batskit.LineNetwork([0.05, 0.05]), batskit.LineNetwork([0.3, 0.3])
    with open_pool(1) as pool:
        code = planner_for(400, [better, worse], 1e-3, math.inf, pool).long_ring().code
    needed = [
        batskit.analyze(code, one, target=1e-3).batches_needed(1e-3) for one in (better, worse)
    ]
    assert needed[0] * better.ranks().capacity <= needed[1] * worse.ranks().capacity


@pytest.mark.parametrize(
    ("flags", "stage", "basis"),
    [
        ("--packets 400 --decoder ml", "rivals", "bound"),
        ("--packets 24 --sampling balanced", "improved", "estimated by the search"),
    ],
)
def test_ctrl_c_saves_the_best_code_so_far(command, monkeypatch, flags, stage, basis):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stages, stage, interrupt)
    printed = command(f"design {flags} --loss 0.2,0.2 --effort 0.1 --workers 1 -o code.json", 130)
    code = batskit.Code.load("code.json")
    [batches] = code.evidence["batches_needed"]
    assert code.evidence["basis"] == basis
    assert f"needs {batches} batches ({basis}); it is in code.json" in printed.err
    if basis == "bound":
        assert batskit.analyze(code, batches=batches).at(batches) <= 1e-3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"decoder": "bp"}, "use the ml decoder"),
        ({"precode": "peg:3,6"}, "no precode"),
        ({"max_inactivations": 5}, "takes no cap"),
    ],
)
def test_what_a_systematic_design_refuses(options, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.design(64, TWO_LINKS, systematic=True, **options)
