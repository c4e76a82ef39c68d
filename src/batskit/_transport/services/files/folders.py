"""Files from their hidden place to their names in the user's folder.

Every step goes from one open folder to the next and follows no link, so nothing is written outside.
"""

import contextlib
import errno
import itertools
import os
import shutil
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from batskit._base import drafts
from batskit._base.errors import InputError, JobError, counted, shown
from batskit._base.files import FilePath, name_of
from batskit._transport.services.files.labels import Label
from batskit._transport.services.files.staging import (
    Item,
    Staging,
    check_name,
    open_folder,
    set_time,
)

_CHUNK = 2**20


@dataclass(frozen=True)
class Placed:
    """`path` is within the folder. It is not the `name` that was sent if that was taken."""

    name: str
    path: str
    size: int
    was_there: bool = False  # with the same content
    replaced: bool = False  # another file of its name

    def in_words(self) -> str:
        text = f"{self.path}: {counted(self.size, 'byte')}"
        if self.was_there or self.replaced:
            return f"{text}, {'already there' if self.was_there else 'in place of the earlier one'}"
        return (
            text if self.path == self.name else f"{text}; {self.name} is another file, and was kept"
        )


def make_folder(path: FilePath) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", "it is no name")
        raise InputError(f"cannot use the folder {shown(str(path))}: {cause}") from None
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"cannot write in {name_of(path)}: permission denied")


class Placing:
    """One transfer's way into the folder. What has been `note`d stays, whatever goes wrong with
    the rest. Setting `is_cut_off` from another thread ends its work soon."""

    def __init__(self, path: FilePath, note: Callable[[Placed], None], *, overwrite: bool) -> None:
        self._note, self._overwrite, self.is_cut_off = note, overwrite, False
        self._root = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            self.staging = Staging(self._root)
        except OSError:
            os.close(self._root)
            raise

    def close(self) -> None:
        self.staging.close(removes=not self.is_cut_off)
        os.close(self._root)

    def place_file(self, draft: str, file: BinaryIO, label: Label) -> None:
        check_name(label.name)
        if "/" in label.name:
            raise JobError(f"{shown(label.name)} is no name within the folder")
        _close_to(file.fileno(), label.most_open)
        set_time(file.fileno(), label.changed_at)
        os.fsync(file.fileno())
        size = os.fstat(file.fileno()).st_size
        item = Item(label.name, is_folder=False, size=size, mode=label.most_open, changed_at=None)
        path, was_there, replaced = self._name_file(draft, item, self._root)
        os.fsync(self._root)
        self._note(Placed(label.name, path, size, was_there, replaced))

    def place_archive(self) -> None:
        self.staging.finish()
        self._merge("", self._root, "")
        if refused := self.staging.refused:
            more = f", and {len(refused) - 1:,} more were left out" if refused[1:] else ""
            raise JobError(refused[0] + more)

    def _merge(self, staged: str, folder: int, path: str) -> None:
        """Moves what is in a staged folder into one that is there. Both paths end in a slash."""
        for item in self.staging.inside[staged]:
            if self.is_cut_off:
                raise JobError("the receiver was stopped")
            name = staged + item.name
            try:
                if item.is_folder:
                    self._name_folder(name, item, folder, path)
                else:
                    own, was_there, replaced = self._name_file(name, item, folder)
                    self._note(Placed(name, path + own, item.size, was_there, replaced))
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
                self.staging.refused.append(f"{shown(name)}: {error.strerror}")
        os.fsync(folder)

    def _name_folder(self, staged: str, item: Item, parent: int, path: str) -> None:
        is_moved = False
        for name in _names_for(item.name):
            status = _status_of(name, parent)
            if not status:
                is_moved = self._move_folder(staged, item, name, parent)
            if not status or stat.S_ISDIR(status.st_mode):
                break
        with _opened(name, parent) as folder:
            if is_moved:
                self._note_all(f"{staged}/", folder, f"{path}{name}/")
            else:
                _close_to(folder, item.mode | stat.S_IRWXU)
                self._merge(f"{staged}/", folder, f"{path}{name}/")
            if not is_moved and item.changed_at is not None:
                set_time(folder, item.changed_at)
            if not status:
                _close_to(folder, item.mode)

    def _move_folder(self, staged: str, item: Item, name: str, parent: int) -> bool:
        """In one step if it can. Otherwise it leaves a folder of that name to merge with."""
        try:
            os.rename(staged, name, src_dir_fd=self.staging.folder, dst_dir_fd=parent)
        except OSError as error:
            if error.errno not in (errno.EXDEV, errno.ENOTEMPTY, errno.EEXIST):
                raise
            with contextlib.suppress(FileExistsError):
                os.mkdir(name, item.mode | stat.S_IRWXU, dir_fd=parent)
            return False
        return True

    def _note_all(self, staged: str, folder: int, path: str) -> None:
        """For a folder that has been moved whole."""
        for item in self.staging.inside[staged]:
            if not item.is_folder:
                self._note(Placed(staged + item.name, path + item.name, item.size))
                continue
            with _opened(item.name, folder) as inner:
                self._note_all(f"{staged}{item.name}/", inner, f"{path}{item.name}/")
                _close_to(inner, item.mode)

    def _name_file(self, staged: str, item: Item, folder: int) -> tuple[str, bool, bool]:
        """Returns its name, whether it was there already, and whether it has replaced another."""
        for name in _names_for(item.name):
            status = _status_of(name, folder)
            is_file = bool(status and stat.S_ISREG(status.st_mode))
            was_there = is_file and _is_same(staged, self.staging.folder, name, folder, item.mode)
            replaces = bool(self._overwrite and status and not stat.S_ISDIR(status.st_mode))
            if (replaces or not status) and self._move_file(staged, name, folder, replaces):
                return name, was_there, replaces and not was_there
            if was_there:
                break
        return name, True, False

    def _move_file(self, staged: str, name: str, folder: int, replaces: bool) -> bool:
        try:
            return _give_name(staged, self.staging.folder, name, folder, replaces)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
        with _copied(staged, self.staging.folder, folder) as copy:  # to another mount
            return _give_name(copy, folder, name, folder, replaces)


