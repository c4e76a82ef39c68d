"""From a channel's probabilities to the whole weights that the C++ trials draw from."""

import functools

from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._model.channels import Channel, Floats, decodable, thresholds_by_rank
from batskit._model.degrees import whole_weights
from batskit._model.lines import Line

# Each link that differs from the one before has a table of (M + 1)² S² weights, for S states.
_MOST_WEIGHTS = 10_000_000


@functools.lru_cache(maxsize=32)
def native_channel(channel: Channel, field: int) -> native.Channel:
    hops, by_rank = [], []
    if channel.memory:
        hops = _hops(channel.memory)
        by_rank = [_weights(row) for row in thresholds_by_rank(channel.ranks.batch_size, field).T]
    return native.Channel(
        ranks=whole_weights(channel.ranks.probabilities, native.CHANCE_BITS),
        thresholds=_weights(decodable(channel.ranks, field)[0]),
        hops=hops,
        thresholds_by_rank=by_rank,
    )


def check_size(line: Line) -> None:
    """Refuses a line whose tables are too large, without computing any."""
    states = sum(link.states**2 for link in line.links_with_a_new_hop())
    if line.has_memory and (line.batch_size + 1) ** 2 * states > _MOST_WEIGHTS:
        raise InputError(
            f"{len(line.links)} different links with bursts are too many to simulate with "
            f"batches of {line.batch_size}; use fewer links or smaller batches"
        )


def _hops(line: Line) -> list[native.Hop]:
    hops: list[native.Hop] = []
    previous = None
    check_size(line)
    for hop in line.hops():
        if hop is previous:
            hops.append(hops[-1])
            continue
        previous = hop
        moves = hop.table.reshape((line.batch_size + 1) * hop.start.size, -1)
        hops.append(native.Hop(start=_weights(hop.start), moves=[_weights(row) for row in moves]))
    return hops


def _weights(chances: Floats) -> list[int]:
    return whole_weights(chances.tolist(), native.CHANCE_BITS)
