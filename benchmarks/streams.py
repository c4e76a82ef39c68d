"""TCP connections through `tunnel --tcp`, beside TCP BBR and kcptun on each link. This needs root.

Run only some rows with --row=WORD, or add "alone" to leave the peers out and "once" for one run.
"""

import contextlib
import socket
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np
from common import chosen, table, table_row
from testbed.hosts import BATSKIT, Hosts, Link, why_not
from testbed.traffic import ENTRY_PORT, SERVER_PORT

BULK_SECONDS, ECHO_SECONDS, ECHO_GAP, ECHO_BYTES = 15, 10, 0.02, 100
PATIENCE = 20  # seconds for one echo
# Nothing was tuned on the last two.
PATHS = {
    "Two clean links": [Link()] * 2,
    "Four at loss 0.1": [Link(0.1)] * 4,
    "Four at loss 0.2": [Link(0.2)] * 4,
    "Three of 5 Mbit/s at 0.15, with 15 ms": [Link(0.15, delay=0.015, bits=5e6, queue=0.1)] * 3,
    "Two of 50 Mbit/s at 0.05 in runs of 3, with 25 ms": [Link(0.05, 3, 0.025, 50e6)] * 2,
}


def in_background(work: Callable[..., object], *arguments: object) -> None:
    def run() -> None:
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=run, daemon=True).start()


def copy(source: socket.socket, sink: socket.socket) -> None:
    while data := source.recv(2**16):
        sink.sendall(data)


class Path(contextlib.ExitStack):
    """A way for connections from the first host to the last."""

    def __init__(self, links: list[Link]) -> None:
        super().__init__()
        self.hosts = self.enter_context(Hosts(links))
        self._listeners = [self._listen(host) for host in range(len(links) + 1)]

    def legs(self) -> list[tuple[int, int, tuple[str, int]]]:
        """For each connection in turn: who opens it, who takes it, and the address to open."""
        raise NotImplementedError

    def connect(self) -> tuple[socket.socket, socket.socket]:
        ends = []
        for near, far, address in self.legs():
            out = self._keep(self.hosts.socket(near, socket.SOCK_STREAM))
            out.connect(address)
            out.sendall(b"!")  # kcptun opens nothing without a byte
            taken = self._keep(self._listeners[far].accept()[0])
            taken.recv(1)
            ends += [out, taken]
        for taken, out in zip(ends[1:-1:2], ends[2:-1:2], strict=True):
            in_background(copy, taken, out)
            in_background(copy, out, taken)
        return ends[0], ends[-1]

    def _listen(self, host: int) -> socket.socket:
        listener = self.enter_context(self.hosts.socket(host, socket.SOCK_STREAM))
        listener.bind(("", SERVER_PORT))
        listener.listen()
        listener.settimeout(PATIENCE)
        return listener

    def _keep(self, opened: socket.socket) -> socket.socket:
        def close() -> None:
            with contextlib.suppress(OSError), opened:
                opened.shutdown(socket.SHUT_RDWR)

        opened.settimeout(3 * PATIENCE)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")
        self.callback(close)
        return opened


class Batskit(Path):
    def __init__(self, links: list[Link]) -> None:
        super().__init__(links)
        hosts, last = self.hosts, len(links)
        exit = f"tunnel --tcp --exit --listen 0.0.0.0:9000 --to 127.0.0.1:{SERVER_PORT}"
        hosts.serve(last, f"{BATSKIT} {exit}")
        for host in range(last - 1, 0, -1):
            hosts.serve(host, f"{BATSKIT} relay --listen 0.0.0.0:9000 --to {hosts[host + 1]}:9000")
        entry = f"tunnel --tcp --listen 127.0.0.1:{ENTRY_PORT} --to {hosts[1]}:9000"
        hosts.serve(0, f"{BATSKIT} {entry}", ENTRY_PORT)

    def legs(self) -> list[tuple[int, int, tuple[str, int]]]:
        return [(0, -1, ("127.0.0.1", ENTRY_PORT))]


class Bbr(Path):
    def legs(self) -> list[tuple[int, int, tuple[str, int]]]:
        return [(near, far, (self.hosts[far], SERVER_PORT)) for near, far in self.hosts.links]


