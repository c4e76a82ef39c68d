import itertools
import json
import math
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import links

import batskit
from batskit._base.core import native
from batskit._model import fitting


def test_expected_counts_are_those_of_every_path():
    start, steps, losses = [0.7, 0.3], [[0.9, 0.1], [0.4, 0.6]], [0.1, 0.8]
    record = bytes([0, 1, 1, 0, 0, 1, 0])
    moves, outcomes = np.zeros((2, 2)), np.zeros((2, 2))
    for path in itertools.product((0, 1), repeat=len(record)):
        chance = start[path[0]] * math.prod(steps[s][t] for s, t in itertools.pairwise(path))
        chance *= math.prod(
            losses[s] if lost else 1 - losses[s] for s, lost in zip(path, record, strict=True)
        )
        np.add.at(moves, (path[:-1], path[1:]), chance)
        np.add.at(outcomes, (path, list(record)), chance)
    total = outcomes.sum() / len(record)
    found = native.expected_counts(record, start, steps, losses)
    for ours, theirs in zip(found, (math.log(total), moves / total, outcomes / total), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def spells(draw):
    """Bursts of 3, which come ten times as often in slow bad spells."""
    calm, stormy = links.gilbert(draw, 0.03, 3), links.gilbert(draw, 0.5, 3)
    for bad in links.gilbert(draw, 0.3, 300):
        yield next(stormy if bad else calm)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "states"),
    [
        (lambda draw: links.gilbert(draw, 0.2, 1.25), {1}),
        (lambda draw: links.gilbert(draw, 0.2, 4), {2}),
        (spells, {3, 4}),
    ],
)
def test_a_model_has_the_states_that_the_record_supports(link, states):
    trace = batskit.Trace(itertools.islice(link(random.Random(1)), 8000))
    assert trace._link.states in states
    assert trace._link.mean_loss() == pytest.approx(trace.loss, rel=0.03)
    assert trace._link.run_lengths(500, lost=True).sum() == pytest.approx(trace.burst, rel=0.05)


def assert_the_model_has_the_loss(record):
    with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):  # few runs
        trace = batskit.Trace(record)
    # The rarest move is made once in the record, and its chance is kept to nine places.
    assert trace._link.mean_loss() == pytest.approx(trace.loss, rel=2e-9 * len(record))
    return trace


@pytest.mark.parametrize(
    "record",
    [
        pytest.param([0] * 500 + [1] * 20, id="the only loss is at the end"),
        pytest.param([1] * 20 + [0] * 500, id="the only loss is at the start"),
        pytest.param([1] * 500 + [0], id="the only delivery is at the end"),
        pytest.param([0, 1], id="two packets"),
    ],
)
def test_a_record_of_two_spells_keeps_its_loss(record):
    assert_the_model_has_the_loss(record)


@pytest.mark.slow
@pytest.mark.parametrize("spell", [[1] * 20, [1] * 300, [0] * 3000], ids=["bad", "dead", "good"])
def test_a_spell_counts_alike_at_either_end_of_a_record_and_within_it(spell):
    usual = list(itertools.islice(links.gilbert(random.Random(1), 0.02, 1.5), 2000))
    capacities = []
    for place in 0, 1000, 2000:
        trace = assert_the_model_has_the_loss(usual[:place] + spell + usual[place:])
        capacities.append(batskit.LineNetwork(trace=trace, hops=2).ranks().capacity)
    assert capacities == pytest.approx([capacities[1]] * 3, rel=0.01)


