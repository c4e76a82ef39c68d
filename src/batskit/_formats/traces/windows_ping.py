"""The output of ping on Windows, which prints one line for each packet, and no numbers.

The words depend on the language, so lines are told by their shape. A run starts with a header,
and each line up to the statistics is a packet. The statistics then confirm the count.
"""

import re

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.traces.recording import DELIVERED, LOST, Recording, Request
from batskit._formats.traces.runs import Run, joined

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


def is_windows_ping(sample: str) -> bool:
    if re.search(
        r"(?<![,;\t\"])Request timed out|Reply from |[=<]\d{1,6} ?\S{1,4} TTL ?= ?\d", sample
    ):
        return True
    return bool(_SUMMARY.search(sample) and re.search(r"\(\d{1,3} ?%", sample))


def read_windows_ping(text: str, request: Request) -> Recording:
    lost = bytearray()
    runs = [Run("", lost)]  # which has the lines above the first header
    running = False
    unconfirmed: list[str] = []  # lines taken for losses, which no statistics have yet counted
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if _REPLY.search(line):
            lost.append(DELIVERED)
            running = True
        elif _ENGLISH_FAILURE.search(line):
            lost.append(LOST)
        elif _HEADER.search(line):
            named = _HOST.search(line)
            lost = bytearray()
            runs.append(Run((named[1] or named[2]) if named else "", lost))
            running = True
        elif line.endswith((":", "^C")) or _PROMPT.search(line):
            running = False
        elif _SUMMARY.search(line):
            running = False
            if len(runs) > 1:
                _check_count(line, number, len(lost))
                unconfirmed.clear()
        elif running and _WORD.search(line):
            lost.append(LOST)
            unconfirmed.append(line)
    if unconfirmed:
        warn(
            f"{request.name}: {counted(len(unconfirmed), 'line')} such as "
            f"{shown(unconfirmed[0])} counted as lost, with no statistics from ping to confirm it"
        )
    return joined(runs, "ping", request.stream)


def _check_count(summary: str, number: int, packets: int) -> None:
    sent = int(_SUMMARY.findall(summary)[0])
    if sent not in (packets, packets + 1):  # Ctrl-C can come before the last packet's line
        raise InputError(
            f"line {number}: ping sent {counted(sent, 'packet')}, but the lines above show "
            f"{packets:,}; give its output unchanged"
        )
