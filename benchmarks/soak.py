"""Half an hour of mixed traffic through three nodes on loopback, which play a tenth of loss.

One node stands throughout, and is reloaded. It relays, and has a folder and both ends of tunnels.
Its neighbours are killed and started again. --minutes=N sets another length.
"""

import contextlib
import itertools
import os
import random
import shutil
import signal
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from common import table, table_row

BATSKIT = [sys.executable, "-m", "batskit"]
ROUND = 10  # seconds, of which each has new folders, connections and clients
ROUNDS_TO_A_RESTART, ROWS = 6, 10
# A neighbour that has just started may take this long to carry something.
PATIENCE = 8
NEAR, STANDING, FAR, UDP_ECHO, TCP_ECHO = range(23401, 23406)  # below the ports that Linux picks
# Where each tunnel begins, and where it ends.
TUNNELS = {"through": ("near", "far"), "to": ("near", "standing"), "from": ("standing", "far")}
ENTRIES = dict(zip(itertools.product(TUNNELS, ("udp", "tcp")), itertools.count(23411)))


class UdpEcho(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        datagram, server = self.request
        server.sendto(datagram, self.client_address)


class TcpEcho(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while data := self.request.recv(2**16):
                self.request.sendall(data)


class TcpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


def configuration(node: str, delay: int = 50) -> str:
    port = {"near": NEAR, "standing": STANDING, "far": FAR}[node]
    lines = [f'listen = "127.0.0.1:{port}"', "drop = 0.1"]
    if node != "far":
        lines.append(f'to = ["127.0.0.1:{port + 1}"]')
    lines += ["[[folder]]", f'service = "{node}"', 'path = "inbox"']
    for (tunnel, kind), entry in ENTRIES.items():
        both = [f'service = "{tunnel}-{kind}"', f"tcp = {str(kind == 'tcp').lower()}"]
        if TUNNELS[tunnel][0] == node:
            lines += ["[[entry]]", *both, f'listen = "127.0.0.1:{entry}"']
            lines += [f"delay = {delay}"] * (kind == "udp")
        if TUNNELS[tunnel][1] == node:
            echo = TCP_ECHO if kind == "tcp" else UDP_ECHO
            lines += ["[[exit]]", *both, f'to = "127.0.0.1:{echo}"']
    return "\n".join(lines)


def folder_arrives(place: Path, service: str) -> bool:
    shutil.rmtree(place / "inbox/tree", ignore_errors=True)
    send = [*BATSKIT, "send", str(place / "tree"), "--to", f"127.0.0.1:{NEAR}"]
    send += ["--service", service, "--timeout", str(PATIENCE)]
    compare = ["diff", "-r", str(place / "tree"), str(place / "inbox/tree")]
    return not any(subprocess.run(one, capture_output=True).returncode for one in (send, compare))


def echoes(kind: str, port: int) -> bool:
    """Whether a new client gets back all that it sends."""
    style, size = (socket.SOCK_STREAM, 20_000) if kind == "tcp" else (socket.SOCK_DGRAM, 1000)
    with contextlib.suppress(OSError), socket.socket(type=style) as client:
        client.settimeout(PATIENCE if kind == "tcp" else 1)
        client.connect(("127.0.0.1", port))
        for _ in range(10):
            client.sendall(sent := os.urandom(size))
            answer = b""
            while len(answer) < size and (more := client.recv(size)):
                answer += more
            if answer != sent:
                return False
        return True
    return False


def footprint(process: int) -> tuple[float, int]:
    """The resident megabytes, and the open descriptors."""
    pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6, len(os.listdir(f"/proc/{process}/fd"))


def soak(place: Path, stack: contextlib.ExitStack, rounds: int) -> None:
    def start(node: str) -> subprocess.Popen[bytes]:
        (path := place / f"{node}.toml").write_text(configuration(node))
        process = subprocess.Popen([*BATSKIT, "node", path], stderr=subprocess.DEVNULL)
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    nodes = {node: start(node) for node in ("far", "standing", "near")}
    victims, began = itertools.cycle(["near", "far"]), time.monotonic() + 3
    tried, done = Counter[str](), Counter[str]()
    table("A standing node", "Minute", "Memory", "Descriptors", "Folders", "UDP", "TCP")
    for turn in range(1, rounds + 1):
        time.sleep(max(began + (turn - 1) * ROUND - time.monotonic(), 0))
        outcomes = [("folder", folder_arrives(place, "far" if turn % 2 else "standing"))]
        outcomes += [(kind, echoes(kind, port)) for (_, kind), port in ENTRIES.items()]
        tried.update(kind for kind, _ in outcomes)
        done.update(kind for kind, good in outcomes if good)
        if nodes["standing"].poll() is not None:
            raise SystemExit("the standing node has ended")
        if turn % max(rounds // ROWS, 1) == 0:
            megabytes, descriptors = footprint(nodes["standing"].pid)
            counts = (f"{done[kind]} of {tried[kind]}" for kind in tried)
            minute = f"{(time.monotonic() - began) / 60:.0f}"
            table_row(minute, f"{megabytes:.1f} MB", str(descriptors), *counts)
        if turn % ROUNDS_TO_A_RESTART == 1:
            nodes[victim := next(victims)].kill()
            nodes[victim].wait()
            nodes[victim] = start(victim)
        elif turn % ROUNDS_TO_A_RESTART == 4:
            (place / "standing.toml").write_text(configuration("standing", 50 + turn))
            nodes["standing"].send_signal(signal.SIGHUP)


def main() -> None:
    given = [word.partition("=")[2] for word in sys.argv if word.startswith("--minutes=")]
    with contextlib.ExitStack() as stack:
        place, draw = Path(stack.enter_context(tempfile.TemporaryDirectory())), random.Random(1)
        (place / "tree").mkdir()
        for number in range(30):
            (place / f"tree/{number}").write_bytes(draw.randbytes(draw.randrange(100_000)))
        for server in (
            socketserver.UDPServer(("127.0.0.1", UDP_ECHO), UdpEcho),
            TcpServer(("127.0.0.1", TCP_ECHO), TcpEcho),
        ):
            threading.Thread(target=stack.enter_context(server).serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
        soak(place, stack, round(60 * float(given[0] if given else 30) / ROUND))


if __name__ == "__main__":
    main()
