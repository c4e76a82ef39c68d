"""What a file's content is packed in: gzip is undone here, and the binary formats are told by
their first bytes, without importing their readers."""

import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO, Any

from batskit._base import pipes
from batskit._base.errors import InputError
from batskit._base.files import FilePath, name_of, open_input
from batskit._formats.tables.text import text_of

NPY_MARK, ZIP_MARK = b"\x93NUMPY", b"PK\3\4"

_OLD_WORKBOOK_MARK = b"\xd0\xcf\x11\xe0"
_GZIP_MARK = b"\x1f\x8b"
_GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)
_MARK_BYTES = 4
_PIECE_BYTES = 2**20
# pcap with times in microseconds and in nanoseconds, and pcapng. Each may be in either byte order.
_CAPTURE_MARKS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\n\r\r\n")


@contextlib.contextmanager
def open_unpacked(path: FilePath) -> Iterator[tuple[IO[bytes], bytes]]:
    """A file's content, plain or gzipped, and a look at its first bytes. It may be a pipe."""
    file: Any
    with open_input(path) as file:
        try:
            if file.peek(_MARK_BYTES).startswith(_GZIP_MARK):
                file = gzip.GzipFile(fileobj=file)
            yield file, file.peek(_MARK_BYTES)
        except _GZIP_ERRORS:
            raise InputError(
                f"{name_of(path)} is a gzip file that is damaged or cut short"
            ) from None


def read_rest(file: IO[bytes], name: str, limit: int) -> bytes:
    """No more than a piece past `limit` is ever read or unpacked."""
    content = io.BytesIO()
    while piece := pipes.read_fully(file, _PIECE_BYTES):
        if content.tell() + len(piece) > limit:
            unpacked = " once unpacked" if isinstance(file, gzip.GzipFile) else ""
            raise InputError(f"{name} is larger than the limit of {limit >> 20} MB{unpacked}")
        content.write(piece)
    return content.getvalue()


def read_unpacked(path: FilePath, limit: int) -> bytes:
    with open_unpacked(path) as (file, _):
        return read_rest(file, name_of(path), limit)


def is_capture(data: bytes) -> bool:
    mark = data[:_MARK_BYTES]
    if mark == mark[::-1] and b"\0" not in data[:8]:  # pcapng's mark could be empty lines of text
        return False
    return mark in _CAPTURE_MARKS or mark[::-1] in _CAPTURE_MARKS


def text_in(data: bytes, name: str, advice: str) -> str | None:
    """A file's text, or None if it holds the arrays of NumPy or MATLAB. Others are refused."""
    # MATLAB's version 4 has no mark, so its name must tell. With -ascii, MATLAB saves plain text.
    is_matlab = data.startswith(b"MATLAB") or name.lower().endswith((".mat", ".mat.gz"))
    is_zip = data.startswith(ZIP_MARK)  # as an .npz file is, and a workbook
    if data.startswith(NPY_MARK) or (is_zip and b".npy" in data) or (is_matlab and b"\0" in data):
        return None
    if is_zip or data.startswith(_OLD_WORKBOOK_MARK):
        raise InputError(f"workbooks and archives are not read; {advice}")
    text = text_of(data)
    if text is None:
        raise InputError(f"its format is not known; {advice}")
    return text
