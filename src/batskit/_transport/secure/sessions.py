"""What seals the datagrams that leave a node, and opens those that arrive."""

import hashlib

from batskit._base.core import native

_HMAC_BLOCK = 64  # a longer key is hashed first, by RFC 2104
ENVELOPE = b"\xbaTK"  # begins a datagram with a tag
_FIRST_ENCRYPTED = 0xD0  # the lowest first byte of an encrypted datagram

OPEN, TAGGED, ENCRYPTED = "no key", "a key that only authenticates", "a key from keygen"


class Session:
    """This one leaves datagrams open, or with a key gives each a tag.

    `overhead` is the most that it adds to one. `suspicion` is the likely cause for which the latest
    were refused.
    """

    kind, suspicion = OPEN, ""

    def __init__(self, key: bytes = b"") -> None:
        self._tags = native.Session(hashlib.sha256(key).digest() if len(key) > _HMAC_BLOCK else key)
        self.kind, self.overhead = TAGGED if key else OPEN, self._tags.overhead

    def seal(self, outbox: native.Outbox, now: float) -> None:
        self._tags.seal(outbox)

    def open(self, inbox: native.Inbox, now: float) -> bool:
        """Leaves out what is not authentic, and returns whether there was any."""
        start = inbox.first_bytes(len(ENVELOPE))
        return self._note_refusals(start, self._tags.open(inbox))

    def following(self, earlier: "Session") -> "Session":
        """For a node whose configuration is read again."""
        return self

    def _note_refusals(self, start: bytes, count: int) -> bool:
        if count:
            is_encrypted = bool(start) and start[0] >= _FIRST_ENCRYPTED
            theirs = ENCRYPTED if is_encrypted else TAGGED if start == ENVELOPE else OPEN
            self.suspicion = (
                "their sender most likely has another key"
                if theirs == self.kind
                else f"their sender seems to have {theirs}, and this node has {self.kind}"
            )
        return count > 0
