"""The systematic code on the links, and batches that are chosen by a proof."""

import io
import json
import os
import random
from pathlib import Path

import pytest
from support.line import wait_for
from support.network import Link, Network

import batskit
from batskit._codec.default import systematic_code

DATA = random.Random(3).randbytes(300_000)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_links_that_top_up_need_only_the_source_packets(loss):
    network = Network([Link(loss), Link(loss)])
    sending = network.transfer(3_000_000)
    sending.finish()
    blocks = network[-1].program.file.blocks
    # The first block leaves before the receiver has answered, and so in the built-in code.
    assert blocks.delivered - -(-3_000_000 // sending.sender.supply.blocks.packet_size) < 20


def test_repair_batches_mend_what_a_restarted_relay_held():
    network = Network([Link(), Link(0.1, bits=5e6)])
    sending = network.transfer(2_000_000)
    network.run(1.5)
    network[1].restart()
    assert sending.share() > 0.7


def test_auto_says_its_batches_and_their_proof(line, command):
    Path("file").write_bytes(DATA)
    arrival = line.receiver(drop=0.2, seed=1)
    flags = f"--to {line.address} --batches auto --loss 0.2 --target 1e-6"
    sent = json.loads(command(f"send file {flags} --json").out)
    assert (arrival.result().size, Path("copy").read_bytes()) == (len(DATA), DATA)
    # Each of three blocks and the label may fail a quarter as often as the file.
    curve = batskit.analyze(
        systematic_code(), batskit.LineNetwork([0.2]), method="ml-bound", batches=range(8, 20)
    )
    assert curve.at(sent["batches"]) <= 2.5e-7 < curve.at(sent["batches"] - 1)
    assert 2 * curve.at(sent["batches"]) < sent["failure"] <= 1e-6
    assert "proven to be lost with a chance of at most" in command(f"send file {flags}").out


@pytest.mark.slow
def test_autos_bound_holds_through_the_real_codec(line):
    port = line.port()
    sent = batskit.send(
        io.BytesIO(DATA[:4000]),
        line.address,
        batches="auto",
        loss="0.3,0.3",
        target=0.5,
        packet_size=16,
    )
    port.settimeout(1)
    Path("sent.bats").write_bytes(b"".join(port.recv(999) for _ in range(sent.packets_sent)))
    trials, failures = 600, 0
    for seed in range(trials):
        relayed = io.BytesIO()
        batskit.recode_file("sent.bats", relayed, drop=0.3, seed=seed)
        try:
            batskit.decode_file(io.BytesIO(relayed.getvalue()), io.BytesIO(), drop=0.3, seed=seed)
        except batskit.DecodeError:
            failures += 1
    expected = trials * sent.failure
    assert 0 < failures < expected + 4 * expected**0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"batches": "auto"}, "give their loss"),
        ({"batches": 12, "loss": 0.1}, "with 'auto'"),
        ({"batches": "auto", "loss": 0.1, "code": batskit.default_code()}, "no bound holds"),
        ({"batches": "auto", "loss": 0.1, "target": 2}, "target"),
        ({"batches": "many"}, "whole number"),
    ],
)
def test_what_auto_cannot_do_is_named(line, options, cause):
    line.port()
    with pytest.raises(batskit.InputError, match=cause):
        batskit.send(io.BytesIO(DATA), line.address, **options)


@pytest.mark.parametrize("options", [{}, {"batches": 14}], ids=["acknowledged", "one way"])
def test_each_line_of_a_log_arrives_as_it_is_written(line, options):
    copy, (reader, writer) = io.BytesIO(), os.pipe()
    arrival = line.threads.submit(batskit.receive, line.port(), copy, timeout=20)
    line.relay(drop=0.1)
    with open(reader, "rb") as source:
        with open(writer, "wb", 0) as pipe:
            line.threads.submit(batskit.send, source, line.address, **options)
            for count in 1, 2, 3:
                pipe.write(b"a line\n")
                wait_for(lambda count=count: copy.getvalue() == count * b"a line\n")
        assert arrival.result().size == 21


@pytest.mark.slow
def test_a_receiver_does_not_time_out_while_its_sender_waits_for_input(line):
    arrival, (reader, writer) = line.receiver(timeout=1), os.pipe()
    with open(reader, "rb") as source:
        with open(writer, "wb", 0) as pipe:
            line.threads.submit(batskit.send, source, line.address, timeout=1)
            pipe.write(b"before")
            with pytest.raises(TimeoutError):
                arrival.result(timeout=2.5)
        assert arrival.result().size == 6
