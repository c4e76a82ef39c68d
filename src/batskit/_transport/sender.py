"""`send`: a file over UDP, paced, until the receiver has it."""

import math
import time

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.errors import InputError, JobError, shown
from batskit._base.progress import Step, working
from batskit._codec.recoding import seed_or_fresh
from batskit._formats.numerals import read_rate
from batskit._model.code import Code
from batskit._transport import sockets
from batskit._transport.acknowledgements import MOST_BLOCKS, Status, read_acknowledgement
from batskit._transport.assembly import window_for
from batskit._transport.envelopes import Envelope
from batskit._transport.flight import Flight
from batskit._transport.reports import Sent
from batskit._transport.splitting import Splitter
from batskit._transport.streams import Input, Stream, reading

_LONGEST_HEADER = 76  # with the digest and the checksum, and without the coefficients
_BURST_SECONDS = 0.004  # of lost time that the pace may make up for
_FORGETFUL_SECONDS = 2.0  # of acknowledgements that all say less than an earlier one
_REFUSALS = {
    Status.WRONG_CODE: "has another code; both ends need the same code file",
    Status.FAILED: "gave up; its own message says why",
}


def send(
    source: Stream,
    to: str,
    *,
    code: Code | None = None,
    rate: float | str = "100M",
    packet_size: int = 1024,
    batches: int | None = None,
    key: bytes | None = None,
    timeout: float = 30.0,
) -> Sent:
    """Send a file to "HOST:PORT", at no more than `rate` bits a second of datagrams.

    Each block gets batches until it is acknowledged; after `timeout` seconds without progress,
    that is a `JobError`. On a one-way link, give the `batches` for each block. With a `key`, every
    datagram is authenticated. `receive` has an example.
    """
    started, splitter, envelope = time.monotonic(), Splitter(code, packet_size), Envelope(key)
    rate = real("rate", read_rate(rate) if isinstance(rate, str) else rate, 1, 1e15)
    timeout = real("timeout", timeout, 0, math.inf, strict=True)
    if batches is not None:
        batches = whole("batches", batches, 1, limits.BATCHES)
    coefficients = -(-splitter.code.batch_size * int(math.log2(splitter.code.field)) // 8)
    most = sockets.LARGEST_DATAGRAM - _LONGEST_HEADER - coefficients - envelope.overhead
    if splitter.packet_size > most:
        raise InputError(f"a datagram holds packets of up to {most:,} bytes, not {packet_size:,}")
    with (
        reading(source) as file,
        sockets.connected(to) as port,
        working("Sending", splitter.blocks_in(file)) as step,
    ):
        link = _PacedLink(port, envelope, rate / 8, shown(to))
        if batches is None:
            _until_acknowledged(splitter, file, link, timeout, step)
        else:
            _one_way(splitter, file, link, batches, step)
    return splitter.report(port.sent, time.monotonic() - started, acknowledged=batches is None)


class _PacedLink:
    """A batch leaves in one piece, so that a relay can tell when it is over."""

    def __init__(self, port: sockets.Port, envelope: Envelope, pace: float, name: str) -> None:
        self.port, self.envelope, self.bytes_per_second, self.name = port, envelope, pace, name
        self.free_at = time.monotonic()

    def send(self, packets: list[bytes], now: float) -> None:
        self.port.send(datagrams := self.envelope.seal(packets))
        seconds = len(datagrams) * len(datagrams[0]) / self.bytes_per_second
        self.free_at = max(self.free_at, now - _BURST_SECONDS) + seconds


def _one_way(splitter: Splitter, file: Input, link: _PacedLink, batches: int, step: Step) -> None:
    for encoder in splitter.encoders(file, seed_or_fresh(None)):
        for batch in range(count := splitter.share_of(batches, encoder)):
            if (early := link.free_at - time.monotonic()) > 0:
                time.sleep(early)
            link.send(encoder.batch(batch), time.monotonic())
            step.advance(1 / count)


def _until_acknowledged(
    splitter: Splitter, file: Input, link: _PacedLink, timeout: float, step: Step
) -> None:
    transfer, code = seed_or_fresh(None), splitter.code
    flight = Flight(
        splitter.encoders(file, transfer),
        min(window_for(code, splitter.packet_size), MOST_BLOCKS),
        code.batch_size,
        code.batch_size * (splitter.packet_size + _LONGEST_HEADER),
        link.bytes_per_second,
    )
    deadline, busy = time.monotonic() + timeout, False
    while True:
        now = time.monotonic()
        for _, datagrams in link.port.receive():
            for news in map(read_acknowledgement, map(link.envelope.open, datagrams)):
                if news is None or news.transfer != transfer:
                    continue
                link.port.last_error, busy = "", news.status == Status.BUSY
                if news.status == Status.DONE:
                    return
                if news.status in _REFUSALS:
                    raise JobError(f"the receiver {_REFUSALS[news.status]}")
                if not busy and flight.hear(news, now):
                    deadline = max(now, link.free_at) + timeout
                if not busy and now - flight.behind_since > _FORGETFUL_SECONDS:
                    raise JobError("the receiver was restarted, and lost its blocks; send again")
        step.advance(flight.base - step.done)
        if now >= deadline and busy:
            raise JobError(f"timed out after {timeout:g} s: the receiver has another transfer")
        if now >= deadline:
            raise _timed_out(flight, link, timeout)
        if now < link.free_at:
            sockets.wait([link.port], min(link.free_at, deadline, now + 0.1) - now)
        elif packets := flight.next_batch(now):
            link.send(packets, now)
            deadline += time.monotonic() - now  # waiting for a slow pipe is not the link's fault
        else:
            sockets.wait([link.port], min(flight.probe_at, deadline) - now)


def _timed_out(flight: Flight, link: _PacedLink, timeout: float) -> JobError:
    error = f" ({link.port.last_error.lower()})" * bool(link.port.last_error)
    if flight.delivered:
        return JobError(f"timed out at block {flight.base}: no progress for {timeout:g} s{error}")
    return JobError(
        f"timed out: no acknowledgement came from {link.name} in {timeout:g} s{error}; start the "
        "receiver, with the same key if any, or give a number of batches for a one-way link"
    )
