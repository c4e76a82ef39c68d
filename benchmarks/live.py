"""Live traffic over links with a real rate and queue, beside SRT. This needs root.

Name "streams", "troubles" or "releases" to run only that part, and with --row=WORD only some of its
rows. Add "alone" to leave SRT out.
"""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import chosen, table, table_row
from testbed.hosts import BATSKIT, Hosts, Link, why_not
from testbed.releases import command_of
from testbed.traffic import (
    ENTRY_PORT,
    SERVER_PORT,
    Played,
    Tcp,
    play,
    random_file,
    start_tunnel,
    steady,
)

SHORT = [Link(0.1, delay=0.002)] * 4
# Each with its links, its delay in milliseconds, and its datagrams.
STREAMS = {
    "Four links of 2 ms at 0.1; 1,000 of 1,000 bytes a second": (SHORT, 50, steady(1000, 1000, 30)),
    "The same links; 20 a second": (SHORT, 200, steady(20, 1000, 60)),
    "Two links at 0.1 in runs of 4; 500 of 1,316 bytes": (
        [Link(0.1, 4)] * 2,
        200,
        steady(500, 1316, 30),
    ),
    "Two links of 150 ms at 0.1; 1,000 of 1,000 bytes": (
        [Link(0.1, delay=0.15)] * 2,
        100,
        steady(1000, 1000, 30),
    ),
}
SETTLING = 3  # seconds for SRT to connect, which the tunnel gets too


def through_tunnel(links: list[Link], flags: str, schedule: list[tuple[float, int]]) -> Played:
    with Hosts(links) as hosts:
        start_tunnel(hosts, flags)
        time.sleep(SETTLING)
        return play(hosts, schedule)


def through_srt(
    links: list[Link], route: list[int], delay: int, schedule: list[tuple[float, int]]
) -> Played:
    """The connections along the route share the delay equally, as their latency."""
    latency = f"latency={delay // (len(route) - 1)}&conntimeo=20000"
    with Hosts(links) as hosts:
        for place in reversed(range(len(route))):
            source, port = f"srt://:9000?mode=listener&{latency}", 9000
            if place == 0:
                source, port = f"udp://127.0.0.1:{ENTRY_PORT}", ENTRY_PORT
            target = f"udp://127.0.0.1:{SERVER_PORT}"
            if place + 1 < len(route):
                target = f"srt://{hosts[route[place + 1]]}:9000?{latency}"
            hosts.serve(route[place], f"srt-live-transmit -q {source} {target}", port)
        time.sleep(SETTLING)
        return play(hosts, schedule)


def in_words(played: Played) -> str:
    delays = f"{played.delay(0.5):.0f} and {played.delay(0.99):.0f} ms"
    return f"{played.cost:.2f}; {played.lost:.1e}; {delays}"


def streams() -> None:
    title = (
        "Live traffic: bytes for each; share lost; median and 99th percentile of the added delay"
    )
    table(title, "Stream", "`--delay`", "batskit", "SRT, end to end", "SRT on each link")
    for name, (links, delay, schedule) in STREAMS.items():
        if chosen(name):
            runs = [through_tunnel(links, f"--delay {delay}", schedule)]
            for route in [] if "alone" in sys.argv else ([0, len(links)], range(len(links) + 1)):
                runs.append(through_srt(links, list(route), delay, schedule))
            table_row(name, str(delay), *map(in_words, runs))


def dip(to_tunnel: bool) -> str:
    """500 of 1,000 bytes a second on 6 Mbit/s, which halves for 1 s; from 4 s later"""
    usual, halved = (Link(0.02, bits=bits, queue=0.2) for bits in (6e6, 3e6))
    with Hosts([usual]) as hosts:
        events = [
            (at, functools.partial(hosts.change, 0, link)) for at, link in ((4, halved), (5, usual))
        ]
        return in_words(
            play(hosts, steady(500, 1000, 14), events, way_in(hosts, "", to_tunnel)).since(9)
        )


def video(to_tunnel: bool) -> str:
    """Video with a key frame of 200 datagrams, on 20 Mbit/s with a queue of 60 ms; `--delay 200`"""
    frames = [(frame / 30, 1200) for frame in range(600) for _ in range(10 if frame % 30 else 200)]
    with Hosts([Link(0.02, queue=0.06)]) as hosts:
        return in_words(play(hosts, frames, to=way_in(hosts, "--delay 200", to_tunnel)))


def radio(to_tunnel: bool) -> str:
    """34 of 100 bytes a second on a radio of 128 kbit/s at 0.05"""
    with Hosts([Link(0.05, delay=0.02, bits=128e3, queue=0.5)]) as hosts:
        return in_words(play(hosts, steady(34, 100, 30), to=way_in(hosts, "", to_tunnel)))


def stalls(to_tunnel: bool) -> str:
    """Two links at 0.1, of which the first stalls for 30 ms ten times a second"""
    with Hosts([Link(0.1, stall=0.03), Link(0.1)]) as hosts:
        return in_words(play(hosts, steady(1000, 1000, 20), to=way_in(hosts, "", to_tunnel)))


