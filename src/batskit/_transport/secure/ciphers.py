"""libsodium's ciphers, from the copy that PyNaCl carries, for the C++ core to call."""

import functools

import nacl.bindings  # which starts the library
from nacl._sodium import ffi, lib  # type: ignore[import-not-found]

from batskit._base.core import native
from batskit._base.errors import JobError

CHACHA, AES = "ChaChaPoly", "AESGCM"  # as Noise names them

_FUNCTIONS = {CHACHA: "crypto_aead_chacha20poly1305_ietf", AES: "crypto_aead_aes256gcm"}
# What OpenSSL makes of the text "known", with the key 0, 1, ..., 31, the count 1 and the data "ad".
_KNOWN_ANSWERS = {
    CHACHA: "f4399c28db9c456b7f459f81dfb5a447d9d2bc7553",
    AES: "7eb8d08b2ac74db646b9e848ca6dc89b7b6c534858",
}


@functools.cache
def ciphers() -> dict[str, native.Cipher]:
    """AES is there only where the processor has instructions for it, and is then far faster."""
    return {name: _tested(name) for name in [CHACHA, AES][: 1 + native.has_aes_instructions()]}


def _tested(name: str) -> native.Cipher:
    """The functions come through a private module of PyNaCl's, and so are not taken on trust."""
    encrypt, decrypt = (
        int(ffi.cast("uintptr_t", ffi.addressof(lib, f"{_FUNCTIONS[name]}_{job}")))
        for job in ("encrypt", "decrypt")
    )
    cipher = native.Cipher(encrypt, decrypt, counts_big_endian=name == AES)
    key, sealed = bytes(range(32)), bytes.fromhex(_KNOWN_ANSWERS[name])
    opened = [cipher.open(key, 1, data, sealed) for data in (b"ad", b"other")]
    if cipher.seal(key, 1, b"ad", b"known") != sealed or opened != [b"known", None]:
        raise JobError(
            f"{name} fails its test in PyNaCl {nacl.__version__}; install another version"
        )
    return cipher
