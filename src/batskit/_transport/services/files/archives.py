"""What `send` is given, as one stream: a file as it is, and several as a tar archive."""

import bisect
import contextlib
import functools
import io
import operator
import os
import stat
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from batskit._base.errors import InputError, JobError
from batskit._base.files import FilePath, name_of
from batskit._transport.services.files import listing, tar
from batskit._transport.services.files.inputs import Input, Stream, Version, reading
from batskit._transport.services.files.labels import Label
from batskit._transport.services.files.listing import LeftOut, Listed

Sources: TypeAlias = Stream | Sequence[FilePath]

# A file of up to so many bytes is read whole before any of it is sent. So it can be read again, or
# left out, if it changes meanwhile.
_READ_AT_ONCE, _READINGS = 16 * 2**20, 3
_CHUNK = 2**16


@contextlib.contextmanager
def as_one_stream(sources: Sources, left_out: LeftOut) -> Iterator[tuple[Input, Label | None]]:
    """A pipe or an open file has no label."""
    given: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    are_paths = [isinstance(one, str | os.PathLike) for one in given]
    if not given or (len(given) > 1 and not all(are_paths)):
        raise InputError("name the files or folders to send; a pipe or an open file goes alone")
    if len(given) > 1 or (are_paths[0] and os.path.isdir(given[0])):
        files = list(listing.listed(given, left_out))
        mode = functools.reduce(operator.and_, (one.mode for one in files), 0o666)
        size = sum(one.size * stat.S_ISREG(one.mode) + _USUAL_OVERHEAD for one in files)
        with io.BufferedReader(_Archive(files, left_out)) as archive:
            yield Input(archive, "the files", size), Label(is_archive=True, mode=mode)
        return
    with reading(given[0]) as file:
        label = None
        if are_paths[0] and file.mode is not None:
            label = Label(
                name=os.path.basename(os.fspath(given[0])),
                changed_at=os.fstat(file.file.fileno()).st_mtime_ns,
                is_executable=bool(file.mode & stat.S_IXUSR),
                mode=file.mode,
            )
        yield file, label


_USUAL_OVERHEAD = round(3.5 * tar.BLOCK)  # of a member's headers and padding, for the progress


class _Entry(NamedTuple):
    """A member as it was first read. The `content` is kept if no second reading could match it."""

    listed: Listed
    member: tar.Member
    version: Version | None = None
    content: bytes | None = None


class _Open:
    """An entry's bytes: all in `start`, or else only its header, with the rest in a file."""

    def __init__(self, entry: _Entry, content: bytes | None, descriptor: int | None = None) -> None:
        self._entry, self._descriptor = entry, descriptor
        header, size = tar.header_of(entry.member), entry.member.size
        self._start = header if content is None else header + tar.padded(content)
        self.length = len(header) + size + -size % tar.BLOCK

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def read(self, offset: int, most: int) -> bytes:
        if offset < len(self._start):
            return self._start[offset : offset + most]
        listed, member, version, _ = self._entry
        left = member.size - (offset - len(self._start))
        if left <= 0:
            return bytes(min(most, self.length - offset))
        assert version
        assert self._descriptor is not None
        data = os.pread(self._descriptor, min(most, left), offset - len(self._start))
        version.check(self._descriptor, name_of(listed.path))
        if not data:
            raise JobError(f"{name_of(listed.path)} is shorter than its size says")
        return data


class _Archive(io.RawIOBase):
    """Each file is taken as it is when its turn comes. After that it can be read again from any
    place, as long as that file has not changed."""

    def __init__(self, files: list[Listed], left_out: LeftOut) -> None:
        self._files, self._left_out, self._unread = files, left_out, iter(files)
        self._entries: list[_Entry] = []
        self._starts, self._place = [0], 0
        self._open: dict[int, _Open] = {}  # the newest entry, and the one that is read again
        self._is_whole = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._keep_open()
        super().close()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        while whence == os.SEEK_END and not self._is_whole:
            self._add_entry()
        self._place = offset + (0, self._place, self._starts[-1] + len(tar.END))[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        while self._place >= self._starts[-1] and not self._is_whole:
            self._add_entry()
        index = bisect.bisect_right(self._starts, self._place) - 1
        offset = self._place - self._starts[index]
        if index == len(self._entries):
            data = tar.END[offset : offset + len(buffer)]
        else:
            try:
                data = self._opened(index).read(offset, len(buffer))
            except OSError as error:
                path = name_of(self._entries[index].listed.path)
                raise JobError(f"cannot read {path}: {error.strerror}") from None
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)

    def _keep_open(self, *kept: int) -> None:
        for index in self._open.keys() - kept:
            self._open.pop(index).close()

    def _opened(self, index: int) -> _Open:
        if index not in self._open:
            self._keep_open(len(self._entries) - 1)
            entry = self._entries[index]
            if entry.version and entry.content is None:
                self._open[index] = _Open(entry, None, _open_file(entry.listed))
            else:
                self._open[index] = _Open(entry, entry.content)
        return self._open[index]

    def _add_entry(self) -> None:
        listed = next(self._unread, None)
        if listed is None:
            self._is_whole = True
            return listing.note_latecomers(self._files, self._left_out)
        try:
            taken = self._take(listed)
        except (FileNotFoundError, NotADirectoryError):
            return self._left_out.add(listed.path, listing.REMOVED)
        except OSError as error:
            return self._left_out.add(listed.path, str(error.strerror).lower(), is_failure=True)
        if taken:
            entry, opened = taken
            self._keep_open()
            self._open[len(self._entries)] = opened
            self._entries.append(entry)
            self._starts.append(self._starts[-1] + opened.length)
        return None

    def _take(self, listed: Listed) -> tuple[_Entry, _Open] | None:
        if stat.S_ISDIR(listed.mode):
            member = tar.Member(listed.name, tar.FOLDER, 0, listed.mode & 0o777, listed.changed_at)
            return _Entry(listed, member), _Open(_Entry(listed, member), b"")
        descriptor = _open_file(listed)
        is_kept = False
        try:
            for _ in range(_READINGS):
                status = os.fstat(descriptor)
                if not stat.S_ISREG(status.st_mode):
                    break
                version, mode = Version.of(status), status.st_mode & 0o777
                version.settle()
                member = tar.Member(listed.name, tar.FILE, version.size, mode, version.modified)
                if version.size > _READ_AT_ONCE:
                    entry, is_kept = _Entry(listed, member, version), True
                    return entry, _Open(entry, None, descriptor)
                content = _content_of(descriptor, version.size)
                if len(content) <= _READ_AT_ONCE and version.holds_for(descriptor):
                    if len(content) == version.size:
                        entry = _Entry(listed, member, version)
                    else:  # the system makes it up as it is read, like those in /proc
                        entry = _Entry(listed, member._replace(size=len(content)), None, content)
                    return entry, _Open(entry, content)
        finally:
            if not is_kept:
                os.close(descriptor)
        self._left_out.add(listed.path, "it kept changing while it was read", is_failure=True)
        return None


def _open_file(listed: Listed) -> int:
    """It may have become a link or a pipe since it was listed."""
    flags = os.O_RDONLY | os.O_NONBLOCK | (0 if listed.is_named else os.O_NOFOLLOW)
    return os.open(listed.path, flags)


def _content_of(descriptor: int, size: int) -> bytes:
    content = b""
    while len(content) <= _READ_AT_ONCE:
        piece = os.pread(descriptor, max(size - len(content), _CHUNK), len(content))
        if not piece:
            break
        content += piece
    return content
