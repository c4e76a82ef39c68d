"""What a data command writes: a path, whole or not at all, or an open binary file."""

import contextlib
import io
import os
from collections.abc import Iterator, Sequence
from typing import BinaryIO, cast

from batskit._base import pipes
from batskit._base.errors import InputError, JobError
from batskit._base.files import is_stream, name_of, whole_output
from batskit._transport.services.files.inputs import Input, Stream, checked_binary

_WRITE_BEHIND = 8 * 2**20  # bytes that are handed to the disk at a time


class Output:
    """`draft` is the file, if it is one of our own, whose content may be taken back."""

    draft: BinaryIO | None = None
    most_open = 0o7777  # the bits that a path's mode may have

    def keep_as_closed_as(self, mode: int | None) -> None:
        """Whoever could not read or write the original shall not do so to this."""
        if mode is not None:
            self.most_open &= 0o711 | mode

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
    target: Stream, sources: Sequence[Input] = (), *, resume: bool = False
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
        output = Output()
        for source in sources:
            output.keep_as_closed_as(source.mode)
        with whole_output(target, keep_draft=resume, most_open=lambda: output.most_open) as file:
            yield output.begin(file, is_draft=not is_stream(target))
    else:
        output = Output().begin(checked_binary(target, "write"))
        yield output
        output.flush()
