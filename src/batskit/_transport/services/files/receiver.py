"""Which transfers a node takes, and when it gives one up. No other place decides either."""

import abc
import math
from collections.abc import Sequence

from batskit._base.core import native
from batskit._base.errors import BatskitError, warn
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._transport.services.files.assembly import Assembler
from batskit._transport.services.names import tag_of
from batskit._transport.services.part import Part

_STALE = 2.0  # seconds; a transfer that is silent this long gives way to one that needs its place


class Reception(abc.ABC):
    """One transfer on its way to a destination."""

    name, started, moved_at, progress = 0, 0.0, 0.0, (0, 0)  # which the receiver keeps

    def __init__(self, assembler: Assembler) -> None:
        self.assembler = assembler

    @abc.abstractmethod
    def place(self, now: float) -> bool:
        """Called in each turn once all is written, until it says that the file is in its place."""

    @abc.abstractmethod
    def give_way(self) -> bool:
        """Ends it for another's sake, unless that cannot be."""

    @abc.abstractmethod
    def end(self, error: BaseException | None) -> None:
        """With no `error` it has been placed."""


class Destination(abc.ABC):
    """It has `places` for so many transfers at once, and the `patience` for so long a silence."""

    places: int
    patience = math.inf
    manner = native.Manner.once

    def __init__(self, service: str, code: Code) -> None:
        self.service, self.scheme = service, scheme_of(code, tag_of(service))
        self.receptions: list[Reception] = []

    @abc.abstractmethod
    def begin(self, first: native.Packet) -> Reception | None:
        """None has the transfer wait, and ask again."""


class Receiver(Part):
    def __init__(self, core: native.Node) -> None:
        self._sink, self.refusal = core.sink, ""  # as it was said of the first that was refused
        self.ended_at = -math.inf  # when a transfer last did
        self._destinations: Sequence[Destination] = []

    def serve(self, destinations: Sequence[Destination], now: float) -> None:
        """The transfers of the destinations that go are given up."""
        gone = [one for one in self._destinations if one not in destinations]
        self._destinations = list(dict.fromkeys(destinations))
        self._sink.codes = [one.scheme.id for one in destinations]
        for destination in gone:
            for reception in list(destination.receptions):
                self._end(destination, reception, InterruptedError(), now)

    def take(self, ready: set[int], now: float) -> None:
        sink = self._sink
        for packet in sink.newcomers():
            destination = next((one for one in self._destinations if one.scheme.made(packet)), None)
            if not destination:
                sink.refuse(packet.transfer, self._why_not(packet), now)
            elif not self._make_room(destination, now):
                sink.refuse(packet.transfer, native.Status.busy, now)
            elif reception := destination.begin(packet):
                reception.name, reception.started, reception.moved_at = packet.transfer, now, now
                destination.receptions.append(reception)
                blocks = reception.assembler.blocks
                sink.accept(packet.transfer, blocks, destination.manner, now)

    def give(self, now: float) -> float:
        due = math.inf
        for destination in self._destinations:
            for reception in list(destination.receptions):
                try:
                    self._advance(reception, destination.patience, now)
                    if not (reception.assembler.is_written and reception.place(now)):
                        continue
                    self._end(destination, reception, None, now)
                except (BatskitError, OSError) as error:
                    self._end(destination, reception, error, now)
                due = now
        return due

    def _why_not(self, packet: native.Packet) -> native.Status:
        """A packet's id mixes its code with its service, so either may be the one that differs."""
        if self._destinations and not self.refusal:
            scheme = self._destinations[0].scheme
            self.refusal = f"{wrong_code(scheme, packet)}, and the same service if any"
            warn(self.refusal)
        takes_unnamed = any(not one.service for one in self._destinations)
        return native.Status.wrong_code if takes_unnamed else native.Status.no_service

    def _make_room(self, destination: Destination, now: float) -> bool:
        if len(destination.receptions) < destination.places:
            return True
        for reception in destination.receptions:
            is_stale = now - self._sink.heard_at(reception.name) > _STALE
            is_idle = not (reception.assembler.blocks.done or reception.assembler.is_busy)
            if is_stale and is_idle and reception.give_way():
                destination.receptions.remove(reception)
                self._sink.drop(reception.name)
                return True
        return False

    def _advance(self, reception: Reception, patience: float, now: float) -> None:
        sink, assembler, name = self._sink, reception.assembler, reception.name
        for block, packets in sink.take_early(name):
            assembler.keep_for_later(block, packets)
        assembler.advance()
        progress = assembler.blocks.delivered, assembler.spooled
        if progress != reception.progress or assembler.is_busy or assembler.blocks.done:
            reception.progress, reception.moved_at = progress, now
        elif now - sink.heard_at(name) > patience:
            raise assembler.failure()
        elif assembler.has_just_resumed:  # the sender is reading past the blocks that are here
            reception.moved_at = sink.heard_at(name)
        if sink.sender_listens(name):
            assembler.equal_blocks = False

    def _end(
        self, destination: Destination, ended: Reception, error: BaseException | None, now: float
    ) -> None:
        destination.receptions.remove(ended)
        self.ended_at = now
        self._sink.conclude(ended.name, native.Status.failed if error else native.Status.done, now)
        ended.end(error)
