"""Files over links with a real rate and queue, beside TCP BBR and kcptun. This needs root.

Name "paths", "sharing" or "releases" to run only that part, and with --row=WORD only some of its
rows. Add "alone" to leave the peers out.
"""

import contextlib
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from common import RUNS, chosen, spread, table, table_row
from testbed.hosts import BATSKIT, Hosts, Link, Radio, why_not
from testbed.releases import COMMITS, command_of
from testbed.traffic import Tcp, Transfer, random_file

PEER_SECONDS = 20


class Route(NamedTuple):
    links: list[Link]
    megabytes: float  # of the file
    kind: type[Hosts] = Hosts

    @property
    def min_cut(self) -> float:
        least = min((link.policed or link.bits) * (1 - link.loss) for link in self.links)
        return least / len(self.links) if self.kind is Radio else least


class Outcome(NamedTuple):
    share: float = 0  # of the min-cut
    cost: float = float("inf")  # IP bytes on the costliest link, for each of the file's


def radio(hops: int, bits: float, loss: float, mtu: int, megabytes: float) -> Route:
    return Route([Link(loss, delay=0, bits=bits, mtu=mtu)] * hops, megabytes, Radio)


ROUTES = {
    "Two clean links": Route([Link()] * 2, 25),
    "Four at loss 0.1": Route([Link(0.1)] * 4, 25),
    "Four at loss 0.2": Route([Link(0.2)] * 4, 25),
    "Four at 0.2, in runs of 8": Route([Link(0.2, 8)] * 4, 25),
    "Unlike: 0.02 at 50 Mbit/s, 0.35 at 30, 0.02 at 16": Route(
        [Link(0.02, bits=50e6), Link(0.35, bits=30e6), Link(0.02, bits=16e6)], 25
    ),
    "Satellite: 0.1 with 280 ms, then 0.1 with 20 ms": Route(
        [Link(0.1, delay=0.28, queue=0.2), Link(0.1, delay=0.02)], 50
    ),
    "Radio of 50 kbit/s at 0.1, MTU 576": radio(1, 50e3, 0.1, 576, 0.15),
    "Radio of 50 kbit/s at 0.1, MTU 256": radio(1, 50e3, 0.1, 256, 0.12),
    "Radio of 12 kbit/s at 0.15, MTU 220": radio(1, 12e3, 0.15, 220, 0.03),
    "Radio of 6 Mbit/s, three hops at 0.1": radio(3, 6e6, 0.1, 1500, 5),
    "10 Mbit/s at 0.05; back 16 kbit/s, queueing 1 s": Route(
        [Link(0.05, delay=0.02, bits=10e6, back_bits=16e3, back_queue=1)], 15
    ),
    "Long: 200 Mbit/s at 0.01 with 300 ms": Route(
        [Link(0.01, delay=0.3, bits=2e8, queue=0.1)], 800
    ),
    "Policer of 5 Mbit/s with a bucket of 250 kB": Route([Link(policed=5e6, bucket=250e3)], 15),
    "Two at 0.05 with a queue of 3 ms": Route([Link(0.05, queue=0.003)] * 2, 25),
    "Six at 0.1, whose reports lose 0.4": Route([Link(0.1, back_loss=0.4)] * 6, 25),
    "Two of 400 kbit/s at 0.05, with 30 to 50 ms": Route(
        [Link(0.05, delay=0.03, bits=4e5, queue=0.3, jitter=0.02)] * 2, 1
    ),
    "Fast: two of 100 Mbit/s at 0.03 in runs of 3, with 15 ms": Route(
        [Link(0.03, 3, delay=0.015, bits=1e8, queue=0.02)] * 2, 100
    ),
    "Stalling: three of 8 Mbit/s at 0.15, which stall 30 ms in 100": Route(
        [Link(0.15, delay=0.01, bits=8e6, queue=0.1, stall=0.03)] * 3, 8
    ),
    # Nothing was tuned on the last two.
    "Radio of 250 kbit/s, two hops at 0.2, MTU 400": radio(2, 250e3, 0.2, 400, 0.3),
    "Two of 2 Mbit/s at 0.1 with 60 ms, 6 kbit/s back": Route(
        [Link(0.1, delay=0.06, bits=2e6, queue=0.2, back_bits=6e3)] * 2, 5
    ),
}


def most_bytes(hosts: Hosts) -> float:
    return max(count.bytes for count in hosts.counts())


def by_batskit(route: Route, has_key: bool = False, programs: tuple[str, ...] = ()) -> Outcome:
    with tempfile.TemporaryDirectory() as folder, route.kind(route.links) as hosts:
        source, flags = random_file(Path(folder, "source"), route.megabytes), ""
        if has_key:
            hosts.script(0, f"{BATSKIT} keygen -o {folder}/key")
            flags = f"--key-file {folder}/key"
        with contextlib.suppress(subprocess.TimeoutExpired):
            report = Transfer(hosts, source, programs, flags).start().finish()
            return Outcome(report["bits"] / route.min_cut, most_bytes(hosts) / report["size"])
    return Outcome()


def of_flow(route: Route, hosts: Hosts, flow: Tcp) -> Outcome:
    share = flow.bits_over(PEER_SECONDS) / route.min_cut
    return Outcome(share, most_bytes(hosts) / max(flow.bytes, 1))