def wireguard(to_tunnel: bool) -> str:
    """TCP inside WireGuard, on a clean link of 10 Mbit/s"""
    with Hosts([Link(bits=10e6)]) as hosts, tempfile.TemporaryDirectory() as folder:
        keys = [subprocess.check_output(["wg", "genkey"], text=True) for _ in range(2)]
        endpoint = "{}:{}".format(*way_in(hosts, "", to_tunnel))
        for host, key in enumerate(keys):
            device, peer = f"wg{hosts.names[host][-12:]}", keys[1 - host]
            Path(folder, device).write_text(key)
            public = subprocess.check_output(["wg", "pubkey"], input=peer, text=True).strip()
            hosts.start(host, f"wireguard-go -f {device}")
            hosts.script(
                host,
                f"for _ in $(seq 100); do [ -S /run/wireguard/{device}.sock ] || sleep 0.1; done",
                f"wg set {device} private-key {folder}/{device} listen-port {SERVER_PORT} "
                f"peer {public} "
                f"allowed-ips 10.78.0.0/24 {'' if host else f'endpoint {endpoint}'}",
                f"ip addr add 10.78.0.{host + 1}/24 dev {device}; ip link set {device} up",
            )
            hosts.callback(Path(f"/run/wireguard/{device}.sock").unlink, missing_ok=True)
        with Tcp(hosts, [(0, 1, ("10.78.0.2", 7000), 7000)], "cubic") as flow:
            time.sleep(2)
            return f"{flow.bits_over(15) / 1e6:.1f} Mbit/s"


def beside_a_file(to_tunnel: bool) -> str:
    """500 of 1,000 bytes a second, through a relay whose next link at 0.1 also carries a file"""
    links = {
        (0, 2): Link(),
        (1, 2): Link(bits=5e7),
        (2, 3): Link(0.1),
        (3, 5): Link(),
        (3, 4): Link(bits=5e7),
    }
    if not to_tunnel:
        return ""
    with Hosts(links) as hosts, tempfile.TemporaryDirectory() as folder:
        source = random_file(Path(folder, "source"), 50)
        hosts.serve(4, f"{BATSKIT} receive --listen 0.0.0.0:9000 -o {folder}/copy")
        hosts.serve(
            5, f"{BATSKIT} tunnel --exit --listen 0.0.0.0:9000 --to 127.0.0.1:{SERVER_PORT}"
        )
        hosts.serve(
            3, f"{BATSKIT} relay --listen 0.0.0.0:9000 --to {hosts[5]}:9000 --to {hosts[4]}:9000"
        )
        hosts.serve(2, f"{BATSKIT} relay --listen 0.0.0.0:9000 --to {hosts[3]}:9000")
        hosts.serve(
            0, f"{BATSKIT} tunnel --listen 127.0.0.1:{ENTRY_PORT} --to {hosts[2]}:9000", ENTRY_PORT
        )
        sender = hosts.start(1, f"{BATSKIT} send {source} --to {hosts[2]}:9000")
        time.sleep(SETTLING)
        played = play(hosts, steady(500, 1000, 15), way=[(0, 2), (2, 3), (3, 5)])
        if sender.poll() is not None:
            raise SystemExit("the file did not last for the whole stream")
        return in_words(played).partition("; ")[2]


def releases() -> None:
    table("Tunnels with an earlier release: three links at 0.1", "Release", "Nodes", "With a key")
    orders = ["nooo", "onnn", "nnno", "nonn", "onon", "nono"]
    for release, order in itertools.product(["1.1", "1.2"], orders):
        with Hosts([Link(0.1, delay=0.002)] * 3) as hosts, tempfile.NamedTemporaryFile("w") as key:
            print(os.urandom(16).hex(), file=key, flush=True)
            programs = [BATSKIT if age == "n" else command_of(release) for age in order]
            start_tunnel(hosts, programs=programs, flags=f"--key-file {key.name}")
            time.sleep(1)
            played = play(hosts, steady(500, 1000, 6))
        nodes = " ".join("new" if age == "n" else "old" for age in order)
        table_row(release, nodes, in_words(played))


def way_in(hosts: Hosts, flags: str, to_tunnel: bool) -> tuple[str, int]:
    if not to_tunnel:
        return hosts[-1], SERVER_PORT
    start_tunnel(hosts, flags)
    time.sleep(1)
    return "127.0.0.1", ENTRY_PORT


def troubles() -> None:
    table("The tunnel on difficult links", "Case", "batskit", "No tunnel")
    for case in dip, video, radio, wireguard, stalls, beside_a_file:
        if chosen(case.__name__):
            table_row(str(case.__doc__), *(case(to_tunnel) for to_tunnel in (True, False)))


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    parts = [streams, troubles, releases]
    for part in [one for one in parts if one.__name__ in sys.argv] or parts:
        part()


if __name__ == "__main__":
    main()
