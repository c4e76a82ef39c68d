"""What a node tells its log of its links."""

import math
from typing import Any

from batskit._base.core import native
from batskit._base.errors import plain, warn
from batskit._base.progress import remark
from batskit._transport.io.addresses import origin_in_words

_DOWN_SECONDS = 3.0  # for which a next hop's answer is overdue; a burst of losses is shorter
_GONE_SECONDS = 10.0  # of a caller's silence, after which it would call anew
_MOST_LINES = 8  # at one look, however many strangers call
_CALLING_SECONDS = 3.0  # a link that is about to open goes by the wall clock for no longer


def is_up(link: native.Link, now: float) -> bool:
    return link.has_reports and link.silence(now) < _DOWN_SECONDS


def callers_of(core: native.Node, now: float) -> list[dict[str, Any]]:
    """The neighbours upstream that have been heard of late, each once."""
    found: dict[bytes, dict[str, Any]] = {}
    for origin, silence, reports, frames, lost in sorted(core.callers(now), key=lambda one: one[2]):
        if silence < _GONE_SECONDS:
            figures = {"reports": reports, "frames": frames, "lost": lost}
            found[origin] = {"from": origin_in_words(origin)} | figures
    return list(found.values())


class Watch:
    def __init__(self, core: native.Node) -> None:
        self._core = core
        self._states: dict[str, str] = {}  # of the next hops, by name
        self._callers: set[str] = set()
        self._stale, self._stale_since, self._stale_at = 0, -math.inf, -math.inf
        self._warned_of_clocks = False

    def look(self, hops: dict[int, str], now: float) -> None:
        lines = [*self._news_of_hops(hops, now), *self._news_of_callers(now)]
        for line in lines[:_MOST_LINES]:
            remark(plain(line))
        if lines[_MOST_LINES:]:
            remark(f"{len(lines) - _MOST_LINES:,} more links came or went")
        self._check_clocks(now)

    def _news_of_hops(self, hops: dict[int, str], now: float) -> list[str]:
        before, self._states = self._states, {}
        for index, name in hops.items():
            link = self._core.next_hop(index)
            state = "is up" if is_up(link, now) else "is idle" if name in before else ""
            if link.silence(now) >= _DOWN_SECONDS:
                state = "gets no answer; if its node is up, a wrong key or kind of key is likely"
            elif state == "is idle" and (link.silence(now) > 0 or before[name] != "is up"):
                state = before[name]  # it is being called, so that is yet to be seen
            self._states[name] = state
        return [
            f"Link to {name} {state}"
            for name, state in self._states.items()
            if state != before.get(name, "")
        ]

    def _news_of_callers(self, now: float) -> list[str]:
        before = self._callers
        self._callers = {one["from"] for one in callers_of(self._core, now)}
        came = [f"Link from {name} is up" for name in sorted(self._callers - before)]
        return came + [
            f"Link from {name} has gone quiet" for name in sorted(before - self._callers)
        ]

    def _check_clocks(self, now: float) -> None:
        if self._core.stale == self._stale:
            return
        if now - self._stale_at > 2 * _CALLING_SECONDS:
            self._stale_since = now
        self._stale, self._stale_at = self._core.stale, now
        if now - self._stale_since >= _CALLING_SECONDS and not self._warned_of_clocks:
            self._warned_of_clocks = True
            warn(
                "packets of a tunnel are refused as replays, since their time is over a minute "
                "off; with a key, the two clocks on a link without reports must agree"
            )
