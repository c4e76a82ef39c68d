"""The destination of `receive --folder`: any number of transfers, under their own names."""

import contextlib
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from batskit._base.core import native
from batskit._base.errors import JobError, shown, warn
from batskit._base.files import FilePath
from batskit._model.code import Code
from batskit._transport.io.lanes import Lane
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.files.folders import Folder, Placed
from batskit._transport.services.files.labels import Label, labels_of
from batskit._transport.services.files.receiver import Destination, Reception
from batskit._transport.services.files.streams import Output

_LABEL_SECONDS = 1.5  # that a whole file waits for its label, which not every sender sends


class IntoFolder(Destination):
    """`on_file` is called from the node's own thread."""

    places = 16  # each may hold a window of blocks
    patience = 60.0
    manner = native.Manner.repeatedly

    def __init__(
        self,
        core: native.Node,
        service: str,
        code: Code,
        path: FilePath,
        new_lane: Callable[[], Lane],
        on_file: Callable[[Placed], None],
    ) -> None:
        super().__init__(service, code)
        self.files = self.size = self.failed = 0
        self.path, self.folder = path, Folder(path)
        self.intake, self.placed = core.intake, queue.SimpleQueue[Placed]()
        self._new_lane, self._on_file = new_lane, on_file

    def begin(self, first: native.Packet) -> Reception:
        return _Delivery(self, self._new_lane())

    def close(self) -> None:
        self.folder.close()

    def figures(self) -> dict[str, Any]:
        counts = {"files": self.files, "size": self.size, "failed": self.failed}
        return {
            "service": self.service,
            "path": self.path,
            "under_way": len(self.receptions),
        } | counts

    def announce(self) -> None:
        while not self.placed.empty():
            placed = self.placed.get()
            self.files, self.size = self.files + 1, self.size + placed.size
            self._on_file(placed)


class _Delivery(Reception):
    """One-way files with the same content are one transfer with several labels."""

    def __init__(self, into: IntoFolder, lane: Lane) -> None:
        output = Output()
        super().__init__(Assembler(into.scheme, output, into.intake, lane))
        self._into, self._lane, self._cleanup = into, lane, contextlib.ExitStack()
        self._placing: Future[None] | None = None
        self._whole_at, self._times_placed, self._is_cleared = math.inf, 0, False

        def make_draft() -> None:
            self._draft = self._cleanup.enter_context(into.folder.draft())
            output.begin(self._draft.file, is_draft=True)

        self.assembler.prepare(make_draft)

    def place(self, now: float) -> bool:
        is_placing = self._placing and not self._placing.done()
        self._into.announce()
        if is_placing:
            return False
        if self._placing:
            self._placing.result()
        self._whole_at = min(self._whole_at, now)
        if labels_of(self.assembler.blocks) or now >= self._whole_at + _LABEL_SECONDS:
            return not (self._place_next() or self._clear_up())
        return False

    def give_way(self) -> bool:
        self.end(JobError("it fell silent, and another needed its place"))
        return True

    def end(self, error: BaseException | None) -> None:
        is_stopped = isinstance(error, InterruptedError)
        while is_stopped and self.assembler.is_written and self._place_next():
            pass  # what has arrived whole is still placed
        self.assembler.close()
        self._lane.submit(self._cleanup.close)
        self._lane.close(waits=is_stopped)
        self._into.announce()
        if error and not is_stopped:
            self._into.failed += 1
            cause = getattr(error, "strerror", None) or error
            warn(f"{self._in_words()} did not arrive whole: {cause}")

    def _place_next(self) -> bool:
        labels, folder = labels_of(self.assembler.blocks) or [Label()], self._into.folder
        if self._times_placed == len(labels) or self._is_cleared:
            return False
        label = labels[self._times_placed]
        if not (label.name or label.is_archive):
            digest = self.assembler.written().digest.hexdigest()
            label = Label(f"unnamed-{digest[:16]}", changed_at=time.time_ns())
        place = folder.place_copy if self._times_placed else folder.place
        self._placing = self._lane.submit(place, self._draft, label, self._into.placed.put)
        self._times_placed += 1
        return True

    def _clear_up(self) -> bool:
        """Returns whether that has only now begun."""
        if self._is_cleared:
            return False
        self._placing, self._is_cleared = self._lane.submit(self._cleanup.close), True
        return True

    def _in_words(self) -> str:
        label = next(iter(labels_of(self.assembler.blocks)), Label())
        if label.is_archive:
            return "a set of files"
        return shown(label.name) if label.name else "a transfer"
