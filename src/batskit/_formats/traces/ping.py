"""The output of ping on Linux, BusyBox, macOS and the BSDs, where each reply has its number.

The patterns avoid words where they can, because Linux's ping is translated.
"""

import re
from dataclasses import dataclass, field

from batskit._base.errors import counted, warn
from batskit._formats.traces.recording import (
    DELIVERED,
    LOST,
    MOST_PACKETS,
    Recording,
    Request,
    check_packets,
)
from batskit._formats.traces.runs import Run, joined
from batskit._formats.traces.sequences import losses_between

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
class _Call:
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
    runs = (_run_of(call, request.name) for call in _calls(text) if call.numbers or call.sent)
    return joined(runs, "ping", request.stream)


def _run_of(call: _Call, name: str) -> Run:
    flags = _flags_of(call, name) if call.numbers else None
    sent = call.sent or 0
    if not call.numbers and sent <= MOST_PACKETS and call.received in (0, sent):
        flags = bytearray([DELIVERED if call.received else LOST]) * sent  # all had one fate
    if flags is None:
        return Run(call.host, bytearray(), sent, sent - call.received, _interval(call, None))
    return Run(call.host, flags, interval=_interval(call, flags))


def _calls(text: str) -> list[_Call]:
    """Pings that ran at once mix their lines, so a line goes to the run of the host it names."""
    calls = [call := _Call()]
    hosts: dict[str, str] = {}  # by name and by address
    running: dict[str, _Call] = {}  # by host
    for line in text.split("\n"):
        numbered = _NUMBER.search(line)
        if numbered:
            is_reply = numbered[2] is not None and "BAD CHECKSUM" not in line
            replier = _REPLIER.search(line) if is_reply and "DUP!" not in line else None
            if replier and (call.header is None or replier[1] in hosts):
                host = hosts.get(replier[1], replier[1])
                if call.header is None and not call.host and host not in running:
                    call.host, running[host] = host, call
                if host not in running:
                    calls.append(running.setdefault(host, _Call(host)))
                call = running[host]
            call.numbers.append(int(numbered[1]))
            call.flags.append(DELIVERED if is_reply else LOST)
            if is_reply:
                call.first_reply = call.first_reply or line
                call.last_reply = line
        elif header := _HEADER.search(line):
            name = header["name"] or header["target"] or ""
            address = header["address"] or name
            host = (
                hosts.get(name) or hosts.get(address) or (address if address in running else name)
            )
            hosts[name] = hosts[address] = host
            calls.append(call := _Call(host, line))
            running[host] = call
        elif (named := _STATISTICS.match(line)) and hosts.get(named[1]) in running:
            call = running[hosts[named[1]]]
        elif "%" in line and (summary := _SUMMARY.search(line)):
            call.sent, call.received = int(summary[1]), int(summary[2])
            duration = _DURATION.search(line)
            call.seconds = int(duration[1]) / 1000 if duration else None
            running.pop(call.host, None)
            calls.append(call := _Call())
    return calls


def _flags_of(call: _Call, name: str) -> bytearray | None:
    """The fate of each packet, or None if the lines do not tell it."""
    if call.header is None:  # an excerpt, or the replies of several runs, so the start is unknown
        return losses_between(call.numbers, name, call.flags)

    first = 0 if _BSD_HEADER.search(call.header) or call.numbers[0] == 0 else 1
    places = _places(call.numbers, first)
    packets = max(max(places) + 1, call.sent or 0)
    check_packets(packets)
    lost = bytearray([LOST]) * packets
    for place, flag in zip(places, call.flags, strict=True):
        if flag == DELIVERED:
            lost[place] = DELIVERED
    if call.sent is None:
        return lost

    replies = lost.count(DELIVERED)
    if (packets, replies) == (call.sent, call.received):
        return lost
    warn(
        f"{name}: ping's summary says that {call.received:,} of {counted(call.sent, 'packet')} "
        f"came back, but the lines above it show {replies:,} of {packets:,}"
    )
    disagreement = abs(replies - call.received) + packets - call.sent
    return lost if disagreement <= _MISSING_SHARE * lost.count(LOST) else None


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
        highest = max(highest, place)
    return places


def _interval(call: _Call, flags: bytearray | None) -> float | None:
    """The seconds between packets, by the time stamps, or else by the summary's duration."""
    start, end = _time_of(call.first_reply), _time_of(call.last_reply)
    if flags is not None and start is not None and end is not None:
        steps = flags.rfind(DELIVERED) - flags.find(DELIVERED)
        seconds = end - start if end >= start else end - start + _DAY  # past midnight
        if steps > 0 and seconds > 0:
            return seconds / steps
    if call.seconds and call.sent is not None and call.sent > 1:
        return call.seconds / (call.sent - 1)
    return None


def _time_of(reply: str) -> float | None:
    unix_time = _UNIX_TIME.match(reply)
    if unix_time:
        return float(unix_time[1])
    clock = _CLOCK_TIME.search(reply.partition("bytes")[0])
    if clock:
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    return None
