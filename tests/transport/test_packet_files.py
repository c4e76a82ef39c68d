import dataclasses
import io
import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import wire
from support.statistics import assert_binomial

import batskit
from batskit._base.core import native
from batskit._transport.services.files import assembly

SIZE, BLOCK = 16, 128 * 16


def encoded(data, batches=20, **options):
    Path("file").write_bytes(data)
    batskit.encode_file(
        "file", output := io.BytesIO(), batches=batches, packet_size=SIZE, **options
    )
    return output.getvalue()


def decoded(*files, **options):
    report = batskit.decode_file(list(map(io.BytesIO, files)), "copy", **options)
    return Path("copy").read_bytes(), report


def split(file):
    return [packet.raw for packet in native.scan(file, True)[0]]


DATA = random.Random(1).randbytes(5 * BLOCK + 100)


@pytest.mark.parametrize(
    "length", [0, 1, SIZE - 1, SIZE, SIZE + 1, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK, len(DATA)]
)
@pytest.mark.parametrize("zeros", [False, True])
def test_round_trips_through_a_lossy_relay(length, zeros):
    data = bytes(length) if zeros else DATA[:length]
    batskit.recode_file(io.BytesIO(encoded(data)), relayed := io.BytesIO(), drop=0.2, seed=1)
    copy, report = decoded(relayed.getvalue(), drop=0.2, seed=1)
    assert (copy, report.blocks) == (data, max(-(-length // BLOCK), 1))


def test_a_short_last_block_costs_in_proportion():
    empty, eighth, full = (len(encoded(DATA[:n])) for n in (0, BLOCK // 8, BLOCK))
    assert (empty < full / 10, eighth < full / 3.5) == (True, True)


def test_hops_that_share_a_seed_deliver_the_ranks_of_the_model():
    file = encoded(bytes(100 * BLOCK))
    for _ in range(3):
        batskit.recode_file(io.BytesIO(file), relayed := io.BytesIO(), drop=0.2, seed=1)
        file = relayed.getvalue()
    _, report = decoded(file, drop=0.2, seed=1)
    counts = np.round(np.array(report.ranks.probabilities) * report.batches)
    assert report.batches == 2000
    assert_binomial(counts, 2000, batskit.LineNetwork(0.2, hops=4).ranks().probabilities)


def test_batches_that_vanish_count_as_rank_0():
    code = batskit.Code(packets=8, degrees={8: 1}, batch_size=1)
    _, report = decoded(encoded(bytes(8 * SIZE), 5000, code=code), code=code, drop=0.3, seed=1)
    assert_binomial(report.ranks.probabilities[0] * report.batches, report.batches, 0.3)


@pytest.mark.parametrize("first_batch", [0, 100])
def test_batches_lost_at_either_end_of_a_block_count(first_batch):
    code, draw = batskit.Code(packets=4, degrees={4: 1}), random.Random(1)
    packets = split(encoded(bytes(600 * 4 * SIZE + 1), 5, code=code, first_batch=first_batch))
    batches = [packets[first : first + 16] for first in range(0, len(packets), 16)]
    # One batch of each block stays, so that the file comes through.
    lost = [draw.random() < 0.28 and i % 5 != i // 5 % 5 for i in range(3000)] + [False] * 5
    kept = b"".join(b"".join(batch) for batch, gone in zip(batches, lost, strict=True) if not gone)
    _, report = decoded(kept, code=code)
    assert report.batches == 3005
    assert report.ranks.probabilities[0] == pytest.approx(sum(lost) / 3005)


@pytest.mark.parametrize(
    ("interleave", "recoding"), [(1, "random"), (8, "random"), (8, "adaptive")]
)
@pytest.mark.slow
def test_bursts_and_interleaving_deliver_the_models_capacity(interleave, recoding):
    file, link = encoded(bytes(203 * BLOCK), 25, interleave=interleave), {"drop": 0.2, "burst": 4}
    for seed in range(3):
        relayed = io.BytesIO()
        batskit.recode_file(io.BytesIO(file), relayed, recoding=recoding, seed=seed, **link)
        file = relayed.getvalue()
    _, report = decoded(file, seed=3, **link)
    network = batskit.LineNetwork(0.2, hops=4, burst=4, interleave=interleave, recoding=recoding)
    # Ranks vary by up to 3.5, and bursts tie neighbours together.
    error = 6 * 3.5 / np.sqrt(report.batches)
    assert report.batches == 203 * 25
    assert report.ranks.capacity == pytest.approx(network.ranks().capacity, abs=error)


@pytest.mark.parametrize("blocks", [4, 5, 8, 9, 13])
def test_every_block_is_interleaved_as_deep_as_its_code_says(blocks):
    network = batskit.LineNetwork(0.2, burst=4, interleave=4)
    code = dataclasses.replace(batskit.default_code(), networks=[network])
    data = random.Random(1).randbytes(blocks * BLOCK + 9)
    file = encoded(data, code=code)
    order = np.array([packet[31] for packet in split(file)])
    assert min(np.diff(np.flatnonzero(order == block)).min() for block in range(blocks)) >= 4
    assert decoded(file)[0] == data


def test_a_file_too_short_to_interleave_says_so():
    with pytest.warns(batskit.BatskitWarning, match="5 blocks of the 8 .* does not hold"):
        assert decoded(encoded(DATA, interleave=8))[0] == DATA


def test_a_trace_is_replayed():
    Path("flags").write_text("lost\n" + "0\n0\n0\n1\n" * 100)
    _, report = decoded(encoded(DATA), trace="flags")
    assert report.ranks.probabilities[12] == 1


def test_flipped_bytes_and_a_cut_end_are_survived():
    file, draw = bytearray(encoded(DATA)), random.Random(2)
    for place in [0, 8, *draw.sample(range(len(file)), 300)]:
        file[place] ^= draw.randint(1, 255)
    copy, report = decoded(file[:-150])
    assert copy == DATA
    assert report.dropped["corrupt"] > 200
    assert report.dropped["truncated"] >= 1


@pytest.mark.parametrize(
    "arrange",
    [lambda p: p[::-1], lambda p: random.Random(3).sample(p, len(p)), lambda p: p[::2] + p[1::2]],
)
def test_any_order_will_do_in_little_memory(arrange, monkeypatch):
    monkeypatch.setattr(assembly, "_MEMORY", 0)
    assert decoded(b"".join(arrange(split(encoded(DATA, 12)))))[0] == DATA


def test_packet_files_of_one_file_add_up():
    with pytest.warns(batskit.BatskitWarning, match="too few"):
        halves = [encoded(DATA, 6, first_batch=first) for first in (0, 6)]
    with pytest.raises(batskit.DecodeError, match=r"block 0 .* at least 3\d more"):
        decoded(halves[0], halves[0])
    assert decoded(*halves)[0] == decoded(b"".join(halves))[0] == DATA


def test_another_files_packets_are_foreign():
    ours, theirs = split(encoded(DATA)), split(encoded(DATA[:-1] + b"?"))
    copy, report = decoded(b"".join(p for pair in zip(ours, theirs, strict=True) for p in pair))
    assert (copy, report.dropped["foreign"]) == (DATA, len(theirs))


def forged_digest(file):
    return b"".join(
        wire.sealed(p[:40] + bytes(32) + p[72:-4]) if p[4] & 0x80 else p for p in split(file)
    )


@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda file: file[: len(file) // 2 - 8000], batskit.DecodeError, "block 2 is not whole"),
        (
            lambda file: b"".join(p for p in split(file) if p[31] != 5),
            batskit.DecodeError,
            "block 5 is missing",
        ),
        (forged_digest, batskit.DecodeError, "digest"),
        (lambda file: b"", batskit.DecodeError, "no sound packet"),
        (lambda file: DATA, batskit.InputError, "no sound packet"),
        (lambda file: file.replace(b"\xbaTS\1", b"\xbaTS\2"), batskit.InputError, "newer"),
    ],
)
def test_a_failure_leaves_the_old_output(spoil, error, cause):
    file = spoil(encoded(DATA))
    Path("copy").write_text("old")
    with pytest.raises(error, match=cause):
        decoded(file)
    assert (sorted(os.listdir()), Path("copy").read_text()) == (["copy", "file"], "old")


def test_the_wrong_code_says_so():
    with pytest.raises(batskit.DecodeError, match="another code"):
        decoded(encoded(DATA), code=batskit.Code(packets=128, degrees={12: 1}))


def test_pipes():
    steps = "encode --batches 16", "recode --drop 0.1 --seed 1", "decode"
    line, data = " | ".join(f"{sys.executable} -m batskit {s} - -o -" for s in steps), DATA * 50
    assert subprocess.check_output(line, shell=True, input=data) == data


def test_a_raw_output_that_takes_little_at_a_time_gets_it_all():
    class Narrow(io.RawIOBase):
        taken = b""

        def write(self, data):
            self.taken += data[:999]
            return len(data[:999])

    batskit.encode_file(io.BytesIO(DATA), packets := Narrow(), batches=12)
    batskit.decode_file(io.BytesIO(packets.taken), copy := Narrow())
    assert copy.taken == DATA


def test_an_open_input_is_not_overwritten():
    Path("file").write_bytes(DATA)
    with open("file", "rb") as file, pytest.raises(batskit.InputError, match="overwrite"):
        batskit.encode_file(file, "file", batches=12)
    assert Path("file").read_bytes() == DATA


def test_a_pipe_cannot_add_to_earlier_packets():
    with pytest.raises(batskit.InputError, match="regular file"):
        batskit.encode_file(io.BytesIO(DATA), "more", batches=4, first_batch=12)
