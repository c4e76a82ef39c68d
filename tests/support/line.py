"""Real sockets on loopback. Every side has a time-out, so each test ends by itself."""

import contextlib
import io
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import batskit


class Line:
    """Hops on threads, built from the far end."""

    def __init__(self, stack):
        self.stack, self.stop = stack, threading.Event()
        self.threads = ThreadPoolExecutor(12)

    def port(self, host="127.0.0.1"):
        port = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        self.stack.enter_context(port).bind((host, 0))
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self.address = (f"[{host}]:" if ":" in host else f"{host}:") + str(port.getsockname()[1])
        return port

    def port_on_every_address(self, wildcard, host):
        """It is reached at `host`, and by the loopback device alone."""
        family = socket.AF_INET6 if ":" in wildcard else socket.AF_INET
        port = self.stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        port.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
        port.bind((wildcard, 0))
        self.address = f"{host}:{port.getsockname()[1]}"
        return port

    def receiver(self, host="127.0.0.1", timeout=20, **options):
        return self.threads.submit(
            batskit.receive, self.port(host), "copy", timeout=timeout, **options
        )

    def relay(self, host="127.0.0.1", **options):
        to = self.address
        return self.threads.submit(
            batskit.relay, self.port(host), to, stop=self.stop, timeout=30, **options
        )

    def forwarder(self, passes, host="127.0.0.1", returning=lambda _: None):
        """A hop that is not ours. `passes` says of each datagram downstream whether it goes on."""
        downstream, middle = (host, int(self.address.rpartition(":")[2])), self.port(host)
        middle.settimeout(0.05)

        def forward():
            upstream = None
            while not self.stop.is_set():
                with contextlib.suppress(TimeoutError):
                    datagram, sender = middle.recvfrom(2**16)
                    if sender[:2] == downstream:
                        returning(datagram)
                        middle.sendto(datagram, upstream)
                        continue
                    upstream = sender
                    if passes(datagram):
                        middle.sendto(datagram, downstream)

        self.threads.submit(forward)

    def send(self, data, **options):
        return batskit.send(io.BytesIO(data), self.address, **{"timeout": 20} | options)


def wait_for(condition, seconds=15):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition did not come about"
        time.sleep(0.01)
