"""Key files, and the session that a key stands for."""

import base64
import binascii
import os
import re
import secrets

from batskit._base.drafts import PRIVATE
from batskit._base.errors import InputError, JobError, warn
from batskit._base.files import (
    FilePath,
    check_output,
    decode_text,
    name_of,
    read_bytes,
    sync_folder,
)
from batskit._base.progress import remark
from batskit._transport.secure.sessions import Session

_MARK, _VERSION = "batskit-key-", 1
_KEY_BYTES, _MOST_KEYS = 32, 16
_SAFE_KEY_BYTES = 16  # of one that only authenticates
_LARGEST_KEY_FILE = 2**20


def keygen(output: FilePath | None = None) -> bytes:
    """Make a key that encrypts the links. Every node of a line needs the same.

    Args:
        output: A new file to write it to, which only its owner can read.

    Returns:
        What that file holds, which the other functions take as their `key`.

    Raises:
        InputError: The file is there already, or cannot be made.
        JobError: Writing failed.

    >>> batskit.keygen("site.key")[:14]
    b'batskit-key-1:'
    """
    secret = base64.b64encode(secrets.token_bytes(_KEY_BYTES)).decode()
    line = f"{_MARK}{_VERSION}:{secret}\n".encode()
    if output is None:
        return line
    check_output(output)
    try:
        descriptor = os.open(output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, PRIVATE)
    except OSError as error:
        cause = (
            "a key may be in use, and is never replaced"
            if os.path.lexists(output)
            else error.strerror
        )
        raise InputError(f"cannot make {name_of(output)}: {cause}") from None
    try:
        with open(descriptor, "wb") as file:
            file.write(line)
            file.flush()
            os.fsync(descriptor)
        sync_folder(output)
    except OSError as error:
        os.unlink(output)
        raise JobError(f"{name_of(output)} was not written: {error.strerror}") from None
    return line


def read_key(path: FilePath) -> bytes:
    """The line ending that an editor adds is no part of the key."""
    key = read_bytes(path, _LARGEST_KEY_FILE)
    if _is_from_keygen(key):
        return key
    remark(f"The key in {name_of(path)} does not encrypt; `batskit keygen` makes one that does")
    return key.rstrip(b"\r\n")


def session_for(key: bytes | None) -> Session:
    if key is None:
        return Session()
    if not (isinstance(key, bytes) and key):
        raise InputError(f"a key must be some bytes, and {_SAFE_KEY_BYTES} or more to be safe")
    if _is_from_keygen(key):
        from batskit._transport.secure.encryption import Encryption  # which takes long to load

        return Encryption(_keys_in(key))
    if len(key) < _SAFE_KEY_BYTES:
        warn(
            f"a key of {len(key)} bytes can be guessed; use {_SAFE_KEY_BYTES} random bytes or more"
        )
    return Session(key)


def _is_from_keygen(key: bytes) -> bool:
    """One that an editor has changed must not pass for a key that only authenticates."""
    return _MARK.encode() in key.replace(b"\0", b"").lower()


def _keys_in(content: bytes) -> list[bytes]:
    keys = []
    for number, line in enumerate(decode_text(content, "the key file").split("\n"), 1):
        mark, _, secret = line.partition("#")[0].strip().partition(":")
        if not mark:
            continue
        if re.fullmatch(rf"{_MARK}[1-9]\d*", mark) and mark != f"{_MARK}{_VERSION}":
            raise InputError(
                f"the key on line {number} is from a newer batskit, so upgrade batskit"
            )
        try:
            keys.append(base64.b64decode(secret, validate=True))
        except (binascii.Error, ValueError):
            keys.append(b"")
        if mark != f"{_MARK}{_VERSION}" or len(keys[-1]) != _KEY_BYTES:
            raise InputError(f"line {number} of the key file is not a key as keygen writes it")
    if not 1 <= len(keys) <= _MOST_KEYS:
        raise InputError(f"a key file holds 1 to {_MOST_KEYS} keys, not {len(keys)}")
    return keys
