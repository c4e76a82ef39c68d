import hashlib
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wire
from support.reference import FROZEN

import batskit
from batskit._base.core import native
from batskit._codec.default import systematic_code
from batskit._codec.schemes import scheme_of


@st.composite
def systematic_codes(draw):
    packets, size = draw(st.integers(1, 30)), draw(st.integers(1, 8))
    sources = st.sets(st.integers(0, (packets - 1) // size), min_size=1)
    hands = draw(st.lists(sources, max_size=4))
    plan = [[column for column in range(packets) if column // size in hand] for hand in hands]
    return batskit.Code(
        packets=packets,
        batch_size=size,
        field=draw(st.sampled_from([2, 4, 16, 256])),
        sampling="planned" if plan else "uniform",
        plan=plan or None,
        systematic=True,
    )


@given(code=systematic_codes(), draw=st.randoms(use_true_random=True), full=st.booleans())
def test_packets_are_as_the_specification_says(code, draw, full):
    data = draw.randbytes(code.packets * 5 if full else draw.randint(0, code.packets * 5))
    encoder = batskit.Encoder(code, data, 5)
    for batch in [*range(code.packets // code.batch_size + 3), 1000]:
        assert encoder.batch(batch) == wire.encode(code, data, 5, batch)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 128, 256, 257, 290, 300])
def test_the_source_batches_of_any_block_are_its_packets_and_suffice(count):
    code = batskit.Code(
        packets=300, systematic=True, sampling="planned", plan=[range(32), range(288, 300)]
    )
    data = random.Random(count).randbytes(count)
    encoder, decoder = native.Encoder(scheme_of(code), data, 1, 0, 0, None), batskit.Decoder(code)
    assert encoder.source_batches == -(-count // 16)
    assert encoder.source_packets(encoder.source_batches) == 0
    sent = [encoder.batch(i)[: encoder.source_packets(i)] for i in range(encoder.source_batches)]
    assert bytes(packet[-5] for batch in sent for packet in batch) == data
    for batch in sent:
        decoder.add_many(batskit.recode(batch, seed=1) + batskit.recode(batch, seed=2))
    assert (decoder.result(), decoder.inactivations) == (data, 0)
    for batch in range(encoder.source_batches - 1, encoder.source_batches + 3):
        assert encoder.batch(batch) == wire.encode(code, data, 1, batch)


@given(code=systematic_codes(), draw=st.randoms(use_true_random=True))
def test_the_decoder_knows_just_what_elimination_does(code, draw):
    data = draw.randbytes(code.packets * 3)
    encoder, packets = batskit.Encoder(code, data, 3), []
    for index in range(2 * code.packets // code.batch_size + 4):
        batch = encoder.batch(index)
        some = draw.sample(batch, draw.randint(1, len(batch)))
        packets += some[: draw.randint(0, len(some))] + batskit.recode(some, seed=index)[:2]
    if draw.random() < 0.5:
        draw.shuffle(packets)
    decoder, equations = batskit.Decoder(code), []
    for packet in packets:
        equations.append(wire.equation(code, data, packet))
        equations, pivots = wire.reduced(code.field, equations)
        equations = list(equations)
        assert decoder.add(packet) == (len(pivots) == code.packets)
        assert decoder._native.shortfall <= code.packets - len(pivots)
        known = [p for p, row in zip(pivots, equations, strict=True) if np.count_nonzero(row) == 1]
        assert decoder.recovered() == {i: data[3 * i : 3 * i + 3] for i in known}


@pytest.mark.parametrize("lost", [[0], [3, 4], [1, 5, 7], range(8)])
def test_whole_batches_are_mended_packet_for_packet(lost):
    code, spare = systematic_code(), 0
    for block in range(20):
        data = random.Random(block).randbytes(128 * 8)
        encoder, decoder = batskit.Encoder(code, data, 8), batskit.Decoder(code)
        for index in sorted(set(range(8)) - set(lost)):
            decoder.add_many(batskit.recode(encoder.batch(index), count=18, seed=block))
        for taken, packet in enumerate(p for i in range(8, 18) for p in encoder.batch(i)):
            if taken < 16 * len(lost) and decoder._native:
                assert decoder._native.shortfall == 16 * len(lost) - taken
            if decoder.add(packet):
                break
        assert decoder.result() == data
        spare += taken + 1 - 16 * len(lost)
    assert spare <= 2  # each block needs one with a chance of 1 in 255


def test_the_links_code_never_changes():
    code, data = systematic_code(), bytes(range(256)) * 4
    assert (code.packets, code.batch_size, code.field) == (128, 16, 256)
    assert f"{scheme_of(code).id:08x}" == wire.code_id(code).hex() == "b4cc8dc3"
    blocks = [batskit.Encoder(code, block, 8) for block in (data, data[:333])]
    sent = b"".join(packet for one in blocks for i in range(30) for packet in one.batch(i))
    assert hashlib.sha256(sent).hexdigest()[:32] == "0762095bc7449a92beb62aa350017627"


def test_the_frozen_code_file_is_read_and_written_again():
    code = batskit.Code.load(FROZEN / "code-4.json")
    assert (code.systematic, code.plan) == (True, ((0, 1, 2, 3, 8, 9), (4, 5, 6, 7)))
    code.save("again.json")
    assert Path("again.json").read_bytes() == (FROZEN / "code-4.json").read_bytes()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"precode": "peg:3,6"}, "has no precode"),
        ({"degrees": {8: 1}}, "leave the degrees out"),
        ({"sampling": "planned", "plan": [range(20)]}, "only a part of source batch 1"),
        ({"systematic": False}, "needs degrees"),
    ],
)
def test_what_a_systematic_code_cannot_have(settings, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.Code(**{"packets": 64, "systematic": True} | settings)
