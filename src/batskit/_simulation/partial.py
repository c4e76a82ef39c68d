"""The share of the source packets that the decoder knows before the block is whole.

That depends on which packets the links lose, and not only on the ranks. So these trials run the
real codec down the line, on payloads of one byte.
"""

import bisect
import functools
import itertools
import random
from collections.abc import Iterator

import numpy as np

from batskit._base.core import native
from batskit._base.parallel import Pool
from batskit._base.progress import working
from batskit._model.code import Code
from batskit._model.curves import Floats, Integers
from batskit._model.lines import Line
from batskit._model.links import Link

_TRIALS_PER_TASK = 10


def recovered_shares(
    code: Code, line: Line, batches: Integers, trials: int, seed: int, pool: Pool
) -> Floats:
    """`[trial, i]`: the share after `batches[i]` batches."""
    senders = [(one.counts.tolist(), one.is_systematic) for one in line.senders()]
    run = functools.partial(_trials, code, line, senders, batches.tolist(), seed)
    tasks = (
        functools.partial(run, range(first, min(first + _TRIALS_PER_TASK, trials)))
        for first in range(0, trials, _TRIALS_PER_TASK)
    )
    shares: list[list[float]] = []
    with working("Decoding in part", trials) as step:
        for found in pool.in_order(tasks, step):
            shares += found
            step.advance(len(found))
    return np.array(shares)


def _trials(
    code: Code,
    line: Line,
    senders: list[tuple[list[float], bool]],
    batches: list[int],
    seed: int,
    trials: range,
) -> list[list[float]]:
    scheme, found = code._scheme(), []
    for trial in trials:
        draw = random.Random(native.derive(seed, trial))
        encoder = native.Encoder(scheme, bytes(code.packets), 1, draw.getrandbits(64), 0, None)
        decoder = native.Decoder(scheme, _independent(encoder.batch(0))[0])
        fates = [_fates(link, draw) for link in line.links]
        shares = []
        for sent, wanted in itertools.pairwise([0, *batches]):
            for batch in range(sent, wanted):
                if not decoder.shortfall:
                    break
                packets = encoder.batch(batch)
                for (counts, own), lost in zip(senders, fates, strict=True):
                    held = _independent(packets)
                    count = int(counts[len(held)] + draw.random())  # a fraction is a chance
                    arrives = [not next(lost) for _ in range(count)]
                    if held:
                        key = draw.getrandbits(64)
                        fresh = native.recode(held, count, key, systematic=own, subfield=line.field)
                        packets = list(itertools.compress(fresh, arrives))
                decoder.add_many(packets)
            shares.append(1 - len(decoder.read()[1]) / code.packets)
        found.append(shares)
    return found


def _independent(packets: list[bytes]) -> list[native.Packet]:
    parsed = [packet for packet in map(native.parse, packets) if not isinstance(packet, str)]
    return list(filter(native.BatchSpan(parsed[0]).add, parsed)) if parsed else []


def _fates(link: Link, draw: random.Random) -> Iterator[bool]:
    """Whether each packet is lost."""
    ends = [list(itertools.accumulate(row))[:-1] for row in link.transitions]
    [state] = draw.choices(range(link.states), link.stationary().tolist())
    while True:
        yield draw.random() < link.losses[state]
        state = bisect.bisect(ends[state], draw.random())
