"""Files over links with a real rate and queue, beside TCP BBR and kcptun. This needs root.

Name "paths", "sharing" or "releases" to run only that part, and with --row=WORD only some of its
rows. Add "alone" to leave the peers out.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from common import chosen, table, table_row
from testbed.hosts import BATSKIT, Hosts, Link, why_not
from testbed.releases import COMMITS, command_of
from testbed.traffic import Tcp, Transfer, random_file

PEER_SECONDS = 20
# Each path has its file's megabytes. The controller was not tuned on the last two.
PATHS = {
    "Two clean links": ([Link()] * 2, 25),
    "Four at loss 0.1": ([Link(0.1)] * 4, 25),
    "Four at loss 0.2": ([Link(0.2)] * 4, 25),
    "Four at 0.2, in runs of 8": ([Link(0.2, 8)] * 4, 25),
    "Unlike: 0.02 at 50 Mbit/s, 0.35 at 30, 0.02 at 16": (
        [Link(0.02, bits=50e6), Link(0.35, bits=30e6), Link(0.02, bits=16e6)],
        25,
    ),
    "Satellite: 0.1 with 280 ms, then 0.1 with 20 ms": (
        [Link(0.1, delay=0.28, queue=0.2), Link(0.1, delay=0.02)],
        50,
    ),
    "Radio: two of 400 kbit/s at 0.05, with 30 to 50 ms": (
        [Link(0.05, delay=0.03, bits=4e5, queue=0.3, jitter=0.02)] * 2,
        1,
    ),
    "Two at 0.05 with a queue of 3 ms": ([Link(0.05, queue=0.003)] * 2, 25),
    "Six at 0.1, whose reports lose 0.4": ([Link(0.1, back_loss=0.4)] * 6, 25),
    "Fast: two of 100 Mbit/s at 0.03 in runs of 3, with 15 ms": (
        [Link(0.03, 3, delay=0.015, bits=1e8, queue=0.02)] * 2,
        100,
    ),
    "Stalling: three of 8 Mbit/s at 0.15, which stall 30 ms in 100": (
        [Link(0.15, delay=0.01, bits=8e6, queue=0.1, stall=0.03)] * 3,
        8,
    ),
}


def min_cut(links: list[Link]) -> float:
    return min(link.bits * (1 - link.loss) for link in links)


def batskit_bits(links: list[Link], source: Path, programs: list[str] | None = None) -> float:
    with Hosts(links) as hosts:
        return float(Transfer(hosts, source, programs or ()).start().finish()["bits"])


def tcp_bits(links: list[Link], route: list[int]) -> float:
    with contextlib.suppress(TimeoutError), Hosts(links) as hosts, Tcp.along(hosts, route) as flow:
        return flow.bits_over(PEER_SECONDS)
    return 0.0  # not even a connection came about


def kcptun_bits(links: list[Link]) -> float:
    """Its fastest mode, without encryption or compression, with a window of two round trips on
    each link. Where it has parity packets, they are a few more than the link loses."""
    speeds = []
    for has_parity in False, True:
        with contextlib.suppress(TimeoutError), Hosts(links) as hosts:
            for near, link in enumerate(links):
                window = max(round(link.bits * (4 * link.delay + link.queue) / 8 / 1400), 32)
                parity = round(10 * link.loss / (1 - link.loss) + 1) if has_parity else 0
                flags = (
                    f"--mode fast3 --crypt none --nocomp --mtu 1400 --sndwnd {window} "
                    f"--rcvwnd {4 * window} --ds {10 * has_parity} --ps {parity}"
                )
                hosts.serve(near + 1, f"kcptun-server -l :9000 -t 127.0.0.1:7000 {flags}")
                hosts.serve(near, f"kcptun-client -l :7001 -r {hosts[near + 1]}:9000 {flags}", 7001)
            legs = [(near, near + 1, ("127.0.0.1", 7001), 7000) for near in range(len(links))]
            with Tcp(hosts, legs) as flow:
                speeds.append(flow.bits_over(PEER_SECONDS))
    return max(speeds, default=0.0)


def paths(folder: Path) -> None:
    table(
        "Files: the share of the min-cut",
        "Path",
        "batskit",
        "BBR, end to end",
        "BBR on each link",
        "kcptun on each link",
    )
    for name, (links, megabytes) in PATHS.items():
        if chosen(name):
            bits = [batskit_bits(links, random_file(folder / "source", megabytes))]
            if "alone" not in sys.argv:
                route = list(range(len(links) + 1))
                bits += [
                    tcp_bits(links, [0, route[-1]]),
                    tcp_bits(links, route),
                    kcptun_bits(links),
                ]
            table_row(name, *(f"{one / min_cut(links):.0%}" for one in bits))


def sharing(folder: Path) -> None:
    table(
        "Sharing 20 Mbit/s, with 20 ms each way", "Beside", "Queue", "batskit", "TCP", "Mean wait"
    )
    source = random_file(folder / "source", 100)
    for control, queue in (
        ("cubic", 0.05),
        ("bbr", 0.05),
        ("cubic", 0.5),
        ("bbr", 0.5),
        ("nothing", 0.5),
    ):
        if not chosen(control):
            continue
        with Hosts([Link(delay=0.02, queue=queue)]) as hosts, contextlib.ExitStack() as stack:
            transfer = Transfer(hosts, source)
            flow = Tcp(hosts, []) if control == "nothing" else Tcp.along(hosts, [0, 1], control)
            stack.enter_context(flow)
            time.sleep(2)  # so that TCP has taken the link first
            transfer.start()
            time.sleep(3)
            before, theirs = transfer.arrived(), flow.bits_over(PEER_SECONDS)
            ours = 8 * (transfer.arrived() - before) / PEER_SECONDS
            rates = (f"{bits / 1e6:.1f} Mbit/s" for bits in (ours, theirs))
            table_row(
                control,
                f"{1000 * queue:.0f} ms",
                *rates,
                f"{1000 * hosts.counts()[0].mean_wait:.0f} ms",
            )
        for draft in folder.glob(".batskit-*"):
            draft.unlink()


def releases(folder: Path) -> None:
    links, source = [Link(0.1)] * 3, random_file(folder / "source", 10)
    table(
        "Lines with an earlier release: three links at loss 0.1",
        "Release",
        "Nodes",
        "Share",
        "Most bytes for each",
    )
    for release in COMMITS:
        for order in "oooo", "nooo", "onnn", "nnno", "nonn", "onon", "nono", "nnoo", "oonn":
            if chosen(order):
                with Hosts(links) as hosts:
                    programs = [BATSKIT if age == "n" else command_of(release) for age in order]
                    report = Transfer(hosts, source, programs).start().finish()
                    cost = max(count.bytes for count in hosts.counts()) / report["size"]
                nodes = " ".join("new" if age == "n" else "old" for age in order)
                table_row(release, nodes, f"{report['bits'] / min_cut(links):.0%}", f"{cost:.2f}")


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    parts = [paths, sharing, releases]
    for part in [one for one in parts if one.__name__ in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
