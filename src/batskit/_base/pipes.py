"""Reading and writing in full, also where a pipe or a socket does not block."""

import io
import select
import time
from typing import IO, Any

_RETRY_SECONDS = 0.01  # for an object that says "not yet", and has no descriptor to wait on


def _is_ready(file: IO[Any], seconds: float | None, *, to_write: bool = False) -> bool:
    """Waits for bytes to read, or for room. What cannot be waited on counts as ready."""
    try:
        waiter = select.poll()  # unlike `select`, it takes descriptors of any number
        waiter.register(file.fileno(), select.POLLOUT if to_write else select.POLLIN)
    except (OSError, AttributeError):  # it has no descriptor, or Windows has no `poll`
        if seconds is None:
            time.sleep(_RETRY_SECONDS)
        return True
    return bool(waiter.poll(None if seconds is None else 1000 * seconds))


def read_fully(file: IO[bytes], count: int) -> bytes:
    """`count` bytes, or fewer only at the end."""
    pieces = []
    while count:
        try:
            piece: bytes | None = file.read(count)
        except BlockingIOError:
            piece = None
        if piece is None:  # nothing yet, which is not the end
            _is_ready(file, seconds=None)
        elif piece:
            pieces.append(piece)
            count -= len(piece)
        else:
            break
    return b"".join(pieces)


def read_waiting(file: IO[bytes], count: int, seconds: float) -> bytes | None:
    """Some of the next `count` bytes, or None if none come within the seconds.

    No bytes mean the end or, from a file that does not block, perhaps nothing.
    """
    if not _is_ready(file, seconds):
        return None
    read_once = getattr(file, "read1", file.read)  # a buffered file's `read` waits for them all
    try:
        piece: bytes | None = read_once(count)
    except BlockingIOError:
        return None
    except io.UnsupportedOperation:
        return b""
    return piece


def write_fully(file: IO[bytes], data: bytes) -> None:
    while data:
        try:
            count: int | None = file.write(data)
        except BlockingIOError as error:
            count = getattr(error, "characters_written", 0)
            _is_ready(file, seconds=None, to_write=True)
        else:
            if count is None and not isinstance(file, io.RawIOBase):
                return  # a plain object's `write` need not say how much it took
            if count is None:
                _is_ready(file, seconds=None, to_write=True)
            elif count == 0:
                raise OSError("it takes no more bytes")
        data = data[count or 0 :]


def flush_fully(file: IO[bytes]) -> None:
    while True:
        try:
            return file.flush()
        except BlockingIOError:
            _is_ready(file, seconds=None, to_write=True)


class PatientWriter(io.FileIO):
    """A descriptor whose writes wait for room, although it was set not to block."""

    def write(self, data: Any, /) -> int:
        while True:
            count: int | None = super().write(data)
            if count is not None:
                return count
            _is_ready(self, seconds=None, to_write=True)
