"""Packets of many blocks to one file, in bounded memory."""

import hashlib

from batskit._base import limits
from batskit._base.core import native
from batskit._base.errors import JobError, warn
from batskit._codec.blocks import DecodeError, shortage
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._model.networks import RankDistribution
from batskit._transport.files.resuming import Prefix, hashed, whole_blocks
from batskit._transport.files.spool import Spool
from batskit._transport.files.streams import Output
from batskit._transport.link.played_loss import drop_counts, why_nothing
from batskit._transport.reports import Received

_MEMORY = 48 * 2**20  # for the open blocks. Senders go by it too, so it is part of the protocol.


def window_for(code: Code, payload_size: int) -> int:
    """How many blocks may be under way at once."""
    return native.window_for(code.symbols, payload_size, _MEMORY)


class Assembler:
    """Follows the transfer of its first packet, and writes its blocks in order.

    `equal_blocks` says that every block was given the same batches, which shows those that were
    lost at its end.
    """

    def __init__(
        self,
        code: Code,
        output: Output,
        intake: native.Intake,
        spool_bytes: float = limits.SPOOL_BYTES,
    ) -> None:
        self._output, self._intake, self._spool_bytes = output, intake, spool_bytes
        self.scheme = scheme_of(code)
        self.blocks = native.Assembly(self.scheme, _MEMORY, base=0)
        self.size = self.spooled = 0  # in bytes
        self.equal_blocks = True
        self.wrong_code = ""
        self._digest = hashlib.sha256()
        self._spool: Spool | None = None
        self._resumed_blocks = 0

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    def resume(self, first: native.Packet, known: Prefix) -> bool:
        """Go on after the blocks that the draft holds. False if this packet cannot tell which.

        What is `known` of the draft's start need not be read again.
        """
        draft = self._output.draft
        assert draft is not None
        count = whole_blocks(draft, first)
        if count is None:
            return False
        draft.truncate(count * first.block_length)
        self.size, self._digest = hashed(draft, count * first.block_length, known)
        self._resumed_blocks = count
        self.blocks = native.Assembly(self.scheme, _MEMORY, base=count)
        return True

    @property
    def has_just_resumed(self) -> bool:
        """No block has been added to those that the draft held."""
        return 0 < self._resumed_blocks == self.blocks.base

    def written(self) -> Prefix:
        return Prefix(self.size, self._digest.copy())

    def add(self, packet: native.Packet) -> None:
        fate = self.blocks.add(packet, self._intake)
        if fate is native.Fate.early:
            self.keep_for_later(packet.block, packet.raw)
        elif fate is native.Fate.other_code:
            self.note_wrong_code(packet)
        self.write_whole_blocks()

    def note_wrong_code(self, packet: native.Packet) -> None:
        self.wrong_code = self.wrong_code or wrong_code(self.scheme, packet)

    def keep_for_later(self, block: int, packets: bytes) -> None:
        try:
            self._spool = self._spool or Spool(self.blocks.window // 2, self._spool_bytes)
            kept = self._spool.add(block, packets)
        except OSError as error:
            raise JobError(f"cannot keep early packets on disk: {error.strerror}") from None
        if kept:
            self.spooled += len(packets)
        else:
            self._intake.drop("early", len(native.scan(packets, at_end=True)[0]))

    def write_whole_blocks(self) -> None:
        while self._write_next() and self._spool:
            for packet in self._spool.take(end=self.blocks.base + self.blocks.window):
                if self.blocks.add(packet, self._intake) is native.Fate.early:
                    self._intake.drop("early", 1)  # larger packets have narrowed the window

    def _write_next(self) -> bool:
        """Returns whether any block was whole."""
        base = self.blocks.base
        for data, digest in iter(self.blocks.take_block, None):
            self._digest.update(data)
            if digest not in (None, self._digest.digest()):
                cause = "its packets were altered"
                if self._resumed_blocks and self.take_back():
                    cause = "the part that was resumed is of another file; send it again"
                raise DecodeError(f"the file fails its SHA-256 digest: {cause}")
            self._output.write(data)
            self.size += len(data)
        return self.blocks.base > base

    def take_back(self) -> bool:
        """Empty the output, if that can be done."""
        if self._output.draft:
            self._output.draft.seek(0)
            self._output.draft.truncate()
        return bool(self._output.draft) or not self.size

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


def _shares(counts: list[int]) -> RankDistribution:
    return RankDistribution([count / sum(counts) for count in counts])
