"""The progress of a transfer in words: its rate, its links and the time left."""

from collections import deque
from collections.abc import Callable
from typing import Any

from batskit._base.core import native
from batskit._base.progress import Step
from batskit._transport.link.figures import bytes_in_words, link_in_words, rate_in_words
from batskit._transport.services.files.blocks import Blocks
from batskit._transport.services.files.sender import Sender
from batskit._transport.services.files.supply import Scheduled

_INTERVAL, _READINGS = 0.25, 12  # so the figures are of the last three seconds
_NEARLY_AS_BUSY = 0.75  # of the busiest link's time


def links_of(ways: dict[int, list[dict[str, Any]]], names: list[str]) -> list[dict[str, Any]]:
    """The links of each way in order, with its bottleneck marked.

    A link that waits for data knows only that it carries at least its rate. So the bottleneck is
    the one that delivers the least, among those that are kept busy. A transfer may be too short
    for a link to measure its rate, and such a link is never marked.
    """
    found = []
    for hop, links in ways.items():
        busiest = max(link["busy"] for link in links)
        busy = [link for link in links if link["busy"] >= _NEARLY_AS_BUSY * busiest]
        measured = [link for link in busy if link["rate"]]
        narrowest = min(measured, key=lambda link: link["rate"] * (1 - link["loss"]), default=None)
        for link in links:
            figures = {key: value for key, value in link.items() if key != "busy"}
            found.append({"to": names[hop], **figures, "bottleneck": link is narrowest})
    return found


class Gauge:
    def __init__(self, sender: Sender, step: Step, names: list[str], now: float) -> None:
        self._sender, self._step, self._names = sender, step, names
        self._readings = deque([(now, 0)], maxlen=_READINGS)  # with the packets delivered

    def show(self, now: float, complaints: Callable[[], list[str]]) -> None:
        if now < self._readings[-1][0] + _INTERVAL:
            return
        sender, step = self._sender, self._step
        blocks = sender.supply.blocks if sender.supply else None
        if blocks and isinstance(sender.supply, Scheduled):
            step.total = blocks.expected and blocks.expected * sender.supply.schedule.passes
            step.advance(sender.supply.sent - step.done)
            return
        sender.look_at_receivers(now)
        waiting = [one for one in sender.receivers if one.status is native.Status.receiving]
        slowest = min(waiting, key=lambda one: one.base, default=None)
        if not (blocks and slowest):
            self._readings.append((now, 0))
            is_busy = any(one.status is native.Status.busy for one in sender.receivers)
            state = "the receiver has no room yet" if is_busy else "waiting for the receiver"
            step.advance(0, "; ".join([state, *complaints()]))
            return
        then, delivered_then = self._readings[0]
        self._readings.append((now, slowest.delivered))
        arrived = slowest.delivered * blocks.packet_size
        if blocks.source.can_be_read_twice():  # so its blocks are full, and some may be resumed
            arrived = max(arrived, slowest.base * blocks.block_size)
        arrived, step.total = min(arrived, blocks.size), blocks.source.size
        parts = [bytes_in_words(arrived)]
        per_second = (slowest.delivered - delivered_then) * blocks.packet_size / (now - then)
        if per_second <= 0:
            parts += [self._why_nothing_moves(blocks, slowest), *complaints()]
        else:
            parts[0] += f" at {rate_in_words(8 * per_second)}"
            if step.total:
                minutes, seconds = divmod(round(max(step.total - arrived, 0) / per_second), 60)
                parts[0] += f", {minutes}:{seconds:02} left"
            if len(sender.receivers) > 1:
                parts.append(f"{sender.finished} of {len(sender.receivers)} receivers have it")
            parts += map(link_in_words, links_of(sender.ways(), self._names))
        step.advance(arrived - step.done, "; ".join(parts))

    @staticmethod
    def _why_nothing_moves(blocks: Blocks, slowest: native.Receiver) -> str:
        if slowest.is_occupied:
            return "the receiver is busy writing"
        if blocks.count < slowest.base:
            return "skipping what has arrived"
        is_paused = blocks.count == slowest.base and not blocks.ended
        return "waiting for input" if is_paused else "waiting for the receiver"
