"""Which command takes which flags, in the groups that its help shows."""

from dataclasses import dataclass
from typing import Literal

from batskit._cli import flags as f
from batskit._cli.flags import Flag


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


def _as_options(*flags: Flag) -> list[Flag]:
    return [flag.but(is_option=True) for flag in flags]


_SIZES = [f.CODE, f.PACKETS, f.BATCH_SIZE, f.FIELD]
_CODE = [*_SIZES, f.DEGREES, f.PRECODE, f.SAMPLING]
_NETWORK = [
    *(f.LOSS, f.BURST, f.TRACE, f.LOST, f.COLUMN, f.STREAM, f.HOPS),
    *(f.INTERLEAVE, f.RECODING, f.RECODING_FIELD, f.RELAY_PACKETS, f.RANKS),
]
_WORK = [f.SEED, f.WORKERS, f.SCHEDULER]
_RECODING = _as_options(f.RECODING, f.RECODING_FIELD, f.RELAY_PACKETS)
_PLAYED_LOSS = [
    f.DROP,
    f.DROP_BURST,
    f.DROP_TRACE,
    *_as_options(f.LOST, f.COLUMN, f.STREAM),
    f.SEED,
]
_OBJECTIVE = f.METHOD.but(help="bp-bound (the default), bp-bound-closed, exact or poisson")
_ANALYSIS_TARGET = f.TARGET.but(help="go on to the first number of batches that fails this rarely")
_CODE_OUT = f.OUTPUT.but(help="the code file to write")
_PACKETS_OUT = f.OUTPUT.but(help="the packet file to write, or -", required=True)
_FILE_OUT = f.OUTPUT.but(help="the file to write, or -", required=True)

