"""From a user's key to the session that seals and opens datagrams."""

import hashlib

from batskit._base.core import native
from batskit._base.errors import InputError, warn
from batskit._base.files import FilePath, read_bytes

_SAFE_KEY_BYTES = 16
_LARGEST_KEY_FILE = 2**20
_HMAC_BLOCK = 64  # a longer key is hashed first, by RFC 2104


def read_key(path: FilePath) -> bytes:
    """The line ending that an editor adds is no part of the key."""
    return read_bytes(path, _LARGEST_KEY_FILE).rstrip(b"\r\n")


def session_for(key: bytes | None) -> "native.Session":
    if key is None:
        return native.Session(b"")
    if not (isinstance(key, bytes) and key):
        raise InputError(f"a key must be some bytes, and {_SAFE_KEY_BYTES} or more to be safe")
    if len(key) < _SAFE_KEY_BYTES:
        warn(
            f"a key of {len(key)} bytes can be guessed; use {_SAFE_KEY_BYTES} random bytes or more"
        )
    return native.Session(hashlib.sha256(key).digest() if len(key) > _HMAC_BLOCK else key)
