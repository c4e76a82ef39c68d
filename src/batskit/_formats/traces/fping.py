"""The output of fping, which may probe several hosts at once."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from batskit._formats.traces.recording import (
    DELIVERED,
    LOST,
    Recording,
    Request,
    check_packets,
    of_counts,
    of_packets,
)
from batskit._formats.traces.streams import only_host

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


@dataclass
class _Host:
    """What the runs of a log say of one host."""

    lost: bytearray = field(default_factory=bytearray)  # of the runs that are over
    run: bytearray = field(default_factory=bytearray)
    counts: list[tuple[int, int]] = field(default_factory=list)  # sent and received, without -c
    interim: list[tuple[int, int]] = field(default_factory=list)
    stamps: dict[int, float] = field(default_factory=dict)  # of the first and the latest reply

    def add_probe(self, number: int, *, is_reply: bool) -> None:
        if (
            number == 0
            and self.run
            and (len(self.run) > 1 or self.run[0] == DELIVERED or not is_reply)
        ):
            self.end_run()
        check_packets(len(self.lost) + number + 1)
        self.run += bytes([LOST]) * (number + 1 - len(self.run))
        if is_reply:
            self.run[number] = DELIVERED

    def add_summary(self, sent: int, received: int) -> None:
        self.interim.clear()
        if self.run.count(DELIVERED) == received:  # old versions print no line for a loss
            check_packets(len(self.lost) + sent)
            self.run += bytes([LOST]) * (sent - len(self.run))
        elif not self.run:
            self.counts.append((sent, min(received, sent)))
        self.end_run()

    def end_run(self) -> None:
        self.lost += self.run
        self.run = bytearray()

    @property
    def packets(self) -> int:
        return len(self.lost) + sum(sent for sent, _ in self.counts + self.interim)


def is_fping(sample: str) -> bool:
    return bool(_CERTAIN.search(sample))


def read_fping(text: str, request: Request) -> Recording:
    hosts: defaultdict[str, _Host] = defaultdict(_Host)
    reported: set[str] | None = None  # the hosts in the latest interim report
    for line in text.split("\n"):
        if _INTERVAL_MARK.match(line):
            reported = set()
        found = _LINE.match(line.strip())
        if not found:
            continue
        host = hosts[found["host"]]
        if found["number"]:
            host.add_probe(int(found["number"]), is_reply=bool(found["reply"]))
            if found["time"] and found["reply"] and not host.lost:
                if len(host.stamps) > 1:
                    host.stamps.popitem()
                host.stamps[int(found["number"])] = float(found["time"])
        elif found["times"]:  # the same run as the lines above, if there are any
            host.run = bytearray(time == "-" for time in found["times"].split())
            host.interim.clear()
            host.end_run()
        elif reported is not None and found["host"] not in reported:
            reported.add(found["host"])
            host.interim.append((int(found["sent"]), int(found["received"])))
        else:
            host.add_summary(int(found["sent"]), int(found["received"]))
    for host in hosts.values():
        if host.run:
            host.interim.clear()
        host.end_run()
    host = hosts[only_host({name: one.packets for name, one in hosts.items()}, request.stream)]
    interval = None
    if len(host.stamps) == 2:
        (first, start), (last, end) = host.stamps.items()
        interval = abs((end - start) / (last - first)) or None
    if host.packets == len(host.lost):
        return of_packets(host.lost, "fping", round_trip=True, interval=interval)
    replies = host.lost.count(DELIVERED) + sum(got for _, got in host.counts + host.interim)
    return of_counts(host.packets, host.packets - replies, "fping", round_trip=True)
