"""Hosts joined by lossy links that carry any IP traffic. They have no route to anywhere else.

This needs root and iproute2.
"""

import contextlib
import ctypes
import dataclasses
import functools
import itertools
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Self

BATSKIT = shlex.join([sys.executable, "-m", "batskit"])
_LONGEST_START = 30  # seconds
_serials = itertools.count()


@dataclasses.dataclass(frozen=True)
class Link:
    """Both directions are alike, unless a `back_` figure is given. Times are in seconds."""

    loss: float = 0
    burst: float = 1
    delay: float = 0.005  # one way
    bits: float = 20e6
    queue: float = 0.05
    back_loss: float | None = None
    jitter: float = 0
    stall: float = 0  # ten times a second
    mtu: int = 1500  # longer packets are dropped without a word
    back_bits: float | None = None
    policed: float = 0  # bits a second, beyond which a policer drops before the queue
    bucket: float = 0  # the policer's, in bytes
    back_queue: float | None = None

    def __str__(self) -> str:
        whole = dataclasses.replace(
            self,
            back_loss=self.loss if self.back_loss is None else self.back_loss,
            back_bits=self.back_bits or self.bits,
            back_queue=self.back_queue or self.queue,
        )
        return " ".join(map(str, dataclasses.astuple(whole)))


class Counts(NamedTuple):
    """Of what was offered to a link on its way down."""

    packets: float
    bytes: float
    overflowed: float
    waited: float  # seconds in its queue, of all packets together

    @property
    def mean_wait(self) -> float:
        return self.waited / max(self.packets - self.overflowed, 1)


def why_not() -> str:
    """What keeps this process from making hosts, if anything does."""
    if not (shutil.which("ip") and os.path.exists("/dev/net/tun")):
        return "hosts in namespaces need iproute2 and /dev/net/tun"
    name = f"batskit{os.getpid()}-trial"
    if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
        return "this process may not make network namespaces"
    subprocess.run(["ip", "netns", "del", name], check=True)
    return ""


@functools.cache
def _wire() -> str:
    folder = _wire.folder = tempfile.TemporaryDirectory()  # type: ignore[attr-defined]
    source, program = Path(__file__).with_name("wire.cpp"), f"{folder.name}/wire"
    subprocess.run(["c++", "-O2", "-std=c++17", source, "-o", program], check=True)
    return program


class Namespaces(contextlib.ExitStack):
    """Host i has the address `self[i]`. Leaving the `with` block ends all that was started."""

    def __init__(self, count: int) -> None:
        super().__init__()
        prefix = f"batskit{os.getpid()}-{next(_serials)}"
        self.names = [f"{prefix}-{i}" for i in range(count)]

    def __getitem__(self, host: int) -> str:
        return f"10.77.0.{host % len(self.names) + 1}"

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            for host, name in enumerate(self.names):
                subprocess.run(["ip", "netns", "add", name], check=True)
                self.callback(subprocess.run, ["ip", "netns", "del", name])
                self.script(host, "ip link set lo up")
            self._connect()
            on_failure.pop_all()
        return self

    def _connect(self) -> None:
        raise NotImplementedError

    def start(self, host: int, line: str, **how: Any) -> subprocess.Popen[str]:
        how = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True} | how
        words = ["ip", "netns", "exec", self.names[host], *shlex.split(line)]
        process = self.enter_context(subprocess.Popen(words, **how))
        self.callback(process.kill)
        return process

    def serve(self, host: int, line: str, port: int = 9000, **how: Any) -> subprocess.Popen[str]:
        """Starts a program, and waits until it has bound its port, of UDP or TCP."""
        process, deadline = self.start(host, line, **how), time.monotonic() + _LONGEST_START
        while not self.script(host, f"ss -Hlntu sport = {port}"):
            if time.monotonic() > deadline or process.poll() is not None:
                raise RuntimeError(f"this did not start: {line}")
            time.sleep(0.05)
        return process

    def script(self, host: int, *steps: str) -> str:
        words = ["ip", "netns", "exec", self.names[host], "sh", "-ec", "\n".join(steps)]
        return subprocess.check_output(words, text=True)

    def socket(self, host: int, kind: int = socket.SOCK_DGRAM) -> socket.socket:
        def inside() -> socket.socket:
            with open(f"/run/netns/{self.names[host]}") as space:
                if ctypes.CDLL(None).setns(space.fileno(), 0):
                    raise OSError("cannot enter the namespace")
            return socket.socket(type=kind)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()