def _names_for(name: str) -> Iterator[str]:
    """A name that is taken gets a number, as in "photo.jpg.1"."""
    yield name
    yield from (drafts.with_suffix(name, f".{number}") for number in itertools.count(1))


def _status_of(name: str, folder: int) -> os.stat_result | None:
    try:
        return os.stat(name, dir_fd=folder, follow_symlinks=False)
    except FileNotFoundError:
        return None


def _give_name(draft: str, origin: int, name: str, folder: int, replaces: bool) -> bool:
    """Returns False if the name is taken. A rename would replace what has it, unlike a link."""
    if not replaces:
        try:
            os.link(draft, name, src_dir_fd=origin, dst_dir_fd=folder)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP):  # FAT has no links
                raise
        else:
            return True
    os.rename(draft, name, src_dir_fd=origin, dst_dir_fd=folder)
    return True


@contextlib.contextmanager
def _opened(name: str, parent: int) -> Iterator[int]:
    folder = open_folder(name, parent)
    try:
        yield folder
    finally:
        os.close(folder)


def _reading(name: str, folder: int) -> BinaryIO:
    return open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder), "rb")


@contextlib.contextmanager
def _copied(name: str, origin: int, folder: int) -> Iterator[str]:
    draft, flags = drafts.draft_name(), os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        with _reading(name, origin) as file:
            status = os.fstat(file.fileno())
            with open(os.open(draft, flags, status.st_mode & 0o777, dir_fd=folder), "wb") as copy:
                drafts.claim(copy.fileno(), draft, folder)
                shutil.copyfileobj(file, copy, _CHUNK)
                copy.flush()
                set_time(copy.fileno(), status.st_mtime_ns)
                os.fsync(copy.fileno())
                yield draft
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft, dir_fd=folder)


def _close_to(descriptor: int, mode: int) -> None:
    """Takes away the permissions that the `mode` lacks."""
    had = stat.S_IMODE(os.fstat(descriptor).st_mode)
    if had & 0o777 & ~mode:
        with contextlib.suppress(PermissionError):  # it is another user's, or FAT's
            os.fchmod(descriptor, had & (mode | ~0o777))


def _is_same(staged: str, origin: int, name: str, folder: int, mode: int) -> bool:
    """If so, the one that is there stands for the one that came, and so is no more open."""
    with (
        contextlib.suppress(PermissionError),
        _reading(staged, origin) as new,
        _reading(name, folder) as old,
    ):
        is_same = os.fstat(new.fileno()).st_size == os.fstat(old.fileno()).st_size and all(
            chunk == old.read(len(chunk)) for chunk in iter(lambda: new.read(_CHUNK), b"")
        )
        if is_same:
            _close_to(old.fileno(), mode | stat.S_IRWXU)
        return is_same
    return False
