"""A file that is to be read as a trace, with what the user has said of it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import IO

from batskit._base.errors import InputError
from batskit._formats.containers import read_rest
from batskit._formats.tables.table import Table
from batskit._formats.tables.text import text_of
from batskit._formats.traces.events import MOST_BYTES, MOST_LINES
from batskit._formats.traces.rows.lists import table_of

_SAMPLE = 100_000  # characters at each end of a file, which are enough to tell its format
# An array, or lines that may start with a time or an MQTT topic.
_JSON = re.compile(
    r'(?:\s|(?://|```|#).*+)*+(?:(?:\[\s*+)?\{\s*"|(?!\d{1,9}\s)[^\n{",;]{1,300}+\{".*\} *\n)'
)


@dataclass
class Source:
    """The file is read only once its text is asked for, since a capture may have any size."""

    file: IO[bytes]
    name: str
    lost: int | None
    column: str | None
    stream: str | None

    @cached_property
    def text(self) -> str:
        text = text_of(read_rest(self.file, "it", MOST_BYTES))
        if text is None:
            raise InputError("it is neither text nor pcap nor pcapng")
        if text.count("\n") > MOST_LINES and not _JSON.match(text):
            raise InputError(f"it is longer than the limit of {MOST_LINES:,} lines; use a part")
        return text

    @cached_property
    def is_json(self) -> bool:
        return bool(_JSON.match(self.text))

    @cached_property
    def sample(self) -> str:
        text = self.text
        return text if len(text) <= 2 * _SAMPLE else f"{text[:_SAMPLE]}\n{text[-_SAMPLE:]}"

    @cached_property
    def table(self) -> Table:
        return table_of(self.text)
