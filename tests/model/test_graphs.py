"""Networks that are graphs."""

import functools
import itertools
import json
import random
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from support.reference import FROZEN, ROOT, TWO_LINKS
from support.statistics import assert_binomial

import batskit
from batskit._model.graphs.flows import flows_of
from batskit._model.graphs.ranks import Carrier
from batskit._model.graphs.topology import GraphLink

BUTTERFLY = ROOT / "examples/butterfly.csv"
OVERHEARD = [("s", "r", 0.2, 1, 16), ("r", "t", 0.2, 1, 10), ("s", "t", 0.7, 1, 16)]
TWO_PATHS = [(*ends, 0.2, 1, 9) for ends in ("sa", "sb", "at", "bt")]
SAMPLED = batskit.RankDistribution(TWO_LINKS.ranks(), is_estimate=True)


@pytest.mark.parametrize(
    ("links", "shared", "rank", "throughput", "limit", "single_path"),
    [
        pytest.param(BUTTERFLY, False, 13.18, 1.65, 1.8, 0.9, marks=pytest.mark.slow),
        (TWO_PATHS, False, 13.09, 1.45, 1.6, 0.8),
        (OVERHEARD, True, 12.3, 0.474, 0.50588, 0.4),
    ],
)
def test_the_reference_networks(links, shared, rank, throughput, limit, single_path):
    schedule = batskit.GraphNetwork(links, shared=shared).schedule()
    for ranks in schedule.sinks.values():
        assert ranks.is_estimate
        assert ranks.capacity == pytest.approx(rank, abs=0.05)
    assert schedule.throughput == pytest.approx(throughput, rel=0.005)
    assert (schedule.flow_limit, schedule.single_path) == pytest.approx((limit, single_path), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("links", "shared"), [(TWO_PATHS, False), (OVERHEARD, True)])
def test_the_packets_chosen_are_as_good_as_the_reference_ones(links, shared):
    given = batskit.GraphNetwork(links, shared=shared).schedule()
    chosen = batskit.GraphNetwork([link[:3] for link in links], shared=shared).schedule()
    assert chosen.throughput > 0.985 * given.throughput


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("field", [2, 9, 256])
def test_a_line_as_a_graph_has_the_exact_ranks(shared, field):
    links = [("c", "d", 0.2, 1, 7), ("a", "b", 0.1, 1, 11), ("b", "c", 0.3, 1, 9)]
    line = batskit.LineNetwork([0.1, 0.3, 0.2], source_packets=11, relay_packets=[9, 7])
    ranks = batskit.GraphNetwork(links, shared=shared).ranks(8, field)
    assert not ranks.is_estimate
    assert ranks.probabilities == pytest.approx(line.ranks(8, field).probabilities, 1e-9, 0)


def test_the_formula_for_trees_and_branches_meets_the_simulation():
    ways = ["sa", "su", "ab", "ac", "ae", "bd", "cd", "de", "et"]
    links = [GraphLink(*ends, 0.25, 1, 2 + i % 3) for i, ends in enumerate(ways)]
    carrier = Carrier(links, 4, 2, shared=False)
    simulated = carrier._simulated(roughly=False)
    for sink, ranks in carrier.ranks(("t", "u", "d")).items():
        assert not ranks.is_estimate
        assert_binomial(np.round(simulated[sink] * 100_000), 100_000, ranks.probabilities)


def random_mesh(nodes, links, seed):
    """It has cycles, and a way from node 0 to every other."""
    draw = random.Random(seed)
    pairs = {(i, i + 1) for i in range(nodes - 1)}
    while len(pairs) < links:
        pairs.add(tuple(draw.sample(range(nodes), 2)))
    return [(*pair, draw.randint(1, 8) / 10) for pair in sorted(pairs)]


