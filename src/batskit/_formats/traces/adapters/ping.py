"""The output of ping on Linux, BusyBox, macOS and the BSDs, where each reply has its number.

The patterns avoid words where they can, because Linux's ping is translated.
"""

import re

from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, Start, Stream, Total
from batskit._formats.traces.source import Source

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

_PING = Stream("ping", round_trip=True, counter=2**16)
_DAY = 86_400  # seconds


def is_text(sample: str) -> bool:
    if re.search(r"icmp_[sr]eq[= ]\d| seq=\d+ ttl=|\d packets transmitted", sample):
        return True
    return bool(_HEADER.search(sample) and _SUMMARY.search(sample))


def read(source: Source) -> Events:
    """Pings that ran at once mix their lines, so a line goes to the host that it names."""
    hosts: dict[str, Stream] = {}  # by name and by address
    running: set[Stream] = set()  # those with a header, and no summary so far
    stream, clock = _PING, 0.0
    for line in source.text.split("\n"):
        if numbered := _NUMBER.search(line):
            if numbered[2] is None or "BAD CHECKSUM" in line:
                yield Packet(stream, int(numbered[1]), LOST)
            elif "DUP!" not in line:
                replier = _REPLIER.search(line)
                if replier and (stream not in running or replier[1] in hosts):
                    stream = hosts.setdefault(replier[1], _PING.named(replier[1]))
                time = _time_of(line, clock)
                clock = time or clock
                yield Packet(stream, int(numbered[1]), DELIVERED, time)
        elif header := _HEADER.search(line):
            name = header["name"] or header["target"] or ""
            address = header["address"] or name
            stream = hosts.get(name) or hosts.get(address) or _PING.named(name)
            hosts[name] = hosts[address] = stream
            running.add(stream)
            yield Start(stream, 0 if _BSD_HEADER.search(line) else 1)
        elif (named := _STATISTICS.match(line)) and hosts.get(named[1]) in running:
            stream = hosts[named[1]]
        elif "%" in line and (summary := _SUMMARY.search(line)):
            sent, duration = int(summary[1]), _DURATION.search(line)
            interval = int(duration[1]) / 1000 / (sent - 1) if duration and sent > 1 else None
            yield Total(stream, sent, max(sent - int(summary[2]), 0), interval or None)
            running.discard(stream)
            stream = _PING


def _time_of(reply: str, before: float) -> float | None:
    """A time of day is taken to lie within half a day of the time before it."""
    if unix_time := _UNIX_TIME.match(reply):
        return float(unix_time[1])
    if clock := _CLOCK_TIME.search(reply.partition("bytes")[0]):
        time = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
        return time + _DAY * round((before - time) / _DAY)
    return None