class Kcptun(Path):
    """Its fastest mode, with a window of two round trips. Parity pays from a loss of 0.2 on."""

    def __init__(self, links: list[Link]) -> None:
        super().__init__(links)
        for near, link in enumerate(links):
            window = max(round(link.bits * (4 * link.delay + link.queue) / 8 / 1400), 32)
            parity = round(10 * link.loss / (1 - link.loss) + 1) if link.loss >= 0.2 else 0
            flags = (
                f"--mode fast3 --crypt none --nocomp --mtu 1400 --sndwnd {window} "
                f"--rcvwnd {4 * window} --ds {10 * bool(parity)} --ps {parity}"
            )
            server = f"kcptun-server -l :9000 -t 127.0.0.1:{SERVER_PORT} {flags}"
            client = f"kcptun-client -l :{ENTRY_PORT} -r {self.hosts[near + 1]}:9000 {flags}"
            self.hosts.serve(near + 1, server)
            self.hosts.serve(near, client, ENTRY_PORT)

    def legs(self) -> list[tuple[int, int, tuple[str, int]]]:
        return [(near, far, ("127.0.0.1", ENTRY_PORT)) for near, far in self.hosts.links]


def echoes(client: socket.socket, seconds: float) -> list[float]:
    """Each one's milliseconds."""
    times, end = [], time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        client.sendall(bytes(ECHO_BYTES))
        missing = ECHO_BYTES
        while missing and (data := client.recv(missing)):
            missing -= len(data)
        if missing:
            raise ConnectionError
        times.append(1000 * (time.monotonic() - began))
        time.sleep(ECHO_GAP)
    return times


@contextlib.contextmanager
def bulk(source: socket.socket, sink: socket.socket) -> Iterator[Callable[[], float]]:
    """Gives the bits a second since its start. The sink is then closed, which resets the rest."""
    arrived, began = [0], time.monotonic()

    def write() -> None:
        while True:
            source.sendall(bytes(2**16))

    def read() -> None:
        while data := sink.recv(2**18):
            arrived[0] += len(data)

    in_background(write)
    in_background(read)
    try:
        yield lambda: 8 * arrived[0] / (time.monotonic() - began)
    finally:
        for end in source, sink:
            with contextlib.suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)


def measured(kind: type[Path], links: list[Link], *, is_back: bool) -> list[float]:
    """The share of the min-cut, the idle echo's median and 99th percentile, and the busy median."""
    cut = min(link.bits * (1 - link.loss) for link in links)
    try:
        with kind(links) as path:
            client, server = path.connect()
            in_background(copy, server, server)
            idle = echoes(client, ECHO_SECONDS)
            with bulk(*path.connect()[:: -1 if is_back else 1]) as bits:
                busy = echoes(client, BULK_SECONDS)
                share = 100 * bits() / cut
    except OSError:  # it stalled
        return [0, np.inf, np.inf, np.inf]
    return [share, statistics.median(idle), np.quantile(idle, 0.99), statistics.median(busy)]


def spread(values: list[float], unit: str) -> str:
    span = f" ({min(values):,.0f} to {max(values):,.0f})" if len(values) > 1 else ""
    return f"{statistics.median(values):,.0f}{unit}{span}"


def main() -> None:
    if reason := why_not():
        raise SystemExit(reason)
    runs = 1 if "once" in sys.argv else 3
    ways = [("batskit, out", Batskit, False), ("batskit, back", Batskit, True)]
    if "alone" not in sys.argv:
        ways += [("BBR on each link", Bbr, False), ("kcptun on each link", Kcptun, False)]
    columns = "Share of the min-cut", "Echo's median", "99th percentile", "Median beside the bulk"
    table(f"TCP: the median and range of {runs} runs", "Path", "Carrier", *columns)
    for name, links in PATHS.items():
        for carrier, kind, is_back in ways:
            if chosen(f"{name}: {carrier}"):
                found = [measured(kind, links, is_back=is_back) for _ in range(runs)]
                cells = map(spread, map(list, zip(*found, strict=True)), ["%", *[" ms"] * 3])
                table_row(name, carrier, *cells)


if __name__ == "__main__":
    main()
