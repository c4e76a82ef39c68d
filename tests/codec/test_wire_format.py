import hashlib
import io
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import strategies, wire
from support.reference import FROZEN

import batskit
from batskit._base.core import native

TEXT = b"".join(b"%d bottles. " % n for n in range(99, 50, -1))


def test_the_generator_and_the_checksum_have_their_published_values():
    assert wire.derive(1234567, 0) == native.derive(1234567, 0) == 6457827717110365317
    assert wire.crc32c(b"123456789") == 0xE3069283


@pytest.mark.parametrize("field", [2, 4, 16, 256])
def test_every_kernel_multiplies_as_galois_does(kernel, field):
    draw = random.Random(field)
    for size in 1, 15, 16, 31, 33, 64, 65, 255, 1024, 1057, 2200:
        rows, columns = draw.randint(1, 17), draw.randint(1, 9)
        matrix = [[draw.randrange(field) for _ in range(columns)] for _ in range(rows)]
        packets = [draw.randbytes(size) for _ in range(columns)]
        expected = wire.multiply(field, matrix, [wire.unpack(field, p) for p in packets])
        assert native.multiply(field, matrix, packets) == [
            wire.pack(field, row) for row in expected
        ]


@given(code=strategies.fixed_codes, draw=st.randoms(use_true_random=True), full=st.booleans())
def test_packets_are_as_the_specification_says(kernel, code, draw, full):
    size, batch = draw.randint(1, 40), draw.choice([0, 1, 7, 50, 1000, 2**32 - 1])
    data = draw.randbytes(code.packets * size if full else draw.randint(0, code.packets * size))
    names = {"transfer": draw.getrandbits(64), "block": draw.getrandbits(32)}
    assert batskit.Encoder(code, data, size, **names).batch(batch) == wire.encode(
        code, data, size, batch, **names
    )


def test_a_long_short_block_is_as_the_specification_says():
    code = batskit.Code(
        packets=400, degrees={9: 1}, batch_size=2, precode=batskit.Precode.peg(400, 420)
    )
    data = random.Random(1).randbytes(2650)
    assert batskit.Encoder(code, data, 10).batch(3) == wire.encode(code, data, 10, 3)


def test_a_recoded_packet_is_a_combination_with_its_coefficients():
    code = batskit.Code(packets=8, degrees={6: 1}, batch_size=4, field=16)
    sent = batskit.Encoder(code, TEXT[:80], 10).batch(0)
    payloads = np.array([wire.unpack(16, packet[42:-4]) for packet in sent])
    for packet in batskit.recode(batskit.recode(sent[1:], seed=1), seed=1):
        combination = wire.multiply(16, [wire.unpack(16, packet[40:42])], payloads)[0]
        assert packet == wire.sealed(
            sent[0][:5] + b"\2" + sent[0][6:40] + packet[40:42] + wire.pack(16, combination)
        )


def test_the_frozen_packet_file_is_made_again_and_meets_the_specification():
    code, frozen = (
        batskit.Code.load(FROZEN / "code-1.json"),
        (FROZEN / "packets-1.bats").read_bytes(),
    )
    Path("text").write_bytes(TEXT)
    batskit.encode_file("text", "text.bats", batches=6, code=code, packet_size=32)
    assert Path("text.bats").read_bytes() == frozen
    transfer, digest = int.from_bytes(frozen[20:28]), hashlib.sha256(TEXT).digest()
    assert frozen.startswith(b"".join(wire.encode(code, TEXT[:384], 32, 0, transfer)))
    assert frozen.endswith(b"".join(wire.encode(code, TEXT[384:], 32, 5, transfer, 1, digest)))


@pytest.mark.parametrize(
    ("name", "code"), [("packets-1.bats", "code-1.json"), ("recoded-default-1.bats", None)]
)
def test_frozen_packet_files_decode(kernel, name, code):
    batskit.decode_file(
        FROZEN / name, output := io.BytesIO(), code=code and batskit.Code.load(FROZEN / code)
    )
    assert output.getvalue() == TEXT
