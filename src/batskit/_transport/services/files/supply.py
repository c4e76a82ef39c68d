"""What feeds a sender's source: the blocks that its receivers ask for, or a fixed schedule."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from batskit._base.core import native
from batskit._base.errors import JobError
from batskit._codec.recoding import seed_or_fresh
from batskit._model.code import Code
from batskit._transport.io.addresses import is_narrow
from batskit._transport.io.lanes import Lane
from batskit._transport.services.files.assembly import window_for
from batskit._transport.services.files.blocks import DIGEST_BYTES, Blocks
from batskit._transport.services.files.interleaving import Group, groups_of, sets_of
from batskit._transport.services.files.labels import Label

LONGER_PART = "the receiver resumes a longer file; remove its .part file"
_MOST_BLOCKS = 512  # that an acknowledgement can speak of
_LEAD_BYTES = 2**20  # are made ready before their turn: a few milliseconds of the fastest link
_FIRST_BATCHES = 2**31  # among which a pass starts at random, leaving room for its own


class OnDemand:
    """If packets `fill` their datagrams, the last block's leave room for the digest."""

    def __init__(self, blocks: Blocks, label: Label, depth: int, lane: Lane, *, fill: bool) -> None:
        self.blocks, self._lane, self._fill = blocks, lane, fill
        self._lead = max(_LEAD_BYTES // blocks.block_size, 2)
        self.source = native.Source(
            blocks.codes,
            blocks.transfer,
            window=min(window_for(blocks.scheme, blocks.packet_size), _MOST_BLOCKS),
            lead=self._lead,
            rewinds=blocks.source.can_be_read_twice(),
            label=label.packed(),
            depth=depth,
        )
        self._read: dict[int, tuple[bytes, bytes | None]] = {}  # with the digest, if the last
        self._reading: Future[dict[int, tuple[bytes, bytes | None]]] | None = None
        self._error: JobError | None = None

    def feed(self) -> bool:
        """Returns whether the transfer is waiting for the file, which is not the links' fault.

        What could be read is delivered, before an error in reading ends the transfer.
        """
        source, blocks = self.source, self.blocks
        # A receiver that resumes counts in full blocks, and does not answer before it has seen one.
        blocks.source.hands_over = source.is_heard and (source.wanted() or 0) <= blocks.count
        while True:
            if self._reading and self._reading.done():
                self._read |= self._reading.result()
                self._reading = None
            while (index := source.wanted()) in self._read:
                self._add(index, *self._read.pop(index))
            if index is not None:  # a receiver that resumes has those before it
                self._read = {one: read for one, read in self._read.items() if one > index}
            if self._reading or self._error:
                break
            if index is not None and index < blocks.count:
                self._reading = self._lane.submit(lambda one: {one: blocks.again(one)}, index)
            elif not blocks.ended and len(self._read) < self._lead:
                self._reading = self._lane.submit(self._read_on)
            elif index is not None:
                raise JobError(LONGER_PART)
            else:
                break
        if self._error and not (self._reading or self._read or source.has_open_blocks):
            raise self._error
        return index is not None and (index > blocks.count or not source.has_open_blocks)

    def has_work(self) -> bool:
        index = self.source.wanted()
        return index in self._read or (index is not None and not (self._reading or self._error))

    def _read_on(self) -> dict[int, tuple[bytes, bytes | None]]:
        blocks, read = self.blocks, dict[int, tuple[bytes, bytes | None]]()
        try:
            while not blocks.ended and len(read) < self._lead and (not read or blocks.is_ready()):
                index = blocks.count
                read[index] = blocks.cut()
        except JobError as error:
            self._error = error
        return read

    def _add(self, index: int, data: bytes, digest: bytes | None) -> None:
        size = self.blocks.packet_size
        fits = len(data) <= (size - DIGEST_BYTES) * self.blocks.code.packets
        if digest and self._fill and fits and not is_narrow(size):
            size -= DIGEST_BYTES
        self.source.add_block(index, data, size, digest)


class Schedule(NamedTuple):
    batches: int  # for each block, in each pass
    passes: int
    depth: int
    is_promised: bool  # the user relies on that depth
    proven: Mapping[int, int] | None = None  # the batches that are enough, by a block's packets


class Scheduled:
    """`sent` counts the blocks of all passes."""

    def __init__(self, blocks: Blocks, label: Label | None, schedule: Schedule, lane: Lane) -> None:
        self.blocks, self.source, self.sent = blocks, native.Source(blocks.transfer), 0.0
        self._label, self.schedule, self._lane = label, schedule, lane
        self._lead = math.ceil(_LEAD_BYTES / blocks.packet_size / blocks.code.batch_size)
        self._stretches = self._all_stretches()
        blocks.source.hands_over = True
        self._reading: Future[Iterator[Group] | None] | None = None
        self._groups: Iterator[Group] | None = iter(())

    @property
    def is_over(self) -> bool:
        return self._groups is None and not self.source.scheduled

    def feed(self) -> bool:
        while self._groups is not None and self.source.scheduled < self._lead:
            self._reading = self._reading or self._lane.submit(next, self._stretches, None)
            if group := next(self._groups, None):
                self.source.schedule(group)
                self.sent += len(group) / self.schedule.batches
            elif self._reading.done():
                self._groups, self._reading = self._reading.result(), None
            else:
                break
        return True

    def has_work(self) -> bool:
        is_reading = self._reading and not self._reading.done()
        return self._groups is not None and self.source.scheduled < self._lead and not is_reading

    def _all_stretches(self) -> Iterator[Iterator[Group]]:
        """Each takes some reading, and its groups then take none."""
        blocks, (batches, passes, depth, is_promised, proven) = self.blocks, self.schedule
        data = self._label.packed() if self._label else b""
        label = data and native.Encoder(
            blocks.scheme, data, len(data), blocks.transfer, native.LABEL_BLOCK, bytes(DIGEST_BYTES)
        )
        for number in range(passes):
            if number:
                blocks.rewind()
            numbers = _numbers_for(blocks.code, blocks.scheme.epoch, batches, is_first=number == 0)
            promised = depth if is_promised and number == 0 else 1
            # The label goes before and after the file, as one burst of losses may take a batch.
            count = proven.get(1, batches) if proven else 1
            labels = (
                [[(label, (count + 1) * number + i)] for i in range(count + 1)] if label else []
            )
            yield iter(labels[:-1])
            for encoders in sets_of(blocks, depth):
                yield groups_of(
                    encoders, blocks.code, numbers, promised, alone=passes == 1, proven=proven
                )
            yield iter(labels[-1:])


def _numbers_for(code: Code, epoch: int, batches: int, *, is_first: bool) -> Sequence[int]:
    """Batches that another pass is unlikely to repeat.

    They begin an epoch, where a balanced code deals from a full deck as its design assumes. A
    planned code keeps its promise only with its plan, so a first pass that is long enough for the
    promise starts with that. So it does with a systematic code's source batches, which cost less.
    """
    plan = len(code.plan or ()) + (-(-code.packets // code.batch_size) if code.systematic else 0)
    first = plan + seed_or_fresh(None) % max(_FIRST_BATCHES // epoch, 1) * epoch
    planned = min(plan, batches) if is_first and batches >= _promised(code, plan) else 0
    return [*range(planned), *range(first, first + batches - planned)]


def _promised(code: Code, plan: int) -> int:
    """The fewest batches that the code was designed for."""
    needed = code.evidence.get("batches_needed")
    if isinstance(needed, list) and needed and all(isinstance(n, int) for n in needed):
        return int(min(plan, *needed))
    return plan
