"""Several senders or flows in one file: choosing one, and telling whether they are really one."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from batskit._base.errors import InputError, counted, plain, shortened, shown
from batskit._formats.traces.sequences import unwrapped

Stream = tuple[str, ...]  # what tells it from the others, such as an SSRC and two addresses

_MOST_LISTED = 10  # streams in a message
_LONGEST_NAME = 120  # characters, which hold an SSRC and two IPv6 addresses with their ports
_SHARED_NUMBERS = 0.02  # of a stream's numbers may recur in another, as duplicates do
_GAP_SLACK = 4  # losses between two parts of one count, even if it has no other gap


def matching(sizes: Mapping[Stream, int], wanted: str | None) -> list[Stream]:
    """The streams that `--stream` names, or all. Commas part its values, which go in order.

    >>> matching({("a:1", "b:2"): 5, ("b:2", "a:1"): 5}, "b")
    [('b:2', 'a:1')]
    """
    if wanted is None:
        return list(sizes)
    for values in [wanted], re.split(r"\s*[,\s]\s*", wanted.strip()):
        places = {stream: _place_of(values, stream) for stream in sizes}
        found = {stream: place for stream, place in places.items() if place is not None}
        if found:  # an address names the stream that it sends, before one that it receives
            first = min(found.values())
            return [stream for stream, place in found.items() if place == first]
    raise InputError(f"it has no stream {shown(wanted)}; it has {_listed(sizes)}")


def only_stream(sizes: Mapping[Stream, int], wanted: str | None) -> Stream:
    """The one stream that there is, or that `--stream` names. `sizes` counts their packets."""
    found = matching(sizes, wanted)
    if len(found) > 1:
        raise several({stream: sizes[stream] for stream in found})
    return found[0]


def several(sizes: Mapping[Stream, int]) -> InputError:
    """The refusal of a file that holds these streams."""
    largest = max(sizes, key=sizes.__getitem__)
    unique = (value for value in largest if value and matching(sizes, value) == [largest])
    example = plain(shortened(next(unique, ",".join(largest)), _LONGEST_NAME))
    return InputError(
        f"it holds {len(sizes):,} streams: {_listed(sizes)}; choose one, as in --stream {example}"
    )


def form_one_count(numbers: Sequence[int], streams: Sequence[Stream]) -> bool:
    """Whether the streams share no numbers and carry on each other's count, as two paths would.

    >>> a, b = ("a",), ("b",)
    >>> form_one_count([1, 2, 3, 5], [a, b, a, b]), form_one_count([1, 50, 2, 51], [a, b, a, b])
    (True, False)
    """
    packets = sorted(set(zip(unwrapped(numbers), streams, strict=True)))
    inner_step = handover_step = shared = 0
    for (before, ours), (after, theirs) in pairwise(packets):
        shared += before == after
        if ours == theirs:
            inner_step = max(inner_step, after - before)
        else:
            handover_step = max(handover_step, after - before)
    takes_turns = sum(a[1] != b[1] for a, b in pairwise(packets)) > len(packets) / 2
    is_unbroken = takes_turns or handover_step <= 2 * inner_step + _GAP_SLACK
    largest = max(Counter(stream for _, stream in packets).values())
    return is_unbroken and shared <= _SHARED_NUMBERS * (len(packets) - largest)


def _listed(sizes: Mapping[Stream, int]) -> str:
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_LISTED]
    listed = []
    for stream in largest:
        name = plain(shortened(" ".join(filter(None, stream)), _LONGEST_NAME))
        listed.append(f"{name or 'one without a name'} ({counted(sizes[stream], 'packet')})")
    if len(sizes) > len(listed):
        listed.append(f"and {len(sizes) - len(listed):,} more")
    return ", ".join(listed)


def _place_of(values: list[str], stream: Stream) -> int | None:
    """Where the first value stands in the stream's name, if all stand in it in this order."""
    parts = enumerate(stream)
    places = [
        next((place for place, part in parts if _spelling(value) in _spellings(part)), None)
        for value in values
    ]
    return None if None in places else places[0]


def _spellings(part: str) -> set[str]:
    """An address with a port also goes by either of them."""
    endpoint = re.fullmatch(r"(\[.*\]|[^:]*):(\d+)", part)
    return {_spelling(name) for name in (part, *(endpoint.groups() if endpoint else ()))}


def _spelling(value: str) -> str:
    """The same for either case, and for a number in hexadecimal or as a spreadsheet writes it."""
    value = value.strip(" []").casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,16}", value):
        return str(int(value, 16))
    is_grouped = re.fullmatch(r"\d{1,3}([,. ]\d{3})+", value)
    return re.sub(r"\D", "", value) if is_grouped else re.sub(r"^(\d+)\.0$", r"\1", value)
