"""Reading within a limit, and writing whole or not at all."""

import codecs
import contextlib
import errno
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from batskit._base import drafts, limits, pipes
from batskit._base.errors import InputError, JobError, plain, shown

FilePath = str | os.PathLike[str]


def name_of(path: FilePath) -> str:
    """A path as messages show it."""
    return plain(os.fspath(path))


def _checked(path: FilePath) -> str:
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not name or "\0" in name:
        raise InputError(f"{shown(path)} is not a file name")
    return name


def open_input(path: FilePath) -> BinaryIO:
    try:
        return open(_checked(path), "rb")
    except OSError as error:
        raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None


def read_bytes(path: FilePath, limit: int = limits.FILE_BYTES) -> bytes:
    with open_input(path) as file:
        data = bytearray()
        too_long = os.fstat(file.fileno()).st_size > limit
        while not too_long:
            chunk = pipes.read_fully(file, 2**20)
            if not chunk:
                break
            data += chunk
            too_long = len(data) > limit
    if too_long:
        raise InputError(f"{name_of(path)} is larger than the limit of {limit >> 20} MB")
    return bytes(data)


def decode_text(data: bytes, name: str) -> str:
    """Text as editors and spreadsheets save it, with every line ending made a newline."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:200]:  # without a mark, UTF-16 shows by the zero half of each Latin letter
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not a text file")


def read_text(path: FilePath, limit: int = limits.FILE_BYTES) -> str:
    return decode_text(read_bytes(path, limit), name_of(path))


def check_output(path: FilePath, others: Iterable[FilePath] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or is one of `others`."""
    target = os.path.realpath(_checked(path))
    if is_stream(path):
        return
    for other in others:
        both_exist = os.path.exists(path) and os.path.exists(other)
        if target == os.path.realpath(other) or (both_exist and os.path.samefile(path, other)):
            raise InputError(
                f"writing {name_of(path)} would overwrite {name_of(other)}; choose another name"
            )
    folder = os.path.dirname(target)
    if os.path.isdir(target) or os.fspath(path).endswith(os.sep):
        raise InputError(f"cannot write {name_of(path)}: it is a folder")
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {name_of(path)}: its folder does not exist")
    if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise InputError(f"cannot write {name_of(path)}: permission denied")


def is_stream(path: FilePath) -> bool:
    if os.fspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):  # even if redirected
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextlib.contextmanager
def whole_output(
    path: FilePath, *, keep_draft: bool = False, most_open: Callable[[], int] = lambda: 0o7777
) -> Iterator[BinaryIO]:
    """A file that appears under its name, by rename, only if the block ends without an error.

    Until then only its owner can read it. `most_open` then gives the bits that its mode may have.
    With `keep_draft`, the draft is the name with ".part" added. It is opened as it was left, and
    outlasts an error unless it is empty.
    """
    check_output(path)
    target = os.path.realpath(path)
    try:
        if is_stream(path):  # a rename would replace the device or pipe itself
            with io.BufferedWriter(pipes.PatientWriter(path, "ab")) as stream:
                yield stream
            return
        with _kept_draft(target) if keep_draft else _fresh_draft(target) as (draft, file):
            yield file
            file.flush()
            mode = drafts.usual_mode(target) & most_open()
            with contextlib.suppress(PermissionError):  # FAT has no modes
                os.chmod(draft, mode)
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()  # Windows renames no open file
            os.replace(draft, target)
        sync_folder(target)
    except OSError as error:
        raise JobError(f"{name_of(path)} was not written: {error.strerror or error}") from error


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, drafts.PRIVATE)


@contextlib.contextmanager
def _fresh_draft(target: str) -> Iterator[tuple[str, BinaryIO]]:
    while True:
        draft = os.path.join(os.path.dirname(target), drafts.draft_name())
        try:
            with open(draft, "x+b", opener=_privately) as file:
                if drafts.claim(file.fileno(), draft):
                    yield draft, file
                    return
        finally:
            with contextlib.suppress(OSError):
                os.unlink(draft)


@contextlib.contextmanager
def _kept_draft(target: str) -> Iterator[tuple[str, BinaryIO]]:
    """It is locked until it has been renamed, since two writers would mix their files in it."""
    draft = drafts.kept_draft_of(target)
    with open(_privately(draft, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW), "r+b") as file:
        if not drafts.claim(file.fileno(), draft):
            raise JobError(f"another receiver is writing {name_of(draft)}; stop that one first")
        try:
            yield draft, file
        except BaseException:
            with contextlib.suppress(OSError):
                if file.seek(0, os.SEEK_END) == 0:
                    os.unlink(draft)
            raise


def sync_folder(path: FilePath) -> None:
    """Make a file's name, and not only its bytes, outlast a power cut."""
    try:
        folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
    except PermissionError:  # a drop box, or any folder of Windows, cannot be opened
        return
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(folder)


def write_text(path: FilePath, text: str) -> None:
    with whole_output(path) as file:
        file.write(text.encode())
