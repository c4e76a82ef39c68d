"""The search for plans: what it judges graphs by, and the codes that it makes of them."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plans, strategies
from support.reference import H1, H3, TWO_LINKS
from support.statistics import assert_binomial, assert_not_above

import batskit
from batskit._analysis.planned import graph_of, planned_failure, stuck_chances
from batskit._base.core import native
from batskit._design.planned import codes, tails
from batskit._design.planned.attempts import Attempt
from batskit._design.planned.goals import Goal
from batskit._design.planned.ladders import Ladder
from batskit._design.requirements import Requirements
from batskit._model.channels import channel_of, fewest_batches

STUCK = stuck_chances(TWO_LINKS.ranks(), 256)


def requirements_for(packets, batch_size=16, field=256, target=1e-3):
    channel = channel_of(TWO_LINKS, packets, batch_size, field)
    return Requirements(packets, batch_size, field, (channel,), target, "bp")


@pytest.mark.parametrize(("batch_size", "size"), [(5, 3), (16, 11), (40, 29)])
def test_a_sample_of_all_sets_gives_the_bound(kernel, batch_size, size):
    graph = graph_of(plans.random_code(11, size, spare=14 + size, batch_size=batch_size), 11)
    stuck = stuck_chances(TWO_LINKS.ranks(batch_size), 256)
    [found] = native.SetSample(stuck, 11, parts=8, candidates=2**13).failures([graph], 1)
    bound = planned_failure(graph, stuck, "bp-bound")[-1]
    assert bound < 1
    assert found == pytest.approx(bound, rel=0.01, abs=0)  # the chances are rounded to 16 bits


@pytest.mark.parametrize("kind", ["sets", "trials"])
def test_samples_are_unbiased(kind):
    goal = Goal(requirements_for(150), 16)
    graph, [channel] = Ladder().build(goal, 1), goal.requirements.channels
    sample = goal._sets(channel, 16, 2) if kind == "sets" else goal._trials(channel, 16, 100)
    found = np.array([sample.failures([graph], key)[0] for key in range(40)])
    expected = planned_failure(graph, STUCK, "bp-bound" if kind == "sets" else "exact")[-1]
    error = found.std(ddof=1) / math.sqrt(found.size)
    assert error < 0.05 * expected
    assert abs(found.mean() - expected) < 5 * error + 0.01 * expected


def test_annealing_lowers_the_failure_alike_on_every_kernel():
    goal, before, results = Goal(requirements_for(64), 7), native.kernel(), []
    start = Ladder().build(goal, 1)
    try:
        for kernel in native.kernels():
            native.use_kernel(kernel)
            demands = [(sample, 1.0) for sample in goal.samples(parts=2)]
            graph = native.anneal(start, demands, 2e4, 0.01, 0.002, fixed_checks=False, key=1)
            results.append((graph.checks, graph.hands))
    finally:
        native.use_kernel(before)
    assert all(result == results[0] for result in results)
    assert graph.symbols - len(graph.checks) == 64
    first, last = (planned_failure(one, STUCK, "exact")[-1] for one in (start, graph))
    assert last < 0.7 * first


@given(data=st.data(), field=st.sampled_from([2, 3, 256]))
def test_the_code_is_as_good_as_its_graph(data, field):
    symbols = data.draw(st.integers(5, 12))
    check = st.lists(st.integers(0, symbols - 1), min_size=1, max_size=3, unique=True)
    checks = data.draw(st.lists(check, max_size=symbols - 1))
    attempt = Attempt(symbols, checks, data.draw(strategies.plans(symbols)), 0, Ladder())
    code = codes.code_of(requirements_for(symbols - len(checks), 4, field), attempt, key=1)
    assert (code.packets, len(code.plan)) == (symbols - len(checks), len(attempt.hands))
    stuck = stuck_chances(TWO_LINKS.ranks(4, field), field)
    of_graph = planned_failure(attempt.graph, stuck, "exact")
    of_code = planned_failure(graph_of(code, len(code.plan)), stuck, "exact")
    assert np.all(of_code <= of_graph * (1 + 1e-9))


@pytest.mark.parametrize("hands", [4, 8, 16])
def test_a_tail_is_tuned_where_its_plan_fails_whatever_the_slack(hands):
    requirements = requirements_for(32)
    graph = Ladder().build(Goal(requirements, hands), 1)
    attempt = Attempt(graph.symbols, graph.checks, graph.hands, 0, Ladder())
    code = codes.code_of(requirements, attempt, key=1)
    [ranks] = tails._degraded(requirements, code, seed=1).ranks
    [failure] = batskit.analyze(code, ranks, method="exact", batches=hands).failure
    # The search saw at least 200 failures in 1,000 trials, which 0.14 gives once in a million.
    assert 0.14 < failure < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "worse"),
    [
        ({"network": batskit.LineNetwork([0.2, 0.2], burst=4)}, {"loss": 0.4, "burst": 4}),
        ({"target": 1e-9, "effort": 0.03}, {"loss": 0.5}),
        ({"packets": 8}, {"loss": 0.55}),
        (
            {"network": [batskit.LineNetwork(loss, hops=2, burst=4) for loss in (0.1, 0.3)]},
            {"loss": 0.5, "burst": 4},
        ),
    ],
    ids=["bursts", "low target", "tiny block", "several networks"],
)
def test_a_plan_with_slack_has_a_tail_that_serves_a_worse_network(options, worse, seed):
    options = {"packets": 32, "network": TWO_LINKS, "effort": 0.1} | options
    code = batskit.design(**options, sampling="planned", seed=seed, workers=1).code
    network = batskit.LineNetwork(**worse, hops=2)
    channel = channel_of(network, code.packets, code.batch_size, code.field)
    batches = 2 * fewest_batches(channel, code.packets, 1e-3)
    assert batches > len(code.plan)
    measured = batskit.simulate(code, network, batches=batches, trials=100_000, seed=9, workers=1)
    assert_not_above(measured.failures, measured.trials, 1e-3)


@pytest.mark.slow
def test_a_planned_design_from_the_command_to_the_figure(command):
    line = "design --packets 32 --loss 0.2,0.2 --effort 0.03 -o code.json"
    assert "exactly" in command(f"{line} --plot design.svg").out
    code = batskit.Code.load("code.json")
    assert (code.evidence["basis"], code.evidence["batches_needed"]) == ("exact", [4])
    found = json.loads(command("analyze --code code.json --method exact --json").out)
    assert found["failure"][-1] <= 1e-3 < found["failure"][-2]
    measured = batskit.simulate(code, batches=4, trials=2_000_000, seed=5)
    assert_binomial(measured.failures, measured.trials, found["failure"][-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "basis"),
    [
        ({"precode": None}, "exact"),
        ({"precode": "peg:3,6"}, "exact"),
        ({"decoder": "ml"}, "bound"),
        ({"batch_size": 64, "packets": 150}, "exact"),
        ({"batch_size": 1, "field": 2, "packets": 8}, "measured"),  # no plan beats chance here
        ({"network": batskit.LineNetwork([0.2, 0.2], burst=4)}, "measured"),
        ({"network": [batskit.LineNetwork(loss, hops=2) for loss in (0.05, 0.4)]}, "exact"),
    ],
)
def test_a_plan_on_request_covers_the_batches_and_keeps_the_promise(options, basis):
    options = {"packets": 40, "network": TWO_LINKS} | options
    design = batskit.design(**options, sampling="planned", effort=0.05, target=1e-2)
    assert (design.code.sampling, design.basis) == ("planned", basis)
    assert len(design.code.plan) >= max(design.batches_by_network)
    if "precode" in options:
        pinned = batskit.Code(packets=40, degrees={1: 1}, precode=options["precode"])
        assert design.code.precode == pinned.precode
    for network, batches in zip(design.code.networks, design.batches_by_network, strict=True):
        measured = batskit.simulate(
            design.code, network, decoder=design.decoder, batches=batches, trials=200_000, seed=9
        )
        assert_not_above(measured.failures, measured.trials, design.target)


@pytest.mark.slow
def test_the_headline():
    design = batskit.design(128, TWO_LINKS, seed=7, effort=0.5)
    assert (design.batches_needed, design.basis) == (14, "exact")
    assert design.mean_batches < 13.1
    [exact] = design.bound.failure[design.bound.batches == 14]
    measured = batskit.simulate(design.code, batches=14, trials=30_000_000, seed=1)
    assert_binomial(measured.failures, measured.trials, exact)
    worse = batskit.simulate(design.code, batskit.LineNetwork([0.3, 0.3]), trials=200_000)
    assert worse.batches_needed(1e-3) <= 22


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "target", "most"), [(H3, 1e-3, 8), (H1, 1e-6, 16), (H1, 1e-9, 19)]
)
def test_short_plans_are_proven(setting, target, most):
    design = batskit.design(128, TWO_LINKS, target=target, effort=0.1, **setting)
    assert design.batches_needed <= most
    assert design.basis in ("exact", "bound")
    proof = batskit.analyze(design.code, method=design.bound.method, batches=design.batches_needed)
    assert proof.failure[0] <= target


@pytest.mark.slow
def test_a_ladder_for_a_thousand_packets():
    design = batskit.design(1000, batskit.LineNetwork(0.2, hops=4), effort=0.15)
    assert (design.code.sampling, design.basis) == ("planned", "measured")
    assert design.batches_needed <= 102
    measured = batskit.simulate(design.code, batches=design.batches_needed, trials=10**6, seed=1)
    assert_not_above(measured.failures, measured.trials, design.target)
