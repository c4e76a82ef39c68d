"""The handshake NNpsk0 of the Noise Protocol Framework, revision 34, with X25519 and SHA-256.

    -> psk, e
    <- e, ee

Its names are those of the specification's section 5.
"""

import hashlib
import hmac
import os

import nacl.bindings
import nacl.exceptions

from batskit._transport.secure.ciphers import ciphers

_KEY_BYTES = 32


def hkdf(chaining_key: bytes, material: bytes, outputs: int) -> list[bytes]:
    """RFC 5869's, with the chaining key as its salt and no information."""
    key, found = hmac.digest(chaining_key, material, "sha256"), [b""]
    for number in range(1, outputs + 1):
        found.append(hmac.digest(key, found[-1] + bytes([number]), "sha256"))
    return found[1:]


class Handshake:
    """One end's state. The caller writes and then reads, and the other end reads and then writes.
    A reading gives None if the message is not authentic, which ends the state's use."""

    def __init__(self, cipher: str, psk: bytes, prologue: bytes) -> None:
        self.cipher = ciphers()[cipher]
        name = f"Noise_NNpsk0_25519_{cipher}_SHA256".encode()
        self._hash = name.ljust(32, b"\0") if len(name) <= 32 else hashlib.sha256(name).digest()
        self._chaining_key = self._hash
        self._mix_hash(prologue)
        self._chaining_key, hashed, self._key = hkdf(self._chaining_key, psk, 3)
        self._mix_hash(hashed)
        self._own = self._theirs = b""  # the private and the public ephemeral key

    def write(self, payload: bytes) -> bytes | None:
        self._own = os.urandom(_KEY_BYTES)
        public = nacl.bindings.crypto_scalarmult_base(self._own)
        if not self._mix_ephemeral(public):
            return None
        sealed = self.cipher.seal(self._key, 0, self._hash, payload)
        self._mix_hash(sealed)
        return public + sealed

    def read(self, message: bytes) -> bytes | None:
        self._theirs, sealed = message[:_KEY_BYTES], message[_KEY_BYTES:]
        if not (sealed and self._mix_ephemeral(self._theirs)):
            return None
        payload = self.cipher.open(self._key, 0, self._hash, sealed)
        self._mix_hash(sealed)
        return payload

    def split(self) -> list[bytes]:
        """The keys with which the caller, and the other end, send."""
        return hkdf(self._chaining_key, b"", 2)

    def _mix_ephemeral(self, public: bytes) -> bool:
        self._mix_hash(public)
        self._mix_key(public)
        if self._own and self._theirs:
            try:
                self._mix_key(nacl.bindings.crypto_scalarmult(self._own, self._theirs))
            except nacl.exceptions.CryptoError:  # a point of small order
                return False
        return True

    def _mix_hash(self, data: bytes) -> None:
        self._hash = hashlib.sha256(self._hash + data).digest()

    def _mix_key(self, material: bytes) -> None:
        self._chaining_key, self._key = hkdf(self._chaining_key, material, 2)
