"""`compare`: what BATS and its rivals cost on a line, as one setting changes."""

import bisect
import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from batskit._analysis import rivals
from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.errors import InputError
from batskit._base.files import FilePath, write_text
from batskit._base.progress import working
from batskit._base.tables import Table, as_html, as_text, prose
from batskit._design.planned.long_rings import LongRings
from batskit._design.requirements import LOWEST_TARGET, Requirements
from batskit._formats.sweeps import read_sweep
from batskit._model.channels import Channel
from batskit._model.fields import checked_field
from batskit._model.networks import (
    DEFAULT_BATCH_SIZE,
    DEFAULT_FIELD,
    LineNetwork,
    checked_batch_size,
)

Sweep = float | Iterable[float] | str

SCHEMES = {
    "bats": "BATS (M coefficients)",
    "end-to-end": "ideal fountain, end to end",
    "hop-by-hop": "ideal code, decoded at each relay",
    "rlnc": "RLNC, one generation (K' coefficients)",
    "chunked": "RLNC, in chunks (M coefficients)",
}
_MOST_SENT = 2_000_000  # packets for a block; a scheme that needs more is out of reach


class _Setting(NamedTuple):
    hops: int
    loss: float
    packets: int
    batch_size: int
    field: int


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` found. It prints as a table.

    Attributes:
        swept: The name of the setting that changes.
        settings: The values of the others, and the target.
        rows: One for each value and "scheme". It has the value, and the "packets_sent" for a block
            on each link, or None if no number was found. "cost" is that for each source packet,
            and "basis" says whether it is "exact" or a proven "bound". A packet carries
            "coefficient_bytes", and costs a relay at most "relay_work" row operations, which is
            None if the relay decodes. A relay holds up to "relay_wait" packets before it sends.

    >>> batskit.compare(packets=100, loss=0.15, hops=4).rows[1]["packets_sent"]
    237
    """

    swept: str
    settings: Mapping[str, float]
    rows: tuple[Mapping[str, Any], ...]

    def __hash__(self) -> int:
        return hash((self.swept, *self.settings.values()))

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    @property
    def wins(self) -> dict[str, list[float]]:
        """For each rival, the values at which it sends fewer packets than BATS."""
        ours = [row["packets_sent"] or math.inf for row in self._of("bats")]
        return {
            scheme: [
                row[self.swept]
                for row, sent in zip(self._of(scheme), ours, strict=True)
                if (row["packets_sent"] or math.inf) < sent
            ]
            for scheme in list(SCHEMES)[1:]
        }

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain values.

        Returns:
            What `compare --json` prints.

        >>> batskit.compare(packets=32, loss=0.1, hops=[1, 2]).to_dict()["swept"]
        'hops'
        """
        rows = list(map(dict, self.rows))
        return {"swept": self.swept, **self.settings, "rows": rows, "wins": self.wins}

    def save(self, path: FilePath) -> None:
        """Write the rows as CSV.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            JobError: The file cannot be written.

        >>> batskit.compare(packets=32, loss=0.1, hops=[1, 2]).save("schemes.csv")
        """
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        write_text(path, text.getvalue())

    def _of(self, scheme: str) -> list[Mapping[str, Any]]:
        return [row for row in self.rows if row["scheme"] == scheme]

    def _in_words(self) -> str:
        names = {"packets": "K'", "batch_size": "M", "field": "q"}
        return ", ".join(
            f"{names.get(name, name)} = {value:.10g}" for name, value in self.settings.items()
        )

    def _tables(self) -> list[Table]:
        swept = self.swept.replace("_", " ")
        heading = [
            ("Setting", self._in_words()),
            (
                "Figures",
                "packets for a block on each link; proven for bats (ML), otherwise exact",
            ),
        ]
        sent: list[list[object]] = [[swept, *SCHEMES]]
        for rows in zip(*map(self._of, SCHEMES), strict=True):
            sent.append(
                [f"{rows[0][self.swept]:.10g}", *(row["packets_sent"] or "-" for row in rows)]
            )
        prices: list[list[object]] = [["", *SCHEMES]]
        for key in "coefficient_bytes", "relay_work", "relay_wait":
            spans = (_span([row[key] for row in self._of(scheme)]) for scheme in SCHEMES)
            prices.append([key.replace("_", " "), *spans])
        wins = [
            (
                scheme,
                f"sends fewer than bats at {swept} {', '.join(f'{v:.10g}' for v in values)}",
            )
            for scheme, values in self.wins.items()
            if values
        ]
        ending = prose(wins or [("No rival sends fewer packets than bats",)])
        return [prose(heading), Table(sent), Table(prices, left=(0,)), ending]


def _span(values: list[int | None]) -> str:
    known = [value for value in values if value is not None]
    return " to ".join(map(str, sorted({min(known), max(known)}))) if known else "decodes"


def compare(
    packets: Sweep,
    loss: Sweep,
    *,
    hops: Sweep = 2,
    batch_size: Sweep = DEFAULT_BATCH_SIZE,
    field: Sweep = DEFAULT_FIELD,
    target: float = 1e-3,
) -> Comparison:
    """Find the packets N that each link of a line must carry for a block, under five schemes.

    "bats" is the shortest ring that is proven under ML. "end-to-end" is an ideal fountain, which
    fails with P(Bin(N, (1−p)^h) < K'). "hop-by-hop" is an ideal code that every relay decodes.
    "rlnc" recodes the block as one generation, and "chunked" as ⌈K'/M⌉ with no outer code.

    One of the first five arguments may be swept: several values, or text such as "1:10",
    "0.1:0.3:0.05" or "8,16,32".

    Args:
        packets: K', the source packets in a block.
        loss: p, the share of the packets that each link loses, independently.
        hops: h, the number of links.
        batch_size: M, the size of a batch, and at most that of a chunk.
        field: q, the size of the field.
        target: The most that a block's chance of failing may be.

    Returns:
        Each scheme's packets, coefficients and work at a relay, for each value.

    Raises:
        InputError: A value is out of range, or more than one argument is swept.

    >>> found = batskit.compare(packets=100, loss=0.15, hops="1:4")
    >>> [row["packets_sent"] for row in found.rows if row["hops"] == 4][:3]
    [160, 237, 136]
    """
    target = real("target", target, LOWEST_TARGET, 0.5)
    values: dict[str, list[Any]] = {
        "hops": _values("hops", hops, lambda n: whole("hops", n, 1, limits.LINKS)),
        "loss": _values("loss", loss, lambda p: LineNetwork([p]).loss[0]),
        "packets": _values("packets", packets, lambda k: whole("packets", k, 1, limits.PACKETS)),
        "batch_size": _values("batch size", batch_size, checked_batch_size),
        "field": _values("field", field, checked_field),
    }
    swept, *others = [name for name, found in values.items() if len(found) > 1] or ["hops"]
    if others:
        advice = "; all links lose alike, so give one loss" if "loss" in (swept, *others) else ""
        raise InputError(f"only one setting can be swept, not both {swept} and {others[0]}{advice}")
    fixed = {name: found[0] for name, found in values.items() if name != swept}
    rows = []
    with working("Comparing", len(values[swept])) as step:
        for value in values[swept]:
            setting = _Setting(**fixed, **{swept: value})
            rows += [
                {"scheme": row["scheme"], swept: value} | row for row in _rows(setting, target)
            ]
            step.advance()
    return Comparison(swept=swept, settings=fixed | {"target": target}, rows=tuple(rows))


def _values(name: str, given: Any, checked: Callable[[Any], Any]) -> list[Any]:
    if isinstance(given, str):
        given = read_sweep(name, given)
    is_several = isinstance(given, Iterable) and getattr(given, "ndim", None) != 0
    found = [checked(value) for value in (given if is_several else [given])]
    whole(f"the number of values of {name}", len(found), 1, limits.SWEEP)
    if len(set(found)) < len(found):
        advice = "; all links lose alike, so give one loss and the hops" if name == "loss" else ""
        raise InputError(f"the sweep of {name} has a value twice{advice}")
    return sorted(found)


def _rows(setting: _Setting, target: float) -> list[dict[str, Any]]:
    hops, loss, packets, size, field = setting

    def fewest(failure: Callable[[int], float], least: int, most: int = _MOST_SENT) -> int | None:
        enough = least
        while failure(enough) > target:
            if enough >= most:
                return None
            least, enough = enough + 1, min(2 * enough, most)
        return least + bisect.bisect(range(least, enough), 0, key=lambda n: failure(n) <= target)

    def generation(sent: int, dimension: int) -> float:
        return rivals.one_generation(sent, dimension, loss, hops, field)

    chunks = math.ceil(packets / size)
    chunk, larger = math.ceil(packets / chunks), packets % chunks or chunks

    def chunked(sent: int) -> float:
        smaller = generation(sent, chunk - 1) if larger < chunks else 0
        return rivals.any_of((generation(sent, chunk), larger), (smaller, chunks - larger))

    def row(scheme: str, sent: int | None, mixed: int) -> dict[str, Any]:
        """A relay combines up to `mixed` packets."""
        decodes = scheme == "hop-by-hop"
        return {
            "scheme": scheme,
            "packets_sent": sent,
            "cost": sent and sent / packets,
            "basis": "bound" if scheme == "bats" else "exact",
            "coefficient_bytes": math.ceil(mixed * math.log2(field) / 8),
            "relay_work": None if decodes else mixed,
            "relay_wait": packets if decodes else mixed,
        }

    each = fewest(chunked, chunk, _MOST_SENT // chunks)
    return [
        row("bats", _with_bats(setting, target), size),
        row("end-to-end", fewest(lambda n: rivals.end_to_end(n, packets, loss, hops), packets), 0),
        row("hop-by-hop", fewest(lambda n: rivals.hop_by_hop(n, packets, loss, hops), packets), 0),
        row("rlnc", fewest(lambda n: generation(n, packets), packets), packets),
        row("chunked", each and each * chunks, chunk),
    ]


def _with_bats(setting: _Setting, target: float) -> int | None:
    hops, loss, packets, size, field = setting
    ranks = LineNetwork(loss, hops=hops).ranks(size, field)
    if ranks.capacity * limits.RING_BATCHES < packets:
        return None
    code = LongRings(
        Requirements(packets, size, field, (Channel(ranks),), target, "ml"), 0
    ).shortest()
    return len(code.plan) * size if code and code.plan else None
