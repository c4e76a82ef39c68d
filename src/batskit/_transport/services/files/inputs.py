"""What a data command reads: a path or an open binary file, as it stood at one moment."""

import contextlib
import io
import math
import os
import stat
import time
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple, TypeAlias

from batskit._base import pipes
from batskit._base.errors import InputError, JobError, shown
from batskit._base.files import FilePath, name_of, open_input

Stream: TypeAlias = FilePath | BinaryIO

# A pipe has paused when nothing has come for this long, and what it gave is held no longer than
# the second time. Short blocks cost more, so a steady writer should mostly fill its own.
_PAUSE_SECONDS, _LONGEST_HOLD = 0.05, 0.25
_REFILL_SECONDS = 0.002  # a pipe holds less than a block, so a fast writer gets time to refill it
_CLOCK_TICK = 0.02  # seconds; a file's times may not tell two changes apart within so long


class Version(NamedTuple):
    """What shows whether a file is still as it was."""

    size: int
    modified: int  # nanoseconds
    changed: int  # likewise; unlike the other, no program can set it back
    links: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Version":
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_nlink)

    def settle(self) -> None:
        """Waits, if need be, until any further change will show."""
        age = time.time() - self.changed / 1e9
        if abs(age) < _CLOCK_TICK:
            time.sleep(_CLOCK_TICK - age)

    def holds_for(self, descriptor: int) -> bool:
        """A file that has only lost its name, as when another replaced it, is as it was."""
        now = Version.of(os.fstat(descriptor))
        is_untouched = now.changed == self.changed or now.links != self.links
        return is_untouched and (now.size, now.modified) == (self.size, self.modified)

    def check(self, descriptor: int, name: str) -> None:
        if not self.holds_for(descriptor):
            how = "became shorter" if os.fstat(descriptor).st_size < self.size else "changed"
            raise JobError(f"{name} {how} while it was being read")


class Input:
    """`size` is None unless it is given, or the file is a regular one. Once it `hands_over`, a
    block ends early where a pipe pauses."""

    def __init__(self, file: BinaryIO, name: str, size: int | None = None) -> None:
        self.file, self.name, self.size = file, name, size
        self.mode: int | None = None  # a regular file's permissions
        self.hands_over = False
        self._version: Version | None = None
        self._gathered = bytearray()  # from a pipe, and yet to be read
        self._is_abandoned = False
        with contextlib.suppress(OSError, AttributeError):
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode):
                self.size, self.mode = status.st_size - file.tell(), status.st_mode & 0o777
                self._version = Version.of(status)
                self._version.settle()

    def lies_at(self, path: FilePath) -> bool:
        if self.size is None or not os.path.exists(path):
            return False
        return os.path.samestat(os.fstat(self.file.fileno()), os.stat(path))

    def can_be_read_twice(self) -> bool:
        return self.size is not None or isinstance(self.file, io.BytesIO)

    def abandon(self) -> None:
        """Ends another thread's wait for a pipe."""
        self._is_abandoned = True

    def is_ready(self, count: int, wait: float = 0.0) -> bool:
        """Whether so many bytes can be read without waiting. It gathers what a pipe holds."""
        if self.can_be_read_twice():
            return True
        deadline = time.monotonic() + _REFILL_SECONDS
        while len(self._gathered) < count:
            if self._is_abandoned:
                raise JobError(f"{self.name} is no longer wanted")
            with self._reporting():
                piece = pipes.read_waiting(self.file, count - len(self._gathered), wait)
            if piece is None:
                return False
            if not piece:
                break
            self._gathered += piece
            wait = max(deadline - time.monotonic(), 0)
        return True

    def read(self, count: int) -> bytes:
        """`count` bytes, or fewer only at the end."""
        while not self.is_ready(count, _PAUSE_SECONDS):
            pass
        data = self._take_gathered(count)
        with self._reporting():
            data += pipes.read_fully(self.file, count - len(data))
            if self._version:
                self._version.check(self.file.fileno(), self.name)
        return data

    def read_block(self, count: int) -> tuple[bytes, bool]:
        """Up to `count` bytes, and whether they are the last."""
        held, held_until = 0, math.inf
        while not self.is_ready(count + 1, _PAUSE_SECONDS):
            has_paused, held = held == len(self._gathered), len(self._gathered)
            if held:
                held_until = min(held_until, time.monotonic() + _LONGEST_HOLD)
            if held and self.hands_over and (has_paused or time.monotonic() >= held_until):
                return self._take_gathered(count), False
        data = self.read(count)
        following = self.read(1) if len(data) == count else b""
        if self.can_be_read_twice():
            self.file.seek(-len(following), os.SEEK_CUR)
        else:
            self._gathered[:0] = following
        return data, not following

    def _take_gathered(self, count: int) -> bytes:
        data = bytes(self._gathered[:count])
        del self._gathered[:count]
        return data

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JobError(f"cannot read {self.name}: {error.strerror or error}") from None


@contextlib.contextmanager
def reading(source: Stream) -> Iterator[Input]:
    if isinstance(source, str | os.PathLike):
        with open_input(source) as file:
            yield Input(file, name_of(source))
    else:
        yield Input(checked_binary(source, "read"), "the input")


def checked_binary(file: BinaryIO, method: str) -> BinaryIO:
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise InputError(f"a path or a file in binary mode is needed, not {shown(file)}")
    if getattr(file, "closed", False):
        raise InputError(f"cannot {method} a file that is closed")
    if isinstance(file, io.BufferedWriter if method == "read" else io.BufferedReader):
        raise InputError(f"cannot {method} a file that was not opened for that")
    return file
