"""The output of fping, which may probe several hosts at once."""

import re

from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, Start, Stream, Total
from batskit._formats.traces.source import Source

# [1700000000.12345] far : [7], 64 bytes, 4.70 ms (4.70 avg, 12% loss)
_PROBE = r"\[(?P<number>\d{1,9})\], (?:(?P<reply>\d+ bytes)|timed out)"
_COUNTS = r"xmt/rcv/%\w+ = (?P<sent>\d{1,12})/(?P<received>\d{1,12})/"
_TIMES = r"(?P<times>(?:(?:-|\d+\.\d+|\d+)(?: ++|$))++)$"  # from -C, with a dash for each loss
_LINE = re.compile(
    rf"(?:\[(?P<time>\d{{9,11}}\.\d+)\] )?(?P<host>\S+)(?: \(\S+\))? +: "
    rf"(?:{_PROBE}|{_COUNTS}|{_TIMES})"
)
_INTERVAL_MARK = re.compile(r"\[\d\d:\d\d:\d\d\]")  # before each interim report of -Q
_CERTAIN = re.compile(rf"(?m) : (?:{_PROBE}|{_COUNTS})|^\S+ ++: (?=.*-)(?=.*\d\.\d){_TIMES}")
_FPING = Stream("fping", round_trip=True)


def is_text(sample: str) -> bool:
    return bool(_CERTAIN.search(sample))


def read(source: Source) -> Events:
    latest: dict[Stream, tuple[int, int]] = {}  # the number and fate of each running host's probe
    interim: dict[Stream, list[Total]] = {}  # which stand in for a last report that never came
    reported: set[Stream] | None = None  # the hosts in the latest interim report
    for line in source.text.split("\n"):
        if _INTERVAL_MARK.match(line):
            reported = set()
        found = _LINE.match(line.strip())
        if not found:
            continue
        stream = _FPING.named(found["host"])
        if found["number"]:
            number, fate = int(found["number"]), DELIVERED if found["reply"] else LOST
            is_late_reply = found["reply"] and latest.get(stream) == (0, LOST)
            if stream not in latest or (number == 0 and not is_late_reply):
                yield Start(stream, 0)
            latest[stream] = number, fate
            time = float(found["time"]) if found["time"] and found["reply"] else None
            yield Packet(stream, number, fate, time)
            continue
        fates = [LOST if time == "-" else DELIVERED for time in (found["times"] or "").split()]
        sent = len(fates) or int(found["sent"])
        total = Total(stream, sent, sum(fates) if fates else max(sent - int(found["received"]), 0))
        if not fates and reported is not None and stream not in reported:
            reported.add(stream)
            interim.setdefault(stream, []).append(total)
            continue
        if latest.pop(stream, None) is None:  # else the lines above have told of these packets
            yield from (Packet(stream, None, fate) for fate in fates)
        interim.pop(stream, None)
        yield total
    yield from (total for stream in interim if stream not in latest for total in interim[stream])
