"""The receiver of one file: which transfer it follows, and when it may leave. It has no socket and
no clock."""

import math

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._transport.files.assembly import Assembler
from batskit._transport.files.resuming import Prefix
from batskit._transport.files.streams import Output

STALE = 2.0  # seconds; a transfer that is silent this long gives way to another
# The last acknowledgement may be lost too, so it is repeated until the sender says farewell, has
# been quiet for a while, or has had time enough. These are those two times in seconds. A sender
# that is known to listen is waiting, so its silence may be a burst of losses on any of the links.
_LINGERING = {False: (0.4, 3.0), True: (3.0, 10.0)}


class Reception:
    """One transfer on its way into an output."""

    def __init__(self, sink: native.Sink, name: int, assembler: Assembler, now: float) -> None:
        self.name, self.assembler = name, assembler
        self.started = self.moved_at = now
        self._sink, self._progress = sink, (0, 0)
        sink.accept(name, assembler.blocks, now)

    @property
    def heard_at(self) -> float:
        return self._sink.heard_at(self.name)

    def write(self, now: float) -> None:
        assembler = self.assembler
        for block, packets in self._sink.take_early(self.name):
            assembler.keep_for_later(block, packets)
        assembler.write_whole_blocks()
        progress = assembler.blocks.delivered, assembler.spooled
        if progress != self._progress:
            self._progress, self.moved_at = progress, now
        elif assembler.has_just_resumed:  # the sender is reading past the blocks that are here
            self.moved_at = self.heard_at
        if self._sink.sender_listens(self.name):
            assembler.equal_blocks = False


class FileReceiver:
    """The caller lets it `admit` before each `advance` of the node, and `write` after it.

    To go on from what the output's draft holds, `resume` is as much of it as has been read.
    """

    def __init__(
        self, node: native.Node, code: Code, output: Output, resume: Prefix | None = None
    ) -> None:
        self.assembler = Assembler(code, output, node.intake)
        self.reception: Reception | None = None
        self._sink = native.add_sink(node, takes_repeats=False)
        self._code, self._output, self._intake, self._resume = code, output, node.intake, resume
        self._concluded_at = math.inf

    def admit(self, now: float) -> None:
        for packet in self._sink.newcomers():
            if not scheme_of(self._code).made(packet):
                self._sink.refuse(packet.transfer, native.Status.wrong_code, now)
                if not self.assembler.wrong_code:
                    self.assembler.note_wrong_code(packet)
                    warn(wrong_code(self.assembler.scheme, packet))
            elif not self._make_way(now):
                self._sink.refuse(packet.transfer, native.Status.busy, now)
            elif not self._resume or self.assembler.resume(packet, self._resume):
                self.reception = Reception(self._sink, packet.transfer, self.assembler, now)

    def write(self, now: float) -> None:
        if self.reception and self._concluded_at == math.inf:
            self.reception.write(now)

    def conclude(self, status: native.Status, now: float) -> None:
        self._concluded_at = now
        if self.reception:
            self._sink.conclude(self.reception.name, status, now)

    def may_leave(self, now: float) -> bool:
        if not self.reception or self._sink.sender_has_left(self.reception.name):
            return True
        quiet, longest = _LINGERING[self._sink.sender_listens(self.reception.name)]
        return now >= min(self.reception.heard_at + quiet, self._concluded_at + longest)

    def _make_way(self, now: float) -> bool:
        """Gives up a transfer that has gone stale, whose sender has most likely begun again."""
        reception, assembler = self.reception, self.assembler
        if not reception:
            return self._concluded_at == math.inf
        if assembler.blocks.done or now - reception.heard_at <= STALE:
            return False
        if not self._resume and not assembler.take_back():
            return False
        assembler.close()
        self._sink.drop(reception.name)
        self._resume = assembler.written() if self._resume else None
        self.assembler, self.reception = Assembler(self._code, self._output, self._intake), None
        return True
