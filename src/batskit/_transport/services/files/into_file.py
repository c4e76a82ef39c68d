"""The destination of `receive -o`: one transfer, into a file or a pipe."""

import math
from collections.abc import Callable
from concurrent.futures import Future

from batskit._base.core import native
from batskit._model.code import Code
from batskit._transport.io.lanes import Lane
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.files.blocks import codes_for
from batskit._transport.services.files.file_reception import FileReception
from batskit._transport.services.files.outputs import Output
from batskit._transport.services.files.receiver import Destination, Reception
from batskit._transport.services.files.resuming import Prefix, can_tell

# The last acknowledgement may be lost too, so it is repeated until the sender says farewell, has
# been quiet for a while, or has had time enough. These are those two times in seconds. A sender
# that is known to listen is waiting, so its silence may be a burst of losses on any of the links.
_LINGERING = {False: (0.4, 3.0), True: (3.0, 10.0)}
_LINGERING_TRIPS = 8  # of the link, which both times are longer by


class OneFile(Destination, FileReception):
    """`commit` gives the output its name. To go on from what the output's draft holds, `resume` is
    as much of that as has been read."""

    places = 1

    def __init__(
        self,
        core: native.Node,
        service: str,
        code: Code,
        output: Output,
        lane: Lane,
        commit: Callable[[], None],
        resume: Prefix | None = None,
    ) -> None:
        Destination.__init__(self, service, codes_for(code, service))
        FileReception.__init__(self, core.sink, Assembler(self.codes, output, core.intake, lane))
        self.outlasts_its_sender = resume is not None
        self.placed_at = math.inf
        self.error: BaseException | None = None
        self._core, self._output, self._lane = core, output, lane
        self._commit, self._resume = commit, resume
        self._resuming: Future[None] | None = None
        self._committing: Future[None] | None = None

    @property
    def expects_a_label(self) -> bool:
        """For the mode. Every sender whose links have reports sends one."""
        return bool(self._output.draft) and self.sink.is_steered(self.name)

    def begin(self, first: native.Packet, now: float) -> Reception | None:
        if self._resume and not self._resuming and can_tell(first, self._resume):
            self._resuming = self._lane.submit(self.assembler.resume, first, self._resume)
            self.name = first.transfer
        if not self._resume:
            return self
        if not (self._resuming and self._resuming.done() and first.transfer == self.name):
            return None
        resuming, self._resuming = self._resuming, None
        resuming.result()
        return self

    def place(self, now: float) -> bool:
        for label in self.labels:
            self._output.keep_as_closed_as(label.mode)
        self._committing = self._committing or self._lane.submit(self._commit)
        if self._committing.done():
            self._committing.result()
            self.placed_at = now
        return self.placed_at == now

    def give_way(self) -> bool:
        """Its sender has most likely begun again."""
        earlier = self.assembler
        if earlier.size and not self._output.draft:
            return False
        earlier.close()
        self.start_with(Assembler(self.codes, self._output, self._core.intake, self._lane))
        if self._resume:
            self._resume = earlier.written()
        else:
            self.assembler.prepare(self.assembler.take_back)
        return True

    def end(self, error: BaseException | None) -> None:
        self.error, self.places = error, 0

    def close(self) -> None:
        self.assembler.close()
        self._lane.close(waits=bool(self._output.draft))  # a pipe's reader may never come back

    def may_leave(self, now: float) -> bool:
        sink = self._core.sink
        quiet, longest = _LINGERING[sink.sender_listens(self.name)]
        leaves_at = min(sink.heard_at(self.name) + quiet, self.placed_at + longest)
        leaves_at += _LINGERING_TRIPS * sink.round_trip(self.name)
        return sink.sender_has_left(self.name) or now >= leaves_at