@pytest.mark.parametrize("seed", range(5))
def test_the_flow_limit_is_the_maximum_flow_of_networkx(seed):
    graph = nx.DiGraph()
    for rate, (a, b, loss) in enumerate(random_mesh(9, 30, seed)):
        graph.add_edge(a, b, loss=loss, rate=1 + rate % 3, capacity=(1 + rate % 3) * (1 - loss))
    flows = flows_of(batskit.GraphNetwork(graph, source=0, sink=[7, 8]))
    assert flows.limit == pytest.approx(min(nx.maximum_flow_value(graph, 0, t) for t in (7, 8)))


@pytest.mark.parametrize("seed", range(5))
def test_the_shared_flow_limit_is_that_over_every_cut(seed):
    links, cuts = random_mesh(7, 24, seed), []
    for side in ({0, *some} for n in range(6) for some in itertools.combinations(range(1, 7), n)):
        if not {5, 6} <= side:
            lost = [[p for a, b, p in links if a == i in side and b not in side] for i in range(7)]
            cuts.append([1, *(np.prod(losses) - 1 for losses in lost)])
    best = optimize.linprog([-1] + [0] * 7, cuts, [0] * len(cuts), [[0] + [1] * 7], [1])
    network = batskit.GraphNetwork(links, source=0, sink=[5, 6], shared=True)
    assert flows_of(network).limit == pytest.approx(-best.fun, rel=1e-4)


def test_cycles_get_a_direction_that_keeps_the_flow():
    graph = nx.cycle_graph(6)
    nx.set_edge_attributes(graph, 0.1, "loss")
    nx.set_edge_attributes(graph, 8, "packets")
    schedule = batskit.GraphNetwork(graph, source=0, sink=3).schedule()
    used = {link.sender + link.receiver for link in schedule.links if link.packets}
    assert used == {"01", "12", "23", "05", "54", "43"}


def test_a_link_s_rate_sets_the_time():
    schedule = batskit.GraphNetwork([("s", "a", 0, 4), ("a", "t", 0.5, 2, 20)]).schedule()
    assert schedule.throughput == pytest.approx(1, rel=0.01)
    assert (schedule.time, schedule.flow_limit) == pytest.approx((10, 1))


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_a_mesh_of_a_hundred_nodes(shared):
    network = batskit.GraphNetwork(random_mesh(100, 500, 1), source=0, sink=99, shared=shared)
    schedule = network.schedule()
    assert 0.7 * schedule.flow_limit < schedule.throughput < 1.01 * schedule.flow_limit


def test_one_code_serves_sinks_of_which_neither_is_the_worse():
    links = [("s", "a", 0, 1, 4), ("a", "few", 0, 1, 2), ("a", "lossy", 0.4, 1, 4)]
    schedule = batskit.GraphNetwork(links).schedule(batch_size=4)
    sums = [np.cumsum(ranks) for ranks in (schedule.ranks, *schedule.sinks.values())]
    assert sums[0] == pytest.approx(np.maximum(*sums[1:]))
    assert [ranks.kind for ranks in (schedule.ranks, *schedule.sinks.values())] == [
        "estimate",
        "exact",
        "exact",
    ]


def test_nothing_is_proven_on_estimated_ranks(command):
    SAMPLED.save("ranks.csv")
    network = "--ranks ranks.csv --json"
    design = json.loads(command(f"design --packets 16 --effort 0.01 {network} -o code.json").out)
    found = [design, design["paper"], design["no_precode"], *design["runners_up"]]
    assert {one["basis"] for one in found} == {"estimate"}
    curves = [curve for one in found for curve in (one["simulation"], one["bound"]) if curve]
    for words in "analyze --code code.json", "simulate --code code.json --trials 99 --save run.csv":
        curves.append(json.loads(command(f"{words} --json").out))
    curves.append(json.loads(command(f"optimize --packets 16 {network}").out))
    curves += [
        json.loads(command(f"ranks {network}").out),
        batskit.load_curves("run.csv")[0].to_dict(),
    ]
    assert {curve["kind"] for curve in curves} == {"estimate"}
    assert batskit.Code.load("code.json").evidence["basis"] == "estimate"


