"""JSON that is checked before it is trusted."""

import json
import re
from typing import Any, TypeVar

from batskit._base import limits
from batskit._base.errors import InputError, plain, shown

Shape = TypeVar("Shape")

_LONGEST_CAUSE = 200  # characters; a message may quote a value of any length
_STRING = re.compile(r'"(?:[^"\\]|\\.?)*+"?', re.DOTALL)
_REMARK = r"(?://|```).*+"  # a comment, or the fence round JSON that was copied from a page


def is_json_object(text: str) -> bool:
    return bool(re.match(rf'(?:\s|{_REMARK})*+\{{\s*"', text))


def without_remarks(text: str) -> str:
    """The same lines, with those that are a comment or a fence left empty."""
    return re.sub(rf"(?m)^[ \t]*{_REMARK}", "", text) if "//" in text or "```" in text else text


def parse_json(text: str, name: str) -> Any:
    depth = 0
    for bracket in re.sub(r"[^][{}]+", "", _STRING.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.JSON_DEPTH:
            raise InputError(f"{name} is nested deeper than the limit of {limits.JSON_DEPTH}")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_no_constant)
    except json.JSONDecodeError as error:
        cause = "it ends too soon" if error.pos >= len(text.rstrip()) else error.msg.lower()
        raise InputError(f"{name}, line {error.lineno}: not valid JSON: {cause}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ValueError:
        raise InputError(f"{name} holds a number with too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {shown(key)} stands twice")
        found[key] = value
    return found


def _no_constant(word: str) -> None:
    raise InputError(f"{word} is not a number")


def shaped(document: Any, shape: type[Shape], name: str) -> Shape:
    """The document as a `shape`, or an error that says where it differs."""
    import msgspec

    try:
        return msgspec.convert(document, shape)
    except (msgspec.ValidationError, UnicodeError) as error:
        cause = plain(error).replace("`$.", "`").replace(" - at", " at")[:_LONGEST_CAUSE]
        raise InputError(f"{name}: {cause[0].lower()}{cause[1:]}") from None


def check_format(version: object, known: int, name: str) -> None:
    if type(version) is not int or version < 1:
        found = version if isinstance(version, float) else shown(version)
        raise InputError(f"{name}: the format must be a whole number such as 1, not {found}")
    if version > known:
        raise InputError(
            f"{name} is in format {shown(version)}, from a newer batskit; this one reads format "
            f"{known}, so upgrade batskit"
        )
