"""Numbers as people write them, and the short lists of them that flags take."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.errors import InputError, shown

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_FRACTION = re.compile(r"(\d{1,15})/([1-9]\d{0,14})", re.ASCII)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_LONGEST_NUMERAL = 400  # characters, which hold any double written out in full
_MOST_DIGITS = 18  # far above any index or value, and quick to convert


@dataclass(frozen=True)
class Notation:
    """Which of the point and the comma marks decimals; the other may group thousands."""

    decimal: str
    grouping: str

    def read(self, text: str) -> float | None:
        """
        >>> COMMA.read("12,5 %"), POINT.read("1,200"), POINT.read("1/4"), POINT.read("twelve")
        (0.125, 1200.0, 0.25, None)
        """
        text = text.strip()
        if len(text) > _LONGEST_NUMERAL:
            return None
        percent = text.endswith("%")
        text = text.removesuffix("%").removesuffix("\\").rstrip()
        fraction = _FRACTION.fullmatch(text)
        if fraction:
            return int(fraction[1]) / int(fraction[2]) / (100 if percent else 1)
        grouped = re.match(rf"[1-9]\d?\d?([{self.grouping} '’]\d\d\d)+(?!\d)", text)
        if grouped:
            text = re.sub(r"\D", "", grouped[0]) + text[grouped.end() :]
        with_point = text.replace(self.decimal, ".")
        if self.grouping in text or not _PLAIN.fullmatch(with_point):
            return None
        digits, _, exponent = with_point.lower().replace("d", "e").partition("e")
        # Shifting the exponent makes 20.1% the very same double as 0.201.
        return float(f"{digits}e{int(exponent or 0) - (2 if percent else 0)}")


POINT, COMMA = Notation(".", ","), Notation(",", ".")


def notations_of(cells: Iterable[str]) -> tuple[Notation, ...]:
    """The notation that reads more of a table's cells, or both if only their values differ.

    >>> notations_of(["1.200", "0,5"]) == (COMMA,), notations_of(["1.200", "7"]) == (POINT, COMMA)
    (True, True)
    """
    marked = {cell for cell in cells if "." in cell or "," in cell}
    points, commas = (sum(n.read(cell) is not None for cell in marked) for n in (POINT, COMMA))
    if points == commas > 0:
        return POINT, COMMA
    return (COMMA,) if commas > points else (POINT,)


@functools.lru_cache(maxsize=1024)  # a dense matrix repeats a few words millions of times
def whole_number(word: str) -> int | None:
    """For tables of whole numbers, in which either mark can only be followed by zeros.

    >>> whole_number("-1"), whole_number("1.000e+00"), whole_number("TRUE"), whole_number("0.5")
    (-1, 1, 1, None)
    """
    if word.isascii() and word.isdecimal() and len(word) <= _MOST_DIGITS:
        return int(word)
    if word.lower() in ("false", "true"):
        return int(word.lower() == "true")
    number = (COMMA if "," in word else POINT).read(word)
    if number is None or not (number.is_integer() and abs(number) < 10**_MOST_DIGITS):
        return None
    return int(number)


def read_number(name: str, text: str) -> float:
    value = POINT.read(text)
    if value is None:
        raise InputError(f"{name} must be a number, not {shown(text)}")
    return value


def read_probability(name: str, text: str) -> float:
    value = POINT.read(text.replace("−", "-"))
    if value is None or not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, such as 0.2 or 20%, not {shown(text)}")
    return value


def _items(text: str) -> list[str]:
    """Where semicolons part a list, its commas mark decimals."""
    text = text.replace(",", ".") if ";" in text else text
    return re.split(r"\s*[,;]\s*|\s+", text.strip(" []()"))


def read_losses(text: str) -> list[float]:
    """
    >>> read_losses("20%, 0.1")
    [0.2, 0.1]
    """
    text = re.sub(r"\s+%", "%", text).strip(" []()")
    mark = re.search(r"(?<![\d.])0,([1-9]\d*|0\d+)(?![\d.])", text)  # a decimal comma
    if mark and ";" not in text:
        raise InputError(
            f"loss {shown(text)}: commas part the links, so write {mark[0]} as 0.{mark[1]}, "
            "or a lossless link as 0.0"
        )
    return [read_probability("a loss rate", item) for item in _items(text)]


def read_bursts(text: str) -> list[float]:
    """
    >>> read_bursts("4, 2.5")
    [4.0, 2.5]
    """
    bursts = []
    for item in _items(text):
        burst = POINT.read(item)
        if burst is None:
            raise InputError(f"a burst is a mean run of lost packets, such as 4, not {shown(item)}")
        bursts.append(burst)
    return bursts


def read_count(name: str, text: str) -> int:
    """
    >>> read_count("trials", "1e6")
    1000000
    """
    digits = text.strip().replace("_", "")
    value = int(digits) if re.fullmatch(r"-?\d{1,30}", digits) else POINT.read(digits)
    if value is None or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {shown(text)}")
    return int(value)


def read_batches(text: str) -> list[int]:
    """
    >>> read_batches("20:23,30"), read_batches("10:30:10")
    ([20, 21, 22, 23, 30], [10, 20, 30])
    """
    found: set[int] = set()
    for item in text.split(","):
        ends = [
            whole("batches", read_count("batches", end), 1, limits.BATCHES)
            for end in item.split(":")
        ]
        first = ends[0]
        last = ends[1] if len(ends) > 1 else first
        step = ends[2] if len(ends) > 2 else 1
        if len(ends) > 3 or last < first:
            raise InputError(f"batches must be like 20:40, 20:40:5 or 20,30, not {shown(text)}")
        found.update(range(first, last + 1, step))
    return sorted(found)


def read_rate(text: str) -> float:
    """Bits a second.

    >>> read_rate("100M"), read_rate("1.5 Gbit/s")
    (100000000.0, 1500000000.0)
    """
    match = re.fullmatch(r"(.*?)([kKmMgG]?)(bit/s|bit|b/s|bps)?", text.strip())
    value = POINT.read(match[1]) if match else None
    if not match or value is None:
        raise InputError(f"rate must be bits a second, such as 500k or 100M, not {shown(text)}")
    return value * _PREFIXES[match[2].lower()]
