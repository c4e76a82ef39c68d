"""Drafts: the hidden files and folders that get their names only once they are whole.

Its writer holds a lock on each. So one that nobody has locked was left by a process that was
killed, and may be removed.
"""

import contextlib
import hashlib
import os
import re
import shutil
import stat
import sys

LONGEST_NAME = 255  # bytes, on the usual file systems
PRIVATE = 0o600

# Earlier releases take no lock, and their drafts' names have only 12 digits.
_DRAFT = re.compile(r"\.batskit-[0-9a-f]{16}\.part")


def draft_name() -> str:
    return f".batskit-{os.urandom(8).hex()}.part"


def with_suffix(name: str, suffix: str) -> str:
    """The name gives up as many whole characters as the suffix needs.

    >>> with_suffix("é" * 127 + "x", ".1")[-3:]
    'é.1'
    """
    while len(os.fsencode(name + suffix)) > LONGEST_NAME:
        name = name[:-1]
    return name + suffix


def kept_draft_of(target: str) -> str:
    """The draft that outlasts a failure. Long names that begin alike get different ones."""
    folder, name = os.path.split(target)
    suffix = ".part"
    if with_suffix(name, suffix) != name + suffix:
        suffix = f".{hashlib.sha256(os.fsencode(name)).hexdigest()[:8]}{suffix}"
    return os.path.join(folder, with_suffix(name, suffix))


def claim(descriptor: int, path: str, folder: int | None = None) -> bool:
    """Locks a draft. Returns False if another has it, or has renamed or removed it meanwhile."""
    if sys.platform == "win32":  # which lets nobody remove an open file
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(descriptor), os.stat(path, dir_fd=folder))
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # some file systems have no locks
        return True


def sweep(folder: str | os.PathLike[str]) -> None:
    """Removes the drafts that killed processes have left there. This may be slow work."""
    import fcntl  # which not every system has

    names = []
    with contextlib.suppress(OSError):
        names = list(filter(_DRAFT.fullmatch, os.listdir(folder)))
    for path in (os.path.join(folder, name) for name in names):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if stat.S_ISDIR(os.fstat(descriptor).st_mode):
                shutil.rmtree(path)
            else:
                os.unlink(path)


def usual_mode(target: str) -> int:
    """That of the file there, or else what the umask and the folder give a new one."""
    if os.path.exists(target):
        return stat.S_IMODE(os.stat(target).st_mode)
    probe = os.path.join(os.path.dirname(target), draft_name())
    try:
        with open(probe, "xb") as file:
            return stat.S_IMODE(os.fstat(file.fileno()).st_mode)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(probe)
