"""UDP sockets that never block, and move many datagrams in a call where the system can."""

import contextlib
import errno
import re
import select
import socket
from collections.abc import Iterator
from typing import Any, TypeAlias

from batskit._base.core import native
from batskit._base.errors import InputError, JobError, shown

Listen: TypeAlias = str | socket.socket
Address: TypeAlias = tuple[Any, ...]

LARGEST_DATAGRAM = 65_507
_BUFFER = 4 * 2**20  # the system may grant less
_BURST = 64


def _resolve(text: str, *, listening: bool) -> tuple[socket.AddressFamily, Address]:
    match = (
        re.fullmatch(r"(?:\[(.+)\]|([^:\[\]]+)):([0-9]{1,5})", text)
        if isinstance(text, str)
        else None
    )
    if not match or not (not listening) <= int(match[3]) < 2**16:
        raise InputError(
            "an address is HOST:PORT, such as 127.0.0.1:9000 or [::1]:9000, with a port up to "
            f"65535, not {shown(text)}"
        )
    try:
        found = socket.getaddrinfo(match[1] or match[2], int(match[3]), type=socket.SOCK_DGRAM)
    except (OSError, ValueError):
        raise InputError(f"the host in {shown(text)} is not known") from None
    family, *_, address = found[0]
    return family, address


def _open(text: str, *, listening: bool) -> socket.socket:
    family, address = _resolve(text, listening=listening)
    try:
        with contextlib.ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            (opened.bind if listening else opened.connect)(address)
            on_failure.pop_all()
    except OSError as error:
        verb = "listen on" if listening else "send to"
        raise JobError(f"cannot {verb} {shown(text)}: {error.strerror}") from None
    return opened


def in_words(address: Address) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Port:
    """To UDP a refusal or a full queue is one more loss, so errors only go to `last_error`."""

    def __init__(self, opened: socket.socket) -> None:
        self.socket, self.sent, self.last_error = opened, 0, ""
        opened.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with contextlib.suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, option, _BUFFER)

    def send(self, datagrams: list[bytes]) -> None:
        """To the address that the socket is connected to."""
        self.sent += len(datagrams)
        sent = refusals = 0
        while sent < len(datagrams):
            try:
                if native.BATCHES_DATAGRAMS:
                    sent += native.send_many(self.socket.fileno(), datagrams[sent:])
                else:
                    self.socket.send(datagrams[sent])
                    sent += 1
            except BlockingIOError:
                if not select.select([], [self.socket], [], 0.1)[1]:
                    return
            except OSError as error:
                self.last_error = error.strerror or ""
                # A refusal is news of an earlier datagram, and this one has yet to be tried.
                refusals += 1
                sent += error.errno != errno.ECONNREFUSED or refusals > len(datagrams)

    def reply(self, datagram: bytes, address: Address) -> None:
        with contextlib.suppress(OSError):
            self.socket.sendto(datagram, address)

    def receive(self) -> list[tuple[Address, list[bytes]]]:
        """Some of the waiting datagrams, in runs from one sender."""
        runs: list[tuple[Address, list[bytes]]] = []
        try:
            if native.BATCHES_DATAGRAMS:
                return native.receive_many(self.socket.fileno())
            while len(runs) < _BURST:
                datagram, address = self.socket.recvfrom(2**16)
                runs.append((address, [datagram]))
        except BlockingIOError:
            pass
        except OSError as error:
            self.last_error = error.strerror or ""
        return runs


def wait(ports: list[Port], seconds: float) -> None:
    """Until one of the ports has something to read."""
    select.select([port.socket for port in ports], [], [], max(seconds, 0))


@contextlib.contextmanager
def listening(where: Listen) -> Iterator[Port]:
    """A caller's own socket stays open."""
    if not isinstance(where, socket.socket):
        with _open(where, listening=True) as opened:
            yield Port(opened)
    elif where.type != socket.SOCK_DGRAM or where.fileno() < 0 or not where.getsockname()[1]:
        raise InputError("a socket to listen on must be a UDP socket that is open and bound")
    else:
        yield Port(where)


@contextlib.contextmanager
def connected(address: str) -> Iterator[Port]:
    """It hears from that address alone."""
    with _open(address, listening=False) as opened:
        yield Port(opened)