class Hosts(Namespaces):
    """`links` is a list, for a line, or maps pairs of host numbers to links."""

    _WIRE_WORDS: tuple[str, ...] = ()

    def __init__(self, links: list[Link] | dict[tuple[int, int], Link]) -> None:
        pairs = itertools.pairwise(itertools.count())
        self.links = links if isinstance(links, dict) else dict(zip(pairs, links, strict=False))
        super().__init__(1 + max(map(max, self.links)))

    def _connect(self) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        words = ["nice", "-n", "-10", _wire(), *self._WIRE_WORDS]
        self._wire = self.enter_context(subprocess.Popen(words, **pipes))
        names = self.names
        self._ask(
            "".join(
                f"{names[a]} to{b} {names[b]} to{a} {link}\n" for (a, b), link in self.links.items()
            )
        )
        for host in range(len(names)):
            self.script(
                host,
                "cd /proc/sys/net/ipv4; echo 1 > ip_forward",
                "for filter in conf/*/rp_filter; do echo 0 > $filter; done",
                f"ip addr add {self[host]}/32 dev lo",
                *(
                    f"ip link set to{near} up txqueuelen 10000"
                    for near in set(self._ways(host).values())
                ),
                *self.routes(host, self[host]),
            )

    def routes(self, host: int, source: str) -> list[str]:
        """Host i also has the addresses 10.77.i+1.x, to which it may move."""
        return [
            f"ip route replace {to} dev to{near} src {source}"
            for far, near in self._ways(host).items()
            for to in (self[far], f"10.77.{far + 1}.0/24")
        ]

    def move(self, host: int) -> str:
        """Gives a host another address in place of its own."""
        address = f"10.77.{host + 1}.1"
        steps = f"ip addr add {address}/32 dev lo", *self.routes(host, address)
        self.script(host, *steps, f"ip addr del {self[host]}/32 dev lo")
        return address

    def _ways(self, host: int) -> dict[int, int]:
        """For each other host, the neighbour on a shortest way to it."""
        both = [*self.links, *((b, a) for a, b in self.links)]
        ways = {b: b for a, b in both if a == host}
        for _ in self.names:
            ways = {b: ways[a] for a, b in both if a in ways and b != host} | ways
        return ways

    def change(self, index: int, link: Link) -> None:
        self._ask(f"{index} {link}")

    def counts(self) -> list[Counts]:
        numbers = list(map(float, self._ask("?").split()))
        return [Counts(*numbers[start : start + 4]) for start in range(0, len(numbers), 4)]

    def _ask(self, text: str) -> str:
        assert self._wire.stdin
        assert self._wire.stdout
        print(text, file=self._wire.stdin, flush=True)
        return self._wire.stdout.readline()


class Radio(Hosts):
    """Hosts whose links all share one channel, in both directions.

    A frame takes the time of 20 bytes more than it has, and each host queues 50 frames, whatever
    the links' `queue`. The interfaces know their links' MTU.
    """

    _WIRE_WORDS = ("shared",)

    def _connect(self) -> None:
        super()._connect()
        for pair, link in self.links.items():
            for near, far in itertools.permutations(pair):
                self.script(near, f"ip link set to{far} mtu {link.mtu}")


class Segment(Namespaces):
    """Hosts on one bridge, which carries multicast. Host 0 sends at most `bits` a second, and each
    other host loses a share of the UDP that comes. This also needs nftables."""

    def __init__(self, count: int, loss: float, bits: float = 20e6) -> None:
        super().__init__(count)
        self._loss, self._bits = loss, bits

    def _connect(self) -> None:
        self.script(0, "ip link add hub type bridge mcast_snooping 0", "ip link set hub up")
        lossy = (
            "nft 'add table inet lossy; "
            "add chain inet lossy in { type filter hook prerouting priority 0; }; "
            f"add rule inet lossy in iif eth0 meta l4proto udp "
            f"numgen random mod 1000 < {round(1000 * self._loss)} drop'"
        )
        narrow = f"tc qdisc add dev eth0 root tbf rate {self._bits:.0f} burst 6000 latency 50ms"
        for host, name in enumerate(self.names):
            pair = f"ip link add port{host} type veth peer name eth0 netns {name}"
            self.script(0, pair, f"ip link set port{host} master hub up")
            self.script(
                host,
                f"ip addr add {self[host]}/24 brd + dev eth0",
                f"ip addr add fd77::{host + 1}/64 dev eth0 nodad",
                "ip link set eth0 up gso_max_segs 1",
                "ip route add default dev eth0",
                lossy if host else narrow,
            )

    def bytes_sent(self) -> int:
        """Of IP, by host 0."""
        counts = self.script(0, "cd /sys/class/net/eth0/statistics; cat tx_bytes tx_packets")
        total, packets = map(int, counts.split())
        return total - 14 * packets
