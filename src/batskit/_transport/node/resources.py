"""What a node has open, by what it was opened for. So a new configuration keeps all it shares with
the old one, and one that cannot be had changes nothing."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Protocol, TypeVar, cast

from batskit._base.errors import JobError


class Closable(Protocol):
    def close(self) -> None: ...


class Bound(Closable, Protocol):
    """It can be opened again once it is closed."""

    port: int

    def open(self) -> None: ...


Some = TypeVar("Some", bound=Closable)
SomeBound = TypeVar("SomeBound", bound=Bound)


class Change:
    def __init__(self, before: dict[Hashable, Closable], undo: contextlib.ExitStack) -> None:
        self.after: dict[Hashable, Closable] = {}
        self._before, self._undo = before, undo
        self._closed: list[Closable] = []

    def keep_or_open(self, key: Hashable, make: Callable[[], Some]) -> Some:
        if key not in self.after and (key not in self._before or self._before[key] in self._closed):
            self.after[key] = self._undo.enter_context(contextlib.closing(make()))
        return cast(Some, self.after.setdefault(key, self._before.get(key)))  # type: ignore[arg-type]

    def keep_or_bind(self, key: Hashable, port: int, make: Callable[[], SomeBound]) -> SomeBound:
        """What the old configuration has on that port gives way, if it must."""
        try:
            return self.keep_or_open(key, make)
        except JobError:
            rivals = [
                cast(Bound, one)
                for other, one in self._before.items()
                if other not in self.after and getattr(one, "port", None) == port
            ]
            if not rivals:
                raise
        for rival in rivals:
            rival.close()
            self._closed.append(rival)
            self._undo.callback(rival.open)
        return self.keep_or_open(key, make)


class Resources:
    def __init__(self) -> None:
        self._open: dict[Hashable, Closable] = {}

    @contextlib.contextmanager
    def changing(self) -> Iterator[Change]:
        """What the block does not ask for is closed. If it fails, all is as it was."""
        with contextlib.ExitStack() as undo:
            change = Change(self._open, undo)
            yield change
            undo.pop_all()
        before, self._open = self._open, change.after
        with contextlib.ExitStack() as closing:
            for key, one in before.items():
                if self._open.get(key) is not one:
                    closing.callback(one.close)

    def close(self) -> None:
        with self.changing():
            pass
