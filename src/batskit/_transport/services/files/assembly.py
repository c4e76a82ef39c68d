"""Packets of many blocks to one file, in bounded memory."""

import contextlib
import hashlib
import itertools
from collections.abc import Callable
from concurrent.futures import Future

from batskit._base import limits
from batskit._base.core import native
from batskit._base.errors import JobError, warn
from batskit._codec.blocks import DecodeError, shortage
from batskit._codec.schemes import wrong_code
from batskit._model.networks import RankDistribution
from batskit._transport.io.lanes import Lane
from batskit._transport.link.played_loss import drop_counts, why_nothing
from batskit._transport.reports import Received
from batskit._transport.services.files.outputs import Output
from batskit._transport.services.files.resuming import Prefix, hashed, whole_blocks
from batskit._transport.services.files.spool import Spool

_MEMORY = 48 * 2**20  # for the open blocks. Senders go by it too, so it is part of the protocol.
_BLOCKS_AT_ONCE = 16  # are handed to the lane
_MOST_EARLY_BYTES = 32 * 2**20  # that wait for the lane to spool them


def window_for(scheme: native.Scheme, payload_size: int) -> int:
    """How many blocks may be under way at once."""
    return native.window_for(scheme.symbols, payload_size, _MEMORY)


class Assembler:
    """Follows the transfer of its first packet, and writes its blocks in order, in its lane.

    `equal_blocks` says that every block was given the same batches, which shows those that were
    lost at its end.
    """

    def __init__(
        self,
        codes: native.Codes,
        output: Output,
        intake: native.Intake,
        lane: Lane,
        spool_bytes: float = limits.SPOOL_BYTES,
    ) -> None:
        self._output, self._intake, self._spool_bytes = output, intake, spool_bytes
        self._codes, self._lane = codes, lane
        self.blocks = native.Assembly(codes, _MEMORY, base=0)
        self.size = self.spooled = 0  # in bytes
        self.equal_blocks = True
        self.wrong_code = ""
        self._digest = hashlib.sha256()
        self._spool: Spool | None = None
        self._resumed_blocks = self._resumed_bytes = 0
        self._early: list[tuple[int, bytes]] = []  # packets end to end, with their block
        self._early_bytes, self._cleanup = 0, contextlib.ExitStack()
        self._errand: Future[tuple[list[native.Packet], int] | None] | None = None

    def close(self) -> None:
        self._lane.submit(self._cleanup.close)

    def prepare(self, work: Callable[[], None]) -> None:
        """It is done before anything is written."""
        self._errand = self._lane.submit(work)

    @property
    def is_busy(self) -> bool:
        return self._errand is not None

    @property
    def is_written(self) -> bool:
        return self.blocks.done and not self.is_busy

    def resume(self, first: native.Packet, known: Prefix) -> None:
        """Go on after the blocks that the draft holds. This is slow work.

        What is `known` of the draft's start need not be read again.
        """
        draft = self._output.draft
        assert draft is not None
        count = whole_blocks(draft, first)
        draft.truncate(count * first.block_length)
        self.size, self._digest, _ = hashed(draft, count * first.block_length, known)
        self._resumed_blocks, self._resumed_bytes = count, self.size
        self.blocks = native.Assembly(self._codes, _MEMORY, base=count)

    @property
    def has_just_resumed(self) -> bool:
        """No block has been added to those that the draft held."""
        return 0 < self._resumed_blocks == self.blocks.base

    @property
    def arrived(self) -> int:
        """Nearly as many bytes as have come, also of the blocks that are not yet whole."""
        return max(self.size, self._resumed_bytes + self.blocks.useful_bytes)

    def written(self) -> Prefix:
        return Prefix(self.size, self._digest.copy())

    def add(self, packet: native.Packet) -> None:
        fate = self.blocks.add(packet, self._intake)
        if fate is native.Fate.early:
            self.keep_for_later(packet.block, packet.raw)
        elif fate is native.Fate.other_code:
            self.wrong_code = self.wrong_code or wrong_code(self._codes.usual, packet)
        self.advance()

    def keep_for_later(self, block: int, packets: bytes) -> None:
        if self._early_bytes > _MOST_EARLY_BYTES:
            return self._intake.drop("early", _count(packets))
        self._early_bytes += len(packets)
        return self._early.append((block, packets))

    def advance(self) -> None:
        """Takes what the lane has done, and gives it the next work."""
        blocks = self.blocks
        while not self._errand or self._errand.done():
            errand, self._errand = self._errand, None
            spooled, unkept = (errand and errand.result()) or ([], 0)
            # Larger packets may have narrowed the window.
            unkept += sum(blocks.add(one, self._intake) is native.Fate.early for one in spooled)
            if unkept:
                self._intake.drop("early", unkept)
            whole = list(itertools.islice(iter(blocks.take_block, None), _BLOCKS_AT_ONCE))
            if not (whole or spooled or self._early):
                return
            early, self._early, self._early_bytes = self._early, [], 0
            self._errand = self._lane.submit(self._work, whole, early, blocks.base, blocks.window)

    def _work(
        self,
        whole: list[tuple[bytes, bytes | None]],
        early: list[tuple[int, bytes]],
        base: int,
        window: int,
    ) -> tuple[list[native.Packet], int]:
        """Returns spooled packets that now have room, and how many early ones found none."""
        for data, digest in whole:
            self._write(data, digest)
        if not (early or self._spool):
            return [], 0
        try:
            if not self._spool:
                self._spool = Spool(window // 2, self._spool_bytes)
                self._cleanup.callback(self._spool.close)
            spool = self._spool
            unkept = [packets for block, packets in early if not spool.add(block, packets)]
            self.spooled += sum(len(packets) for _, packets in early) - sum(map(len, unkept))
            return spool.take(end=base + window), sum(map(_count, unkept))
        except OSError as error:
            raise JobError(f"cannot keep early packets on disk: {error.strerror}") from None

    def _write(self, data: bytes, digest: bytes | None) -> None:
        self._digest.update(data)
        if digest not in (None, self._digest.digest()):
            cause = "its packets were altered"
            if self._resumed_blocks:
                self.take_back()
                cause = "the part that was resumed is of another file; send it again"
            raise DecodeError(f"the file fails its SHA-256 digest: {cause}")
        self._output.write(data)
        self.size += len(data)

    def take_back(self) -> None:
        if self._output.draft:
            self._output.draft.seek(0)
            self._output.draft.truncate()

    def failure(self, opening: str = "") -> DecodeError:
        """Why the file is not whole, and the ranks that were seen. It ends the tally."""
        if self.blocks.transfer is None:
            return DecodeError(opening + (self.wrong_code or why_nothing(self._intake)))
        progress = self.blocks.progress_of_next()
        if self.blocks.next_is_spoiled:
            cause = "fails its checksum: a packet was altered on the way"
        elif progress:
            cause = shortage(*progress)
        else:
            cause = "is missing: none of its packets arrived"
        dropped = self._intake.dropped()
        if "foreign" in dropped:
            cause += f" ({dropped['foreign']:,} packets were of another transfer or code)"
        if "early" in dropped:
            cause += f" ({dropped['early']:,} packets came too early to be kept)"
        counts = self.blocks.rank_counts(equal_blocks=self.equal_blocks)
        ranks = _shares(counts) if any(counts) and not self.blocks.scattered else None
        message = f"{opening}too few packets: block {self.blocks.base} {cause}"
        return DecodeError(message, ranks=ranks)

    def report(self, seconds: float) -> Received:
        counts = self.blocks.rank_counts(equal_blocks=self.equal_blocks)
        if self.blocks.scattered:
            warn("the packets were too far out of order to tell their ranks, which read too low")
        return Received(
            size=self.size,
            blocks=self.blocks.base,
            sha256=self._digest.hexdigest(),
            batches=sum(counts),
            ranks=_shares(counts),
            packets_received=self._intake.received,
            dropped=drop_counts(self._intake),
            seconds=seconds,
        )


def _count(packets: bytes) -> int:
    return len(native.scan(packets, at_end=True)[0])


def _shares(counts: list[int]) -> RankDistribution:
    return RankDistribution([count / sum(counts) for count in counts])
