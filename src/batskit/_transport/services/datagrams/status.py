"""What an end of a tunnel knows of it, as data and in words."""

import math
from collections import Counter
from typing import Any

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._transport.link.played_loss import drop_counts
from batskit._transport.reports import Tunnelled
from batskit._transport.services import names

_GONE_SECONDS = 10  # of silence, after which the exit no longer lists an entry
_WARN_EVERY = 60  # seconds, while a trouble lasts
_RECEIVED = ("delivered", "repaired", "lost", "median_delay", "high_delay")


class Status:
    """Adds up the sessions: an entry has one, and an exit one for each entry that it serves."""

    def __init__(
        self, core: native.Node, end: native.End, service: str, now: float, *, is_exit: bool
    ) -> None:
        self._core, self._end, self._service, self._started = core, end, service, now
        self._gone_after = _GONE_SECONDS if is_exit else math.inf
        self._open: dict[int, Counter[str]] = {}  # the counts, by session
        self._closed = Counter[str]()  # those of the sessions that the node has forgotten
        self._warn_at = self._warn_of_silence_at = now
        self._once_measured: set[int] = set()  # the sessions whose links have all reported

    def report(self, now: float) -> Tunnelled:
        sessions = self._core.tunnels.status(self._end, now)
        counts = {session["id"]: _counts_of(session) for session in sessions}
        for forgotten in self._open.keys() - counts.keys():
            self._closed += self._open[forgotten]
        self._open = counts
        total = sum(counts.values(), self._closed)
        return Tunnelled(
            seconds=now - self._started,
            sent=total["sent"],
            delivered=total["delivered"],
            repaired=total["repaired"],
            lost=total["lost"],
            peers=[_peer(one) for one in sessions if one["silence"] < self._gone_after],
            dropped=drop_counts(self._core.intake),
        )

    def check(self, now: float) -> Tunnelled:
        """The report, with the warnings that it calls for."""
        report = self.report(now)
        self._warn_if_short(report, now)
        self._warn_if_reports_stop(now)
        return report

    def _warn_if_reports_stop(self, now: float) -> None:
        """A tunnel that never had a way back is meant to be so, and gets no warning."""
        streams = {
            session["id"]: session["out"] for session in self._core.tunnels.status(self._end, now)
        }
        self._once_measured &= streams.keys()
        for name, out in streams.items():
            if out["has_no_exit"] and now >= self._warn_of_silence_at:
                self._warn_of_silence_at = now + _WARN_EVERY
                warn(f"no node on the way has an exit for {names.in_words(self._service)}")
            elif out["has_reports"]:
                self._once_measured.add(name)
            elif name in self._once_measured and now >= self._warn_of_silence_at:
                self._warn_of_silence_at = now + _WARN_EVERY
                warn(
                    "a link's reports have stopped, so a node is down or the way back is cut; "
                    "until they come again, that link gets at least the repair for --loss"
                )

    def _warn_if_short(self, report: Tunnelled, now: float) -> None:
        for peer in report.peers:
            if not peer["meets_target"] and now >= self._warn_at:
                self._warn_at = now + _WARN_EVERY
                worst = max((link["loss"] for link in peer["links"]), default=0)
                advice = {
                    "rate": "as a link has no room for the repair; send less, or allow more delay",
                    "loss": f"with up to {worst:.0%} loss on a link; allow more delay",
                }
                whose = f"for {names.in_words(self._service)}, " if self._service else ""
                warn(
                    f"{whose}the target of {peer['target']:.2g} cannot be met within "
                    f"{peer['delay']} ms, {advice[peer['limited_by']]}"
                )


def _counts_of(session: dict[str, Any]) -> Counter[str]:
    received = {key: session["back"][key] for key in ("delivered", "repaired", "lost")}
    return Counter(sent=session["out"]["taken"], **received)


def _peer(session: dict[str, Any]) -> dict[str, Any]:
    out, back = session["out"], session["back"]  # the streams from this end, and to it
    limit = None if not out["falls_short"] else "rate" if out["overloaded"] else "loss"
    return {
        "delay": session["delay"],
        "target": session["target"],
        "meets_target": not out["falls_short"],
        "limited_by": limit,
        "splits_packets": out["splits_packets"],
        "measured": out["has_reports"],
        "links": [
            dict(zip(("loss", "burst", "redundancy"), link, strict=True)) for link in out["links"]
        ],
        "there": {key: out[key] for key in _RECEIVED} if out["has_reports"] else None,
        "back": {key: back[key] for key in _RECEIVED},
    }


def in_words(report: Tunnelled) -> str:
    if not report.peers:
        return "waiting for an entry"
    if len(report.peers) > 1:
        return (
            f"{len(report.peers)} entries: {report.sent:,} sent; {report.delivered:,} received, "
            f"{report.repaired:,} repaired, {report.lost:,} lost"
        )
    [peer] = report.peers
    parts = [f"{report.sent:,} sent"]
    if report.sent:
        losses = " ".join(f"{link['loss']:.1%}" for link in peer["links"])
        redundancy = max(link["redundancy"] for link in peer["links"])
        basis = "" if peer["measured"] else " (assumed)"
        parts.append(f"loss {losses}{basis}, redundancy {redundancy:.2f}")
    if report.sent and peer["there"]:
        parts.append(f"there {_outcome(peer['there'])}")
    if report.delivered:
        parts.append(f"here {_outcome(peer['back'])}")
    if not peer["meets_target"]:
        parts.append(f"a link's {peer['limited_by']} puts the target out of reach")
    if peer["splits_packets"]:
        parts.append("a link drops long packets, so they are split; a lower --mtu costs less")
    return "; ".join(parts)


def _outcome(counts: dict[str, int]) -> str:
    return (
        f"{counts['delivered']:,} delivered, {counts['repaired']:,} repaired, {counts['lost']:,} "
        f"lost, delay {counts['median_delay']} ms (99%: {counts['high_delay']})"
    )
