"""Datagrams, with or without authentication by a shared key."""

import hmac

from batskit._base.core import native
from batskit._base.errors import InputError, warn
from batskit._transport.intake import Intake

_MAGIC = b"\xbaTK\x01"
_TAG_BYTES = 16
_HEAD_BYTES = len(_MAGIC) + _TAG_BYTES


class Envelope:
    """With a key, the magic and half the content's HMAC-SHA-256 go before the content."""

    def __init__(self, key: bytes | None) -> None:
        if key is not None and not (isinstance(key, bytes) and key):
            raise InputError("a key must be some bytes, and 16 or more to be safe")
        if key and len(key) < 16:
            warn(f"a key of {len(key)} bytes can be guessed; use 16 random bytes or more")
        self._keyed = hmac.new(key, digestmod="sha256") if key else None
        self.overhead = _HEAD_BYTES if key else 0

    def _head(self, keyed: hmac.HMAC, content: bytes) -> bytes:
        mac = keyed.copy()
        mac.update(content)
        return _MAGIC + mac.digest()[:_TAG_BYTES]

    def seal(self, contents: list[bytes]) -> list[bytes]:
        if self._keyed is None:
            return contents
        return [self._head(self._keyed, content) + content for content in contents]

    def open(self, datagram: bytes) -> bytes | None:
        """None if it was sealed otherwise than this end would."""
        if self._keyed is None:
            return None if datagram.startswith(_MAGIC) else datagram
        head, content = datagram[:_HEAD_BYTES], datagram[_HEAD_BYTES:]
        return content if hmac.compare_digest(head, self._head(self._keyed, content)) else None

    def packets(self, datagrams: list[bytes], intake: Intake) -> list[native.Packet]:
        """Those that are authentic and sound. Nothing is parsed before it is authenticated."""
        sound = []
        for content in map(self.open, datagrams):
            packet = "unauthenticated" if content is None else native.parse(content)
            if isinstance(packet, str):
                intake.refuse(packet)
            else:
                sound.append(packet)
        return intake.admit(sound)