def by_bbr(route: Route, on_each_link: bool) -> Outcome:
    last = len(route.links)
    with (
        contextlib.suppress(TimeoutError),
        route.kind(route.links) as hosts,
        Tcp.along(hosts, range(last + 1) if on_each_link else [0, last]) as flow,
    ):
        return of_flow(route, hosts, flow)
    return Outcome()  # not even a connection came about


def by_kcptun(route: Route) -> Outcome:
    """Its fastest mode, without encryption or compression, with a window of two round trips on
    each link. Where it has parity packets, they are a few more than the link loses."""
    outcomes = [Outcome()]
    for has_parity in {False, any(link.loss for link in route.links)}:
        with contextlib.suppress(TimeoutError), route.kind(route.links) as hosts:
            for near, link in enumerate(route.links):
                mtu = min(link.mtu - 28, 1400)
                window = max(round(link.bits * (4 * link.delay + link.queue) / 8 / mtu), 32)
                parity = round(10 * link.loss / (1 - link.loss) + 1) if has_parity else 0
                flags = (
                    f"--mode fast3 --crypt none --nocomp --mtu {mtu} --sndwnd {window} "
                    f"--rcvwnd {4 * window} --ds {10 * has_parity} --ps {parity}"
                )
                hosts.serve(near + 1, f"kcptun-server -l :9000 -t 127.0.0.1:7000 {flags}")
                hosts.serve(near, f"kcptun-client -l :7001 -r {hosts[near + 1]}:9000 {flags}", 7001)
            legs = [(near, near + 1, ("127.0.0.1", 7001), 7000) for near in range(len(route.links))]
            with Tcp(hosts, legs) as flow:
                outcomes.append(of_flow(route, hosts, flow))
    return max(outcomes)


PROGRAMS: dict[str, Callable[[Route], Outcome]] = {
    "batskit": by_batskit,
    "With a key": functools.partial(by_batskit, has_key=True),
    "BBR, end to end": functools.partial(by_bbr, on_each_link=False),
    "BBR on each link": functools.partial(by_bbr, on_each_link=True),
    "kcptun on each link": by_kcptun,
}


def paths() -> None:
    programs = list(PROGRAMS)[: 2 if "alone" in sys.argv else None]
    table("Files: the percentage of the min-cut", "Path", *programs)
    for name, route in ROUTES.items():
        if chosen(name):
            cells = [[PROGRAMS[program](route) for _ in range(RUNS)] for program in programs]
            table_row(name, *(spread(100 * one.share for one in runs) for runs in cells))
            if route.links[0].policed:
                costs = (spread((one.cost for one in runs), digits=2) for runs in cells)
                table_row("The same: IP bytes sent for each", *costs)


def beside(control: str, queue: float) -> tuple[float, float, float]:
    """Our Mbit/s, those of TCP, and the mean milliseconds in the queue."""
    with tempfile.TemporaryDirectory() as folder, Hosts([Link(delay=0.02, queue=queue)]) as hosts:
        transfer = Transfer(hosts, random_file(Path(folder, "source"), 100))
        with Tcp(hosts, []) if control == "nothing" else Tcp.along(hosts, [0, 1], control) as flow:
            time.sleep(2)  # so that TCP has taken the link first
            transfer.start()
            time.sleep(3)
            before, theirs = transfer.arrived(), flow.bits_over(PEER_SECONDS)
            ours = 8 * (transfer.arrived() - before) / PEER_SECONDS
            return ours / 1e6, theirs / 1e6, 1000 * hosts.counts()[0].mean_wait


def sharing() -> None:
    title = "Sharing 20 Mbit/s, with 20 ms each way"
    table(title, "Beside", "Queue", "batskit, Mbit/s", "TCP, Mbit/s", "Mean wait, ms")
    for control, queue in (
        ("cubic", 0.05),
        ("bbr", 0.05),
        ("cubic", 0.5),
        ("bbr", 0.5),
        ("nothing", 0.5),
    ):
        if chosen(control):
            ours, theirs, waits = zip(*(beside(control, queue) for _ in range(RUNS)), strict=True)
            cells = spread(ours, digits=1), spread(theirs, digits=1), spread(waits)
            table_row(control, f"{1000 * queue:.0f} ms", *cells)


def releases() -> None:
    title = "Lines with an earlier release: three links at loss 0.1"
    table(title, "Release", "Nodes", "Share", "Most bytes for each")
    for release in COMMITS:
        for order in "oooo", "nooo", "onnn", "nnno", "nonn", "onon", "nono", "nnoo", "oonn":
            if chosen(order):
                programs = tuple(BATSKIT if age == "n" else command_of(release) for age in order)
                share, cost = by_batskit(Route([Link(0.1)] * 3, 10), programs=programs)
                nodes = " ".join("new" if age == "n" else "old" for age in order)
                table_row(release, nodes, f"{share:.0%}", f"{cost:.2f}")


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    parts = [paths, sharing, releases]
    for part in [one for one in parts if one.__name__ in sys.argv] or parts:
        part()


if __name__ == "__main__":
    main()
