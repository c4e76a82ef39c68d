"""The output of ping on Windows, which prints one line for each packet, and no numbers.

The words depend on the language, so lines are told by their shape. A run starts with a header,
and each line up to the statistics is a packet. The statistics then confirm the count.
"""

import re

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, Stream
from batskit._formats.traces.source import Source

# A reply over IPv6 has a time and no TTL. "Destination host unreachable" has neither.
_REPLY = re.compile(r"TTL ?= ?\d|: ?[^\s=<]{1,20} ?[=<]\d{1,6} ?[^\s\d]{1,4} ?$")
_HEADER = re.compile(r" \d{1,5} [^\d\s].{0,60}:$")  # "... with 32 bytes of data:"
_HOST = re.compile(
    r"(\S+) \[[\da-f.:%]+\]|(\d+\.\d+\.\d+\.\d+|[\da-f]*::[\da-f:]*|(?:[\da-f]+:){7}\w+)"
)
_SUMMARY = re.compile(r"= (\d{1,12})[^\d=]{1,40}= \d{1,12}[^\d=]{1,40}= \d{1,12}(?:\s{1,9}\(|\s*$)")
_ENGLISH_FAILURE = re.compile(r"timed out|unreachable|failure|failed|expired|fragmented", re.I)
_WORD = re.compile(r"[A-Za-z]{3}|[^\x00-\x7f]")  # a line with only a time stamp has none
_PROMPT = re.compile(r"[A-Z]:\\.{0,260}>")
_PING = Stream("ping", round_trip=True)


def is_text(sample: str) -> bool:
    if re.search(
        r"(?<![,;\t\"])Request timed out|Reply from |[=<]\d{1,6} ?\S{1,4} TTL ?= ?\d", sample
    ):
        return True
    return bool(_SUMMARY.search(sample) and re.search(r"\(\d{1,3} ?%", sample))


def read(source: Source) -> Events:
    stream, running = _PING, False
    packets: int | None = None  # since the header, if there was one
    unconfirmed: list[str] = []  # lines taken for losses, which no statistics have yet counted
    for number, line in enumerate(map(str.strip, source.text.split("\n")), 1):
        fate = None
        if _REPLY.search(line):
            fate, running = DELIVERED, True
        elif _ENGLISH_FAILURE.search(line):
            fate = LOST
        elif _HEADER.search(line):
            named = _HOST.search(line)
            stream, running, packets = _PING.named(named[1] or named[2] if named else ""), True, 0
        elif line.endswith((":", "^C")) or _PROMPT.search(line):
            running = False
        elif summary := _SUMMARY.search(line):
            running = False
            if packets is not None:
                if int(summary[1]) - packets not in (0, 1):  # Ctrl-C can cut the last line off
                    raise InputError(
                        f"line {number}: ping sent {counted(int(summary[1]), 'packet')}, but the "
                        f"lines above show {packets:,}; give its output unchanged"
                    )
                unconfirmed.clear()
        elif running and _WORD.search(line):
            fate = LOST
            unconfirmed.append(line)
        if fate is not None:
            packets = None if packets is None else packets + 1
            yield Packet(stream, None, fate)
    if unconfirmed:
        warn(
            f"{source.name}: {counted(len(unconfirmed), 'line')} such as "
            f"{shown(unconfirmed[0])} counted as lost, with no statistics from ping to confirm it"
        )
