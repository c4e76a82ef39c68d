"""`receive`: a file from UDP."""

import math
import time
from typing import BinaryIO

from batskit._base.arguments import real
from batskit._base.core import native
from batskit._base.errors import BatskitError, warn
from batskit._base.progress import Step, working
from batskit._codec.default import default_code
from batskit._model.code import Code
from batskit._transport import sockets
from batskit._transport.acknowledgements import MOST_BLOCKS, Acknowledgement, Status
from batskit._transport.assembly import Assembler
from batskit._transport.envelopes import Envelope
from batskit._transport.intake import Intake
from batskit._transport.reports import Received
from batskit._transport.streams import Output, Stream, writing

_FIRST_REPEAT, _SLOWEST_REPEAT = 0.004, 0.25  # seconds between acknowledgements without news
_FAREWELL_PACE, _QUIET, _LONGEST_FAREWELL = 0.02, 0.4, 3.0
_STALE = 2.0  # a transfer that is silent this long gives way to another: the sender began again


def receive(
    listen: sockets.Listen,
    target: Stream,
    *,
    code: Code | None = None,
    drop: float = 0.0,
    seed: int | None = None,
    key: bytes | None = None,
    timeout: float = 60.0,
) -> Received:
    """Receive one file on "HOST:PORT", or on a bound UDP socket.

    A `target` that is a path appears only once the file's digest holds. After `timeout` seconds
    without a packet of use, that is a `DecodeError`. `drop` loses a share of them on purpose.

    >>> import concurrent.futures, io, socket
    >>> with socket.socket(type=socket.SOCK_DGRAM) as port:
    ...     port.bind(("127.0.0.1", 0))
    ...     with concurrent.futures.ThreadPoolExecutor() as threads:
    ...         arrival = threads.submit(batskit.receive, port, "copy", drop=0.2)
    ...         sent = batskit.send(io.BytesIO(bytes(300_000)), "%s:%d" % port.getsockname())
    >>> sent.acknowledged, arrival.result().size
    (True, 300000)
    """
    code = default_code() if code is None else code
    intake, envelope = Intake(drop, seed), Envelope(key)
    timeout = real("timeout", timeout, 0, math.inf, strict=True)
    with sockets.listening(listen) as port:
        end = _FarEnd(code, port, envelope, intake)
        try:
            with (
                writing(target) as output,
                working(f"Receiving on {sockets.in_words(port.socket.getsockname())}") as step,
            ):
                assembler = end.assemble(output, timeout, step)
        except (BatskitError, OSError, KeyboardInterrupt):
            for _ in range(8):
                end.acknowledge(Status.FAILED)
            raise
        seconds = time.monotonic() - end.started
        end.take_leave(assembler)
    return assembler.report(seconds)


class _FarEnd:
    def __init__(self, code: Code, port: sockets.Port, envelope: Envelope, intake: Intake) -> None:
        self._code, self._port, self._envelope, self._intake = code, port, envelope, intake
        self._upstream: tuple[sockets.Address, native.Packet, Assembler] | None = None
        self._refuse_at = self.started = 0.0

    def assemble(self, output: BinaryIO | Output, timeout: float, step: Step) -> Assembler:
        assembler = Assembler(self._code, output, self._intake)
        heard = useful = repeat_at = time.monotonic()
        while not assembler.done:
            sockets.wait([self._port], min(repeat_at, useful + timeout) - time.monotonic())
            now, delivered = time.monotonic(), assembler.tally.delivered
            for address, datagrams in self._port.receive():
                packets = self._envelope.packets(datagrams, self._intake)
                stale = now - heard > _STALE and any(map(assembler.is_rival, packets[:1]))
                if stale and assembler.rewind():
                    assembler, delivered = Assembler(self._code, output, self._intake), 0
                if self._take(packets, address, assembler, now):
                    heard = repeat_at = now
            if assembler.tally.delivered > delivered:
                useful = now
            if now - useful >= timeout:
                raise assembler.failure(f"timed out after {timeout:g} s: ")
            if now >= repeat_at and not assembler.done:
                self.acknowledge(Status.RECEIVING)
                repeat_at = now + min(max(now - heard, _FIRST_REPEAT), _SLOWEST_REPEAT)
                step.advance(0, f"{assembler.size / 1e6:,.1f} MB")
        return assembler

    def _take(
        self,
        packets: list[native.Packet],
        address: sockets.Address,
        assembler: Assembler,
        now: float,
    ) -> bool:
        """Returns whether any were of the transfer."""
        ours, complained = None, assembler.wrong_code
        for packet in packets:
            if assembler.accepts(packet):
                ours, self.started = packet, self.started or now
                if not assembler.add(packet):
                    self._intake.dropped["early"] += 1
            elif now >= self._refuse_at:
                self._refuse_at = now + _FAREWELL_PACE
                status = Status.BUSY if assembler.is_rival(packet) else Status.WRONG_CODE
                self._reply(Acknowledgement(status, packet.transfer), address)
        if assembler.wrong_code and not complained:
            warn(assembler.wrong_code)
        if ours:
            self._upstream = address, ours, assembler
        return ours is not None

    def acknowledge(self, status: Status) -> None:
        if self._upstream:
            address, latest, assembler = self._upstream
            news = Acknowledgement(
                status,
                latest.transfer,
                assembler.base,
                (latest.block, latest.batch),
                assembler.tally.delivered,
                assembler.shortfalls(MOST_BLOCKS),
            )
            self._reply(news, address)

    def _reply(self, news: Acknowledgement, address: sockets.Address) -> None:
        self._port.reply(self._envelope.seal([bytes(news)])[0], address)

    def take_leave(self, assembler: Assembler) -> None:
        """The last word may be lost too, so it is repeated until the sender has gone quiet."""
        began = heard = now = repeat_at = time.monotonic()
        while now < min(heard + _QUIET, began + _LONGEST_FAREWELL):
            if now >= repeat_at:
                self.acknowledge(Status.DONE)
                repeat_at = now + _FAREWELL_PACE
            sockets.wait([self._port], repeat_at - now)
            now = time.monotonic()
            for address, datagrams in self._port.receive():
                if self._take(
                    self._envelope.packets(datagrams, self._intake), address, assembler, now
                ):
                    heard = now
