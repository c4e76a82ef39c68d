"""A path or an open binary file, as either end of a data command."""

import contextlib
import io
import os
import stat
from collections.abc import Iterable, Iterator
from typing import BinaryIO, TypeAlias

from batskit._base.errors import InputError, JobError, shown
from batskit._base.files import FilePath, check_output, name_of, open_input, whole_output

Stream: TypeAlias = FilePath | BinaryIO


class Input:
    """`size` is None for a pipe."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.file, self.name = file, name
        self.size: int | None = None
        with contextlib.suppress(OSError, AttributeError):
            if stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                self.size = status.st_size - file.tell()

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


@contextlib.contextmanager
def writing(target: Stream, sources: Iterable[Stream] = ()) -> Iterator[BinaryIO]:
    """A path appears whole or not at all. An open file gets each block as it comes."""
    if isinstance(target, str | os.PathLike):
        check_output(target, [path for path in sources if isinstance(path, str | os.PathLike)])
        with whole_output(target) as file:
            yield file
    else:
        yield _binary(target, "write")
        target.flush()


def _binary(file: BinaryIO, method: str) -> BinaryIO:
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise InputError(f"a path or a file in binary mode is needed, not {shown(file)}")
    return file