COMMANDS = [
    Command(
        "design",
        "study",
        "find the code that needs the fewest batches on a network",
        {
            "the block": [*_SIZES, f.PRECODE, f.SAMPLING],
            "the network": _NETWORK,
            "the goal": [f.TARGET, f.DECODER, f.MAX_INACTIVATIONS],
            "the search": [f.EFFORT, *_WORK],
            "results": [_CODE_OUT, f.SAVE_PRECODE, f.PLOT, f.CSV, f.JSON],
        },
        "--packets 128 --trace link.ping --hops 2 --decoder ml -o code.json",
        "Give --loss or --ranks more than once for one code that serves several networks.",
    ),
    Command(
        "ranks",
        "study",
        "how much of a batch a network delivers",
        {
            "the block": _SIZES,
            "the network": _NETWORK,
            "results": [f.OUTPUT.but(help="a CSV file to write"), f.PLOT, f.JSON],
        },
        "--loss 0.2 --burst 4 --hops 3",
    ),
    Command(
        "analyze",
        "study",
        "how often a code fails, by a bound or an exact formula",
        {
            "the code": _CODE,
            "the network": _NETWORK,
            "the analysis": [f.METHOD, f.BATCHES, _ANALYSIS_TARGET, f.ENUMERATOR],
            "results": [f.SAVE, f.PLOT, f.CSV, f.JSON],
        },
        "--packets 64 --degrees 12:0.7,17:0.3 --precode ensemble:3,6 --loss 0.2,0.2",
    ),
    Command(
        "optimize",
        "study",
        "the best degrees for a given precode, by a bound or an exact formula",
        {
            "the code": _CODE,
            "the network": _NETWORK,
            "the search": [f.AT, _OBJECTIVE, f.SEARCH, f.ML_AT, f.ML_MAX, f.RECOVERED],
            "results": [_CODE_OUT, f.PLOT, f.JSON],
        },
        "--packets 64 --precode ensemble:3,6 --loss 0.2,0.2 --at 11",
        "The search starts from --degrees, or else from the asymptotic optimum.",
    ),
    Command(
        "simulate",
        "study",
        "how often a code fails, by random trials",
        {
            "the code": _CODE,
            "the network": _NETWORK,
            "the trials": [f.DECODER, f.INACTIVATION, f.BATCHES, f.RARE, *_WORK],
            "when to stop": [f.TRIALS, f.FAILURES, f.SECONDS],
            "results": [
                f.SAVE.but(help="keep the counts in a file, and go on from it", is_option=True),
                *(f.PLOT, f.CSV, f.JSON),
            ],
        },
        "--code code.json --decoder ml --loss 0.25,0.25 --plot worse.png",
    ),
    Command(
        "plot",
        "study",
        "saved results on one set of axes",
        {
            "the curves": [f.FILES.but(help="saved runs and JSON results"), f.LABEL, f.TITLE],
            "results": [f.OUTPUT.but(help="PNG, SVG or PDF", keyword_name="plot"), f.CSV, f.JSON],
        },
        "run.csv bound.json -o figure.pdf",
    ),
    Command(
        "encode",
        "data",
        "a file to a packet file",
        {
            "the data": [f.FILE, _PACKETS_OUT, f.JSON],
            "the coding": [
                *(f.DATA_CODE, f.BATCHES_EACH.but(required=True), f.PACKET_SIZE, f.FIRST_BATCH),
                *_as_options(f.INTERLEAVE.but(help="blocks that take turns (the code's, or 1)")),
            ],
        },
        "photo.jpg -o sent.bats --batches 14",
    ),
    Command(
        "recode",
        "data",
        "do to a packet file what a relay does",
        {
            "the data": [
                f.FILE.but(metavar="IN", help="a packet file, or -"),
                _PACKETS_OUT,
                f.JSON,
            ],
            "the recoding": _RECODING,
            "to try a lossy link": _PLAYED_LOSS,
        },
        "sent.bats -o relayed.bats --drop 0.2",
    ),
    Command(
        "decode",
        "data",
        "packet files to the file",
        {
            "the data": [
                f.FILES.but(metavar="IN", help="packet files, or -"),
                _FILE_OUT,
                f.DATA_CODE,
            ],
            "to try a lossy link": _PLAYED_LOSS,
            "results": [f.SAVE_RANKS, f.JSON],
        },
        "relayed.bats -o copy.jpg",
    ),
    Command(
        "send",
        "data",
        "send files or folders over UDP",
        {
            "the transfer": [
                f.FILES.but(help="files and folders, or - for standard input"),
                *(f.HOPS_TO, f.SERVICE, f.RATE, f.KEY_FILE, f.DSCP, f.TIMEOUT, f.JSON),
            ],
            "to many receivers": [f.RECEIVERS, f.INTERFACE, f.TTL],
            "the coding": [
                f.DATA_CODE,
                f.PACKET_SIZE.but(help="of a source packet (what the path carries; 1024 one way)"),
                *_as_options(
                    f.INTERLEAVE.but(help="blocks that take turns (the code's, or by the rate)")
                ),
            ],
            "on a one-way link": [
                f.BATCHES_EACH.but(help="batches for each block, at --rate (100M)"),
                f.PASSES,
            ],
        },
        "photo.jpg --to relay.example:9001",
    ),
    Command(
        "relay",
        "data",
        "recode and forward files and tunnels over UDP, until Ctrl-C",
        {
            "the hop": [f.LISTEN, f.HOPS_TO, f.RATE, f.KEY_FILE, f.DSCP, f.TIMEOUT],
            "the recoding of files": _RECODING,
            "to try a lossy link": _PLAYED_LOSS,
            "results": [f.SAVE_TRACE, f.JSON],
        },
        "--listen relay.example:9001 --to far.example:9002",
    ),
    Command(
        "receive",
        "data",
        "receive a file over UDP, or any number into a folder",
        {
            "the transfer": [
                *(f.LISTEN, _FILE_OUT.but(required=False), f.FOLDER, f.INTERFACE, f.DATA_CODE),
                *(f.SERVICE, f.KEY_FILE, f.DSCP, f.TIMEOUT, f.RESUME),
            ],
            "to try a lossy link": _PLAYED_LOSS,
            "results": [f.SAVE_TRACE, f.SAVE_RANKS, f.JSON],
        },
        "--listen far.example:9002 -o photo.jpg",
    ),
    Command(
        "tunnel",
        "data",
        "carry a UDP application's live traffic, until Ctrl-C",
        {
            "either end": [
                f.LISTEN.but(
                    help="where the application sends to; at the exit, where the tunnel sends"
                ),
                f.TO.but(
                    help="the first relay, or the exit; at the exit, the application's server"
                ),
                *(f.EXIT, f.SERVICE, f.MTU, f.RATE, f.KEY_FILE, f.DSCP, f.SAVE_TRACE),
                f.TIMEOUT.but(help="end after this many seconds without a datagram"),
                f.JSON.but(help="print the status every second, as a line of JSON"),
            ],
            "the entry, from which the other nodes learn": [
                f.DELAY,
                f.TARGET.but(help="the share of datagrams that may stay lost (1e-3)"),
                f.ORDERED,
            ],
            "the entry, for links with no way back": _as_options(
                f.LOSS.but(help="the loss to assume (0.1)", repeats=False),
                f.BURST.but(help="the mean run of lost packets, for --loss and for --drop"),
                f.HOPS.but(help="the number of links to assume (4)"),
            ),
            "to try a lossy link": [flag for flag in _PLAYED_LOSS if flag is not f.DROP_BURST],
        },
        "--listen 127.0.0.1:5000 --to relay.example:9001 --delay 50",
    ),
    Command(
        "node",
        "daemon",
        "relay, take folders and run tunnels on one port, as a file says",
        {
            "the node": [
                f.FILE.but(help="its configuration, in TOML"),
                f.CHECK,
                f.JSON.but(help="print its figures as JSON when it ends"),
            ]
        },
        "node.toml --check",
        "SIGHUP makes it read the file again, and SIGTERM or Ctrl-C ends it.",
    ),
]
