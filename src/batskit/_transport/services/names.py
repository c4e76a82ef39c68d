"""A service's name, and the tag that stands for it on the wire."""

import hashlib
import unicodedata

from batskit._base.errors import InputError, shown

_LONGEST = 64  # characters


def checked_service(name: object) -> str:
    """None, for no name, becomes the empty text."""
    if name is not None and not (
        isinstance(name, str) and 1 <= len(name) <= _LONGEST and name.isprintable()
    ):
        raise InputError(
            f"a service's name has 1 to {_LONGEST} printable characters, unlike {shown(name)}"
        )
    return unicodedata.normalize("NFC", name or "")


def tag_of(name: str) -> int:
    """
    >>> hex(tag_of("camera")), tag_of("")
    ('0x89e8b951', 0)
    """
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) | 1 if name else 0


def in_words(name: str) -> str:
    return f"the service {shown(name)}" if name else "traffic without a service's name"
