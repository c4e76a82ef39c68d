"""The files and folders that are to be sent, and those of them that are left out."""

import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from batskit._base import limits
from batskit._base.errors import InputError, warn
from batskit._base.files import FilePath, name_of
from batskit._base.progress import working


class Listed(NamedTuple):
    path: str
    name: str  # as it is sent
    size: int
    changed_at: int  # nanoseconds
    mode: int

    @property
    def is_named(self) -> bool:
        """Links are followed only where the user has named them."""
        return "/" not in self.name


@dataclass
class LeftOut:
    """Each has its `path` and its `reason`. Some are `failures`: files that should have gone."""

    all: list[dict[str, str]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def add(self, path: str, reason: str, *, is_failure: bool = False) -> None:
        self.all.append({"path": path, "reason": reason})
        if is_failure:
            self.failures.append(path)
        warn(f"{name_of(path)} is left out: {reason}")


REMOVED, NO_FILE = "it was removed before its turn", "it is a link or a device"


def listed(paths: Sequence[FilePath], left_out: LeftOut) -> Iterator[Listed]:
    """What could not be delivered is refused here, before anything is sent."""
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
    seen = {""}
    for name in names:
        if name in seen:
            raise InputError(
                f"each file or folder needs a name of its own, unlike '{name_of(name)}'"
            )
        seen.add(name)
    waiting = [(os.fspath(path), name) for path, name in zip(paths, names, strict=True)][::-1]
    with working("Listing the files") as step:
        while waiting:
            path, name = waiting.pop()
            if name.count("/") >= limits.FOLDER_DEPTH:
                raise InputError(f"{name_of(path)} lies over {limits.FOLDER_DEPTH} folders deep")
            try:
                status = os.stat(path, follow_symlinks="/" not in name)
                if stat.S_ISDIR(status.st_mode):
                    inside = sorted(os.listdir(path), reverse=True)
                    waiting += [(os.path.join(path, one), f"{name}/{one}") for one in inside]
                elif not stat.S_ISREG(status.st_mode):
                    left_out.add(path, NO_FILE)
                    continue
                elif not os.access(path, os.R_OK):
                    open(path, "rb").close()  # for the cause
            except OSError as error:
                if not (isinstance(error, FileNotFoundError) and "/" in name):
                    raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None
                left_out.add(path, REMOVED)
                continue
            yield Listed(path, name, status.st_size, status.st_mtime_ns, status.st_mode)
            step.advance()


def note_latecomers(files: Sequence[Listed], left_out: LeftOut) -> None:
    """Names what has been added to the folders since they were listed."""
    known = {one.path for one in files} | {one["path"] for one in left_out.all}
    for folder in (one for one in files if stat.S_ISDIR(one.mode)):
        try:
            inside = sorted(os.path.join(folder.path, one) for one in os.listdir(folder.path))
        except OSError:
            continue
        for path in (one for one in inside if one not in known):
            left_out.add(path, "it was added after its folder was listed")
