"""The sender of an acknowledged transfer: it reads the blocks that its links ask for, and tells
when the transfer is over. It has no socket and no clock."""

import math
import operator
from dataclasses import dataclass
from typing import Any

from batskit._base.core import native
from batskit._base.errors import JobError
from batskit._codec.schemes import scheme_of
from batskit._model.code import Code
from batskit._transport.files.assembly import window_for
from batskit._transport.files.blocks import DIGEST_BYTES, USUAL_PACKET_SIZE, Blocks, header_bytes
from batskit._transport.files.labels import Label
from batskit._transport.files.streams import Input
from batskit._transport.link.addresses import origin_in_words

_MOST_BLOCKS = 512  # that an acknowledgement can speak of
_LEAD_BYTES = 2**20  # are read before their turn: a few milliseconds of the fastest link
_PIPE_SECONDS = 0.005  # between looks at a pipe that has run dry
# Where there may be several receivers, so many seconds pass before it is clear who they are.
_ROLL_CALL = 2.0
_first_heard_at = operator.attrgetter("first_heard_at")
_WAITING = (native.Status.receiving, native.Status.busy)
_REFUSALS = {
    native.Status.wrong_code: "has another code; both ends need the same code file",
    native.Status.failed: "gave up; its own message says why",
}


@dataclass(frozen=True)
class Plan:
    """`datagram_bytes` is what the first links carry, which the packets fill unless their size is
    given. `receivers` is how many must get the file, or None for all that answer."""

    code: Code
    datagram_bytes: int
    packet_size: int | None = None
    depth: int = 1
    receivers: int | None = None


