"""A link's recorded losses, and the model that was fitted to them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass

from batskit._base.arguments import real, whole
from batskit._base.errors import InputError, counted, plain, shown, warn
from batskit._base.files import FilePath
from batskit._base.frozen import Frozen
from batskit._formats.code_file import TraceEntry
from batskit._formats.traces.assembler import Recording
from batskit._formats.traces.reader import read_numbers, read_trace
from batskit._model.links import Link

# With fewer runs of losses than this, even their mean length is uncertain by a fifth or more.
_FEW_RUNS = 25


@dataclass(frozen=True, init=False)
class Trace(Frozen):
    """What a link did to a sequence of packets, and a model of it for `LineNetwork`.

    The model is a hidden Markov chain, with one to four states: as many as the record supports.
    It stands for the link at the packet rate of the record.

    Args:
        source: A file in any form that docs/inputs.md lists, such as the output of ping. Or a
            flag for each packet in the order sent, which is true if the packet was lost.
        lost: Which flag, 0 or 1, means a lost packet in a file that does not say.
        column: The column or JSON key with the sequence numbers or the flags, where the file
            does not show it. It is a name, or a number from 1.
        stream: Of several senders, SSRCs or flows in the file, the one to read.
        format: The file's format, in place of detection: "ping", "windows-ping", "fping",
            "powershell", "irtt", "iperf", "mtr", "capture", "packet-list", "json", "table" or
            "log".

    Attributes:
        name: The file's name, without its folder.
        packets: How many packets the record covers.
        loss: The share of them that was lost.
        burst: The mean run of lost packets, or None if the file has counts alone.
        round_trip: Whether the losses are those of a way there and back, as ping's are.
        interval: The seconds between packets, if the file shows them.
        reading: What in the file was read, such as "column 'seq'". A code file does not keep it.

    Raises:
        InputError: The file cannot be read as a trace, or it has no loss or no delivery.

    >>> trace = batskit.Trace(([False] * 12 + [True] * 3) * 30)
    >>> trace.packets, trace.loss, trace.burst
    (450, 0.2, 3.0)
    """

    name: str
    packets: int
    loss: float
    burst: float | None
    round_trip: bool
    interval: float | None
    reading: str | None = dataclasses.field(repr=False, compare=False)
    _link: Link = dataclasses.field(repr=False)
    # A byte for each packet, 1 if it was lost. A code file keeps only the model.
    _record: bytes | None = dataclasses.field(repr=False, compare=False)
    _passed_over: int = dataclasses.field(repr=False, compare=False)  # rows of the file

    def __init__(
        self,
        source: FilePath | Iterable[bool],
        *,
        lost: int | None = None,
        column: str | int | None = None,
        stream: str | int | None = None,
        format: str | None = None,
    ) -> None:
        if lost is not None:
            lost = whole("lost, the flag of a lost packet,", lost, 0, 1)
        if isinstance(source, str | os.PathLike):
            name = plain(os.path.basename(source))
            recording = read_trace(source, lost, column, stream, format)
        elif column is not None or stream is not None or format is not None:
            raise InputError(
                "format, column and stream say how to read a file, and flags were given"
            )
        else:
            name, recording = "a trace", _from_flags(source, lost)
        self._fit(name, recording)

    @classmethod
    def from_numbers(cls, numbers: Iterable[int], *, name: str = "a trace") -> Trace:
        """The trace of a log in any format, from the sequence numbers that you find in it.

        They are judged as those of a file are: they may wrap, repeat, come late and start again.

        Args:
            numbers: Those of the packets that arrived from one sender, in the order of the log.
            name: What the output and the warnings call the trace.

        Returns:
            The trace, in which each missing number is a lost packet.

        Raises:
            InputError: The numbers do not count packets, or none is missing.

        >>> trace = batskit.Trace.from_numbers(n % 256 for n in range(600) if n % 5 != 2)
        >>> trace.packets, trace.loss
        (600, 0.2)
        """
        trace = cls.__new__(cls)
        trace._fit(plain(name), read_numbers(numbers, plain(name)))
        return trace

    def _fit(self, name: str, recording: Recording) -> None:
        self._set(
            name=name,
            packets=recording.packets,
            loss=recording.losses / recording.packets,
            round_trip=recording.round_trip,
            interval=recording.interval,
            reading=recording.reading,
            _record=recording.lost,
            _passed_over=recording.passed_over,
        )
        if recording.lost is None:
            self._set(burst=None, _link=Link((self.loss,)))
            return
        from batskit._model.fitting import fitted_link

        runs = (b"\0" + recording.lost).count(b"\0\1")
        self._set(burst=recording.losses / runs, _link=fitted_link(recording.lost))
        if runs < _FEW_RUNS:
            warn(
                f"{name} holds only {counted(runs, 'run')} of losses, so its model is rough; "
                "record for longer, or leave a margin"
            )

    def __str__(self) -> str:
        reading = f"{self.reading}, " if self.reading else ""
        words = f"{self.name}: {reading}{counted(self.packets, 'packet')}, loss {self.loss:.4f}"
        if self.burst is None:
            words += "; its bursts are unknown, and taken as independent loss"
        else:
            runs = round(self.packets * self.loss / self.burst)
            words += f" in {counted(runs, 'run')} of mean length {self.burst:.2f}"
            words += f"; a model of {counted(self._link.states, 'state')}"
        if self._passed_over:
            words += f"; {counted(self._passed_over, 'row')} passed over"
        return words


def _from_flags(flags: Iterable[bool], lost: int | None) -> Recording:
    try:
        values = list(flags)
        sound = all(value in (0, 1) for value in values)
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"a trace is a file, or flags that are true or false, not {shown(flags)}")
    means_lost = 1 if lost is None else lost
    record = bytes(bool(value == means_lost) for value in values)
    losses = record.count(1)
    if losses in (0, len(record)):
        lacking = "delivered" if losses else "lost"
        raise InputError(f"the trace has no {lacking} packet, so no model can be fitted to it")
    return Recording(
        record, len(record), losses, "flags", round_trip=False, interval=None, reading="flags"
    )


def trace_entry(trace: Trace) -> TraceEntry:
    """What a code file keeps of a trace."""
    return TraceEntry(
        name=trace.name,
        packets=trace.packets,
        loss=trace.loss,
        burst=trace.burst,
        round_trip=trace.round_trip,
        interval=trace.interval,
        losses=list(trace._link.losses),
        transitions=[list(row) for row in trace._link.transitions],
    )


def trace_from(entry: TraceEntry) -> Trace:
    trace = Trace.__new__(Trace)
    trace._set(
        name=plain(entry.name),
        packets=whole("a trace's packets", entry.packets, 1, 2**63),
        loss=real("a trace's loss", entry.loss, 0, 1, strict=True),
        burst=None if entry.burst is None else real("a trace's burst", entry.burst, 1, 2**63),
        round_trip=entry.round_trip,
        interval=entry.interval,
        _link=Link(tuple(entry.losses), tuple(map(tuple, entry.transitions))),
        reading=None,
        _record=None,
        _passed_over=0,
    )
    return trace
