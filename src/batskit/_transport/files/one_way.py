"""Sending without acknowledgements: a fixed number of batches, at a fixed pace."""

import time
from collections.abc import Sequence

from batskit._base.core import native
from batskit._base.errors import InputError, JobError, shown, warn
from batskit._base.progress import Step, working
from batskit._codec.recoding import seed_or_fresh
from batskit._codec.schemes import scheme_of
from batskit._model.code import Code
from batskit._transport.files.blocks import Blocks, transfer_for
from batskit._transport.files.interleaving import Group, fixed_groups
from batskit._transport.files.labels import Label
from batskit._transport.files.streams import Input
from batskit._transport.link import sockets
from batskit._transport.link.next_hop import NextHop

USUAL_RATE = "100M"
_REFUSAL_SECONDS = 0.05  # to wait for word that a port is closed, which a nearby host gives sooner
_FIRST_BATCHES = 2**31  # among which a pass starts at random, leaving room for its own
# Every relay holds a group of batches for as long as it takes to send, so that is these seconds.
_GROUP_SECONDS = 0.1
# Deeper groups gain under 5% even on a Wi-Fi mesh, and no longer fit a processor's cache.
_DEEPEST = 32


def send_one_way(
    file: Input,
    label: Label | None,
    hops: list[NextHop],
    code: Code,
    packet_size: int,
    batches: int,
    passes: int,
    pace: float,
    depth: int | None,
) -> tuple[Blocks, int]:
    """Returns the blocks of the last pass, and the packets sent in all. `pace` is in packets."""
    if passes > 1 and not file.can_be_read_twice():
        raise InputError("a pipe can be sent only once; passes need a regular file")
    transfer = transfer_for(file, packet_size) if file.can_be_read_twice() else seed_or_fresh(None)
    start = file.file.tell() if passes > 1 else 0
    links, labelled = _PacedLinks(hops, pace), _encoder_of(label, code, transfer)
    for number in range(passes):
        if number:
            file.file.seek(start)
        blocks = Blocks(file, code, packet_size, transfer)
        groups = fixed_groups(
            blocks,
            _numbers_for(code, batches, is_first_pass=number == 0),
            depth or _depth_for(pace, code.batch_size),
            promised=depth is not None and number == 0,
            alone=passes == 1,
        )
        title = f"Sending, pass {number + 1} of {passes}" if passes > 1 else "Sending"
        with working(title, blocks.expected) as step:
            # The label goes before and after the file, as one burst of losses may take a batch.
            links.send([(labelled, 2 * number)] if labelled else [], step)
            for group in groups:
                links.send(group, step)
                step.advance(len(group) / batches)
            links.send([(labelled, 2 * number + 1)] if labelled else [], step)
    links.warn_of_errors()
    return blocks, links.sent


def _encoder_of(label: Label | None, code: Code, transfer: int) -> native.Encoder | None:
    if label is None:
        return None
    data = label.packed()
    return native.Encoder(scheme_of(code), data, len(data), transfer, native.LABEL_BLOCK, bytes(32))


def _depth_for(packets_per_second: float, batch_size: int) -> int:
    """
    >>> [_depth_for(bits / 8 / 1084, 16) for bits in (1e6, 7e6, 30e6, 1e9)]
    [1, 5, 21, 32]
    """
    return min(max(int(packets_per_second * _GROUP_SECONDS / batch_size), 1), _DEEPEST)


def _numbers_for(code: Code, batches: int, *, is_first_pass: bool) -> Sequence[int]:
    """Batches that another pass is unlikely to repeat.

    They begin an epoch, where a balanced code deals from a full deck as its design assumes. A
    planned code keeps its promise only with its plan, so a first pass that is long enough for the
    promise starts with that.
    """
    plan, epoch = len(code.plan or ()), scheme_of(code).epoch
    first = plan + seed_or_fresh(None) % max(_FIRST_BATCHES // epoch, 1) * epoch
    planned = min(plan, batches) if is_first_pass and batches >= _promised(code, plan) else 0
    return [*range(planned), *range(first, first + batches - planned)]


def _promised(code: Code, plan: int) -> int:
    """The fewest batches that the code was designed for."""
    needed = code.evidence.get("batches_needed")
    if isinstance(needed, list) and needed and all(isinstance(n, int) for n in needed):
        return int(min(plan, *needed))
    return plan


class _PacedLinks:
    """Every next hop gets every packet."""

    def __init__(self, hops: list[NextHop], pace: float) -> None:
        self.sent = 0
        self._hops, self._pace, self._pacer = hops, pace, native.Pacer()
        self._inbox, self._answered = native.Inbox(), set[str]()
        for hop in hops:
            self._find_open_address(hop)

    def send(self, group: Group, step: Step) -> None:
        waiting = native.Outbox()
        native.post_group(group, waiting)
        while waiting:
            self._listen(self._pacer.due(self._pace) - time.monotonic())
            due = waiting.split(self._pacer.take(len(waiting), self._pace, time.monotonic()))
            for hop in self._hops:
                if hop.way and due:
                    hop.send(due.copy(), len(due), hop.way.address, waits=True)
                    self.sent += len(due)
            step.advance(0)

    def warn_of_errors(self) -> None:
        self._listen(_REFUSAL_SECONDS)
        for hop in self._hops:
            if hop.error and hop.name not in self._answered:
                warn(
                    f"sending to {shown(hop.name)} met an error: {hop.error}; "
                    "is anything listening there?"
                )

    def _find_open_address(self, hop: NextHop) -> None:
        """Nothing is sent again, so a name's closed addresses are passed over beforehand."""
        if not hop.way:
            raise JobError(f"cannot send one way to {shown(hop.name)} before its address is known")
        for _ in hop.endpoints[1:]:
            ping = native.Outbox()
            ping.add(native.PLAIN_PING)
            hop.send(ping, 1, hop.way.address)
            self._listen(_REFUSAL_SECONDS)
            if not hop.error:
                return
            hop.error = ""

    def _listen(self, seconds: float) -> None:
        """A receiver that has answered may close its port as soon as it has the file."""
        ways = [(hop, hop.way) for hop in self._hops if hop.way]
        ready = sockets.wait([way.socket for _, way in ways], seconds)
        for hop, way in ways:
            if way.socket.fileno() in ready:
                hop.receive(way, self._inbox)
                if self._inbox:
                    self._answered.add(hop.name)
