"""Relays that combine over a subfield: the packets, the model, and the code file."""

import dataclasses
import json
import random
from pathlib import Path

import numpy as np
import pytest
from support import links, wire
from support.reference import FROZEN
from support.statistics import assert_binomial

import batskit
from batskit._base.core import native


def coefficient_vectors(packets, size):
    """With a byte to a coefficient and a payload of one byte, before the checksum."""
    return np.array([list(packet[-5 - size : -5]) for packet in packets])


def batch_of(field=256, size=8):
    code = batskit.Code(packets=8, degrees={8: 1}, batch_size=size, field=field)
    return batskit.Encoder(code, bytes(range(8)), 1).batch(0)


@pytest.mark.parametrize("subfield", [2, 4, 16, 256])
def test_the_coefficients_are_uniform_on_the_subfield(subfield):
    powers = np.arange(256)
    for _ in range(subfield.bit_length() - 1):
        powers = wire.products(256)[powers, powers]
    expected = np.flatnonzero(powers == np.arange(256))  # the roots of x^Q = x
    assert coefficient_vectors(batch_of(), 8).tolist() == np.eye(8).tolist()
    drawn = coefficient_vectors(
        batskit.recode(batch_of(), 1000, recoding_field=subfield, seed=1), 8
    )
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == expected.tolist()
    assert_binomial(counts, drawn.size, 1 / subfield)


@pytest.mark.parametrize(("field", "subfield"), [(256, 256), (4, 16), (2, 256)])
def test_a_field_that_is_no_smaller_changes_nothing(field, subfield):
    packets = batch_of(field)
    assert batskit.recode(packets, recoding_field=subfield, seed=1) == batskit.recode(
        packets, seed=1
    )


@pytest.mark.parametrize("recoding", ["random", "systematic"])
@pytest.mark.parametrize(("field", "subfield"), [(256, 2), (256, 4), (16, 4)])
def test_the_model_gives_the_ranks_of_real_packets(field, subfield, recoding):
    options, batches = {"recoding": recoding, "recoding_field": subfield}, 2000
    draw, sent, seen = random.Random(1), batch_of(field, 4), np.zeros(5)
    for _ in range(batches):
        line = [links.gilbert(draw, 0.2, 1.25) for _ in range(3)]
        span = native.BatchSpan(native.parse(sent[0]))
        seen[
            sum(span.add(native.parse(p)) for p in links.through(sent, line, draw, **options))
        ] += 1
    ranks = batskit.LineNetwork(0.2, hops=3, **options).ranks(4, field)
    assert_binomial(seen, batches, ranks.probabilities)


def test_only_the_relays_lose_by_it():
    """Behind binary relays, a batch is still solved as easily as GF(256) allows."""
    network = batskit.LineNetwork([0.2, 0.2], recoding_field=2, burst=3)
    assert network.ranks(8, 256) == dataclasses.replace(network, recoding_field=None).ranks(8, 2)
    code = batskit.Code(packets=5, degrees={5: 1}, batch_size=8)
    [exact] = batskit.analyze(code, network, method="exact", batches=1).failure
    assert exact == pytest.approx(sum(network.ranks(8).probabilities[:5]), abs=2e-3)
    assert_binomial(
        batskit.simulate(code, network, batches=1, trials=50_000).failures, 50_000, exact
    )


def test_what_is_no_subfield_is_refused(command):
    assert "must be 2, 4, 16 or 256" in command("ranks --loss 0.2,0.2 --recoding-field 8", 2).err
    assert "no field has 6" in command("ranks --loss 0.2,0.2 --recoding-field 6", 2).err
    with pytest.raises(batskit.InputError, match="2, 4, 16 or 256, not 3"):
        batskit.recode([], recoding_field=3)


def test_the_frozen_code_file_opens_whole(command):
    code = batskit.Code.load(sample := FROZEN / "code-3.json")
    assert code.networks == (batskit.LineNetwork([0.2, 0.2], recoding_field=2),)
    code.save("code.json")
    assert Path("code.json").read_text() == sample.read_text()
    assert json.loads(sample.read_text())["format"] == 3
    for flags, links_ in ("", 2), ("--hops 3", 3), ("--loss 0.2,0.2,0.2", 3):
        found = json.loads(command(f"ranks --code code.json {flags} --json").out)
        assert found["capacity"] == batskit.LineNetwork(0.2, hops=links_).ranks(16, 2).capacity
