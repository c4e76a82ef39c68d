"""The names of a file's streams: which of them `--stream` means, and how a message lists them."""

import re
from collections.abc import Collection, Mapping

from batskit._base.errors import counted, plain, shortened
from batskit._formats.traces.events import Name

_MOST_LISTED = 10  # streams in a message
_LONGEST_NAME = 120  # characters, which hold an SSRC and two IPv6 addresses with their ports


def matching(names: Collection[Name], wanted: str | None) -> list[Name]:
    """The streams that `--stream` names, or all. Commas part its values, which go in order.

    >>> matching([("a:1", "b:2"), ("b:2", "a:1")], "b")
    [('b:2', 'a:1')]
    """
    if wanted is None:
        return list(names)
    for values in [wanted], re.split(r"\s*[,\s]\s*", wanted.strip()):
        places = {name: _place_of(values, name) for name in names}
        found = {name: place for name, place in places.items() if place is not None}
        if found:  # an address names the stream that it sends, before one that it receives
            first = min(found.values())
            return [name for name, place in found.items() if place == first]
    return []


def largest(sizes: Mapping[Name, int]) -> list[Name]:
    return sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_LISTED]


def listed(sizes: Mapping[Name, int]) -> str:
    items = [
        f"{_shown(' '.join(filter(None, name)))} ({counted(sizes[name], 'packet')})"
        for name in largest(sizes)
    ]
    more = len(sizes) - len(items)
    return ", ".join(items) + (f", and {more:,} more" if more else "")


def example(sizes: Mapping[Name, int]) -> str:
    """A value of `--stream` that chooses the largest."""
    name = largest(sizes)[0]
    unique = (value for value in name if value and matching(sizes, value) == [name])
    return _shown(next(unique, ",".join(name)))


def _shown(text: str) -> str:
    return plain(shortened(text, _LONGEST_NAME))


def _place_of(values: list[str], name: Name) -> int | None:
    """Where the first value stands in the stream's name, if all stand in it in this order."""
    parts = enumerate(name)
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
