"""What the receptions of files share, whether into one file or into a folder."""

import abc
import math

from batskit._base.core import native
from batskit._base.errors import BatskitError
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.files.labels import Label, labels_of
from batskit._transport.services.files.receiver import Reception

_LABEL_SECONDS = 1.5  # that a whole file waits for its label, which not every sender sends


class FileReception(Reception):
    """`moved_at` is when it last got further, or was told that there is nothing to get."""

    def __init__(self, sink: native.Sink, assembler: Assembler) -> None:
        self.sink, self.moved_at = sink, 0.0
        self.start_with(assembler)

    def start_with(self, assembler: Assembler) -> None:
        self.assembler = assembler
        self.labels: list[Label] = []
        self._label_count, self._progress, self._whole_at = 0, (0, 0), math.inf

    @property
    def blocks(self) -> native.Assembly:
        return self.assembler.blocks

    @property
    def is_occupied(self) -> bool:
        return self.assembler.is_busy or self.blocks.done

    @property
    def expects_a_label(self) -> bool:
        return True

    @abc.abstractmethod
    def place(self, now: float) -> bool:
        """Called in each turn once all is written, until it says that the file is in its place."""

    def why_silence_ends_it(self) -> BatskitError:
        return self.assembler.failure()

    def advance(self, now: float) -> bool:
        sink, assembler, blocks = self.sink, self.assembler, self.blocks
        self.read_labels()
        if sink.sender_listens(self.name):
            assembler.equal_blocks = False
            blocks.sender_is_current = any(label.is_current for label in self.labels)
        for block, packets in sink.take_early(self.name):
            assembler.keep_for_later(block, packets)
        assembler.advance()
        progress = blocks.delivered, assembler.spooled
        if progress != self._progress or self.is_occupied:
            self._progress, self.moved_at = progress, now
        elif assembler.has_just_resumed or (blocks.sender_is_current and not blocks.shortfalls(1)):
            # The sender is reading past the blocks that are here, or waiting for its pipe.
            self.moved_at = max(self.moved_at, sink.heard_at(self.name))
        if not assembler.is_written:
            return False
        self._whole_at = min(self._whole_at, now)
        is_early = self.expects_a_label and now < self._whole_at + _LABEL_SECONDS
        return (bool(self.labels) or not is_early) and self.place(now)

    def read_labels(self) -> None:
        if self._label_count != self.blocks.label_count:
            self._label_count, self.labels = self.blocks.label_count, labels_of(self.blocks)
