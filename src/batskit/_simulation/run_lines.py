"""One line of a saved run, in format 1, 2 or 3. docs/formats.md specifies them."""

import itertools
import zlib
from collections import Counter

from batskit._base import limits
from batskit._base.arguments import one_of, whole
from batskit._model.channels import Channel
from batskit._model.fields import checked_field
from batskit._model.lines import RELAYINGS, Line
from batskit._model.links import Link
from batskit._model.networks import RankDistribution
from batskit._simulation.records import Record, Subject

NEWEST_FORMAT = 3
COLUMNS = (
    "format",
    "code",
    "network",
    "decoder",
    "seed",
    "first_trial",
    "trials",
    "population",
    "cap",
    "packets",
    "trials_per_precode",
    "decoded",
    "inactivations",
    "ranks",
    "check",
)


def write_line(subject: Subject, record: Record) -> str:
    values = [
        _oldest_format(subject.channel),
        subject.code,
        subject.network,
        subject.decoder,
        record.seed,
        record.first,
        record.trials,
        subject.population,
        subject.cap,
        subject.packets,
        subject.trials_per_precode,
        " ".join(f"{n}={count}" for n, count in sorted(record.decoded.items())),
        " ".join(f"{n}={total}/{squares}" for n, (total, squares) in record.inactivations.items()),
        subject.channel.spelled_out(digits=12),
    ]
    cells = [str(value) for value in values]
    return ",".join([*cells, _checksum(cells)]) + "\n"


def read_line(cells: list[str]) -> tuple[Subject, Record]:
    """From the cells in the order of `COLUMNS`. Raises ValueError if they are torn or damaged."""
    if len(cells) != len(COLUMNS) or cells[-1] != _checksum(cells[:-1]):
        raise ValueError("the line fails its check")
    _, code, network, decoder, *numbers, decoded, inactivations, channel, _ = cells
    seed, first, trials, population, cap, packets, trials_per_precode = map(int, numbers)
    subject = Subject(
        code=code,
        network=network,
        decoder=one_of("decoder", decoder, ("bp", "ml-greedy", "ml-random")),
        population=whole("population", population, 0, limits.TRIALS),
        cap=whole("cap", cap, 1, 2 * limits.BATCHES),
        packets=whole("packets", packets, 1, limits.PACKETS),
        trials_per_precode=trials_per_precode,
        channel=_read_channel(channel),
    )
    counts = {int(n): int(count) for n, count in (item.split("=") for item in decoded.split())}
    sums = (item.replace("=", "/").split("/") for item in inactivations.split())
    end = first + whole("trials", trials, 1, limits.TRIALS)
    return subject, Record(
        seed, first, end, Counter(counts), {int(n): (int(a), int(b)) for n, a, b in sums}
    )


def _oldest_format(channel: Channel) -> int:
    if channel.memory is None:
        return 3 if channel.ranks.is_estimate else 1
    return 2 if channel.memory.relay_packets else 3


def _checksum(cells: list[str]) -> str:
    return f"x{zlib.crc32(','.join(cells).encode(errors='replace')):08x}"


def _read_channel(text: str) -> Channel:
    """The reverse of `Channel.spelled_out`."""
    chances, *memory = (part.split() for part in text.split("|"))
    ranks = RankDistribution(
        [float(chance) for chance in chances], is_estimate=memory == [["estimate"]]
    )
    if ranks.is_estimate or not memory:
        return Channel(ranks)
    (field, recoding, *sent), *groups = memory
    links: list[Link] = []
    for repeats, states, *numbers in groups:
        values = map(float, numbers)
        count = whole("states", int(states), 1, limits.LINK_STATES)
        losses, *rows = (tuple(itertools.islice(values, count)) for _ in range(count + 1))
        room = limits.LINKS - len(links)
        links += [Link(losses, tuple(rows))] * whole("links", int(repeats), 1, room)
    whole("links", len(links), 1, limits.LINKS)
    packets = [whole("a link's packets", int(word), 1, limits.RELAY_PACKETS) for word in sent]
    if len(packets) == 1:  # those of every relay
        packets = [ranks.batch_size, *packets * max(len(links) - 1, 1)]
    whole("the numbers of packets", len(packets), len(links), len(links) + 1)
    line = Line(
        links=tuple(links),
        recoding=one_of("recoding", recoding, RELAYINGS),
        packets=tuple(packets),
        batch_size=ranks.batch_size,
        field=checked_field(int(field)),
    )
    return Channel(ranks, line)
