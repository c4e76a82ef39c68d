"""What a flag and a command are, and the flags of codes, networks and results.

Each flag is defined once, so that it means the same in every command.
"""

import dataclasses
import functools
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from batskit._formats.numerals import read_count, read_number, read_probability


@dataclass(frozen=True)
class Flag:
    """A flag's value is None unless it was typed, since the functions hold the defaults.

    Without a `metavar` it is a switch, and without dashes a positional argument. `is_option` says
    that it goes to the command's function as it is, as the keyword of its name. `path` says that
    it may name a file, and which way the data goes.
    """

    name: str
    metavar: str | None
    help: str
    read: Callable[[str, str], Any] | None = None  # from its name in words, and its text
    is_option: bool = True
    path: Literal["input", "output"] | None = None
    repeats: bool = False
    required: bool = False
    keyword_name: str | None = None  # where it is not that of the flag

    @property
    def keyword(self) -> str:
        return self.keyword_name or self.name.lstrip("-").replace("-", "_")

    def but(self, **changes: Any) -> "Flag":
        return dataclasses.replace(self, **changes)

    def for_argparse(self) -> tuple[list[str], dict[str, Any]]:
        options: dict[str, Any] = {"help": self.help, "metavar": self.metavar}
        if not self.name.startswith("-"):
            return [self.name], options | {"nargs": "+" if self.repeats else None}
        options |= {"dest": self.keyword, "required": self.required, "default": None}
        if self.metavar is None:
            del options["metavar"]
            options["action"] = "store_true"
        elif self.repeats:
            options["action"] = "append"
        if self.read:
            options["type"] = functools.partial(self.read, self.keyword.replace("_", " "))
        return ["-o", self.name] if self.name == "--output" else [self.name], options


@dataclass(frozen=True)
class Command:
    """The function of the same name in the module `family` runs it."""

    name: str
    family: Literal["study", "data", "daemon"]
    summary: str
    groups: dict[str, list[Flag]]
    example: str
    remark: str = ""

    @property
    def flags(self) -> list[Flag]:
        return [flag for group in self.groups.values() for flag in group]


def typed(arguments: Namespace, flags: Iterable[Flag]) -> dict[str, Any]:
    """The values of those of the flags that were typed, by keyword."""
    values = {flag.keyword: getattr(arguments, flag.keyword, None) for flag in flags}
    return {keyword: value for keyword, value in values.items() if value is not None}


setting = functools.partial(Flag, is_option=False)  # the command itself acts on it
input_file = functools.partial(Flag, metavar="FILE", is_option=False, path="input")
output_file = functools.partial(Flag, metavar="FILE", is_option=False, path="output")

# The code
CODE = input_file("--code", help="a code file; a flag beside it overrides the file")
PACKETS = setting("--packets", "K'", "source packets in a block", read_count)
BATCH_SIZE = setting("--batch-size", "M", "packets in a batch (16)", read_count)
FIELD = setting("--field", "Q", "size of the finite field (256)", read_count)
DEGREES = input_file(
    "--degrees",
    metavar="SPEC",
    help='how many symbols a batch combines: "0.4x^12 + 0.6x^13", 12:0.4,13:0.6, or a file',
)
PRECODE = input_file(
    "--precode",
    metavar="SPEC",
    help="the checks that add spare symbols: none, peg:L,R, ensemble:L,R[,NU], or a matrix's file",
)
SAMPLING = setting(
    "--sampling", "RULE", "how a batch picks its symbols: uniform, balanced or planned"
)
SYSTEMATIC = setting("--systematic", None, "the first batches are the source packets as they are")

