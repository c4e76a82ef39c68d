"""From a `Code` to what the C++ codec runs on."""

import functools

from batskit._base.arguments import listed
from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._model.code import Code, checked_code
from batskit._model.ensembles import Ensemble
from batskit._model.fields import FOR_DATA


def scheme_of(code: Code, tag: int = 0) -> native.Scheme:
    """A `tag` changes only the id that its packets carry."""
    return _scheme_of(checked_code(code), tag)


@functools.lru_cache(maxsize=8)
def _scheme_of(code: Code, tag: int) -> native.Scheme:
    if code.field not in FOR_DATA:
        raise InputError(f"data needs a field of {listed(FOR_DATA)}, not {code.field}")
    if isinstance(code.precode, Ensemble):
        raise InputError("data needs one fixed precode, not an ensemble; use peg:L,R")
    checks = code.precode._graph if code.precode else native.Checks(code.symbols, [])
    name = int.from_bytes(code._fingerprint[:4]) ^ tag
    return native.Scheme(
        code.field, checks, code._sampling_rule, code.packets, code.batch_size, name
    )


def wrong_code(scheme: native.Scheme, packet: native.Packet) -> str:
    return (
        f"the packets were made with another code ({packet.code:08x}, and this is "
        f"{scheme.id:08x}); both ends need the same code file"
    )
