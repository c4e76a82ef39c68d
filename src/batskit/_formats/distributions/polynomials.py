"""Distributions written as polynomials: in LaTeX, Python or MATLAB, or copied from a page."""

import math
import re
from collections.abc import Iterator

from batskit._base.errors import InputError, shown
from batskit._formats.distributions.weights import Kind, Weights, from_pairs
from batskit._formats.numerals import COMMA, POINT

_VARIABLE = r"(?<![A-Za-z\\])[xXzZ](?![A-Za-z])"
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_LAYOUT = re.compile(
    r"\\(?:begin|end|label|tag|hspace)\*?\{[^{}]*\}|\\\\(?:\[\w*\])?|\\[][(),;:! ]|[&$~]"
    r"|\\(?:left|right)\.|\\(?:left|right|nonumber|notag|q?quad|displaystyle)(?![a-z])|\{\}"
)
_TERM = re.compile(
    rf"""\s*+(?P<signs>(?:[-+]\s*+)*+)
    (?P<number>[\d.,]*\d(?:\.(?![*^]))?(?:[eE][-+]?\d+|/\d+)?(?:\s*+\\?%)?)?
    (?:\s*+(?:\.?\*)?\s*+(?P<variable>{_VARIABLE})
       (?:\s*+(?:\.?\^|\*\*)\s*+[{{(]?\s*+(?P<power>-?\d{{1,18}}(?:\.\d+)?)\s*+[}})]?
        |(?P<bare>\d{{1,18}}))?
    )?\s*+""",
    re.VERBOSE | re.ASCII,
)


def is_polynomial(text: str) -> bool:
    pattern = rf"(\d|^|[=+*}}]) ?{_VARIABLE} ?(\.?\^|\*\*|[\d+.]|$)"
    return bool(re.search(_VARIABLE, text) and re.search(pattern, _without_layout(text)))


def read_polynomial(text: str, kind: Kind) -> Weights:
    r"""
    >>> from batskit._formats.distributions.weights import DEGREES
    >>> read_polynomial(r"\Psi(x) = 0.4 x^{12} + 0.6x¹³", DEGREES).values
    {12: 0.4, 13: 0.6}
    """
    terms: dict[float, float] = {}
    for power, numeral in terms_in(text):
        terms[power] = terms.get(power, 0) + (
            math.inf if (value := _value(numeral)) is None else value
        )
    return from_pairs(terms.items(), kind)


def terms_in(text: str) -> Iterator[tuple[float, str]]:
    """Each power with its coefficient, which stays text, as it may be too large for a double."""
    text, position = _simplified(text), 0
    while position < len(text):
        term = _TERM.match(text, position)
        assert term  # every part of it is optional
        number = term["number"] or "1"
        is_sound = number.isdecimal() or _value(number) is not None
        if not is_sound or not (term["number"] or term["variable"]):
            raise InputError(
                f"cannot read the polynomial at {shown(text[position:].strip())}; write it like "
                "0.4x^12 + 0.6x^13"
            )
        if position and not term["signs"]:
            raise InputError(f"the polynomial lacks a + before {shown(text[position:].strip())}")
        power = float(term["power"] or term["bare"] or bool(term["variable"]))
        yield power, "-" * ("-" in term["signs"]) + number
        position = term.end()


def _value(numeral: str) -> float | None:
    return (COMMA if "," in numeral else POINT).read(numeral)


def _without_layout(text: str) -> str:
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    text = _LAYOUT.sub(" ", text.replace("{,}", ","))
    text = re.sub(r"\\(?:cdot|times)|[×·⋅∗]", "*", text)
    text = re.sub(r"\\[dt]?frac\{(\d+)\}\{(\d+)\}|\((\d+)/(\d+)\)", r"\1\3/\2\4", text)
    return " ".join(text.split())


def _simplified(text: str) -> str:
    text = _without_layout(text)
    text = re.sub(r"(?<=\d) ?\* ?10(?:\^|\*\*)[{(]?(-?\d+)[})]?", r"e\1", text)
    *names, text = re.split(r"=|≈|≜|\\approx|\\triangleq", text)
    if any(re.search(r"\d ?\*? ?[xz] ?(\^|\*\*)", name) for name in names):
        raise InputError("there is more than one polynomial; give one alone")
    text = re.sub(r"^ ?(@\(x\)|lambda x:)", "", text).strip(" .,;\"'").replace("\\ ", " ")
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text
