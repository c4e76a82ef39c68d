"""Which transfers a node takes, and when it gives one up. No other place decides either."""

import abc
import math
from collections.abc import Sequence

from batskit._base.core import native
from batskit._base.errors import BatskitError, JobError, warn
from batskit._codec.schemes import wrong_code
from batskit._transport.services.part import Part

_STALE = 2.0  # seconds; a transfer that is silent this long may give way to another
_STRAGGLING = 0.25  # seconds by which a sender's farewell may overtake its last packets


class Reception(abc.ABC):
    """One transfer on its way to a destination."""

    name, started = 0, 0.0  # which the receiver keeps
    outlasts_its_sender = False  # so that the next one can go on from it

    @property
    @abc.abstractmethod
    def blocks(self) -> native.Assembly: ...

    @property
    def is_occupied(self) -> bool:
        """It is waiting for the disk or a reader, and not for packets."""
        return False

    @abc.abstractmethod
    def advance(self, now: float) -> bool:
        """Called in each turn, until it says that all has come and is in its place."""

    @abc.abstractmethod
    def why_silence_ends_it(self) -> BatskitError: ...

    @abc.abstractmethod
    def give_way(self) -> bool:
        """Ends it for another's sake, unless that cannot be."""

    @abc.abstractmethod
    def end(self, error: BaseException | None) -> None:
        """With no `error` it has been placed. An `InterruptedError` means that the node stops."""


class Destination(abc.ABC):
    """It has `places` for so many transfers at once, and the `patience` for so long a silence."""

    places: int
    patience = math.inf
    manner = native.Manner.once
    # A sender that can be told to wait keeps its place for all that patience.
    keeps_places = False

    def __init__(self, service: str, codes: native.Codes) -> None:
        self.service, self.codes = service, codes
        self.receptions: list[Reception] = []

    def takes(self, first: native.Packet) -> bool:
        return self.codes.made(first)

    @abc.abstractmethod
    def begin(self, first: native.Packet, now: float) -> Reception | None:
        """None has the transfer wait, and ask again."""

    def ids(self) -> list[int]:
        """Of the codes whose packets from upstream end at this node."""
        return [code.id for code in (self.codes.usual, self.codes.systematic) if code]


class Receiver(Part):
    def __init__(self, core: native.Node) -> None:
        self._sink, self.refusal = core.sink, ""  # as it was said of the first that was refused
        self.ended_at = -math.inf  # when a transfer last did
        self._destinations: Sequence[Destination] = []
        self._has_stopped = False

    def serve(self, destinations: Sequence[Destination], now: float) -> None:
        """The transfers of the destinations that go are given up."""
        gone = [one for one in self._destinations if one not in destinations]
        self._destinations = list(dict.fromkeys(destinations))
        self._sink.codes = [code for one in destinations for code in one.ids()]
        for destination in gone:
            for reception in list(destination.receptions):
                self._end(destination, reception, InterruptedError(), now)

    def stop(self, now: float) -> None:
        """Those who wait for a place hear that it has given up, as those who had one do."""
        self._has_stopped = bool(self._destinations)
        self.serve([], now)

    def take(self, ready: set[int], now: float) -> None:
        sink = self._sink
        for packet in sink.newcomers():
            destination = next((one for one in self._destinations if one.takes(packet)), None)
            if not destination:
                sink.refuse(packet.transfer, self._why_not(packet), now)
            elif not self._make_room(destination, now):
                sink.refuse(packet.transfer, native.Status.busy, now)
            elif reception := destination.begin(packet, now):
                reception.name, reception.started = packet.transfer, now
                destination.receptions.append(reception)
                sink.accept(packet.transfer, reception.blocks, destination.manner, now)

    def give(self, now: float) -> float:
        due = math.inf
        for destination in self._destinations:
            for reception in list(destination.receptions):
                try:
                    if not reception.advance(now):
                        self._check_its_sender(reception, destination.patience, now)
                        continue
                    self._end(destination, reception, None, now)
                except (BatskitError, OSError) as error:
                    self._end(destination, reception, error, now)
                due = now
        return due

    def _why_not(self, packet: native.Packet) -> native.Status:
        """A packet's id mixes its code with its service, so either may be the one that differs."""
        if self._has_stopped:
            return native.Status.failed
        of_files = [one for one in self._destinations if one.manner != native.Manner.endlessly]
        if of_files and not self.refusal:
            scheme = of_files[0].codes.usual
            self.refusal = f"{wrong_code(scheme, packet)}, and the same service if any"
            warn(self.refusal)
        takes_unnamed = any(not one.service for one in of_files)
        return native.Status.wrong_code if takes_unnamed else native.Status.no_service

    def _make_room(self, destination: Destination, now: float) -> bool:
        if len(destination.receptions) < destination.places:
            return True
        sink = self._sink
        for reception in destination.receptions:
            name = reception.name
            is_kept = destination.keeps_places and sink.sender_listens(name)
            is_stale = sink.sender_has_left(name) or (
                now - sink.heard_at(name) > _STALE and not is_kept
            )
            if is_stale and not reception.is_occupied and reception.give_way():
                destination.receptions.remove(reception)
                sink.drop(name)
                return True
        return False

    def _check_its_sender(self, reception: Reception, patience: float, now: float) -> None:
        reception.blocks.is_occupied = reception.is_occupied
        if reception.is_occupied:
            return
        silence = now - self._sink.heard_at(reception.name)
        has_left = self._sink.sender_has_left(reception.name) and silence > _STRAGGLING
        if has_left and not reception.outlasts_its_sender:
            raise JobError("the sender gave up; its own message says why")
        if silence > patience:
            raise reception.why_silence_ends_it()

    def _end(
        self, destination: Destination, ended: Reception, error: BaseException | None, now: float
    ) -> None:
        destination.receptions.remove(ended)
        self.ended_at = now
        self._sink.conclude(ended.name, native.Status.failed if error else native.Status.done, now)
        ended.end(error)
