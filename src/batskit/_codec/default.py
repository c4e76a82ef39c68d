"""The built-in codes."""

import functools
import os

from batskit._model.code import Code


@functools.cache
def default_code() -> Code:
    """The code that the data commands use when they are given none. It never changes.

    It has balanced sampling, and was designed for ML decoding with up to 20 inactivations. A block
    fails at most once in a thousand times with 11 batches over two links at loss 0.1, with 13 over
    four at 0.2, with 16 over two at 0.35, and with 12 where one batch in fifty is lost whole.

    Returns:
        A code for blocks of 128 packets, in batches of 16 over GF(256).

    >>> code = batskit.default_code()
    >>> code.packets, code.batch_size, code.field
    (128, 16, 256)
    """
    return Code.load(os.path.join(os.path.dirname(__file__), "default_code.json"))


@functools.cache
def systematic_code() -> Code:
    """The links' code, which never changes. Nearly any repair packet makes up for any packet."""
    return Code(packets=128, batch_size=16, field=256, systematic=True)
