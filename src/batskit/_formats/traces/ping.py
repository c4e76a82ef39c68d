"""The output of ping on Linux, BusyBox, macOS and the BSDs, where each reply has its number.

The patterns avoid words where they can, because Linux's ping is translated.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

from batskit._base.errors import counted, warn
from batskit._formats.traces.recording import (
    DELIVERED,
    LOST,
    MOST_PACKETS,
    Recording,
    Request,
    check_packets,
    of_counts,
    of_packets,
)
from batskit._formats.traces.sequences import losses_between
from batskit._formats.traces.streams import only_host

_HEADER = re.compile(
    r"\bPING6?(?: (?P<name>[^\s(]+) ?\((?P<address>[^\s()]*)| .{0,300}\(|\(.*--> (?P<target>\S+))"
)
# These number the packets from 0. Linux's header for IPv6 ends alike with -I, but has a space in
# "from ADDRESS DEVICE:".
_BSD_HEADER = re.compile(r"PING6|PING\(|\)(?: from \S+)?: \d+ data bytes")
_REPLIER = re.compile(r"\d+ [^\W\d]+ [^\W\d]+ (?:\S+ \()?([\w.:%-]+?)\)?[:,] ")
_STATISTICS = re.compile(r"--- (\S+) ")
# Only a reply has the second group. Other fields may come first, such as the ident of ping -v.
_NUMBER = re.compile(
    r"[ _][sr]eq[= ](\d{1,10})"
    r"(\.?(?: \w{1,20}=\w{1,20}){0,4}? (?:ttl=|hlim=|time[=<]|rtt=|\(truncated))?"
)
_SUMMARY = re.compile(r"(?<!\S)(\d{1,12}) [^\d,]{1,40}, (\d{1,12}) [^\d,]{1,40},.{0,80}%")
_DURATION = re.compile(r"%.{0,40} (\d{1,12}) ?ms\s*$")
_UNIX_TIME = re.compile(r"\s*\[?(\d{9,11}\.\d{1,9})")
_CLOCK_TIME = re.compile(r"(?<![\d:])(\d\d):(\d\d):(\d\d(?:\.\d{1,9})?)(?![\d:])")

_COUNTER_SIZE = 2**16  # ICMP's sequence number has 16 bits
_LATEST_REPLY = 2**13  # packets; a number that falls by more has wrapped during an outage
_MISSING_SHARE = 0.1  # of the losses: more missing lines than this would distort the bursts
_DAY = 86_400  # seconds


@dataclass
class _Run:
    """What one call of ping printed."""

    host: str = ""
    header: str | None = None
    numbers: list[int] = field(default_factory=list)  # of replies, timeouts and errors alike
    flags: bytearray = field(default_factory=bytearray)  # DELIVERED where the line is a reply
    first_reply: str = ""
    last_reply: str = ""
    sent: int | None = None  # this and the rest are from the summary
    received: int = 0
    seconds: float | None = None


def is_ping(sample: str) -> bool:
    if re.search(r"icmp_[sr]eq[= ]\d| seq=\d+ ttl=|\d packets transmitted", sample):
        return True
    return bool(_HEADER.search(sample) and _SUMMARY.search(sample))


def read_ping(text: str, request: Request) -> Recording:
    """The runs to one host, end to end."""
    runs = [run for run in _runs(text) if run.numbers or run.sent]
    sizes: Counter[str] = Counter()
    for run in runs:
        if run.host:
            sizes[run.host] += run.sent or len(run.numbers)
    host = only_host(sizes, request.stream)
    lost = bytearray()
    packets = losses = 0
    interval = None
    for run in (run for run in runs if run.host in (host, "")):
        flags = _flags_of(run, request.name)
        if flags is not None:
            lost += flags
            check_packets(len(lost))
            packets += len(flags)
            losses += flags.count(LOST)
        elif run.sent is not None:
            packets += run.sent
            losses += run.sent - run.received
        if interval is None:
            interval = _interval(run, flags)
    if len(lost) < packets:
        return of_counts(packets, losses, "ping", round_trip=True, interval=interval)
    return of_packets(lost, "ping", round_trip=True, interval=interval)


def _runs(text: str) -> list[_Run]:
    """Pings that ran at once mix their lines, so a line goes to the run of the host it names."""
    runs = [run := _Run()]
    hosts: dict[str, str] = {}  # by name and by address
    running: dict[str, _Run] = {}  # by host
    for line in text.split("\n"):
        numbered = _NUMBER.search(line)
        if numbered:
            is_reply = numbered[2] is not None and "BAD CHECKSUM" not in line
            replier = _REPLIER.search(line) if is_reply and "DUP!" not in line else None
            if replier and (run.header is None or replier[1] in hosts):
                host = hosts.get(replier[1], replier[1])
                if run.header is None and not run.host and host not in running:
                    run.host, running[host] = host, run
                if host not in running:
                    runs.append(running.setdefault(host, _Run(host)))
                run = running[host]
            run.numbers.append(int(numbered[1]))
            run.flags.append(DELIVERED if is_reply else LOST)
            if is_reply:
                run.first_reply = run.first_reply or line
                run.last_reply = line
        elif header := _HEADER.search(line):
            name = header["name"] or header["target"] or ""
            address = header["address"] or name
            host = (
                hosts.get(name) or hosts.get(address) or (address if address in running else name)
            )
            hosts[name] = hosts[address] = host
            runs.append(run := _Run(host, line))
            running[host] = run
        elif (named := _STATISTICS.match(line)) and hosts.get(named[1]) in running:
            run = running[hosts[named[1]]]
        elif "%" in line and (summary := _SUMMARY.search(line)):
            run.sent, run.received = int(summary[1]), int(summary[2])
            duration = _DURATION.search(line)
            run.seconds = int(duration[1]) / 1000 if duration else None
            running.pop(run.host, None)
            runs.append(run := _Run())
    return runs


def _flags_of(run: _Run, name: str) -> bytearray | None:
    """The fate of each packet, or None if the lines do not tell it."""
    if not run.numbers:  # nothing came back, or ping -q printed the summary alone
        return _flags_of_summary(run)
    if run.header is None:  # an excerpt, or the replies of several runs, so the start is unknown
        return losses_between(run.numbers, name, run.flags)

    first = 0 if _BSD_HEADER.search(run.header) or run.numbers[0] == 0 else 1
    places = _places(run.numbers, first)
    packets = max(max(places) + 1, run.sent or 0)
    check_packets(packets)
    lost = bytearray([LOST]) * packets
    for place, flag in zip(places, run.flags, strict=True):
        if flag == DELIVERED:
            lost[place] = DELIVERED
    if run.sent is None:
        return lost

    replies = lost.count(DELIVERED)
    if (packets, replies) == (run.sent, run.received):
        return lost
    warn(
        f"{name}: ping's summary says that {run.received:,} of {counted(run.sent, 'packet')} "
        f"came back, but the lines above it show {replies:,} of {packets:,}"
    )
    disagreement = abs(replies - run.received) + packets - run.sent
    return lost if disagreement <= _MISSING_SHARE * lost.count(LOST) else None


def _flags_of_summary(run: _Run) -> bytearray | None:
    """Counts tell the fate of each packet if all had the same one."""
    if run.sent is None or run.sent > MOST_PACKETS or run.received not in (0, run.sent):
        return None
    return bytearray([LOST if run.received == 0 else DELIVERED]) * run.sent


def _places(numbers: list[int], first: int) -> list[int]:
    """Each packet's place in its run, from 0, counting on where the number wraps."""
    places = []
    highest = 0
    for number in numbers:
        step = (number - first - highest + _LATEST_REPLY) % _COUNTER_SIZE - _LATEST_REPLY
        place = highest + step
        if place < 0:
            place += _COUNTER_SIZE
        places.append(place)
        if place > highest:
            highest = place
    return places


def _interval(run: _Run, flags: bytearray | None) -> float | None:
    """The seconds between packets, by the time stamps, or else by the summary's duration."""
    start, end = _time_of(run.first_reply), _time_of(run.last_reply)
    if flags is not None and start is not None and end is not None:
        steps = flags.rfind(DELIVERED) - flags.find(DELIVERED)
        seconds = end - start if end >= start else end - start + _DAY  # past midnight
        if steps > 0 and seconds > 0:
            return seconds / steps
    if run.seconds and run.sent is not None and run.sent > 1:
        return run.seconds / (run.sent - 1)
    return None


def _time_of(reply: str) -> float | None:
    unix_time = _UNIX_TIME.match(reply)
    if unix_time:
        return float(unix_time[1])
    clock = _CLOCK_TIME.search(reply.partition("bytes")[0])
    if clock:
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    return None
