"""What `design` prints is true, and says which network it is true of."""

import json
import re

import pytest

import batskit

QUICK = "--effort 0.02 --target 0.01 --workers 1"


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        "--loss 0.2,0.2 --burst 4",
        "--loss 0.13,0.31 --burst 4 --interleave 3",
        "--loss 0.75",  # whose independent losses come in runs of 4
    ],
)
def test_a_network_in_runs_of_4_has_one_answer(command, network):
    found = json.loads(command(f"design --packets 8 {network} {QUICK} --json").out)
    expected = {"batches": found["batches_needed"], "basis": found["basis"]}
    assert found["batches_if_worse"]["runs_of_4"] == expected


def test_a_network_of_the_design_is_not_measured_again(monkeypatch):
    measured = []
    monkeypatch.setattr("batskit._design.outlook._batches_on", lambda *given: measured.append(1))
    # The last has the worst overhead, and the first is the same with a quarter more loss.
    network = batskit.LineNetwork([0.2, 0.2], burst=4)
    networks = [batskit.LineNetwork([0.25, 0.25], burst=4), network]
    design = batskit.design(8, networks, effort=0.02, target=0.01, workers=1)
    assert design.worst == 1
    batches = [design.batches_if_worse[case]["batches"] for case in ("higher_loss", "runs_of_4")]
    assert (tuple(batches), measured) == (design.batches_by_network, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "runs"),
    [("0.8", "4,"), ("0.85", "5.67 (the shortest"), ("0.1,0.85", "4 to 5.67 (the shortest")],
)
def test_heavy_loss_names_the_runs_that_were_tried(command, loss, runs):
    assert f"in runs of {runs}" in command(f"design --packets 4 --loss {loss} {QUICK}").out


@pytest.mark.slow
def test_each_network_has_its_figures():
    networks = [batskit.LineNetwork(0.05), batskit.LineNetwork(0.4, hops=2)]
    design = batskit.design(24, networks, effort=0.02, target=0.01, workers=1)
    lines = str(design).splitlines()
    assert f"{design.batches_needed} on network {design.worst + 1} for" in lines[0]
    for name, one in ("this code", design), ("paper's method", design.paper):
        [line] = [line for line in lines if line.startswith(name)]
        _, batches, means, *_ = re.split(" {2,}", line)
        assert batches == "{}, {}".format(*one.batches_by_network)
        assert means == "{:.2f}, {:.2f}".format(*(run.mean_batches for run in one.simulations))


@pytest.mark.slow
@pytest.mark.parametrize("networks", ["--loss 0", "--loss 0 --loss 0.01"])
def test_one_batch_is_singular(command, networks):
    text = command(f"design --packets 5 {networks} --sampling planned {QUICK}").out
    assert "1 batch" in text
    assert not re.search(r"\b1 batches|batches 1 to 1\b", text)


@pytest.mark.slow
def test_interleaving_is_suggested_where_bursts_cost_batches(command):
    def limit(flags):
        return json.loads(command(f"{line} {flags} --json").out)["limit"]

    line = f"design --packets 32 --loss 0.2,0.2 --sampling balanced {QUICK}"
    text = command(f"{line} --burst 12").out
    depth, promised = re.search(r"--interleave (\d+) lowers the limit to (\d+)", text).groups()
    assert limit(f"--burst 12 --interleave {depth}") == int(promised) <= limit("--burst 12") - 2
    assert json.loads(command(f"{line} --json").out)["if_interleaved"] is None
