"""The sender of a transfer, on any link: it keeps the source fed, and tells when all is over."""

import math
from dataclasses import dataclass
from typing import Any

from batskit._base.core import native
from batskit._base.errors import JobError, counted
from batskit._codec.default import systematic_code
from batskit._model.code import Code
from batskit._transport.io.addresses import origin_in_words
from batskit._transport.io.lanes import Lane
from batskit._transport.services import names
from batskit._transport.services.files.blocks import (
    USUAL_PACKET_SIZE,
    Blocks,
    fitting_packet_size,
    transfer_for,
)
from batskit._transport.services.files.inputs import Input
from batskit._transport.services.files.labels import Label
from batskit._transport.services.files.supply import LONGER_PART, OnDemand, Schedule, Scheduled
from batskit._transport.services.part import Part

# Where there may be several receivers, so many seconds pass before it is clear who they are.
_ROLL_CALL = 2.0
_MOST_NAMED = 8  # receivers in one message
_WAITING = (native.Status.receiving, native.Status.busy)
_REFUSALS = {
    native.Status.wrong_code: "has another code; both ends need the same code file",
    native.Status.failed: "gave up; its own message says why",
}


@dataclass(frozen=True)
class Plan:
    """`datagram_bytes` is what the first links carry, which the packets fill unless their size is
    given. `receivers` is how many must get the file, or None for all that answer. With a
    `schedule`, none is heard."""

    code: Code
    datagram_bytes: int
    packet_size: int | None = None
    depth: int = 1
    receivers: int | None = None
    schedule: Schedule | None = None
    service: str = ""

    @property
    def one_way_packet_size(self) -> int:
        fitting = fitting_packet_size(self.code, self.datagram_bytes, is_lean=False)
        return self.packet_size or min(fitting, USUAL_PACKET_SIZE)


