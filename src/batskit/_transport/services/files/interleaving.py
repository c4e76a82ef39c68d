"""The order of batches where no acknowledgement comes: a fixed number for each block."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from batskit._base.core import native
from batskit._base.errors import counted, warn
from batskit._model.code import Code
from batskit._model.networks import LineNetwork, checked_interleave
from batskit._transport.services.files.blocks import Blocks, batches_for

# Batches whose packets take turns on the wire, each as its block's encoder and its number.
Group: TypeAlias = list[tuple[native.Encoder, int]]


def depth_asked(interleave: int | None, code: Code) -> int | None:
    """The depth given, or else the deepest that the code was designed for, if either is set."""
    if interleave is not None:
        return checked_interleave(interleave)
    depths = [network.interleave for network in code.networks if isinstance(network, LineNetwork)]
    return max((depth for depth in depths if depth > 1), default=None)


def groups_of(
    encoders: list[native.Encoder],
    code: Code,
    numbers: Sequence[int],
    promised: int,
    *,
    alone: bool,
    proven: Mapping[int, int] | None = None,
) -> Iterator[Group]:
    """The blocks' batches of these `numbers`, with one batch of each block in a group.

    `promised` is the depth that the user relies on, and `alone` says that no other batches will
    come to help these. `proven` has the batches that are enough, by a block's packets.
    """
    counts = [
        proven.get(one.packets, len(numbers)) if proven else batches_for(one, code, len(numbers))
        for one in encoders
    ]
    if encoders[0].block == 0 and alone and counts[0] * code.batch_size < encoders[0].packets:
        warn(f"too few batches: {len(numbers)} cannot carry a block without further ones")
    full_blocks = counts.count(len(numbers))
    if promised > max(full_blocks, 1):
        warn(
            f"the file fills only {counted(full_blocks, 'block')} of the {promised} to "
            "interleave, so bursts hit harder and the code's target does not hold; use more "
            "batches, or a smaller packet size"
        )
    for turn in range(max(counts)):
        yield [
            (encoder, numbers[turn])
            for encoder, count in zip(encoders, counts, strict=True)
            if turn < count
        ]


def sets_of(blocks: Blocks, depth: int) -> Iterator[list[native.Encoder]]:
    """`depth` blocks at a time. Those left over join the last set, which keeps it deep enough."""
    if depth == 1:
        yield from ([encoder] for encoder in blocks)
        return
    waiting: list[native.Encoder] = []
    while not blocks.ended:
        before = blocks.size
        waiting.append(next(blocks))
        # A block is short where the file ends or a pipe pauses, and nothing waits for the next.
        is_cut = blocks.ended or blocks.size - before < blocks.block_size
        if not is_cut and len(waiting) < 2 * depth:
            continue
        taken = len(waiting) if is_cut else depth
        yield waiting[:taken]
        waiting = waiting[taken:]
