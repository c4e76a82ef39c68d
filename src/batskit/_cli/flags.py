"""Every flag, once: the same flag means the same in every command."""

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


def typed(arguments: Namespace, flags: Iterable[Flag]) -> dict[str, Any]:
    """The values of those of the flags that were typed, by keyword."""
    values = {flag.keyword: getattr(arguments, flag.keyword, None) for flag in flags}
    return {keyword: value for keyword, value in values.items() if value is not None}


_setting = functools.partial(Flag, is_option=False)  # the command itself acts on it
_input = functools.partial(Flag, metavar="FILE", is_option=False, path="input")
_output = functools.partial(Flag, metavar="FILE", is_option=False, path="output")

# The code
CODE = _input("--code", help="a code file; a flag beside it overrides the file")
PACKETS = _setting("--packets", "K'", "source packets in a block", read_count)
BATCH_SIZE = _setting("--batch-size", "M", "packets in a batch (16)", read_count)
FIELD = _setting("--field", "Q", "size of the finite field (256)", read_count)
DEGREES = _input(
    "--degrees",
    metavar="SPEC",
    help='how many symbols a batch combines: "0.4x^12 + 0.6x^13", 12:0.4,13:0.6, or a file',
)
PRECODE = _input(
    "--precode",
    metavar="SPEC",
    help="the checks that add spare symbols: none, peg:L,R, ensemble:L,R[,NU], or a matrix's file",
)
SAMPLING = _setting(
    "--sampling", "RULE", "how a batch picks its symbols: uniform, balanced or planned"
)

# The network
LOSS = _setting("--loss", "P,P", "the share of packets that each link loses", repeats=True)
BURST = _setting("--burst", "B,B", "the mean run of lost packets, for all links or for each")
TRACE = _input("--trace", help="a link's recorded losses, such as ping's output", repeats=True)
LOST = _setting(
    "--lost", "0|1", "whether 0 or 1 marks a lost packet, if a trace does not say", read_count
)
COLUMN = _setting(
    "--column", "NAME", "a trace's column, or JSON key, with the sequence numbers or the flags"
)
STREAM = _setting("--stream", "VALUE", "of several senders, SSRCs or flows in a trace, this one")
HOPS = _setting("--hops", "N", "the number of links, if all are alike", read_count)
INTERLEAVE = _setting("--interleave", "D", "blocks that take turns on each link (1)", read_count)
RECODING = _setting(
    "--recoding", "RULE", "what relays send: random (the default), systematic or adaptive"
)
RECODING_FIELD = _setting(
    "--recoding-field", "Q", "the subfield over which relays combine (the code's field)", read_count
)
RELAY_PACKETS = _setting(
    "--relay-packets", "N", "packets that a relay sends for a batch (M)", read_count
)
RANKS = _input(
    "--ranks",
    metavar="SPEC",
    help="in place of links: how often a batch arrives with each rank, as a list or a file",
    repeats=True,
)

# Designing and judging
TARGET = Flag("--target", "P", "how often a block may fail (1e-3)", read_probability)
DECODER = Flag("--decoder", "NAME", "bp, which only peels (the default), or ml, batskit's own")
MAX_INACTIVATIONS = Flag(
    "--max-inactivations",
    "N",
    "the most that ML may need on average (the square root of K')",
    read_number,
)
EFFORT = Flag("--effort", "E", "the time to spend, as a multiple of the usual (1)", read_number)
METHOD = Flag(
    "--method",
    "NAME",
    "bp-bound (the default), bp-bound-closed, ml-bound, ml-bound-closed, exact or poisson",
)
BATCHES = Flag("--batches", "RANGE", "such as 20:40, 20:40:5 or 20,30 (where the curve falls)")
ENUMERATOR = _input(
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
SEED = Flag("--seed", "S", "the seed of the random numbers", read_count)
WORKERS = Flag("--workers", "W", "threads to use (all cores)", read_count)
SCHEDULER = _setting("--scheduler", "ADDRESS", "run on the Dask scheduler at this address")
LABEL = _setting("--label", "TEXT", "a curve's label; give one for each", repeats=True)
TITLE = _setting("--title", "TEXT", "the figure's title")

# Moving data
FILE = _input("file", help="the file, or - for standard input")
FILES = _input("files", help="the files, or - for standard input", repeats=True)
DATA_CODE = CODE.but(help="a code file, the same at both ends (the built-in code)")
PACKET_SIZE = Flag("--packet-size", "BYTES", "of a source packet (1024)", read_count)
BATCHES_EACH = Flag("--batches", "N", "batches for each block", read_count)
FIRST_BATCH = Flag("--first-batch", "N", "start here, to add to earlier batches (0)", read_count)
PASSES = Flag("--passes", "N", "how many times to send the file, one way (1)", read_count)
RESUME = Flag("--resume", None, "keep what has arrived in FILE.part, and go on from it")
DROP = Flag("--drop", "P", "lose this share of what arrives", read_probability)
DROP_BURST = Flag("--burst", "B", "in runs of this mean length", read_number)
DROP_TRACE = _input("--trace", help="or replay these recorded losses", is_option=True)
TO = Flag("--to", "HOST:PORT", "the next hop", required=True)
HOPS_TO = TO.but(help="the next hop; give it again for several paths or receivers", repeats=True)
LISTEN = Flag("--listen", "HOST:PORT", "the address to listen on", required=True)
RATE = Flag("--rate", "BITS", "the most bits a second on a link, such as 500k or 1G")
RECEIVERS = Flag("--receivers", "N", "end when so many have the file (all that answer)", read_count)
FOLDER = Flag("--folder", "DIR", "stay up, and put all files that come into this folder")
INTERFACE = Flag("--interface", "NAME", "the network interface, for a multicast group")
TTL = Flag("--ttl", "N", "a multicast packet's time to live (1)", read_count)
DSCP = Flag("--dscp", "N", "mark the packets with this class of service, 0 to 63", read_count)
KEY_FILE = _input("--key-file", help="a secret that all hops share, to keep out forgeries")
TIMEOUT = Flag("--timeout", "S", "give up after this many seconds without progress", read_number)
SERVICE = Flag("--service", "NAME", "which of a node's folders or exits the traffic is for (none)")
CHECK = _setting("--check", None, "only check the file, and start nothing")

# The tunnel
EXIT = Flag("--exit", None, "be the far end, which hands the datagrams to the server at --to")
DELAY = Flag("--delay", "MS", "the most milliseconds that coding may add (50)", read_number)
ORDERED = Flag("--ordered", None, "deliver in order, so that a datagram waits for a missing one")
MTU = Flag("--mtu", "BYTES", "the longest IP packet that the path carries (1500)", read_count)

# Results
OUTPUT = _output("--output", help="the file to write")
SAVE = _output("--save", help="write the JSON to a file, for plot")
SAVE_RANKS = _output("--save-ranks", help="write the ranks that arrived, for design --ranks")
SAVE_TRACE = _output(
    "--save-trace", help="record the losses of the link before, for --trace", is_option=True
)
SAVE_PRECODE = _output("--save-precode", help="write the precode as an alist file")
PLOT = _output("--plot", help="draw a figure: PNG, SVG or PDF")
CSV = _output("--csv", help="write the curves as CSV")
JSON = _setting("--json", None, "print JSON in place of text")
