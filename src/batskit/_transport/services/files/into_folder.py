"""The destination of `receive --folder`: any number of transfers, under their own names."""

import concurrent.futures
import contextlib
import os
import queue
import shutil
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from batskit._base import drafts
from batskit._base.core import native
from batskit._base.errors import JobError, shown, warn
from batskit._base.files import FilePath
from batskit._model.code import Code
from batskit._transport.io.lanes import Lane
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.files.blocks import codes_for
from batskit._transport.services.files.file_reception import FileReception
from batskit._transport.services.files.folders import Placed, Placing, make_folder
from batskit._transport.services.files.labels import Label
from batskit._transport.services.files.outputs import Output
from batskit._transport.services.files.receiver import Destination, Reception

_CHUNK = 2**20
_MOST_FAILURES = 100  # the latest, that are kept by name
_ANNOUNCED_AT_ONCE = 1000  # files, in one turn of the node
_STOPPING_SECONDS = 1.0  # that a node which stops leaves to its disk


class IntoFolder(Destination):
    """`on_file` is called from the node's own thread."""

    places = 16  # each may hold a window of blocks
    patience = 60.0
    manner = native.Manner.repeatedly
    keeps_places = True

    def __init__(
        self,
        core: native.Node,
        service: str,
        code: Code,
        path: FilePath,
        new_lane: Callable[[], Lane],
        on_file: Callable[[Placed], None],
        *,
        overwrite: bool = False,
    ) -> None:
        super().__init__(service, codes_for(code, service))
        make_folder(path)
        self.files = self.size = self.failed = 0
        self.failures = deque[dict[str, str]](maxlen=_MOST_FAILURES)
        self.core, self.path, self.overwrite = core, os.path.abspath(path), overwrite
        self.placed = queue.SimpleQueue[Placed]()
        self.stops_by = 0.0
        self._new_lane, self._on_file = new_lane, on_file
        self._sweeping = new_lane()
        self._sweeping.submit(drafts.sweep, self.path)

    def begin(self, first: native.Packet, now: float) -> Reception:
        return _Delivery(self, self._new_lane())

    def close(self) -> None:
        self._sweeping.close()

    def figures(self) -> dict[str, Any]:
        counts = {"files": self.files, "size": self.size, "failed": self.failed}
        return {
            "service": self.service,
            "path": self.path,
            "under_way": len(self.receptions),
        } | counts

    def announce(self, most: int | None = None) -> None:
        for _ in range(min(self.placed.qsize(), most or self.placed.qsize())):
            placed = self.placed.get()
            self.files, self.size = self.files + 1, self.size + placed.size
            self._on_file(placed)

    def note_failure(self, label: Label, error: BaseException) -> None:
        cause = str(getattr(error, "strerror", None) or error)
        self.failed += 1
        self.failures.append({"name": label.name, "cause": cause})
        what = "a set of files" if label.is_archive else "a transfer"
        warn(f"{shown(label.name) if label.name else what} did not arrive whole: {cause}")


class _Arrival(Output):
    """A transfer's bytes go to one draft, or are unpacked as they come once its label says that
    they are an archive. All but that flag belongs to the lane."""

    is_archive = False

    def __init__(self, into: IntoFolder) -> None:
        self._into, self._cleanup, self._is_unpacking = into, contextlib.ExitStack(), False
        self.placing: Placing | None = None

    def open(self) -> None:
        into = self._into
        self.placing = Placing(into.path, into.placed.put, overwrite=into.overwrite)
        self._cleanup.callback(self.placing.close)
        self._name, file = self.placing.staging.new_file()
        self.begin(self._cleanup.enter_context(file), is_draft=True)

    def close(self) -> None:
        self._cleanup.close()

    def write(self, data: bytes) -> None:
        if not self.is_archive:
            return super().write(data)
        assert self.placing
        assert self.draft
        if not self._is_unpacking:  # the label may have come late
            self._is_unpacking = True
            self.draft.seek(0)
            while earlier := self.draft.read(_CHUNK):
                self.placing.staging.unpack(earlier)
            self.draft.truncate(0)
        return self.placing.staging.unpack(data)

    def place(self, label: Label, *, is_first: bool) -> None:
        assert self.placing
        assert self.draft
        if self.is_archive and is_first:
            self.write(b"")
            self.placing.place_archive()
        elif is_first:
            self.placing.place_file(self._name, self.draft, label)
        elif not (self.is_archive or label.is_archive):
            name, copy = self.placing.staging.new_file()
            with copy, open(copy.fileno(), "wb", closefd=False) as buffered:
                self.draft.seek(0)
                shutil.copyfileobj(self.draft, buffered, _CHUNK)
                buffered.flush()
                self.placing.place_file(name, copy, label)


class _Delivery(FileReception):
    """One-way files with the same content are one transfer with several labels."""

    def __init__(self, into: IntoFolder, lane: Lane) -> None:
        self._into, self._lane, self._arrival = into, lane, _Arrival(into)
        assembler = Assembler(into.codes, self._arrival, into.core.intake, lane)
        super().__init__(into.core.sink, assembler)
        self._placing: Future[None] | None = None
        self._times_placed, self._is_cleared = 0, False
        self.assembler.prepare(self._arrival.open)

    def read_labels(self) -> None:
        super().read_labels()
        if self.labels and not self._times_placed:
            self._arrival.is_archive = self.labels[0].is_archive

    def place(self, now: float) -> bool:
        is_placing = self._placing and not self._placing.done()
        self._into.announce(_ANNOUNCED_AT_ONCE)
        if is_placing:
            return False
        if not self._into.placed.empty():
            self._lane.submit(lambda: None)  # which wakes the node for the rest
            return False
        if self._placing:
            self._placing.result()
        return not (self._place_next() or self._clear_up())

    def give_way(self) -> bool:
        self.end(JobError("it fell silent, and another needed its place"))
        return True

    def end(self, error: BaseException | None) -> None:
        is_stopped = isinstance(error, InterruptedError)
        if is_stopped:
            error = self._finish_in_haste()
        self.assembler.close()
        self._lane.submit(self._arrival.close)
        self._lane.close(waits=is_stopped)
        self._into.announce()
        if error:
            self._into.note_failure(next(iter(self.labels), Label()), error)

    def _finish_in_haste(self) -> BaseException | None:
        """What has arrived whole is still placed, as far as the time allows."""
        self._into.stops_by = self._into.stops_by or time.monotonic() + _STOPPING_SECONDS
        while self.assembler.is_written and self._place_next():
            pass
        last = self._placing or self._lane.submit(lambda: None)
        concurrent.futures.wait([last], max(self._into.stops_by - time.monotonic(), 0))
        if not last.done() and self._arrival.placing:
            self._arrival.placing.is_cut_off = True
        if not self._placing:
            return JobError("the receiver was stopped, or its time ran out, before all had come")
        return last.exception()

    def _place_next(self) -> bool:
        labels = self.labels or [Label()]
        if self._times_placed >= len(labels) or self._is_cleared:
            return False
        label, is_first = labels[self._times_placed], self._times_placed == 0
        if not (label.name or label.is_archive):
            digest = self.assembler.written().digest.hexdigest()
            label = Label(f"unnamed-{digest[:16]}", changed_at=time.time_ns())
        self._placing = self._lane.submit(lambda: self._arrival.place(label, is_first=is_first))
        self._times_placed += 1
        return True

    def _clear_up(self) -> bool:
        """Returns whether that has only now begun."""
        if self._is_cleared:
            return False
        self._placing, self._is_cleared = self._lane.submit(self._arrival.close), True
        return True
