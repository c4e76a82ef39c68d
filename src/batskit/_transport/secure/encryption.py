"""Encrypted links: a Noise handshake where there is a way back, and a salted key elsewhere."""

import copy
import os
import secrets

from batskit._base.core import native
from batskit._transport.secure.ciphers import AES, CHACHA, ciphers
from batskit._transport.secure.noise import Handshake, hkdf
from batskit._transport.secure.sessions import ENCRYPTED, ENVELOPE, Session

_CALLS = {CHACHA: b"\xd0", AES: b"\xd1"}  # a datagram's first byte
_ANSWER, _SALTED = b"\xd2", b"\xd3"
_PROLOGUE, _SALTED_USE = b"batskit 1", b"batskit salted 1"
_INDEX_BYTES, _SALT_BYTES, _COUNT_BYTES = 3, 12, 4

_MOST_CALLS = 256  # that wait for an answer; a link with a long way makes some dozens
_MOST_TRIALS = 256  # of handshakes and salts in one turn, so that a flood holds up little else
# The neighbour may have no instructions for AES, so one call in so many offers the other cipher.
_CALLS_PER_CHACHA = 4
_SWEEP_SECONDS = 10.0


class Encryption(Session):
    """It accepts any of its `keys`, and calls with the first."""

    def __init__(self, keys: list[bytes]) -> None:
        self.kind, self.overhead, self._keys = ENCRYPTED, native.SEAL_BYTES, keys
        self._vault = native.Vault(ciphers()[CHACHA])
        self._calls: dict[int, Handshake] = {}  # by this end's index
        self._answers: dict[int, tuple[Handshake, bytes]] = {}  # likewise, with the caller's
        self._calls_made, self._sweep_at, self._salted_with = 0, 0.0, b""

    def following(self, earlier: Session) -> Session:
        """Links go on, unless a key that they may rest on is gone."""
        if not (isinstance(earlier, Encryption) and set(earlier._keys) <= set(self._keys)):
            return self
        earlier._keys = self._keys
        return earlier

    def seal(self, outbox: native.Outbox, now: float) -> None:
        if outbox.is_call or outbox.session in self._answers:
            datagrams = outbox.datagrams()
            outbox.clear()
            for hello in datagrams if outbox.is_call else ():
                outbox.add(self._call(hello))
            if not outbox.is_call and (answer := self._answer(outbox.session, datagrams[0], now)):
                outbox.add(answer)
            return
        # Nothing is kept from one run to the next, so a fresh salt is all that keeps nonces apart.
        if self._vault.needs_salt(outbox, now) or self._salted_with != self._keys[0]:
            salt, self._salted_with = os.urandom(_SALT_BYTES), self._keys[0]
            self._vault.set_salt(salt, _salted_key(self._keys[0], salt), now)
        self._vault.seal(outbox, now)

    def open(self, inbox: native.Inbox, now: float) -> bool:
        if now >= self._sweep_at:
            self._sweep_at = now + _SWEEP_SECONDS
            self._vault.expire(now)
        start, trials, salted = inbox.first_bytes(len(ENVELOPE)), 0, dict[bytes, bytes]()
        suspect = start if start[:1] < _CALLS[CHACHA] else b""
        for datagram, sender in self._vault.open(inbox, now):
            kind, rest = datagram[:1], datagram[1:]
            trials += kind != _SALTED or rest[:_SALT_BYTES] not in salted
            if trials > _MOST_TRIALS:
                inbox.unauthenticated += 1
            elif opened := self._open_one(kind, rest, salted, now):
                inbox.add(opened[0], sender, opened[1])
            else:
                inbox.unauthenticated += 1
                # What is left of earlier sessions after a restart says nothing of anybody's key,
                # and nor does a call in a cipher that this processor lacks.
                if kind == _SALTED or kind in (_CALLS[name] for name in ciphers()):
                    suspect = kind
        return self._note_refusals(suspect, len(suspect))

    def _open_one(
        self, kind: bytes, rest: bytes, salted: dict[bytes, bytes], now: float
    ) -> tuple[bytes, int] | None:
        """The content, and the index of its session or 0."""
        if kind == _SALTED:
            return self._open_salted(rest, salted)
        return self._take_answer(rest, now) if kind == _ANSWER else self._take_call(kind, rest)

    def _call(self, hello: bytes) -> bytes:
        """Each has an ephemeral key of its own, since no two hellos are the same."""
        self._calls_made += 1
        cipher = AES if AES in ciphers() and self._calls_made % _CALLS_PER_CHACHA else CHACHA
        index = self._free_index()
        head = index.to_bytes(_INDEX_BYTES)
        self._calls[index] = Handshake(cipher, self._keys[0], _PROLOGUE + head)
        if len(self._calls) > _MOST_CALLS:
            del self._calls[next(iter(self._calls))]
        return _CALLS[cipher] + head + (self._calls[index].write(hello) or b"")

    def _take_call(self, kind: bytes, rest: bytes) -> tuple[bytes, int] | None:
        head, message = rest[:_INDEX_BYTES], rest[_INDEX_BYTES:]
        for cipher in (name for name in ciphers() if _CALLS[name] == kind):
            for key in self._keys:
                handshake = Handshake(cipher, key, _PROLOGUE + head)
                if hello := handshake.read(message):
                    index = self._free_index()
                    self._answers[index] = handshake, head
                    if len(self._answers) > _MOST_TRIALS:
                        del self._answers[next(iter(self._answers))]
                    return hello, index
        return None

    def _answer(self, index: int, welcome: bytes, now: float) -> bytes | None:
        handshake, head = self._answers.pop(index)
        message = handshake.write(index.to_bytes(_INDEX_BYTES) + welcome)
        if not message:
            return None
        receiving, sending = handshake.split()
        self._vault.add_session(
            index,
            int.from_bytes(head),
            handshake.cipher,
            sending,
            receiving,
            is_confirmed=False,
            now=now,
        )
        return _ANSWER + head + message

    def _take_answer(self, rest: bytes, now: float) -> tuple[bytes, int] | None:
        index = int.from_bytes(rest[:_INDEX_BYTES])
        handshake = copy.copy(self._calls.get(index))  # so that a forgery does not spoil it
        payload = handshake and handshake.read(rest[_INDEX_BYTES:])
        if not (handshake and payload):
            return None
        del self._calls[index]
        sending, receiving = handshake.split()
        far_index = int.from_bytes(payload[:_INDEX_BYTES])
        self._vault.add_session(
            index, far_index, handshake.cipher, sending, receiving, is_confirmed=True, now=now
        )
        return payload[_INDEX_BYTES:], index

    def _open_salted(self, rest: bytes, known: dict[bytes, bytes]) -> tuple[bytes, int] | None:
        """`known` has the keys of the salts that have been met in this turn."""
        salt, rest = rest[:_SALT_BYTES], rest[_SALT_BYTES:]
        count, sealed = int.from_bytes(rest[:_COUNT_BYTES]), rest[_COUNT_BYTES:]
        for key in (
            [known[salt]] if salt in known else (_salted_key(one, salt) for one in self._keys)
        ):
            if text := ciphers()[CHACHA].open(key, count, b"", sealed):
                known[salt] = key
                self._vault.add_salt(salt, key)
                return text, 0
        return None

    def _free_index(self) -> int:
        while True:
            index = secrets.randbits(8 * _INDEX_BYTES)
            is_taken = index in self._calls or index in self._answers
            if index and not (is_taken or self._vault.has_session(index)):
                return index


def _salted_key(key: bytes, salt: bytes) -> bytes:
    return hkdf(_SALTED_USE + salt, key, 1)[0]