@pytest.mark.slow
def test_a_record_may_be_cut_anywhere():
    record = list(itertools.islice(spells(random.Random(1)), 1500))
    for cut in range(200, 1300, 23):
        assert_the_model_has_the_loss(record[:cut])
        assert_the_model_has_the_loss(record[cut:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("mesh-bmx7.ping", None),
        ("lora-car.csv", None),
        ("wifi-orbit.seq.txt", None),
        ("starlink-downlink.01.txt", 1),
    ],
)
def test_a_log_may_be_stopped_anywhere(outside, name, lost):
    with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
        record = batskit.Trace(outside / name, lost=lost)._record
    ends_of_runs = [i + 1 for i in range(20, len(record) - 1) if record[i : i + 2] == b"\1\0"]
    for end in ends_of_runs[:: len(ends_of_runs) // 12 + 1]:
        assert_the_model_has_the_loss(record[:end])
        assert_the_model_has_the_loss(record[:end] + b"\1" * 20)  # as when the link dies


@pytest.mark.parametrize("place", [0, 500, 10_000], ids=["in an excerpt", "between two", "last"])
def test_a_record_that_is_fitted_on_excerpts_keeps_its_loss(monkeypatch, place):
    monkeypatch.setattr(fitting, "_MOST_PACKETS", 3000)
    usual = list(itertools.islice(links.gilbert(random.Random(1), 0.05, 3), 10_000))
    assert_the_model_has_the_loss(usual[:place] + [1] * 300 + usual[place:])


def test_little_evidence_is_named():
    with pytest.warns(batskit.BatskitWarning, match="only 2 runs"):
        batskit.Trace([0, 0, 1, 1, 0, 0, 0, 1, 0])


@pytest.mark.parametrize(
    ("flags", "cause"), [([0] * 9, "no lost"), ([True], "no delivered"), ([2], "true or false")]
)
def test_flags_that_say_nothing(flags, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.Trace(flags)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mesh-bmx7.ping", "lora-car.csv"])
@pytest.mark.parametrize("hops", [2, 4])
def test_the_predicted_capacity_is_that_of_the_replayed_log(outside, name, hops):
    network, draw = batskit.LineNetwork(trace=outside / name, hops=hops), random.Random(1)
    code = batskit.Code(packets=16, degrees={16: 1})
    batch, ranks = batskit.Encoder(code, bytes(16), 1).batch(0), []
    for _ in range(8000):
        line = [links.replayed(draw, network.trace[0]._record) for _ in range(hops)]
        arrived = [native.parse(packet) for packet in links.through(batch, line, draw)]
        ranks.append(sum(map(native.BatchSpan(arrived[0]).add, arrived)) if arrived else 0)
    assert network.ranks().capacity == pytest.approx(np.mean(ranks), rel=0.03)


def test_the_commands_take_a_column_and_a_stream(command):
    rows = (f"{node},{n}\n" for n in range(300) for node in (4, 5) if n % node != 1)
    Path("log.csv").write_text("node,n\n" + "".join(rows))
    assert "--stream" in command("ranks --trace log.csv --column n", status=2).err
    for line in "ranks", "simulate --packets 16 --degrees 4:1 --batches 9 --trials 10":
        text = command(f"{line} --trace log.csv --column n --stream 5").out
        assert "column 'n' of stream '5', 300 packets, loss 0.2000" in text
    assert "give --trace too" in command("ranks --loss 0.1 --stream 5", status=2).err


@pytest.mark.slow
def test_the_commands_take_a_trace(command):
    lost = itertools.islice(links.gilbert(random.Random(1), 0.2, 4), 1000)
    Path("flags.txt").write_text("".join(f"{flag:d}\n" for flag in lost))
    assert "--lost" in command("ranks --trace flags.txt", status=2).err
    line = "ranks --trace flags.txt --lost 1 --hops 2"
    trace = batskit.Trace("flags.txt", lost=1)
    observed = {"loss": trace.loss, "burst": trace.burst, "packets": 1000}
    assert json.loads(command(f"{line} --json").out)["links"] == [observed] * 2
    text = command(f"{line} --plot ranks.svg").out
    assert "1,000 packets" in text
    assert "packet rate" in text
    assert "lost in a row" in Path("ranks.svg").read_text()
    assert "overwrite" in command(f"{line} -o flags.txt", status=2).err
    assert "leave those two out" in command(f"{line} --burst 3", status=2).err
