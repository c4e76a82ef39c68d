"""What `send` is given, as one stream: a file as it is, and several as a tar archive."""

import bisect
import contextlib
import io
import os
import stat
import tarfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from batskit._base.errors import InputError, JobError, warn
from batskit._base.files import FilePath, name_of, open_input
from batskit._base.progress import working
from batskit._transport.services.files.labels import Label
from batskit._transport.services.files.streams import Input, Stream, reading

Sources: TypeAlias = Stream | Sequence[FilePath]


@contextlib.contextmanager
def as_one_stream(sources: Sources) -> Iterator[tuple[Input, Label | None]]:
    """A pipe or an open file has no label."""
    given: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    are_paths = [isinstance(one, str | os.PathLike) for one in given]
    if not given or (len(given) > 1 and not all(are_paths)):
        raise InputError("name the files or folders to send; a pipe or an open file goes alone")
    if len(given) > 1 or (are_paths[0] and os.path.isdir(given[0])):
        archive = _Archive(list(_members(given)))
        file = Input(io.BufferedReader(archive), "the files", size=archive.size)
        yield file, Label(is_archive=True)
        return
    with reading(given[0]) as file:
        label = None
        if are_paths[0] and file.size is not None:
            status = os.fstat(file.file.fileno())
            name = os.path.basename(os.fspath(given[0]))
            label = Label(name, status.st_mtime_ns, bool(status.st_mode & stat.S_IXUSR))
        yield file, label


class _Member(NamedTuple):
    path: str
    name: str  # in the archive
    size: int
    changed_at: float
    mode: int

    def header(self) -> bytes:
        info = tarfile.TarInfo(self.name)
        info.size, info.mtime = self.size, self.changed_at
        info.type = tarfile.DIRTYPE if stat.S_ISDIR(self.mode) else tarfile.REGTYPE
        info.mode = 0o755 if self.mode & stat.S_IXUSR else 0o644
        return info.tobuf(tarfile.PAX_FORMAT, "utf-8", "surrogateescape")


def _members(paths: list[FilePath]) -> Iterator[_Member]:
    """Links are followed only where they are named."""
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(
                f"each file or folder needs a name of its own, unlike '{name_of(name)}'"
            )
    waiting = [(os.fspath(path), name) for path, name in zip(paths, names, strict=True)][::-1]
    with working("Listing the files") as step:
        while waiting:
            path, name = waiting.pop()
            try:
                status = os.stat(path, follow_symlinks="/" not in name)
                inside = sorted(os.listdir(path)) if stat.S_ISDIR(status.st_mode) else None
            except OSError as error:
                raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None
            if inside is not None:
                waiting += [(os.path.join(path, one), f"{name}/{one}") for one in inside[::-1]]
            elif stat.S_ISREG(status.st_mode):
                open_input(path).close()  # so that nothing is sent if one cannot be read
            else:
                warn(f"{name_of(path)} is left out, being a link or a device")
                continue
            size = status.st_size if inside is None else 0
            yield _Member(path, name, size, status.st_mtime, status.st_mode)
            step.advance()


class _Archive(io.RawIOBase):
    """It is put together as it is read, and can be read again from any place."""

    def __init__(self, members: list[_Member]) -> None:
        self._members, self._starts, self._place = members, [0], 0
        for member in members:
            padding = -member.size % tarfile.BLOCKSIZE
            self._starts.append(self._starts[-1] + len(member.header()) + member.size + padding)
        self.size = self._starts[-1] + 2 * tarfile.BLOCKSIZE  # two empty blocks end an archive

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        data = self._read_some(len(buffer))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)

    def _read_some(self, most: int) -> bytes:
        index = bisect.bisect_right(self._starts, self._place) - 1
        if index == len(self._members):
            return bytes(max(min(most, self.size - self._place), 0))
        member, offset = self._members[index], self._place - self._starts[index]
        header = member.header()
        if offset < len(header):
            return header[offset : offset + most]
        offset -= len(header)
        if offset >= member.size:
            return bytes(min(most, self._starts[index + 1] - self._place))
        try:
            with open(member.path, "rb", buffering=0) as file:
                file.seek(offset)
                data = file.read(min(most, member.size - offset))
        except OSError as error:
            raise JobError(f"cannot read {name_of(member.path)}: {error.strerror}") from None
        if not data:
            raise JobError(f"{name_of(member.path)} became shorter while it was being read")
        return data
