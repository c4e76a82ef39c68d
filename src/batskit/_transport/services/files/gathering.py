"""The packets of a packet file, gathered by batch and by interleaved group."""

from collections.abc import Iterable, Iterator

from batskit._base import limits
from batskit._base.core import native
from batskit._codec.recoding import HeldBatch

# In bytes: how far the reading goes on before a batch counts as over, and how far at the most
# if its group is still arriving.
_LOOK_AHEAD, _MEMORY = 8 * 2**20, 64 * 2**20
_BOOKKEEPING = 1024  # bytes for each batch, beside the square of its size
_LARGEST_GROUP = 2 * limits.INTERLEAVE


def gathered(packets: Iterable[native.Packet], intake: native.Intake) -> Iterator[list[HeldBatch]]:
    """Batches whose packets overlap in the input form a group. All keep their order."""
    held: dict[bytes, HeldBatch] = {}
    spans: dict[bytes, list[int]] = {}  # the bytes that had been read at its first and last packet
    position, look_at = 0, 2 * _LOOK_AHEAD
    for packet in packets:
        name = packet.batch_name
        if name not in held:
            held[name], spans[name] = HeldBatch(packet), [position, position]
            position += _BOOKKEEPING + packet.batch_size**2
        spans[name][1] = position
        position += packet.size
        if not held[name].add(packet.detached()):
            intake.drop("duplicate", 1)
        if position >= look_at:
            look_at = position + _LOOK_AHEAD // 4
            for group in _groups(spans):
                first, last = spans[group[0]][0], max(spans[name][1] for name in group)
                if position - last < _LOOK_AHEAD and position - first < _MEMORY:
                    break
                for name in group:
                    del spans[name]
                yield [held.pop(name) for name in group]
    for group in _groups(spans):
        yield [held[name] for name in group]


def _groups(spans: dict[bytes, list[int]]) -> list[list[bytes]]:
    groups: list[list[bytes]] = []
    end = -1
    for name, (first, last) in spans.items():
        if first > end or len(groups[-1]) == _LARGEST_GROUP:
            groups.append([])
            end = last
        groups[-1].append(name)
        end = max(end, last)
    return groups