# The network
LOSS = setting("--loss", "P,P", "the share of packets that each link loses", repeats=True)
BURST = setting("--burst", "B,B", "the mean run of lost packets, for all links or for each")
TRACE = input_file("--trace", help="a link's recorded losses, such as ping's output", repeats=True)
LOST = setting(
    "--lost", "0|1", "whether 0 or 1 marks a lost packet, if a trace does not say", read_count
)
COLUMN = setting(
    "--column", "NAME", "a trace's column, or JSON key, with the sequence numbers or the flags"
)
STREAM = setting("--stream", "VALUE", "of several senders, SSRCs or flows in a trace, this one")
FORMAT = setting("--format", "NAME", "a trace's format, such as ping, table or log (detected)")
HOPS = setting("--hops", "N", "the number of links, if all are alike", read_count)
INTERLEAVE = setting("--interleave", "D", "blocks that take turns on each link (1)", read_count)
RECODING = setting(
    "--recoding", "RULE", "what relays send: random (the default), systematic or adaptive"
)
RECODING_FIELD = setting(
    "--recoding-field", "Q", "the subfield over which relays combine (the code's field)", read_count
)
RELAY_PACKETS = setting(
    "--relay-packets", "N", "packets that a relay sends for a batch (M)", read_count
)
SOURCE_PACKETS = setting(
    "--source-packets", "N", "packets that the source sends for a batch (M)", read_count
)
RANKS = input_file(
    "--ranks",
    metavar="SPEC",
    help="in place of links: how often a batch arrives with each rank, as a list or a file",
    repeats=True,
)
GRAPH = input_file(
    "--graph",
    help="in place of --loss: a table of links with from, to, loss, and maybe rate, packets",
)
SOURCE = setting("--source", "NAME", "the graph's source (the node that nothing enters)")
SINK = setting(
    "--sink", "NAME", "a sink; give one for each (all that nothing leaves)", repeats=True
)
SHARED = setting("--shared", None, "the graph's nodes take turns on one channel, and overhear")

# Designing and judging
TARGET = Flag("--target", "P", "how often a block may fail (1e-3)", read_probability)
DECODER = Flag("--decoder", "NAME", "bp, which only peels (the default), or ml, batskit's own")
MAX_INACTIVATIONS = Flag(
    "--max-inactivations",
    "N",
    "the most that ML may need on average (no cap)",
    read_number,
)
EFFORT = Flag("--effort", "E", "the time to spend, as a multiple of the usual (1)", read_number)
METHOD = Flag(
    "--method",
    "NAME",
    "bp-bound (the default), bp-bound-closed, ml-bound, ml-bound-closed, exact or poisson",
)
BATCHES = Flag("--batches", "RANGE", "such as 20:40, 20:40:5 or 20,30 (where the curve falls)")
ENUMERATOR = input_file(
    "--enumerator", help="a precode's weight enumerator, for the ML bounds", is_option=True
)
AT = Flag("--at", "N1", "the number of batches to optimise for", read_count)
SEARCH = Flag("--search", "NAME", "gradient (the default), greedy or asymptotic")
ML_AT = Flag("--ml-at", "N2", "the number of batches of the ML constraint", read_count)
ML_MAX = Flag("--ml-max", "P", "the most that the ML bound may be there", read_probability)
RECOVERED = Flag(
    "--recovered", "P", "the share of symbols that the asymptotic start recovers", read_probability
)
TRIALS = Flag("--trials", "N", "stop after this many trials", read_count)
FAILURES = Flag(
    "--failures", "F", "stop after this many failures at the last of --batches", read_count
)
SECONDS = Flag("--seconds", "S", "stop after this time", read_number)
INACTIVATION = Flag("--inactivation", "RULE", "greedy (the default) or random")
RARE = Flag("--rare", None, "multilevel splitting, for very rare failures")
PARTIAL = Flag("--partial", None, "also the share of the source packets that is known at each n")
SEED = Flag("--seed", "S", "the seed of the random numbers", read_count)
WORKERS = Flag("--workers", "W", "threads to use (all cores)", read_count)
SCHEDULER = setting("--scheduler", "ADDRESS", "run on the Dask scheduler at this address")
LABEL = setting("--label", "TEXT", "a curve's label; give one for each", repeats=True)
X = Flag("--x", "AXIS", "batches (the default), or packets for the packets sent")
TITLE = setting("--title", "TEXT", "the figure's title")

# Files and results
FILES = input_file("files", help="the files, or - for standard input", repeats=True)
OUTPUT = output_file("--output", help="the file to write")
SAVE = output_file("--save", help="write the JSON to a file, for plot")
SAVE_RANKS = output_file("--save-ranks", help="write the ranks that arrived, for design --ranks")
SAVE_TRACE = output_file(
    "--save-trace", help="record the losses of the link before, for --trace", is_option=True
)
SAVE_PRECODE = output_file("--save-precode", help="write the precode as an alist file")
PLOT = output_file("--plot", help="draw a figure: PNG, SVG or PDF")
CSV = output_file("--csv", help="write the curves as CSV")
JSON = setting("--json", None, "print JSON in place of text")
