"""From a `Code` to what the C++ codec runs on."""

import functools

from batskit._base.core import native
from batskit._model.code import Code, checked_code


def scheme_of(code: Code, tag: int = 0) -> native.Scheme:
    """A `tag` changes only the id that its packets carry."""
    return _scheme_of(checked_code(code), tag)


@functools.lru_cache(maxsize=8)
def _scheme_of(code: Code, tag: int) -> native.Scheme:
    return code._scheme(tag)


def wrong_code(scheme: native.Scheme, packet: native.Packet) -> str:
    return (
        f"the packets were made with another code ({packet.code:08x}, and this is "
        f"{scheme.id:08x}); both ends need the same code file"
    )
