"""A path or an open binary file, as either end of a data command."""

import contextlib
import io
import os
import stat
import time
from collections.abc import Iterable, Iterator
from typing import BinaryIO, TypeAlias, cast

from batskit._base import pipes
from batskit._base.errors import InputError, JobError, shown
from batskit._base.files import FilePath, is_stream, name_of, open_input, whole_output

Stream: TypeAlias = FilePath | BinaryIO

_WRITE_BEHIND = 8 * 2**20  # bytes that are handed to the disk at a time
_PIPE_SECONDS = 0.05  # between looks at whether a pipe is still to be waited for
_REFILL_SECONDS = 0.002  # a pipe holds less than a block, so a fast writer gets time to refill it


class Input:
    """`size` is None unless it is given, or the file is a regular one."""

    def __init__(self, file: BinaryIO, name: str, size: int | None = None) -> None:
        self.file, self.name, self.size = file, name, size
        self._length = 0  # of the whole file, when it was opened
        self._gathered = bytearray()  # from a pipe, and yet to be read
        self._is_abandoned = False
        with contextlib.suppress(OSError, AttributeError):
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode):
                self.size, self._length = status.st_size - file.tell(), status.st_size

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
        while not self.is_ready(count, _PIPE_SECONDS):
            if self._is_abandoned:
                raise JobError(f"{self.name} is no longer wanted")
        data = bytes(self._gathered[:count])
        del self._gathered[:count]
        with self._reporting():
            data += pipes.read_fully(self.file, count - len(data))
            at_end = len(data) < count and self._length > 0
            if at_end and os.fstat(self.file.fileno()).st_size < self._length:
                raise JobError(f"{self.name} became shorter while it was being read")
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
        yield Input(_binary(source, "read"), "the input")


class Output:
    """`draft` is the file, if it is one of our own, whose content may be taken back."""

    draft: BinaryIO | None = None

    def begin(self, file: BinaryIO, *, is_draft: bool = False) -> "Output":
        # A write to a pipe may wait for good, and must not hold a buffer's lock meanwhile.
        if isinstance(file, io.BufferedWriter) and not file.seekable():
            pipes.flush_fully(file)
            file = cast(BinaryIO, file.raw)
        self._file, self.draft = file, file if is_draft else None
        self._unsynced = 0  # bytes
        return self

    def write(self, data: bytes) -> None:
        with self._reporting():
            pipes.write_fully(self._file, data)
        self._unsynced += len(data)
        if self.draft and self._unsynced >= _WRITE_BEHIND:
            _start_writing_back(self.draft, self._unsynced)
            self._unsynced = 0

    def flush(self) -> None:
        with self._reporting():
            pipes.flush_fully(self._file)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # A draft's owner names the file, and a reader that has left is no fault.
            if self.draft or isinstance(error, BrokenPipeError):
                raise
            raise JobError(f"cannot write the output: {error.strerror or error}") from error


def _start_writing_back(file: BinaryIO, count: int) -> None:
    """Hint that the latest `count` bytes may go to the disk, so that the sync at the end is short.

    Linux takes this advice as a reason to write them, and keeps them cached while they are dirty.
    """
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(
                file.fileno(), max(file.tell() - count, 0), count, os.POSIX_FADV_DONTNEED
            )


@contextlib.contextmanager
def writing(
    target: Stream, sources: Iterable[Input] = (), *, resume: bool = False
) -> Iterator[Output]:
    """A path appears whole or not at all. An open file gets each block as it comes.

    With `resume`, the draft outlasts a failure, and starts with what an earlier one held.
    """
    is_path = isinstance(target, str | os.PathLike)
    if resume and (not is_path or is_stream(target)):  # type: ignore[arg-type]
        raise InputError("only a named file can be resumed, and not a pipe or an open file")
    if isinstance(target, str | os.PathLike):
        for source in sources:
            if source.lies_at(target):
                raise InputError(
                    f"writing {name_of(target)} would overwrite {source.name}; choose another name"
                )
        with whole_output(target, keep_draft=resume) as file:
            yield Output().begin(file, is_draft=not is_stream(target))
    else:
        output = Output().begin(_binary(target, "write"))
        yield output
        output.flush()


def _binary(file: BinaryIO, method: str) -> BinaryIO:
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise InputError(f"a path or a file in binary mode is needed, not {shown(file)}")
    if getattr(file, "closed", False):
        raise InputError(f"cannot {method} a file that is closed")
    if isinstance(file, io.BufferedWriter if method == "read" else io.BufferedReader):
        raise InputError(f"cannot {method} a file that was not opened for that")
    return file
