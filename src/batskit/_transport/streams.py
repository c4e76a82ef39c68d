"""A path or an open binary file, as either end of a data command."""

import contextlib
import io
import os
import stat
from collections.abc import Iterable, Iterator
from typing import BinaryIO, TypeAlias

from batskit._base.errors import InputError, JobError, shown
from batskit._base.files import FilePath, is_stream, name_of, open_input, whole_output

Stream: TypeAlias = FilePath | BinaryIO


class Input:
    """`size` is None for a pipe."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.file, self.name = file, name
        self.size: int | None = None
        with contextlib.suppress(OSError, AttributeError):
            if stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                self.size = status.st_size - file.tell()

    def lies_at(self, path: FilePath) -> bool:
        if self.size is None or not os.path.exists(path):
            return False
        return os.path.samestat(os.fstat(self.file.fileno()), os.stat(path))

    def read(self, count: int) -> bytes:
        """`count` bytes, or fewer only at the end."""
        pieces = []
        try:
            while count and (piece := self.file.read(count)):
                pieces.append(piece)
                count -= len(piece)
        except OSError as error:
            raise JobError(f"cannot read {self.name}: {error.strerror}") from None
        return b"".join(pieces)


@contextlib.contextmanager
def reading(source: Stream) -> Iterator[Input]:
    if isinstance(source, str | os.PathLike):
        with open_input(source) as file:
            yield Input(file, name_of(source))
    else:
        yield Input(_binary(source, "read"), "the input")


class Output:
    """A stream or the caller's own file. It may take only part of a write, and gives none back."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, data: bytes) -> None:
        with self._reporting():
            if not isinstance(self._file, io.RawIOBase):
                self._file.write(data)
                return
            while data:
                if not (count := self._file.write(data)):
                    raise JobError("cannot write the output: it is full, and does not block")
                data = data[count:]

    def flush(self) -> None:
        with self._reporting():
            self._file.flush()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise JobError(f"cannot write the output: {error.strerror or error}") from error


@contextlib.contextmanager
def writing(target: Stream, sources: Iterable[Input] = ()) -> Iterator[BinaryIO | Output]:
    """A path appears whole or not at all. An open file gets each block as it comes."""
    if isinstance(target, str | os.PathLike):
        for source in sources:
            if source.lies_at(target):
                raise InputError(
                    f"writing {name_of(target)} would overwrite {source.name}; choose another name"
                )
        with whole_output(target) as file:
            yield Output(file) if is_stream(target) else file
    else:
        yield (output := Output(_binary(target, "write")))
        output.flush()


def _binary(file: BinaryIO, method: str) -> BinaryIO:
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise InputError(f"a path or a file in binary mode is needed, not {shown(file)}")
    return file
