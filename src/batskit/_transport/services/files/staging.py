"""The hidden place in which a transfer's files wait until its digest holds.

Only its owner can enter it, and nothing in it is a link. Names come from the wire, and so may be
hostile.
"""

import contextlib
import ctypes
import errno
import os
import shutil
import stat
import sys
from collections import defaultdict
from typing import BinaryIO, NamedTuple

from batskit._base import drafts, limits
from batskit._base.errors import JobError, shown
from batskit._transport.services.files import tar

_OWNER = stat.S_IRWXU
_FEW = 16  # so many files are synced one by one, and more together with their whole file system
_TIMES = -(2**63), 2**63 - 1


class Item(NamedTuple):
    name: str  # within its folder
    is_folder: bool
    size: int
    mode: int
    changed_at: int | None


class Staging:
    """`inside` lists each folder's items, by its path and a slash. `refused` has the causes for
    which members of an archive were left out."""

    def __init__(self, root: int) -> None:
        self._root = root
        self.inside = defaultdict[str, list[Item]](list)
        self.refused: list[str] = []
        self._reader, self._count = tar.Reader(), 0
        self._writing: tuple[int, tar.Member] | None = None
        self._left = 0  # bytes of that file
        while True:
            self._name = drafts.draft_name()
            os.mkdir(self._name, _OWNER, dir_fd=root)
            with contextlib.suppress(FileNotFoundError):  # another receiver has swept it away
                self.folder = open_folder(self._name, root)
                if drafts.claim(self.folder, self._name, root):
                    return
                os.close(self.folder)

    def close(self, *, removes: bool = True) -> None:
        """What is not removed now is swept away when a receiver next starts there."""
        if self._writing:
            os.close(self._writing[0])
        if removes:
            shutil.rmtree(self._name, ignore_errors=True, dir_fd=self._root)
        os.close(self.folder)

    def new_file(self) -> tuple[str, BinaryIO]:
        """It has every permission that the umask leaves, and closing it cannot fail."""
        name, flags = drafts.draft_name(), os.O_RDWR | os.O_CREAT | os.O_EXCL
        return name, open(os.open(name, flags, 0o777, dir_fd=self.folder), "r+b", buffering=0)

    def unpack(self, data: bytes) -> None:
        """Takes the next bytes of an archive."""
        for piece in self._reader.feed(data):
            if isinstance(piece, tar.Member):
                self._begin(piece)
            elif self._writing:
                self._left -= len(piece)
                while piece:
                    piece = piece[os.write(self._writing[0], piece) :]
            if self._writing and not self._left:
                (descriptor, member), self._writing = self._writing, None
                try:
                    set_time(descriptor, member.changed_at)
                finally:
                    os.close(descriptor)

    def finish(self) -> None:
        """Brings all that was unpacked to the disk."""
        if not self._reader.has_ended:
            raise JobError("its archive is damaged: it ends too soon")
        items = ((folder + one.name, one) for folder, all in self.inside.items() for one in all)
        is_one_by_one = self._count <= _FEW or sys.platform != "linux"
        for path, item in items:
            if item.is_folder and item.changed_at is not None:  # each new file has changed it
                set_time(path, item.changed_at, self.folder)
            if is_one_by_one:
                with contextlib.suppress(PermissionError):  # not even its owner may read it
                    _sync(os.open(path, os.O_RDONLY, dir_fd=self.folder))
        if not is_one_by_one and ctypes.CDLL(None, use_errno=True).syncfs(self.folder):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def _begin(self, member: tar.Member) -> None:
        try:
            check_name(member.name)
            if member.kind not in (tar.FILE, tar.FOLDER):
                raise JobError(f"{shown(member.name)} is neither a plain file nor a folder")
            self._make(member.name, member)
        except JobError as error:
            self.refused.append(str(error))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.ENOENT):
                raise
            self.refused.append(f"{shown(member.name)}: {error.strerror}")

    def _make(self, path: str, member: tar.Member | None) -> None:
        """Without a `member` it is a folder that the archive only implies."""
        parent, slash, name = path.rpartition("/")
        if parent and parent + slash not in self.inside:
            self._make(parent, None)
        mode = member.mode if member else 0o777
        is_folder = not member or member.kind == tar.FOLDER
        if is_folder:
            os.mkdir(path, mode | _OWNER, dir_fd=self.folder)
            self.inside[path + "/"] = []
        elif member:
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            self._writing = os.open(path, flags, mode, dir_fd=self.folder), member
            self._left = member.size
        size, changed_at = (member.size, member.changed_at) if member else (0, None)
        self.inside[parent + slash].append(Item(name, is_folder, size, mode, changed_at))
        self._count += 1


def check_name(name: str) -> None:
    parts = os.fsencode(name).split(b"/")
    for part in parts:
        if part in (b"", b".", b"..") or 0 in part or len(part) > drafts.LONGEST_NAME:
            raise JobError(f"{shown(name)} is no name within the folder")
    if len(parts) > limits.FOLDER_DEPTH:
        raise JobError(f"{shown(name)} lies over {limits.FOLDER_DEPTH} folders deep")


def open_folder(name: str, within: int) -> int:
    return os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=within)


def set_time(file: str | int, nanoseconds: int, within: int | None = None) -> None:
    nanoseconds = min(max(nanoseconds, _TIMES[0]), _TIMES[1])
    with contextlib.suppress(PermissionError):  # it is another user's
        os.utime(file, ns=(nanoseconds, nanoseconds), dir_fd=within)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
