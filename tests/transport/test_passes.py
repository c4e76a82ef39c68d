"""One-way passes that add up, and transfers that go on where they were cut off."""

import hashlib
import io
import itertools
import os
import random
import threading
import time
from pathlib import Path

import pytest
from support.line import wait_for

import batskit
from batskit._transport.node import receive
from batskit._transport.services.files import assembly, resuming, supply

DATA = random.Random(1).randbytes(40 * 128 * 64 + 100)
SMALL = {"packet_size": 64, "rate": "20M"}


@pytest.fixture(autouse=True)
def _a_window_of_four_blocks(monkeypatch):
    monkeypatch.setattr(assembly, "_MEMORY", 4 * 164 * (64 + 512))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:too few batches")
@pytest.mark.parametrize("calls", [1, 4])
def test_passes_that_are_each_too_short_add_up(line, calls):
    arrival = line.receiver(timeout=3)
    line.relay()
    for _ in range(calls):
        line.send(DATA, batches=5, passes=4 // calls, **SMALL)
    assert arrival.result().size == len(DATA)
    assert Path("copy").read_bytes() == DATA


@pytest.mark.slow
def test_a_receiver_that_joins_late_needs_only_what_it_missed(line):
    arrival, turns = line.receiver(timeout=3), itertools.count()
    # It hears the second half of one pass, and the first half of the next, with some overlap.
    line.forwarder(lambda _: 18 * 12 * 16 < next(turns) < 62 * 12 * 16)
    for _ in range(2):
        line.send(DATA, batches=12, interleave=1, packet_size=64, rate="5M")
    assert arrival.result().size == len(DATA)


def cut_off(line, data):
    arrival, turns = line.receiver(resume=True, timeout=0.5), itertools.count()
    line.forwarder(lambda _: next(turns) < 4000)
    with pytest.raises(batskit.JobError, match=r"gave up|timed out"):
        line.send(data, timeout=2, **SMALL)
    assert isinstance(arrival.exception(), batskit.DecodeError)
    assert os.listdir() == ["copy.part"]
    assert data.startswith(Path("copy.part").read_bytes())
    return os.path.getsize("copy.part")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batches": 12}])
def test_a_transfer_goes_on_from_the_blocks_that_were_written(line, options):
    held = cut_off(line, DATA)
    with open("copy.part", "ab") as part:
        part.write(b"a block that was torn")
    arrival = line.receiver(resume=True)
    sent = line.send(DATA, **SMALL, **options)
    assert (arrival.result().size, sent.size) == (len(DATA), len(DATA))
    assert (os.listdir(), Path("copy").read_bytes()) == (["copy"], DATA)
    assert options or sent.packets_sent * 64 < len(DATA) - held / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:what an earlier transfer left")
@pytest.mark.parametrize("other", [DATA[::-1], DATA[:10], b""], ids=len)
def test_the_part_of_another_file_gives_way(line, other):
    cut_off(line, DATA)
    line.receiver(resume=True)
    line.send(other, **SMALL)
    assert Path("copy").read_bytes() == other


def test_a_part_that_differs_further_on_fails_the_digest_and_goes(line):
    cut_off(line, DATA)
    arrival = line.receiver(resume=True)
    with pytest.raises(batskit.JobError, match="gave up"):
        line.send(DATA[:70_000] + b"?" + DATA[70_001:], **SMALL)
    assert "resumed is of another file" in str(arrival.exception())
    assert os.listdir() == []


def is_locked(path):
    return f":{os.stat(path).st_ino} " in Path("/proc/locks").read_text()


def test_two_receivers_cannot_share_a_part(line):
    first, address = line.receiver(resume=True), line.address
    wait_for(lambda: os.path.exists("copy.part") and is_locked("copy.part"))
    with pytest.raises(batskit.JobError, match="another receiver"):
        batskit.receive(line.port(), "copy", resume=True, timeout=1)
    batskit.send(io.BytesIO(DATA), address, **SMALL)
    assert first.result().size == len(DATA)
    assert (os.listdir(), Path("copy").read_bytes()) == (["copy"], DATA)


@pytest.mark.slow
def test_reading_what_was_delivered_counts_against_no_time_out(line, monkeypatch):
    class SlowDisk(io.BytesIO):
        def read(self, count):
            time.sleep(0.04)
            return super().read(count)

    def slow_read_ahead(draft, code):
        time.sleep(1)
        has_read.set()
        return resuming.read_ahead(draft, code)

    has_read = threading.Event()
    monkeypatch.setattr(resuming, "_LARGEST_PACKET", 64)  # or this part would be too short for it
    monkeypatch.setattr(receive, "read_ahead", slow_read_ahead)
    monkeypatch.setattr(supply, "_LEAD_BYTES", 1)
    Path("copy.part").write_bytes(DATA[:-10_000])
    arrival = line.receiver(resume=True, timeout=0.8)
    assert has_read.wait(15)
    assert batskit.send(SlowDisk(DATA), line.address, timeout=0.8, **SMALL).seconds > 1.5
    assert arrival.result().sha256 == hashlib.sha256(DATA).hexdigest()
    assert Path("copy").read_bytes() == DATA


@pytest.mark.slow
@pytest.mark.parametrize("packet_size", [64, 50])
def test_a_receiver_that_resumes_outlasts_its_sender(line, packet_size):
    class Cut(io.BytesIO):
        def read(self, count):
            if self.tell() > len(DATA) // 2:
                raise OSError("the disk is gone")
            return super().read(count)

    arrival = line.receiver(resume=True)
    with pytest.raises(batskit.JobError, match="disk is gone"):
        batskit.send(Cut(DATA), line.address, **SMALL)
    sent = line.send(DATA, packet_size=packet_size)
    assert (arrival.result().size, Path("copy").read_bytes()) == (len(DATA), DATA)
    assert sent.packets_sent * packet_size < 2 * len(DATA)


def test_only_a_named_file_resumes(line):
    with pytest.raises(batskit.InputError, match="named file"):
        batskit.receive(line.port(), io.BytesIO(), resume=True)
