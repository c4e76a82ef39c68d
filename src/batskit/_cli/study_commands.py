"""The commands that study codes, with their flags in the groups that the help shows."""

from batskit._cli import flags as f
from batskit._cli.flags import Command

_SIZES = [f.CODE, f.PACKETS, f.BATCH_SIZE, f.FIELD]
_CODE = [*_SIZES, f.DEGREES, f.PRECODE, f.SAMPLING]
_ANY_CODE = [*_CODE, f.SYSTEMATIC]
_RECODING = f.RECODING.but(
    help="what relays send: random (the default), systematic, adaptive or none"
)
_RELAY_PACKETS = f.RELAY_PACKETS.but(
    metavar="N,N", help="packets that all relays, or each, send for a batch (M)", read=None
)
_NETWORK = [
    *(f.LOSS, f.BURST, f.TRACE, f.LOST, f.COLUMN, f.STREAM, f.FORMAT, f.HOPS),
    *(f.INTERLEAVE, _RECODING, f.RECODING_FIELD, _RELAY_PACKETS, f.SOURCE_PACKETS),
    *(f.GRAPH, f.SOURCE, f.SINK, f.SHARED, f.RANKS),
]
_WORK = [f.SEED, f.WORKERS, f.SCHEDULER]
_OBJECTIVE = f.METHOD.but(help="bp-bound (the default), bp-bound-closed, exact or poisson")
_ANALYSIS_TARGET = f.TARGET.but(help="go on to the first number of batches that fails this rarely")
_SWEPT = [
    f.PACKETS,
    f.LOSS.but(metavar="P", repeats=False),
    f.HOPS.but(help="the number of links (2)"),
    f.BATCH_SIZE,
    f.FIELD,
]
_CODE_OUT = f.OUTPUT.but(help="the code file to write")

STUDY_COMMANDS = [
    Command(
        "design",
        "study",
        "find the code that needs the fewest batches on a network",
        {
            "the block": [*_SIZES, f.PRECODE, f.SAMPLING, f.SYSTEMATIC],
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
            "the code": _ANY_CODE,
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
            "the code": _ANY_CODE,
            "the network": _NETWORK,
            "the trials": [f.DECODER, f.INACTIVATION, f.BATCHES, f.RARE, f.PARTIAL, *_WORK],
            "when to stop": [f.TRIALS, f.FAILURES, f.SECONDS],
            "results": [
                f.SAVE.but(help="keep the counts in a file, and go on from it", is_option=True),
                *(f.PLOT, f.CSV, f.JSON),
            ],
        },
        "--code code.json --decoder ml --loss 0.25,0.25 --plot worse.png",
    ),
    Command(
        "compare",
        "study",
        "the packets that BATS and its rivals send over a line",
        {
            "the settings": [
                *(flag.but(read=None, is_option=True, required=True) for flag in _SWEPT[:2]),
                *(flag.but(read=None, is_option=True) for flag in _SWEPT[2:]),
                f.TARGET,
            ],
            "results": [f.PLOT, f.CSV.but(help="write the rows as CSV"), f.JSON],
        },
        "--packets 128 --loss 0.2 --hops 1:10 --plot schemes.pdf",
        "One setting may be swept, as in 1:10, 0.1:0.3:0.05 or 8,16,32.",
    ),
    Command(
        "plot",
        "study",
        "saved results on one set of axes",
        {
            "the curves": [f.FILES.but(help="saved runs and JSON results"), f.LABEL, f.TITLE, f.X],
            "results": [f.OUTPUT.but(help="PNG, SVG or PDF", keyword_name="plot"), f.CSV, f.JSON],
        },
        "run.csv bound.json -o figure.pdf",
    ),
]