def test_a_network_of_the_user_s_own():
    class Halves:
        def ranks(self, batch_size, field):
            return batskit.RankDistribution({batch_size // 2: 1})

    code = batskit.Code(packets=32, systematic=True, networks=[Halves()])
    code.save("code.json")
    for one in code, batskit.Code.load("code.json"):
        assert batskit.analyze(one, target=0.001).batches_needed(0.001) == 5


def test_the_frozen_files_with_a_graph_and_with_estimated_ranks():
    code = batskit.Code.load(FROZEN / "code-4-networks.json")
    assert code.networks[0] == batskit.GraphNetwork(OVERHEARD, shared=True)
    code.save("again.json")
    assert Path("again.json").read_bytes() == (FROZEN / "code-4-networks.json").read_bytes()
    shutil.copy(FROZEN / "run-3.csv", "run.csv")
    for network in code.networks[1:]:
        again = functools.partial(batskit.simulate, code, network, batches="2:8", trials=400)
        assert again(save="run.csv") == again()
    assert [(curve.kind, curve.trials) for curve in batskit.load_curves("run.csv")] == [
        ("estimate", 400),
        ("measurement", 400),
    ]


@pytest.mark.slow
def test_the_command_prints_and_draws_a_schedule(command):
    Path("links.csv").write_text("From;To;Loss (%);Packets\ns;a;20;\na;t;20,0;16\na;u;50;4\n")
    found = json.loads(command("ranks --graph links.csv --sink t --json --plot graph.svg").out)
    assert found["sinks"]["t"]["ranks"] == pytest.approx(TWO_LINKS.ranks().probabilities)
    assert [link["packets"] for link in found["links"]] == [16, 16, 0]
    assert (found["throughput"], found["flow_limit"]) == pytest.approx((11.9119 / 16, 0.8), 1e-5)
    assert "16 (0.2)" in Path("graph.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("s,a,0.1 b,t,0.1", "--source s", "no way leads from the source 's' to the sink 't'"),
        ("s,t,1", "", "no way leads"),
        ("s,a,0.1 a,t,0.1 s,a,0.2", "", "line 4: the link from 's' to 'a' is listed twice"),
        ("s,t,0.1", "--sink tt", "no link has the node 'tt'"),
        ("s,t,0.1 r,t,0.1", "", "nothing enters 's', 'r', so say which is the source"),
        ("s,t,0.1 t,s,0.1", "--source s", "say which is the sink"),
        ("s,t,0.1", "--sink s", "cannot be a sink too"),
        ("1,2,0.1 1.0,2,0.2", "", "from '1' to '2' is listed twice"),
        ("", "", "it lists no link"),
        ("s,s,0.1", "", "leads nowhere"),
        ("s,t,10", "", "the loss of the link from 's' to 't' must be a number from 0 to 1"),
        ("s,a,0.1 a,t,much", "", "line 3: the loss must be a number"),
        ("s,a,0.1 a,,0.1", "", "line 3: a link needs its two nodes"),
        ("s,a,0.1 s,b,0.1 a,t,0.1 b,t,0.1", "--field 3", "must be simulated"),
        ("s,t,0.1", "--burst 4", "--burst needs a network given by --loss"),
        (
            " ".join(f"n{i},n{i + 1},0" for i in range(500)),
            "",
            "nodes must be a whole number from 2 to 500",
        ),
    ],
    ids=range(16),
)
def test_a_bad_graph_names_its_cause(command, rows, flags, cause):
    Path("links.csv").write_text("\n".join(["from,to,loss", *rows.split()]))
    assert cause in command(f"ranks --graph links.csv {flags}", 2).err


def test_a_node_on_a_shared_channel_sends_once():
    with pytest.raises(batskit.InputError, match="'s' sends once"):
        batskit.GraphNetwork([("s", "a", 0.1, 1, 16), ("s", "b", 0.1, 1, 8)], shared=True)
