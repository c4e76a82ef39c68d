"""The commands that move data, with the flags that only they take."""

from batskit._cli import flags as f
from batskit._cli.flags import Command, Flag
from batskit._formats.numerals import read_count, read_number, read_probability

# Moving data
FILE = f.input_file("file", help="the file, or - for standard input")
DATA_CODE = f.CODE.but(help="a code file, the same at both ends (the built-in code)")
PACKET_SIZE = Flag("--packet-size", "BYTES", "of a source packet (1024)", read_count)
BATCHES_EACH = Flag("--batches", "N", "batches for each block", read_count)
FIRST_BATCH = Flag("--first-batch", "N", "start here, to add to earlier batches (0)", read_count)
PASSES = Flag("--passes", "N", "how many times to send the file, one way (1)", read_count)
RESUME = Flag("--resume", None, "keep what has arrived in FILE.part, and go on from it")
DROP = Flag("--drop", "P", "lose this share of what arrives", read_probability)
DROP_BURST = Flag("--burst", "B", "in runs of this mean length", read_number)
DROP_TRACE = f.input_file("--trace", help="or replay these recorded losses", is_option=True)
TO = Flag("--to", "HOST:PORT", "the next hop", required=True)
HOPS_TO = TO.but(help="the next hop; give it again for several paths or receivers", repeats=True)
LISTEN = Flag("--listen", "HOST:PORT", "the address to listen on", required=True)
RATE = Flag("--rate", "BITS", "the most bits a second on a link, such as 500k or 1G")
RECEIVERS = Flag("--receivers", "N", "end when so many have the file (all that answer)", read_count)
FOLDER = Flag("--folder", "DIR", "stay up, and put all files that come into this folder")
OVERWRITE = Flag("--overwrite", None, "in a folder, replace the file of the same name")
INTERFACE = Flag("--interface", "NAME", "the network interface, for a multicast group")
TTL = Flag("--ttl", "N", "a multicast packet's time to live (1)", read_count)
DSCP = Flag("--dscp", "N", "mark the packets with this class of service, 0 to 63", read_count)
KEY_FILE = f.input_file("--key-file", help="a secret that all hops share; one from keygen encrypts")
TIMEOUT = Flag("--timeout", "S", "give up after this many seconds without progress", read_number)
SERVICE = Flag("--service", "NAME", "which of a node's folders or exits the traffic is for (none)")
CHECK = f.setting("--check", None, "only check the file, and start nothing")

# The tunnel
EXIT = Flag("--exit", None, "be the far end, which hands the traffic to the server at --to")
TCP = Flag("--tcp", None, "at both ends: carry TCP connections, as ssh -L does")
DELAY = Flag("--delay", "MS", "the most milliseconds that coding may add (50)", read_number)
ORDERED = Flag("--ordered", None, "deliver in order, so that a datagram waits for a missing one")
MTU = Flag("--mtu", "BYTES", "the longest IP packet that the path carries (1500)", read_count)


def _as_options(*flags: Flag) -> list[Flag]:
    return [flag.but(is_option=True) for flag in flags]


_RECODING = _as_options(f.RECODING, f.RECODING_FIELD, f.RELAY_PACKETS)
_PLAYED_LOSS = [
    DROP,
    DROP_BURST,
    DROP_TRACE,
    *_as_options(f.LOST, f.COLUMN, f.STREAM, f.FORMAT),
    f.SEED,
]
_PACKETS_OUT = f.OUTPUT.but(help="the packet file to write, or -", required=True)
_FILE_OUT = f.OUTPUT.but(help="the file to write, or -", required=True)

DATA_COMMANDS = [
    Command(
        "encode",
        "data",
        "a file to a packet file",
        {
            "the data": [FILE, _PACKETS_OUT, f.JSON],
            "the coding": [
                *(DATA_CODE, BATCHES_EACH.but(required=True), PACKET_SIZE, FIRST_BATCH),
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
                FILE.but(metavar="IN", help="a packet file, or -"),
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
                DATA_CODE,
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
                *(HOPS_TO, SERVICE, RATE, KEY_FILE, DSCP, TIMEOUT, f.JSON),
            ],
            "to many receivers": [RECEIVERS, INTERFACE, TTL],
            "the coding": [
                DATA_CODE,
                PACKET_SIZE.but(help="of a source packet (what the path carries; 1024 one way)"),
                *_as_options(
                    f.INTERLEAVE.but(help="blocks that take turns (the code's, or by the rate)")
                ),
            ],
            "on a one-way link": [
                BATCHES_EACH.but(
                    help="batches for each block, at --rate (100M); or auto",
                    read=lambda name, text: text if text == "auto" else read_count(name, text),
                ),
                PASSES,
            ],
            "for --batches auto": [
                *_as_options(f.LOSS.but(repeats=False), f.BURST, f.HOPS),
                f.TARGET.but(help="how often the whole file may be lost (1e-3)"),
            ],
        },
        "photo.jpg --to relay.example:9001",
    ),
    Command(
        "relay",
        "data",
        "recode and forward files and tunnels over UDP, until Ctrl-C",
        {
            "the hop": [LISTEN, HOPS_TO, RATE, KEY_FILE, DSCP, TIMEOUT],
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
                *(LISTEN, _FILE_OUT.but(required=False), FOLDER, INTERFACE, DATA_CODE),
                *(SERVICE, KEY_FILE, DSCP, TIMEOUT, RESUME, OVERWRITE),
            ],
            "to try a lossy link": _PLAYED_LOSS,
            "results": [f.SAVE_TRACE, f.SAVE_RANKS, f.JSON],
        },
        "--listen far.example:9002 -o photo.jpg",
    ),
    Command(
        "tunnel",
        "data",
        "carry a UDP application's live traffic, or TCP connections, until Ctrl-C",
        {
            "either end": [
                LISTEN.but(
                    help="where the application sends to; at the exit, where the tunnel sends"
                ),
                TO.but(
                    help="the first relay, or the exit; at the exit, the application's server",
                    repeats=True,
                ),
                *(EXIT, TCP, SERVICE, MTU, RATE, KEY_FILE, DSCP, f.SAVE_TRACE),
                TIMEOUT.but(help="end after this many seconds without traffic"),
                f.JSON.but(help="print the status every second, as a line of JSON"),
            ],
            "the entry, from which the other nodes learn": [
                DELAY,
                f.TARGET.but(help="the share of datagrams that may stay lost (1e-3)"),
                ORDERED,
            ],
            "the entry, for links with no way back": _as_options(
                f.LOSS.but(help="the loss to assume (0.1)", repeats=False),
                f.BURST.but(help="the mean run of lost packets, for --loss and for --drop"),
                f.HOPS.but(help="the number of links to assume (4)"),
            ),
            "to try a lossy link": [flag for flag in _PLAYED_LOSS if flag is not DROP_BURST],
        },
        "--listen 127.0.0.1:5000 --to relay.example:9001 --delay 50",
    ),
    Command(
        "keygen",
        "data",
        "make a key that encrypts the links",
        {"the key": [f.OUTPUT.but(help="the new file, or -", required=True), f.JSON]},
        "-o site.key",
        "Copy it to every node, and name it there with --key-file.",
    ),
    Command(
        "node",
        "daemon",
        "relay, take folders and run tunnels on one port, as a file says",
        {
            "the node": [
                FILE.but(help="its configuration, in TOML"),
                CHECK,
                f.JSON.but(help="print its figures as JSON when it ends"),
            ]
        },
        "node.toml --check",
        "SIGHUP makes it read the file again, and SIGTERM or Ctrl-C ends it.",
    ),
]