class Sender(Part):
    """Its turn raises a `JobError` once the transfer cannot succeed."""

    def __init__(
        self,
        core: native.Node,
        hops: int,
        file: Input,
        label: Label | None,
        plan: Plan,
        lane: Lane,
        now: float,
    ) -> None:
        self.supply: OnDemand | Scheduled | None = None  # until the links have had time to answer
        self.receivers: list[native.Receiver] = []
        self.done = False
        self.moved_at = self._started = now
        self._core, self._links = core, [core.next_hop(hop) for hop in range(hops)]
        self._file, self._label, self._plan, self._lane = file, label, plan, lane
        self._changes, self._fills_datagrams, self._is_turned_away = 0, False, False
        if plan.schedule:
            size = plan.one_way_packet_size
            transfer = core.fresh_seed()
            if file.can_be_read_twice():
                transfer = transfer_for(file, size, plan.service)
                if plan.code == systematic_code():  # which a receiver takes beside the built-in one
                    transfer = native.derive(transfer, 0)
            blocks = Blocks(file, plan.code, size, transfer, plan.service)
            self._start(Scheduled(blocks, label, plan.schedule, lane), now)

    def take(self, ready: set[int], now: float) -> None:
        if not self.supply:
            self._begin(now)
        elif self._only_the_label_arrives(now):
            self._lane.submit(self.supply.blocks.rewind).result()
            self._fills_datagrams = False
            self._start_on_demand(self._plan.one_way_packet_size, now)
        if not self.supply or self.done:
            return
        source = self.supply.source
        is_reading = self.supply.feed()
        self.moved_at = (
            now if is_reading else max(self.moved_at, source.moved_at, source.told_to_wait_at)
        )
        if isinstance(self.supply, OnDemand) and (
            source.changes != self._changes or self._is_ending()
        ):
            self._changes = source.changes
            self.look_at_receivers(now)
            self._judge(self.supply, now)

    def give(self, now: float) -> float:
        """The links may have taken all that was ready, or have just been found to be silent."""
        if isinstance(self.supply, Scheduled):
            self.done = self.supply.is_over and self._core.forwarder.is_idle
        if self.done or not self.supply:
            return math.inf if self.done or self._is_calling() else now
        return now if self.supply.has_work() else math.inf

    def leave(self, now: float) -> None:
        """Tells the receivers that nothing more will come, whether or not they have it all."""
        if isinstance(self.supply, OnDemand):
            self._core.forwarder.remove_source(self.supply.blocks.transfer)
            self._core.forwarder.say_farewell(self.supply.blocks.transfer, now)

    def close(self) -> None:
        self._file.abandon()
        self._lane.close()

    def ways(self) -> dict[int, list[dict[str, Any]]]:
        """By next hop, the links to a receiver behind it."""
        return self.supply.source.ways() if self.supply else {}

    def look_at_receivers(self, now: float) -> None:
        """A node that is only not the one for this service is no receiver."""
        heard = self.supply.source.receivers(now) if self.supply else []
        others = {native.Status.no_service}
        if self._plan.service:
            others.add(native.Status.wrong_code)
        self.receivers = [one for one in heard if one.status not in others]
        self._is_turned_away = bool(heard) and not self.receivers

    def unfinished(self) -> list[str]:
        """Each receiver that lacks the file, with the cause."""
        causes = _REFUSALS | {native.Status.busy: "has another transfer"}
        return [
            f"{origin_in_words(one.origin)} "
            + causes.get(one.status, f"stopped at block {one.base}")
            for one in self.receivers
            if one.status is not native.Status.done
        ]

    def who_lacks_it(self) -> str:
        unfinished = self.unfinished()
        more = f"; and {len(unfinished) - _MOST_NAMED:,} more" if unfinished[_MOST_NAMED:] else ""
        named = "; ".join(unfinished[:_MOST_NAMED]) + more
        return (
            f"{counted(self.finished, 'receiver')} got it, and {len(unfinished):,} did not: {named}"
        )

    @property
    def finished(self) -> int:
        return sum(one.status is native.Status.done for one in self.receivers)

    def _is_calling(self) -> bool:
        links = self._links
        return any(one.is_awaited for one in links) and not any(one.has_reports for one in links)

    def _begin(self, now: float) -> None:
        plan = self._plan
        for link in self._links:
            link.want_answer(now)
        if self._is_calling():
            return
        can_split = any(link.has_reports for link in self._links)
        is_lean = all(link.is_lean for link in self._links)
        self._fills_datagrams = not plan.packet_size and (
            can_split or self._file.can_be_read_twice()
        )
        fitting = fitting_packet_size(plan.code, plan.datagram_bytes, is_lean=is_lean)
        fitting = fitting if self._fills_datagrams else min(fitting, USUAL_PACKET_SIZE)
        self._start_on_demand(plan.packet_size or fitting, now)

    def _start_on_demand(self, packet_size: int, now: float) -> None:
        plan, label = self._plan, self._label or Label()
        blocks = Blocks(self._file, plan.code, packet_size, self._core.fresh_seed(), plan.service)
        self._start(
            OnDemand(blocks, label, plan.depth, self._lane, fill=self._fills_datagrams), now
        )

    def _start(self, supply: OnDemand | Scheduled, now: float) -> None:
        if self.supply:
            self._core.forwarder.remove_source(self.supply.blocks.transfer)
        self._core.forwarder.add_source(supply.source, now)
        self.supply, self.receivers, self._changes, self.moved_at = supply, [], 0, now

    def _only_the_label_arrives(self, now: float) -> bool:
        """A link without reports cannot split packets. If it drops long ones, all begins anew."""
        assert self.supply
        if not (self._fills_datagrams and self._file.can_be_read_twice() and self.receivers):
            return False
        first = self.receivers[0]
        if self.supply.source.moved_at > -math.inf or now < first.first_heard_at + _ROLL_CALL:
            return False
        lacks_reports = any(not link["reports"] for way in self.ways().values() for link in way)
        return lacks_reports and first.status is native.Status.receiving

    def _is_ending(self) -> bool:
        """Time alone may then end the transfer."""
        assert self.supply
        if (
            self.finished
            or self._is_turned_away
            or any(one.status in _REFUSALS for one in self.receivers)
        ):
            return True
        return self.supply.blocks.ended and not self.supply.source.has_open_blocks

    def _judge(self, supply: OnDemand, now: float) -> None:
        plan, receivers, blocks = self._plan, self.receivers, supply.blocks
        is_clear = not supply.source.may_have_more or now >= self._started + _ROLL_CALL
        if self._is_turned_away and is_clear:
            wanted = names.in_words(plan.service)
            raise JobError(f"no node on the way takes files of this code for {wanted}")
        waiting = [one for one in receivers if one.status in _WAITING and one.can_be_served]
        if plan.receivers:
            self.done = self.finished >= plan.receivers
            # More may yet join, but the user would rather hear of a refusal than wait for them.
            if self.done or waiting or not is_clear or not self.unfinished():
                return
            if len(receivers) > 1:
                raise JobError(self.who_lacks_it())
        if len(receivers) == 1 and receivers[0].status is native.Status.receiving:
            if blocks.ended and receivers[0].base > blocks.count:
                raise JobError(LONGER_PART)
            if not waiting:
                raise JobError("the receiver was restarted, and lost its blocks; send again")
        if not receivers or waiting or not is_clear:
            return
        if len(receivers) == 1 and not self.finished:
            raise JobError(f"the receiver {_REFUSALS[receivers[0].status]}")
        self.done = True
