"""The rival schemes."""

import csv
import json
import math
import random
from fractions import Fraction
from pathlib import Path

import pytest
from support import links
from support.reference import TWO_LINKS
from support.statistics import assert_binomial

import batskit
from batskit._analysis import rivals


def sent_by_scheme(**settings):
    return {row["scheme"]: row["packets_sent"] for row in batskit.compare(**settings).rows}


def test_the_reference_values():
    sent = sent_by_scheme(packets=100, loss=0.15, hops=4, target=1e-3)
    assert (sent["end-to-end"], sent["hop-by-hop"], sent["bats"]) == (237, 136, 160)


def test_the_ideal_codes_against_exact_sums():
    def short(chance):
        return sum(math.comb(40, k) * chance**k * (1 - chance) ** (40 - k) for k in range(12))

    arrives = Fraction(3, 4)
    assert rivals.end_to_end(40, 12, 0.25, 3) == pytest.approx(float(short(arrives**3)), 1e-10, 0)
    by_hop = float(1 - (1 - short(arrives)) ** 3)
    assert rivals.hop_by_hop(40, 12, 0.25, 3) == pytest.approx(by_hop, 1e-10, 0)


@pytest.mark.parametrize("field", [2, 256])
def test_generations_need_what_the_rank_chain_says(field):
    def whole(dimension, sent):
        line = batskit.LineNetwork(0.2, hops=3, source_packets=sent, relay_packets=sent)
        return line.ranks(dimension, field).probabilities[-1]

    sent = sent_by_scheme(packets=22, loss=0.2, hops=3, batch_size=8, field=field)
    assert whole(22, sent["rlnc"] - 1) < 0.999 <= whole(22, sent["rlnc"])
    each = sent["chunked"] // 3
    fewer, enough = (whole(8, n) * whole(7, n) ** 2 for n in (each - 1, each))
    assert fewer < 0.999 <= enough


def test_one_generation_fails_as_often_through_the_real_codec():
    code, draw = batskit.Code(packets=8, batch_size=8, field=4, systematic=True), random.Random(1)
    own, failures = batskit.Encoder(code, bytes(8), 1).batch(0), 0
    for _ in range(2000):
        sent = batskit.recode(own, 12, recoding="systematic", seed=draw.getrandbits(64))
        line = [links.gilbert(draw, 0.2, 1.25) for _ in range(2)]
        failures += not batskit.Decoder(code).add_many(links.through(sent, line, draw, count=12))
    assert_binomial(failures, 2000, rivals.one_generation(12, 8, 0.2, 2, 4))


@pytest.mark.parametrize(
    ("flags", "swept", "values"),
    [
        ("--packets 32 --loss 0.2 --hops 1:3", "hops", [1, 2, 3]),
        ("--packets 32 --loss 0:0.2:0.1", "loss", [0, 0.1, 0.2]),
        ("--packets 1,64 --loss 20%", "packets", [1, 64]),
        ("--packets 32 --loss 0.2 --batch-size 4,32", "batch_size", [4, 32]),
        ("--packets 32 --loss 0.2 --field 2,3,256", "field", [2, 3, 256]),
    ],
)
def test_each_sweep_as_json_csv_and_a_figure(command, flags, swept, values):
    found = json.loads(command(f"compare {flags} --json --csv rows.csv --plot rows.svg").out)
    schemes = ["bats", "end-to-end", "hop-by-hop", "rlnc", "chunked"]
    assert [(row[swept], row["scheme"]) for row in found["rows"]] == [
        (value, scheme) for value in values for scheme in schemes
    ]
    saved = csv.DictReader(Path("rows.csv").read_text().splitlines())
    assert [int(row["packets_sent"]) for row in saved] == [r["packets_sent"] for r in found["rows"]]
    assert "RLNC, one generation" in Path("rows.svg").read_text(encoding="utf-8")


def test_it_says_where_a_rival_wins_and_at_what_price():
    found = batskit.compare(128, 0.2, hops=[1, 4])
    assert found.wins == {"end-to-end": [1], "hop-by-hop": [1, 4], "rlnc": [1, 4], "chunked": []}
    assert [row["coefficient_bytes"] for row in found.rows[:5]] == [16, 0, 0, 128, 16]
    assert "rlnc        sends fewer than bats at hops 1, 4" in str(found)


def test_a_scheme_that_is_out_of_reach_has_no_number():
    assert sent_by_scheme(packets=16, loss=0.5, hops=60)["end-to-end"] is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--loss 0.1,0.2 --hops 1:3", "not both hops and loss"),
        ("--loss 0.2,0.2", "give one loss and the hops"),
        ("--loss 0.1:0.3", "a sweep of loss is like"),
        ("--loss 0.1 --hops 1:1e9", "at most 200 values"),
        ("--loss 0.1 --field 2:6", "no field has 6 elements"),
        ("--loss 1", "delivers nothing"),
    ],
)
def test_a_bad_sweep_names_its_cause(command, flags, cause):
    assert cause in command(f"compare --packets 32 {flags}", 2).err


def test_curves_of_different_batch_sizes_are_drawn_against_the_packets_sent(command):
    for size, batches in (1, [50, 60]), (16, [3, 4]):
        code = batskit.Code(packets=32, batch_size=size, systematic=True)
        curve = batskit.analyze(code, TWO_LINKS, batches=batches)
        Path(f"{size}.json").write_text(json.dumps(curve.to_dict()))
    assert "batches of 1 or 16 packets" in command("plot 1.json 16.json -o a.svg").err
    assert "batches of" not in command("plot 1.json 16.json -o a.svg --x packets").err
    [axes] = batskit.plot(batskit.load_curves("1.json", "16.json"), x="packets").axes
    assert [line.get_xdata().tolist() for line in axes.lines[:2]] == [[50, 60], [48, 64]]
    assert axes.get_xlabel() == "packets sent"
