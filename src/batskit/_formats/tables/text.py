"""From a file's bytes to plain text: its encoding, its look-alike characters and its comments."""

import codecs
import re
import unicodedata

from batskit._base.errors import InputError
from batskit._base.files import decode_text

SPREADSHEET_ERROR = r"\#(?:N/A|[A-Z/0]+[!?])"  # such as #REF!, which is a bad value and no comment

_CONTROLS = bytes({*range(32)} - {*b"\t\n\r\x1b"})
_MOST_CONTROLS = 0.03  # of the bytes; random ones have 11%, and a serial line's noise far fewer
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_LOOKALIKES = _FULL_WIDTH | str.maketrans("−–‐\xa0\u2009\u202f\u2003𝑥", "---    x", "\u200b\ufeff")

_HASH = rf"(?!{SPREADSHEET_ERROR})\#"
_ANY_COMMENT = re.compile(rf"(?:{_HASH}|%|//|```).*")
# Among words and percentages, the marks also stand in "Packet #12" and "25 %". So a comment is a
# whole line, or follows a number. In a line with words, no cell may seem to end within it.
_MARK = rf"(?:{_HASH}(?![,;\t])|//|%[ ]*[A-Za-z]{{2}})"
_CERTAIN_COMMENT = re.compile(
    rf"""^[ \t]*+(?:{_HASH}|%(?![,;\t])|//|```).*
    |^([-+\d.,;eE \t]*[\d.,;])[ \t]++{_MARK}.*
    |(?:(?<=[\d.,%x}}])[ \t]++|(?<=[;\]])[ \t]*+){_MARK}(?!.{{0,200}}?(?:[,;\t]\S|"$)).*""",
    re.MULTILINE | re.VERBOSE,
)


def text_of(data: bytes) -> str | None:
    """The text in any encoding that editors, consoles and serial lines leave, or None if binary."""
    controls = len(data) - len(data.translate(None, _CONTROLS))
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if controls <= _MOST_CONTROLS * len(data) and not is_wide:
        data = data.replace(b"\0", b"")
    try:
        text = decode_text(data, "it")
    except InputError:
        if b"\0" in data:
            return None
        # A Windows console writes its own code page. Only the ASCII in it is needed.
        text = decode_text(data.decode("latin-1").encode(), "it")
    return plain_text(text)


def plain_text(text: str) -> str:
    """The text without a terminal's colours, and with ASCII for what only looks like it.

    >>> plain_text("−１２")
    '-12'
    """
    text = _COLOUR_CODE.sub("", text).replace("\x1a", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def without_comments(text: str, *, numbers_only: bool = False) -> str:
    """The same lines without their comments. With `numbers_only`, every mark starts one.

    >>> without_comments("12 25 % # the rest"), without_comments("12 % 25", numbers_only=True)
    ('12 25 %', '12 ')
    """
    if not any(mark in text for mark in ("#", "%", "//", "```")):
        return text
    return _ANY_COMMENT.sub("", text) if numbers_only else _CERTAIN_COMMENT.sub(r"\1", text)
