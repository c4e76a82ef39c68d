"""Packet files: packets end to end, with nothing around them."""

import contextlib
import heapq
import itertools
import math
import time
from collections import Counter
from collections.abc import Iterator

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.core import native
from batskit._base.errors import InputError, warn
from batskit._base.files import FilePath
from batskit._base.progress import Step, working
from batskit._codec.blocks import LAST_INDEX, checked_packet_size
from batskit._codec.recoding import Recoder, seed_or_fresh
from batskit._model.code import Code
from batskit._model.lines import Recoding
from batskit._model.traces import Trace
from batskit._transport.io.lanes import Lane
from batskit._transport.link.played_loss import drop_counts, played_loss
from batskit._transport.reports import Received, Relayed, Sent
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.files.blocks import (
    Blocks,
    code_or_default,
    codes_for,
    transfer_for,
)
from batskit._transport.services.files.gathering import gathered
from batskit._transport.services.files.inputs import Input, Stream, reading
from batskit._transport.services.files.interleaving import depth_asked, groups_of, sets_of
from batskit._transport.services.files.outputs import writing

_CHUNK = 2**18


def encode_file(
    source: Stream,
    target: Stream,
    *,
    batches: int,
    code: Code | None = None,
    packet_size: int = 1024,
    first_batch: int = 0,
    interleave: int | None = None,
) -> Sent:
    """Write a file's packets to a packet file.

    Args:
        source: The file to encode, as a path or open in binary mode.
        target: The packet file to write, likewise.
        batches: How many batches each block gets. A short last block gets fewer.
        code: The code, by default the built-in one.
        packet_size: The bytes of a source packet.
        first_batch: The number of the first batch. Packet files of one regular file add to each
            other if this goes on where the last one ended.
        interleave: How many blocks take turns, packet by packet. The default is the depth that
            the code was designed for, or else 1.

    Returns:
        What was encoded.

    Raises:
        InputError: An argument is out of range, or a file cannot be opened.
        JobError: Reading or writing failed.

    >>> _ = open("photo", "wb").write(bytes(300_000))
    >>> batskit.encode_file("photo", "sent.bats", batches=16).blocks
    3
    """
    started, code = time.monotonic(), code_or_default(code)
    packet_size, depth = checked_packet_size(packet_size), depth_asked(interleave, code) or 1
    batches = whole("batches", batches, 1, limits.BATCHES)
    first = whole("the first batch", first_batch, 0, LAST_INDEX + 1 - batches)
    sent = 0
    with reading(source) as file, writing(target, [file]) as output:
        if first and file.size is None:
            raise InputError(
                "a first batch needs a regular file: packets from a pipe never add to earlier ones"
            )
        transfer = seed_or_fresh(None) if file.size is None else transfer_for(file, packet_size)
        blocks = Blocks(file, code, packet_size, transfer)
        numbers = range(first, first + batches)
        with working("Encoding", blocks.expected) as step:
            for encoders in sets_of(blocks, depth):
                for group in groups_of(encoders, code, numbers, depth, alone=first == 0):
                    output.write(native.interleaved(group))
                    sent += len(group) * code.batch_size
                    step.advance(len(group) / batches)
    return blocks.report(sent, time.monotonic() - started, acknowledged=False)


