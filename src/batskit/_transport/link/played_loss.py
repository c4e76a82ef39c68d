"""Loss on purpose, and what to say of the packets that were dropped."""

from dataclasses import dataclass

from batskit._base.arguments import real
from batskit._base.core import native
from batskit._base.errors import InputError, counted, plain, shown
from batskit._base.files import FilePath, name_of
from batskit._base.progress import remark
from batskit._codec.recoding import seed_or_fresh
from batskit._formats.traces.reader import read_trace
from batskit._model.links import checked_burst, gilbert_link
from batskit._model.traces import Trace


@dataclass(frozen=True)
class PlayedLoss:
    """The link that `drop`, `burst` and `trace` describe, for a command to play."""

    seed: int
    at_first: float = 0.0  # the chances that a packet is lost
    after_delivery: float = 0.0
    after_loss: float = 0.0
    record: bytes = b""

    def link(self, stream: int) -> native.LossyLink:
        """Links of different streams lose packets independently of each other."""
        at_first, after_delivery, after_loss = (
            min(int(chance * 2**64), 2**64 - 1)
            for chance in (self.at_first, self.after_delivery, self.after_loss)
        )
        key = native.derive(self.seed, stream)
        return native.LossyLink(key, at_first, after_delivery, after_loss, self.record)

    def intake(self) -> native.Intake:
        intake = native.Intake()
        intake.played = self.link(stream=1)
        return intake


def played_loss(
    drop: float = 0.0,
    seed: int | None = None,
    burst: float | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    column: str | None = None,
    stream: str | None = None,
    format: str | None = None,
) -> PlayedLoss:
    drop, seed = real("the share to drop", drop, 0, 1), seed_or_fresh(seed)
    if trace is not None:
        if drop or burst is not None:
            raise InputError("a trace gives the loss and its bursts; leave those two out")
        return PlayedLoss(seed, record=_record_of(trace, lost, column, stream, format))
    for name, value in {"lost": lost, "column": column, "stream": stream, "format": format}.items():
        if value is not None:
            raise InputError(f"{name} says how to read a trace, and no trace was given")
    if burst is not None and not drop:
        raise InputError("a burst is a run of dropped packets; give the share to drop too")
    link = gilbert_link(drop, None if burst is None else checked_burst(burst))
    if link.states == 1:
        return PlayedLoss(seed, drop, drop, drop)
    (_, after_delivery), (_, after_loss) = link.transitions
    return PlayedLoss(seed, drop, after_delivery, after_loss)


def _record_of(
    trace: Trace | FilePath,
    lost: int | None,
    column: str | None,
    stream: str | None,
    format: str | None,
) -> bytes:
    if lost not in (None, 0, 1):
        raise InputError(f"lost, the flag of a lost packet, must be 0 or 1, not {shown(lost)}")
    if isinstance(trace, Trace):
        record = trace._record
    else:
        recording = read_trace(trace, lost, column, stream, format)
        packets = counted(recording.packets, "packet")
        remark(f"Replaying {name_of(trace)}: {plain(recording.reading)}, {packets}")
        record = recording.lost
    if record is None:
        raise InputError("the trace does not say which packets were lost, so it cannot be replayed")
    return record


def drop_counts(intake: native.Intake) -> dict[str, int]:
    return dict(sorted(intake.dropped().items()))


def why_nothing(intake: native.Intake) -> str:
    """For when no packet was of use."""
    dropped = drop_counts(intake)
    if "newer" in dropped:
        return "the packets are in a newer format; upgrade batskit"
    if "unauthenticated" in dropped:
        return (
            "the packets fail authentication; their sender most likely has a wrong key, or one of "
            "another kind, and every hop needs the same key file"
        )
    if not dropped:
        return "no sound packet arrived"
    causes = ", ".join(f"{count:,} {cause}" for cause, count in dropped.items())
    return f"no sound packet arrived (dropped: {causes})"