class Sender:
    """The caller lets it `work` before each `advance` of the node, and again at `due`."""

    def __init__(
        self, node: native.Node, hops: int, file: Input, label: Label | None, plan: Plan, now: float
    ) -> None:
        self.blocks: Blocks | None = None  # until the first links have had time to answer
        self.receivers: list[native.Receiver] = []
        self.done = False
        self.moved_at = self.due = now
        self._node, self._hops, self._file, self._label, self._plan = node, hops, file, label, plan
        self._started, self._changes = now, 0
        self._read_error: JobError | None = None
        self._forwarder = native.add_sender(node)

    def work(self, now: float) -> None:
        """Raises a `JobError` once the transfer cannot succeed."""
        self.due = math.inf
        if not self.blocks and not self._begin(now):
            return
        if self._only_the_label_arrives(now):
            assert self.blocks
            self.blocks.rewind()
            self._fills_datagrams = False
            self._start_transfer(USUAL_PACKET_SIZE, now)
        self._supply(now)
        self.moved_at = max(self.moved_at, self._source.moved_at)
        if self._source.changes != self._changes or self._is_ending():
            self._changes = self._source.changes
            self.look_at_receivers(now)
            self._judge(now)

    def wants_block(self) -> bool:
        """Whether it has work at once, which `advance` may have brought about."""
        return bool(self.blocks) and self.due == math.inf and self._source.wanted() is not None

    def say_farewell(self, now: float) -> None:
        if self.blocks:
            self._forwarder.say_farewell(self.blocks.transfer, now)

    @property
    def packets_sent(self) -> int:
        return self._forwarder.packets_sent

    def ways(self) -> dict[int, list[dict[str, Any]]]:
        """By next hop, the links to a receiver behind it."""
        return self._source.ways() if self.blocks else {}

    def look_at_receivers(self, now: float) -> None:
        heard = self._source.receivers() if self.blocks else []
        # By address: when the latest receiver there was first heard.
        newest = {one.origin: one.first_heard_at for one in sorted(heard, key=_first_heard_at)}
        has_ids = any(one.has_id for one in heard)

        def is_another_self(one: native.Receiver) -> bool:
            """Of a receiver that was restarted, or whose first answers came over a plain link."""
            if one.has_id:
                return one.heard_at < newest[one.origin]
            return has_ids and now > one.heard_at + _ROLL_CALL

        self.receivers = [
            one for one in heard if one.status is native.Status.done or not is_another_self(one)
        ]

    def unfinished(self) -> list[str]:
        """Each receiver that lacks the file, with the cause."""
        causes = _REFUSALS | {native.Status.busy: "has another transfer"}
        return [
            f"{origin_in_words(one.origin)} "
            + causes.get(one.status, f"stopped at block {one.base}")
            for one in self.receivers
            if one.status is not native.Status.done
        ]

    @property
    def finished(self) -> int:
        return sum(one.status is native.Status.done for one in self.receivers)

    def _begin(self, now: float) -> bool:
        node, plan, hops = self._node, self._plan, range(self._hops)
        for hop in hops:
            node.call(hop, now)
        is_open = any(map(node.is_open, hops))
        if not is_open and any(map(node.is_calling, hops)):
            return False
        headers = native.FRAME_BYTES + native.FILE_HEADER_BYTES + header_bytes(plan.code)
        self._fills_datagrams = not plan.packet_size and (is_open or self._file.can_be_read_twice())
        fitting = plan.datagram_bytes - headers if self._fills_datagrams else USUAL_PACKET_SIZE
        self._start_transfer(plan.packet_size or fitting, now)
        return True

    def _start_transfer(self, packet_size: int, now: float) -> None:
        code = self._plan.code
        self.blocks = blocks = Blocks(
            self._file, code, packet_size, transfer=self._node.fresh_seed()
        )
        self._source = native.Source(
            scheme_of(code),
            blocks.transfer,
            window=min(window_for(code, packet_size), _MOST_BLOCKS),
            lead=max(_LEAD_BYTES // blocks.block_size, 2),
            rewinds=self._file.can_be_read_twice(),
            label=(self._label or Label()).packed(),
        )
        self._forwarder.send_from(self._source, self._plan.depth)
        self.receivers, self._changes, self.moved_at = [], 0, now

    def _only_the_label_arrives(self, now: float) -> bool:
        """A plain link cannot split packets, so if it drops long ones, the file must begin anew."""
        if not (self._fills_datagrams and self._file.can_be_read_twice() and self.receivers):
            return False
        if self._source.moved_at > -math.inf or now < self.receivers[0].first_heard_at + _ROLL_CALL:
            return False
        is_plain = any(not link["reports"] for way in self.ways().values() for link in way)
        return is_plain and self.receivers[0].status is native.Status.receiving

    def _supply(self, now: float) -> None:
        """What could be read is delivered, before an error in reading ends the transfer."""
        assert self.blocks
        blocks, source, skipped = self.blocks, self._source, 0
        while not self._read_error and (index := source.wanted()) is not None:
            try:
                if index >= blocks.count and not blocks.is_ready():
                    self.due = now + _PIPE_SECONDS
                    if not source.has_open_blocks:  # a slow pipe is not the links' fault
                        self.moved_at = now
                    return
                data, digest = blocks.again(index) if index < blocks.count else blocks.cut()
            except JobError as error:
                self._read_error = error
                break
            if index < blocks.count:
                source.add_block(index, data, self._packet_size_for(data, digest), digest)
            elif digest:
                raise JobError("the receiver resumes a longer file; remove its .part file")
            elif (skipped := skipped + len(data)) >= _LEAD_BYTES:
                # A receiver that resumes has these blocks, and must go on hearing the sender.
                self.due = self.moved_at = now
                return
        if self._read_error:
            self.due = now + _PIPE_SECONDS
            if not source.has_open_blocks:
                raise self._read_error

    def _packet_size_for(self, data: bytes, digest: bytes | None) -> int:
        """The last block's packets also carry the digest, and leave room for it if they can."""
        assert self.blocks
        size, shorter = self.blocks.packet_size, self.blocks.packet_size - DIGEST_BYTES
        fits = len(data) <= shorter * self._plan.code.packets
        return shorter if digest and self._fills_datagrams and fits else size

    def _is_ending(self) -> bool:
        """Time alone may then end the transfer."""
        if self.finished or any(one.status in _REFUSALS for one in self.receivers):
            return True
        return bool(self.blocks and self.blocks.ended and not self._source.has_open_blocks)

    def _judge(self, now: float) -> None:
        assert self.blocks
        plan, receivers, blocks = self._plan, self.receivers, self.blocks
        if plan.receivers:
            self.done = self.finished >= plan.receivers
            return
        waiting = [one for one in receivers if one.status in _WAITING and one.can_be_served]
        if len(receivers) == 1 and receivers[0].status is native.Status.receiving:
            if blocks.ended and receivers[0].base > blocks.count:
                raise JobError("the receiver resumes a longer file; remove its .part file")
            if not waiting:
                raise JobError("the receiver was restarted, and lost its blocks; send again")
        may_be_more = self._source.may_have_more
        if not receivers or waiting or (may_be_more and now < self._started + _ROLL_CALL):
            return
        if len(receivers) == 1 and not self.finished:
            raise JobError(f"the receiver {_REFUSALS[receivers[0].status]}")
        self.done = True
