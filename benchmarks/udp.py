"""Real transfers: through one relay, and over four lossy links.

With --namespaces, which needs root, iproute2 and nftables, the four links join five network
namespaces, and the kernel loses the packets in both directions.
"""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from common import BATSKIT, heading, row

LOSS, LINKS = 0.2, 4


class Host(NamedTuple):
    enter: list[str]  # the words that run a command on it
    address: str


def loopback(links: int) -> list[Host]:
    with contextlib.ExitStack() as stack:
        ports = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(links + 1)
        ]
        for port in ports:
            port.bind(("127.0.0.1", 0))
        return [Host([], "{}:{}".format(*port.getsockname())) for port in ports]


@contextlib.contextmanager
def namespaces() -> Iterator[list[Host]]:
    def ip(*words: str) -> None:
        subprocess.run(["ip", *words], check=True)

    names = [f"batskit-{os.getpid()}-{i}" for i in range(LINKS + 1)]
    lose = (
        "add table inet lossy; add chain inet lossy in { type filter hook input priority 0; }; "
        f"add rule inet lossy in meta l4proto udp numgen random mod 100 < {round(100 * LOSS)} drop"
    )
    with contextlib.ExitStack() as stack:
        for name in names:
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("netns", "exec", name, "nft", lose)
        for i in range(1, LINKS + 1):
            pair = f"link add downlink type veth peer name uplink netns {names[i]}"
            ip("-n", names[i - 1], *pair.split())
            for name, device, end in (names[i - 1], "downlink", 1), (names[i], "uplink", 2):
                ip("-n", name, "address", "add", f"10.77.{i}.{end}/24", "dev", device)
                ip("-n", name, "link", "set", "dev", device, "up")
        yield [Host(["ip", "netns", "exec", n], f"10.77.{i}.2:9000") for i, n in enumerate(names)]


def transfer(hosts: list[Host], megabytes: int, rate: str, drop: float = 0) -> dict[str, Any]:
    """The sender's report, once the copy is seen to be right."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:

        def start(host: Host, *words: str | Path) -> subprocess.Popen[bytes]:
            command = [*host.enter, *BATSKIT, *words, f"--listen={host.address}", f"--drop={drop}"]
            process = stack.enter_context(
                subprocess.Popen([*command, "--timeout=20"], stdout=subprocess.DEVNULL)
            )
            stack.callback(process.terminate)
            return process

        source, copy = Path(folder, "source"), Path(folder, "copy")
        source.write_bytes(os.urandom(megabytes * 10**6))
        for host, following in itertools.pairwise(hosts[1:]):
            start(host, "relay", f"--to={following.address}")
        receiver = start(hosts[-1], "receive", "-o", copy)
        time.sleep(1.5)
        send = [*hosts[0].enter, *BATSKIT, "send", source, f"--to={hosts[1].address}", "--json"]
        report: dict[str, Any] = json.loads(subprocess.check_output([*send, f"--rate={rate}"]))
        if receiver.wait() or source.read_bytes() != copy.read_bytes():
            raise SystemExit("the file did not arrive")
        return report


def cost(name: str, report: dict[str, Any]) -> None:
    spent = report["packets_sent"] / report["source_packets"]
    row(name, spent, "the least without recoding", (1 - LOSS) ** -LINKS, "sent/source")


def main() -> None:
    heading("UDP")
    if "--namespaces" in sys.argv:
        with namespaces() as hosts:
            cost("Four links at loss 0.2, in namespaces", transfer(hosts, 20, "100M"))
        return
    direct, relayed = (200 / transfer(loopback(links), 200, "1G")["seconds"] for links in (1, 2))
    row("A file through one relay on loopback", relayed, "no relay", direct, "MB/s")
    cost("Four links at loss 0.2, on loopback", transfer(loopback(LINKS), 20, "100M", LOSS))


if __name__ == "__main__":
    main()
