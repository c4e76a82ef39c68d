"""How many batches a one-way file needs, by a proof for the whole of it."""

import os
from collections import Counter

from batskit._base.errors import InputError
from batskit._model.code import Code
from batskit._model.networks import LineNetwork
from batskit._transport.services.files.inputs import Input


def proven_for(
    file: Input, code: Code, packet_size: int, network: LineNetwork, target: float
) -> tuple[dict[int, int], float]:
    """The batches for a block, by its packets, and a bound on the chance that any block fails.

    That is the sum over the blocks, of which the label is one, so each gets an equal share of the
    target.
    """
    from batskit._analysis.proofs import proven_batches  # which takes long to load

    if not file.can_be_read_twice():
        raise InputError("a proof for the whole file needs its size; give a pipe its batches")
    start = file.file.tell()
    size = file.file.seek(0, os.SEEK_END) - start
    file.file.seek(start)
    full, rest = divmod(-(-size // packet_size), code.packets)
    blocks = Counter({code.packets: full}) + Counter([1]) + Counter([rest] if rest else [])
    batches, failure = {}, 0.0
    for packets in {code.packets, *blocks}:
        own = code
        if code.systematic and not code.plan:  # a short block is such a code of its own
            own = Code(
                packets=packets, batch_size=code.batch_size, field=code.field, systematic=True
            )
        batches[packets], each = proven_batches(own, network, target / blocks.total())
        failure += each * blocks[packets]
    return batches, failure