def recode_file(
    source: Stream,
    target: Stream,
    *,
    drop: float = 0.0,
    seed: int | None = None,
    recoding: Recoding = "random",
    relay_packets: int | None = None,
    burst: float | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    column: str | None = None,
    stream: str | None = None,
    format: str | None = None,
    recoding_field: int | None = None,
) -> Relayed:
    """Do to a packet file what a relay does. Batches that were interleaved stay so.

    Args:
        source: The packet file to read, as a path or open in binary mode.
        target: The packet file to write, likewise.
        drop: The share of the packets to lose first, as a link before the relay would.
        seed: Makes the losses and the recoding repeatable.
        recoding: "random", "systematic" or "adaptive", as for `recode`.
        relay_packets: How many packets to write for a batch, by default its size.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        column: The column of that file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        format: The format of that file, in place of detection.
        recoding_field: The size of the subfield over which packets are combined.

    Returns:
        What was recoded and dropped.

    Raises:
        InputError: An argument is out of range, or `source` is no packet file.
        JobError: Reading or writing failed.

    >>> _ = open("photo", "wb").write(bytes(300_000))
    >>> _ = batskit.encode_file("photo", "sent.bats", batches=16)
    >>> batskit.recode_file("sent.bats", "relayed.bats", drop=0.2, seed=1).batches
    39
    """
    started = time.monotonic()
    intake = played_loss(drop, seed, burst, trace, lost, column, stream, format).intake()
    recoder = Recoder(relay_packets, recoding, seed, recoding_field)
    batches = sent = 0
    with (
        reading(source) as file,
        writing(target, [file]) as output,
        working("Recoding", file.size) as step,
    ):
        for group in gathered(_packets_in(file, intake, step), intake):
            for turn in itertools.zip_longest(*recoder.recode(group)):
                packets = [packet for packet in turn if packet]
                output.write(b"".join(packets))
                sent += len(packets)
            batches += len(group)
    return Relayed(
        batches=batches,
        packets_received=intake.received,
        packets_sent=sent,
        dropped=drop_counts(intake),
        seconds=time.monotonic() - started,
    )


def decode_file(
    sources: Stream | list[Stream] | tuple[Stream, ...],
    target: Stream,
    *,
    code: Code | None = None,
    drop: float = 0.0,
    seed: int | None = None,
    burst: float | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    column: str | None = None,
    stream: str | None = None,
    format: str | None = None,
) -> Received:
    """Rebuild a file from packets in any order. Damaged ones are passed over.

    Args:
        sources: One packet file or several, as paths or open in binary mode.
        target: The file to write. A path appears only once the file's digest holds.
        code: The code that made the packets, by default the built-in one.
        drop: The share of the packets to lose first, as a last link would.
        seed: Makes the losses repeatable.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        column: The column of that file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        format: The format of that file, in place of detection.

    Returns:
        What was decoded, and the ranks with which the batches arrived.

    Raises:
        DecodeError: The packets are too few, of another code, or altered.
        InputError: An argument is out of range, or the source is no packet file.
        JobError: Reading or writing failed.

    >>> _ = open("photo", "wb").write(bytes(300_000))
    >>> _ = batskit.encode_file("photo", "sent.bats", batches=16)
    >>> batskit.decode_file("sent.bats", "copy", drop=0.2, seed=1).size
    300000
    """
    started = time.monotonic()
    intake = played_loss(drop, seed, burst, trace, lost, column, stream, format).intake()
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(reading(source)) for source in given]
        output = stack.enter_context(writing(target, files))
        assembler = Assembler(codes_for(code_or_default(code)), output, intake, Lane(), math.inf)
        stack.callback(assembler.close)
        sizes = [file.size for file in files]
        total = None if None in sizes else sum(filter(None, sizes))
        step = stack.enter_context(working("Decoding", total))
        streams = [_packets_in(file, intake, step, alone=len(files) == 1) for file in files]
        for packet in heapq.merge(*streams, key=lambda packet: packet.block):
            assembler.add(packet)
        if not assembler.blocks.done:
            raise assembler.failure()
    return assembler.report(time.monotonic() - started)


def _packets_in(
    file: Input, intake: native.Intake, step: Step, *, alone: bool = True
) -> Iterator[native.Packet]:
    """A file of another kind is an error if it is `alone`, and else a warning."""
    rest, at_end, sound, flaws = b"", False, 0, Counter[str]()
    while not at_end:
        chunk = file.read(_CHUNK)
        data, at_end = rest + chunk, len(chunk) < _CHUNK
        packets, consumed, found = native.scan(data, at_end=at_end)
        for cause, count in found.items():
            intake.refuse(cause, count)
        flaws.update(found)
        rest, sound = data[consumed:], sound + len(packets)
        yield from (packet for packet in packets if intake.admit(packet.checksum))
        step.advance(len(chunk))
    if not sound and (flaws["newer"] or flaws["corrupt"]):
        cause = f"{file.name} holds no sound packet; `batskit encode` writes packet files"
        if flaws["newer"]:
            cause = f"{file.name} is in a format from a newer batskit, so upgrade batskit"
        if alone:
            raise InputError(cause)
        warn(cause)
