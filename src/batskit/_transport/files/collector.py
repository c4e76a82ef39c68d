"""The receiver that stays up: any number of transfers into one folder. It has no socket and no
clock."""

import contextlib
import math
import queue
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from batskit._base.core import native
from batskit._base.errors import BatskitError, shown, warn
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._transport.files.assembly import Assembler
from batskit._transport.files.folders import Draft, Folder, Placed
from batskit._transport.files.labels import Label, labels_of
from batskit._transport.files.receiver import STALE, Reception
from batskit._transport.files.streams import Output

MOST_TRANSFERS = 16  # at once; each may hold a window of blocks
_MOST_REMEMBERED = 1024  # transfers that are over, whose late packets must not begin them anew
# Seconds: of silence after which a transfer is given up or forgotten, and that a whole file waits
# for its label, which a sender of an earlier release does not send.
_SILENCE, _LABEL_SECONDS = 60.0, 1.5


@dataclass
class _Transfer:
    reception: Reception
    draft: Draft
    cleanup: contextlib.ExitStack
    whole_at: float = math.inf
    placing: "Future[None] | None" = None
    placed: int = (
        0  # times; one-way files with the same content are one transfer with several labels
    )

    @property
    def labels(self) -> list[Label]:
        return labels_of(self.reception.assembler.blocks)


class Collector:
    """The caller lets it `admit` before each `advance` of the node, and `write` after it.

    Files get their names on another thread, so that a large archive holds up no other transfer.
    """

    def __init__(
        self, node: native.Node, code: Code, folder: Folder, on_file: Callable[[Placed], None]
    ) -> None:
        self.files = self.size = self.failed = 0
        self.transfers: dict[int, _Transfer] = {}
        self._sink, self._intake = native.add_sink(node, takes_repeats=True), node.intake
        self._code, self._folder, self._on_file = code, folder, on_file
        self._over: OrderedDict[int, None] = OrderedDict()
        self._placer, self._placed = ThreadPoolExecutor(1), queue.SimpleQueue[Placed]()
        self._warned_of_code = False

    def close(self, now: float) -> None:
        """What has arrived whole is still placed."""
        for transfer in self.transfers.values():
            is_whole = transfer.reception.assembler.blocks.done
            while is_whole and transfer.placed < max(len(transfer.labels), 1):
                self._place(transfer)
        self._placer.shutdown()
        try:
            self.write(now)
        finally:
            for name in list(self.transfers):
                self._end(name, native.Status.failed, now)

    def admit(self, now: float) -> None:
        scheme = scheme_of(self._code)
        for packet in self._sink.newcomers():
            name = packet.transfer
            self._over.pop(name, None)
            if not scheme.made(packet):
                self._sink.refuse(name, native.Status.wrong_code, now)
                if not self._warned_of_code:
                    self._warned_of_code = True
                    warn(wrong_code(scheme, packet))
            elif not self._make_room(now):
                self._sink.refuse(name, native.Status.busy, now)
            else:
                self._begin(name, now)

    def write(self, now: float) -> None:
        for name, transfer in list(self.transfers.items()):
            try:
                self._advance(name, transfer, now)
            except (BatskitError, OSError) as error:
                self._fail(name, getattr(error, "strerror", None) or str(error), now)
        while not self._placed.empty():
            placed = self._placed.get()
            self.files, self.size = self.files + 1, self.size + placed.size
            self._on_file(placed)
        while self._over and self._may_forget(oldest := next(iter(self._over)), now):
            self._sink.drop(oldest)
            del self._over[oldest]

    @property
    def is_placing(self) -> bool:
        return any(transfer.placing for transfer in self.transfers.values())

    def _begin(self, name: int, now: float) -> None:
        cleanup = contextlib.ExitStack()
        try:
            draft = cleanup.enter_context(self._folder.draft())
        except OSError as error:
            self._sink.refuse(name, native.Status.failed, now)
            self.failed += 1
            warn(f"a transfer was refused, since no file can be made for it: {error.strerror}")
            return
        assembler = Assembler(self._code, Output(draft.file, is_draft=True), self._intake)
        cleanup.callback(assembler.close)
        self.transfers[name] = _Transfer(
            Reception(self._sink, name, assembler, now), draft, cleanup
        )

    def _advance(self, name: int, transfer: _Transfer, now: float) -> None:
        reception = transfer.reception
        if transfer.placing:
            if transfer.placing.done():
                transfer.placing.result()
                if transfer.placed < len(transfer.labels):
                    self._place(transfer)
                else:
                    self._end(name, native.Status.done, now)
            return
        reception.write(now)
        if reception.assembler.blocks.done:
            transfer.whole_at = min(transfer.whole_at, now)
            if transfer.labels or now >= transfer.whole_at + _LABEL_SECONDS:
                self._place(transfer)
        elif now - reception.heard_at > _SILENCE:
            raise reception.assembler.failure()

    def _place(self, transfer: _Transfer) -> None:
        digest = transfer.reception.assembler.written().digest.hexdigest()
        label = (transfer.labels or [Label()])[transfer.placed]
        if not (label.name or label.is_archive):
            label = Label(f"unnamed-{digest[:16]}", changed_at=time.time_ns())
        place = self._folder.place_copy if transfer.placed else self._folder.place
        transfer.placing = self._placer.submit(place, transfer.draft, label, self._placed.put)
        transfer.placed += 1

    def _make_room(self, now: float) -> bool:
        if len(self.transfers) < MOST_TRANSFERS:
            return True
        for name, transfer in self.transfers.items():
            if transfer.whole_at == math.inf and now - transfer.reception.heard_at > STALE:
                self._fail(name, "it fell silent, and another needed its place", now)
                return True
        return False

    def _fail(self, name: int, cause: str, now: float) -> None:
        label = next(iter(self.transfers[name].labels), None)
        self._end(name, native.Status.failed, now)
        self.failed += 1
        what = (
            "a transfer"
            if not label or label == Label()
            else "a set of files"
            if label.is_archive
            else shown(label.name)
        )
        warn(f"{what} did not arrive whole: {cause}")

    def _end(self, name: int, status: native.Status, now: float) -> None:
        self.transfers.pop(name).cleanup.close()
        self._sink.conclude(name, status, now)
        self._over[name] = None

    def _may_forget(self, name: int, now: float) -> bool:
        if len(self._over) > _MOST_REMEMBERED or not self._sink.knows(name):
            return True
        return now - self._sink.heard_at(name) > _SILENCE
