"""Many receivers, several paths and folders, on links with a real rate. This needs root.

--row=WORD runs only some rows.
"""

import contextlib
import filecmp
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path

from common import chosen, table, table_row
from testbed.hosts import BATSKIT, Hosts, Link, Segment, why_not
from testbed.traffic import Transfer, random_file

MEMBERS, LOSS, BITS = 8, 0.1, 20e6
# udpcast often stalls at its start on these links, so a run may be repeated.
LONGEST_RUN, MOST_TRIES = 30, 6
FAST, SLOW = Link(0.1), Link(0.2, delay=0.04, bits=10e6)
# Each program's receiver, the port that it binds, and its sender. The peers are told the rate.
PROGRAMS = {
    "batskit": (
        BATSKIT + " receive --listen 239.1.2.3:9000 -o {folder}/source",
        9000,
        BATSKIT + " send {source} --to 239.1.2.3:9000 --receivers 8",
    ),
    "uftp": (
        "uftpd -d -I eth0 -D {folder} -U {id}",
        1044,
        "uftp -I eth0 -R 19000 -b 1400 -Y none -H 1,2,3,4,5,6,7,8 {source}",
    ),
    "udpcast": (
        "udp-receiver --nokbd --interface eth0 --file {folder}/source",
        9000,
        "udp-sender --nokbd --interface eth0 --min-receivers 8 "
        "--rexmit-hello-interval 100 --max-wait 3 "
        "--max-bitrate 19m --full-duplex --file {source}",
    ),
}


def multicast(name: str, source: Path) -> tuple[float, int, int]:
    """The seconds, the IP bytes sent, and the whole copies."""
    receive, port, send = PROGRAMS[name]
    with tempfile.TemporaryDirectory() as folder, Segment(MEMBERS + 1, LOSS, BITS) as hosts:
        copies = [Path(folder, str(member), "source") for member in range(1, MEMBERS + 1)]
        for member, copy in enumerate(copies, 1):
            copy.parent.mkdir()
            hosts.serve(member, receive.format(folder=copy.parent, id=member), port)
        started = time.monotonic()
        with contextlib.suppress(subprocess.TimeoutExpired):
            hosts.start(0, send.format(source=source)).wait(LONGEST_RUN)
        seconds, sent = time.monotonic() - started, hosts.bytes_sent()
        time.sleep(1)
        whole = sum(one.exists() and filecmp.cmp(source, one, shallow=False) for one in copies)
    return seconds, sent, whole


def group(folder: Path) -> None:
    table(
        "20 MB to eight receivers that each lose a tenth",
        "Program",
        "IP bytes for each",
        "Share of the min-cut",
        "Tries",
    )
    source = random_file(folder / "source", 20)
    for name in filter(chosen, PROGRAMS):
        for tries in range(1, MOST_TRIES + 1):
            seconds, sent, whole = multicast(name, source)
            if whole == MEMBERS:
                share = f"{8 * 20e6 / seconds / BITS / (1 - LOSS):.0%}"
                timed = share if seconds < LONGEST_RUN else "did not end"
                table_row(name, f"{sent / 20e6:.2f}", timed, str(tries))
                break
        else:
            table_row(name, "", "did not deliver", str(MOST_TRIES))


def paths(folder: Path) -> None:
    table("Several next hops", "Case", "Result")
    source, two = (
        random_file(folder / "source", 25),
        {(0, 1): FAST, (1, 3): FAST, (0, 2): SLOW, (2, 3): SLOW},
    )
    if chosen("paths"):
        with Hosts(two) as hosts:
            bits = Transfer(hosts, source).start().finish()["bits"]
        table_row("Two paths of two links, of 18 and 8 Mbit/s net", f"{bits / 26e6:.0%} of the sum")
        with Hosts(two) as hosts:
            transfer = Transfer(hosts, source).start()
            while transfer.arrived() < 12.5e6:
                time.sleep(0.05)
            hosts.change(1, Link(1))
            seconds, least = transfer.finish()["seconds"], 1e8 / 26e6 + 1e8 / 8e6
        table_row(
            "The same, with the faster cut half-way", f"{least / seconds:.0%} of what was left"
        )
    if chosen("fork"):
        with Hosts({(0, 1): FAST, (1, 2): FAST, (1, 3): SLOW}) as hosts:
            bits = Transfer(hosts, source).start().finish()["bits"]
            once = hosts.counts()[0].bytes * (1 - FAST.loss) / 25e6
        table_row(
            "A relay forks to those two links",
            f"{bits / 8e6:.0%} of the slower; {once:.2f} bytes for each reach the fork",
        )


def tree(folder: Path) -> None:
    if not chosen("folder"):
        return
    draw, tree = random.Random(1), folder / "tree"
    tree.mkdir()
    for number in range(1000):
        (tree / str(number)).write_bytes(draw.randbytes(draw.randrange(4000)))
    random_file(tree / "large", 3)
    with Hosts([Link(0.1, delay=0.05)] * 2) as hosts:
        hosts.serve(2, f"{BATSKIT} receive --listen 0.0.0.0:9000 --folder {folder}/inbox")
        hosts.serve(1, f"{BATSKIT} relay --listen 0.0.0.0:9000 --to {hosts[2]}:9000")
        report = json.loads(hosts.script(0, f"{BATSKIT} send {tree} --to {hosts[1]}:9000 --json"))
    subprocess.run(["diff", "-rq", tree, folder / "inbox/tree"], check=True)
    table_row(
        "1,000 files of up to 4 kB and one of 3 MB, over two links of 50 ms at 0.1",
        f"{report['seconds']:.1f} s",
    )


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    for part in group, paths, tree:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
