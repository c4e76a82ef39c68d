"""The output of fping, which may probe several hosts at once."""

import re
from collections.abc import Iterator

from batskit._formats.traces.recording import DELIVERED, LOST, Recording, Request, check_packets
from batskit._formats.traces.runs import Run, joined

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


def is_fping(sample: str) -> bool:
    return bool(_CERTAIN.search(sample))


def read_fping(text: str, request: Request) -> Recording:
    return joined(_runs(text), "fping", request.stream)


def _runs(text: str) -> Iterator[Run]:
    running: dict[str, Run] = {}  # by host
    first_replies: dict[str, tuple[int, float]] = {}  # the number and the time, by host
    reported: set[str] | None = None  # the hosts in the latest interim report
    for line in text.split("\n"):
        if _INTERVAL_MARK.match(line):
            reported = set()
        found = _LINE.match(line.strip())
        if not found:
            continue
        host, sent, received = found["host"], int(found["sent"] or 0), int(found["received"] or 0)
        run = running.setdefault(host, Run(host))
        if found["number"]:
            number = int(found["number"])
            is_late_reply = found["reply"] and run.lost == bytes([LOST])
            if number == 0 and run.lost and not is_late_reply:
                yield run
                run = Run(host)
            run = running[host] = _spanning(run, number + 1)
            if found["reply"]:
                run.lost[number] = DELIVERED
            if found["reply"] and found["time"]:
                if run.lost.find(DELIVERED) == number:
                    first_replies[host] = number, float(found["time"])
                first, start = first_replies.get(host, (number, 0.0))
                if number > first:
                    run.interval = abs(float(found["time"]) - start) / (number - first)
        elif found["times"]:  # the same run as the lines above, if there are any
            lost = bytearray(time == "-" for time in found["times"].split())
            yield Run(host, lost, interval=running.pop(host).interval)
        elif reported is not None and host not in reported:
            reported.add(host)
            if not run.lost:
                run.counted += sent
                run.counted_losses += max(sent - received, 0)
        else:
            del running[host]
            if run.lost.count(DELIVERED) == received:  # old versions print no line for a loss
                yield _spanning(run, sent)
            else:
                yield run if run.lost else Run(host, bytearray(), sent, max(sent - received, 0))
    yield from running.values()


def _spanning(run: Run, packets: int) -> Run:
    """The run without its interim counts, and with losses up to so many packets."""
    check_packets(packets)
    run.lost += bytes([LOST]) * (packets - len(run.lost))
    return Run(run.host, run.lost, interval=run.interval)
