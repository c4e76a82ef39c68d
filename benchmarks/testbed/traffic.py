"""What users would put on the hosts: files, TCP flows, and an application's datagrams."""

import contextlib
import filecmp
import itertools
import json
import os
import select
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from testbed.hosts import BATSKIT, Hosts, Namespaces

ENTRY_PORT, SERVER_PORT = 5000, 6000
_SO_RCVBUFFORCE = 33


def random_file(path: Path, megabytes: float) -> Path:
    whole, rest = divmod(round(megabytes * 1e6), 10**6)
    with path.open("wb") as file:
        file.writelines(os.urandom(size) for size in [10**6] * whole + [rest])
    return path


def to_flags(hosts: Hosts, host: int) -> str:
    return " ".join(f"--to {hosts[far]}:9000" for near, far in hosts.links if near == host)


class Transfer:
    """Host 0 sends, those with no link onwards receive, and the others relay.

    `programs` may name another installation's command for each host.
    """

    def __init__(
        self, hosts: Hosts, source: Path, programs: Sequence[str] = (), flags: str = ""
    ) -> None:
        self.hosts, self.source, self.flags = hosts, source, flags
        self.programs = programs or [BATSKIT] * len(hosts.names)
        self.copies: dict[int, Path] = {}
        self.nodes = {host: self.start_node(host) for host in range(len(hosts.names) - 1, 0, -1)}

    def start_node(self, host: int) -> subprocess.Popen[str]:
        job = f"relay {to_flags(self.hosts, host)} --timeout 120"
        if "--to" not in job:
            self.copies[host] = self.source.with_name(f"copy{host}")
            self.copies[host].unlink(missing_ok=True)
            job = f"receive -o {self.copies[host]}"
        return self.hosts.serve(
            host, f"{self.programs[host]} {job} --listen 0.0.0.0:9000 {self.flags}"
        )

    def start(self, flags: str = "") -> Self:
        line = f"{self.programs[0]} send {self.source} {to_flags(self.hosts, 0)}"
        line += f" --json {self.flags} {flags}"
        self.nodes[0] = self.hosts.start(0, line, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        return self

    def finish(self, seconds: float = 150) -> dict[str, Any]:
        """The sender's report with the `bits` a second, once every copy is seen to be right."""
        printed, errors = self.nodes[0].communicate(timeout=seconds)
        if self.nodes[0].returncode:
            raise RuntimeError(errors)
        if not all(filecmp.cmp(self.source, copy, shallow=False) for copy in self.copies.values()):
            raise RuntimeError("a copy differs")
        report: dict[str, Any] = json.loads(printed)
        return report | {"bits": 8 * report["size"] / report["seconds"]}

    def arrived(self) -> int:
        """The bytes that the receivers have written so far."""
        total = 0
        for draft in self.source.parent.glob(".batskit-*.part"):
            with contextlib.suppress(FileNotFoundError):
                total += draft.stat().st_size
        return total


class Tcp(contextlib.ExitStack):
    """An endless flow. Each of the `legs` is a connection: the host that opens it, the host that
    takes it, the address that it is opened to, and the port on which it is taken."""

    def __init__(
        self,
        hosts: Namespaces,
        legs: Iterable[tuple[int, int, tuple[str, int], int]],
        control: str = "bbr",
    ) -> None:
        super().__init__()
        self.bytes = 0
        self._read: Callable[[int], bytes] = bytes
        for near, far, address, port in legs:
            listener = self.enter_context(hosts.socket(far, socket.SOCK_STREAM))
            listener.bind(("", port))
            listener.listen()
            listener.settimeout(60)
            out = self._keep(hosts.socket(near, socket.SOCK_STREAM))
            out.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
            out.connect(address)
            self._pump(self._read, out.sendall)
            self._read = self._keep(listener.accept()[0]).recv
        if self._read is not bytes:
            self._pump(self._read, self._count)

    @classmethod
    def along(cls, hosts: Namespaces, route: Iterable[int], control: str = "bbr") -> Self:
        """With a connection of its own between each two of those hosts."""
        legs = [(near, far, (hosts[far], 7000), 7000) for near, far in itertools.pairwise(route)]
        return cls(hosts, legs, control)

    def bits_over(self, seconds: float) -> float:
        before = self.bytes
        time.sleep(seconds)
        return 8 * (self.bytes - before) / seconds

    def _count(self, data: bytes) -> None:
        self.bytes += len(data)

    def _keep(self, opened: socket.socket) -> socket.socket:
        def close() -> None:
            with contextlib.suppress(OSError), opened:
                opened.shutdown(socket.SHUT_RDWR)

        self.callback(close)
        return opened

    @staticmethod
    def _pump(read: Callable[[int], bytes], write: Callable[[bytes], object]) -> None:
        def pump() -> None:
            with contextlib.suppress(OSError):
                while data := read(2**16):
                    write(data)

        threading.Thread(target=pump, daemon=True).start()


def start_tunnel(
    hosts: Hosts, entry_flags: str = "", programs: Sequence[str] = (), flags: str = ""
) -> None:
    last = len(hosts.names) - 1
    for host in range(last, -1, -1):
        job, port = f"relay --listen 0.0.0.0:9000 {to_flags(hosts, host)}", 9000
        if host == last:
            job = f"tunnel --exit --listen 0.0.0.0:9000 --to 127.0.0.1:{SERVER_PORT}"
        elif host == 0:
            job = f"tunnel --listen 127.0.0.1:{ENTRY_PORT} {to_flags(hosts, 0)} {entry_flags}"
            port = ENTRY_PORT
        hosts.serve(
            host, f"{programs[host] if programs else BATSKIT} {job} {flags} --timeout 120", port
        )


def steady(per_second: float, size: int, seconds: float) -> list[tuple[float, int]]:
    return [(i / per_second, size) for i in range(round(per_second * seconds))]


class Played(NamedTuple):
    """Each datagram's time, and its delay in milliseconds beyond the links' own, or NaN if lost."""

    times: Any
    delays: Any
    cost: float  # IP bytes on the costliest link, for each of the application's

    def since(self, start: float) -> "Played":
        return Played(self.times[self.times >= start], self.delays[self.times >= start], self.cost)

    @property
    def lost(self) -> float:
        return float(np.isnan(self.delays).mean())

    def delay(self, quantile: float) -> float:
        return float(np.nanquantile(self.delays, quantile)) if self.lost < 1 else float("nan")


def play(
    hosts: Hosts,
    schedule: list[tuple[float, int]],
    events: Iterable[tuple[float, Callable[[], object]]] = (),
    to: tuple[str, int] = ("127.0.0.1", ENTRY_PORT),
    way: Sequence[tuple[int, int]] = (),
) -> Played:
    """Sends a datagram of each size at its time from the first host, and takes them at the last.

    They cross the links of `way`, by default all.
    """
    times, rng = np.array([at for at, _ in schedule]), np.random.default_rng(5)
    delays, sent = np.full(len(times), np.nan), list[tuple[float, bytes]]()
    timers = [threading.Timer(at, event) for at, event in events]
    before = hosts.counts()
    with hosts.socket(0) as source, hosts.socket(-1) as sink:
        sink.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20)
        sink.bind(("", SERVER_PORT))
        began = time.monotonic()
        for timer in timers:
            timer.start()
        while (now := time.monotonic() - began) < times[-1] + 1.5:
            while len(sent) < len(times) and times[len(sent)] <= now:
                datagram = len(sent).to_bytes(4) + rng.bytes(schedule[len(sent)][1] - 4)
                sent.append((time.monotonic(), datagram))
                source.sendto(datagram, to)
            pause = min(times[len(sent)] - now, 0.02) if len(sent) < len(times) else 0.02
            if select.select([sink], [], [], pause)[0]:
                index = int.from_bytes((datagram := sink.recv(2**16))[:4])
                if datagram != sent[index][1] or not np.isnan(delays[index]):
                    raise RuntimeError("a datagram came damaged or twice")
                delays[index] = time.monotonic() - sent[index][0]
    sizes = np.array([size + 28 for _, size in schedule])
    own = sum(
        link.delay + 8 * sizes / link.bits
        for link in map(hosts.links.__getitem__, way or hosts.links)
    )
    cost = max(
        one.bytes - earlier.bytes for one, earlier in zip(hosts.counts(), before, strict=True)
    )
    return Played(times, 1000 * (delays - own), cost / sizes.sum())
