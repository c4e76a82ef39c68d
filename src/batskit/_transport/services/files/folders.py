"""Files into a folder, under names that came from the wire and so may be hostile.

Every step goes from one open folder to the next and follows no link, so nothing is written outside.
"""

import contextlib
import errno
import itertools
import os
import shutil
import stat
import tarfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, BinaryIO

from batskit._base.errors import InputError, JobError, counted, shown
from batskit._base.files import FilePath, name_of
from batskit._transport.services.files.labels import Label

_CHUNK = 2**20
_LONGEST_NAME = 255  # bytes, on the usual file systems
_DEEPEST = 128  # folders within folders


@dataclass(frozen=True)
class Placed:
    """`path` is within the folder. It is not the `name` that was sent if that was taken."""

    name: str
    path: str
    size: int
    was_there: bool  # with the same content

    def in_words(self) -> str:
        text = f"{self.path}: {counted(self.size, 'byte')}"
        if self.was_there:
            return f"{text}, already there"
        return (
            text if self.path == self.name else f"{text}; {self.name} is another file, and was kept"
        )


@dataclass(frozen=True)
class Draft:
    name: str
    file: BinaryIO


class Folder:
    def __init__(self, path: FilePath) -> None:
        try:
            os.makedirs(path, exist_ok=True)
            self._root = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except (OSError, TypeError, ValueError) as error:
            cause = getattr(error, "strerror", "it is no name")
            raise InputError(f"cannot use the folder {shown(str(path))}: {cause}") from None
        if not os.access(path, os.W_OK):
            self.close()
            raise InputError(f"cannot write in {name_of(path)}: permission denied")

    def close(self) -> None:
        os.close(self._root)

    @contextlib.contextmanager
    def draft(self) -> Iterator[Draft]:
        name = f".batskit-{os.urandom(6).hex()}.part"
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=self._root)
        try:
            # Unbuffered, so that closing it cannot fail on a full disk.
            with open(descriptor, "r+b", buffering=0) as file:
                yield Draft(name, file)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(name, dir_fd=self._root)

    def place(self, draft: Draft, label: Label, note: Callable[[Placed], None]) -> None:
        """What has been noted stays, whatever goes wrong with the rest."""
        if not label.is_archive:
            if "/" in label.name:
                raise JobError(f"{shown(label.name)} is no name within the folder")
            note(self._name(draft, label))
            os.fsync(self._root)
            return
        draft.file.seek(0)
        try:
            with tarfile.open(fileobj=draft.file, mode="r:", errors="surrogateescape") as archive:
                self._unpack(archive, note)
        except (tarfile.TarError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            raise JobError(
                f"its archive is damaged: {str(error) or 'a header is too long'}"
            ) from None

    def place_copy(self, draft: Draft, label: Label, note: Callable[[Placed], None]) -> None:
        """For a draft that has been placed under another label."""
        if label.is_archive:
            return self.place(draft, label, note)
        draft.file.seek(0)
        with self._draft_of(draft.file) as copy:
            return self.place(copy, label, note)

    @contextlib.contextmanager
    def _draft_of(self, content: IO[bytes]) -> Iterator[Draft]:
        with self.draft() as draft:
            with open(draft.file.fileno(), "wb", closefd=False) as buffered:
                shutil.copyfileobj(content, buffered, _CHUNK)
            yield draft

    def _unpack(self, archive: tarfile.TarFile, note: Callable[[Placed], None]) -> None:
        folders, refused = [], []
        for member in archive:
            try:
                if member.isdir():
                    with self._opened(_parts_of(member.name)):
                        folders.append(member)
                    continue
                content = archive.extractfile(member) if member.type == tarfile.REGTYPE else None
                if content is None or member.issparse():
                    raise JobError(f"{shown(member.name)} is neither a plain file nor a folder")
                with self._draft_of(content) as draft:
                    is_executable = bool(member.mode & stat.S_IXUSR)
                    note(
                        self._name(
                            draft, Label(member.name, round(member.mtime * 1e9), is_executable)
                        )
                    )
            except JobError as error:
                refused.append(str(error))
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
                refused.append(f"{shown(member.name)}: {error.strerror}")
        for member in folders:  # last, since each new file changes its folder's time
            with self._opened(_parts_of(member.name)) as folder:
                os.utime(folder, (member.mtime, member.mtime))
                os.fsync(folder)
        os.fsync(self._root)
        if refused:
            more = f", and {len(refused) - 1:,} more were left out" if refused[1:] else ""
            raise JobError(refused[0] + more)

    def _name(self, draft: Draft, label: Label) -> Placed:
        """A name that is taken gets a number, as in "photo.jpg.1"."""
        *folders, last = _parts_of(label.name)
        descriptor = draft.file.fileno()
        status = os.fstat(descriptor)
        if label.is_executable:  # for those who may read it
            os.fchmod(descriptor, stat.S_IMODE(status.st_mode) | (status.st_mode & 0o444) >> 2)
        os.utime(descriptor, ns=(label.changed_at, label.changed_at))
        os.fsync(descriptor)
        with self._opened(folders) as folder:
            for number in itertools.count():
                suffix = f".{number}" if number else ""
                candidate = os.fsdecode(os.fsencode(last)[: _LONGEST_NAME - len(suffix)]) + suffix
                is_new = self._link(draft.name, candidate, folder)
                if is_new or _is_same(draft.file, candidate, folder):
                    break
        return Placed(
            label.name, "/".join([*folders, candidate]), status.st_size, was_there=not is_new
        )

    def _link(self, draft: str, name: str, folder: int) -> bool:
        """Gives the draft this name too, unless it is taken. A rename would replace what has it."""
        try:
            os.link(draft, name, src_dir_fd=self._root, dst_dir_fd=folder)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP):
                raise
            if os.access(name, os.F_OK, dir_fd=folder, follow_symlinks=False):
                return False
            os.rename(draft, name, src_dir_fd=self._root, dst_dir_fd=folder)  # FAT has no links
        return True

    @contextlib.contextmanager
    def _opened(self, parts: list[str]) -> Iterator[int]:
        """The folder of that path, which is made if need be."""
        folder = os.dup(self._root)
        try:
            for part in parts:
                with contextlib.suppress(FileExistsError):
                    os.mkdir(part, dir_fd=folder)
                try:
                    inner = os.open(
                        part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder
                    )
                except OSError as error:
                    if error.errno not in (errno.ENOTDIR, errno.ELOOP):
                        raise
                    raise JobError(
                        f"{shown(part)} is a file or a link here, and no folder"
                    ) from None
                os.close(folder)
                folder = inner
            yield folder
        finally:
            os.close(folder)


def _parts_of(name: str) -> list[str]:
    parts = name.split("/")
    for part in parts:
        if part in ("", ".", "..") or "\0" in part or len(os.fsencode(part)) > _LONGEST_NAME:
            raise JobError(f"{shown(name)} is no name within the folder")
    if len(parts) > _DEEPEST:
        raise JobError(f"{shown(name)} lies over {_DEEPEST} folders deep")
    return parts


def _is_same(draft: IO[bytes], name: str, folder: int) -> bool:
    status = os.stat(name, dir_fd=folder, follow_symlinks=False)
    if not stat.S_ISREG(status.st_mode) or status.st_size != os.fstat(draft.fileno()).st_size:
        return False
    draft.seek(0)
    with open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW, dir_fd=folder), "rb") as other:
        return all(
            chunk == other.read(len(chunk)) for chunk in iter(lambda: draft.read(_CHUNK), b"")
        )
