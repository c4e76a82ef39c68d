"""The sockets on which an entry accepts TCP connections."""

import contextlib
import errno
import socket

from batskit._base.errors import InputError, JobError, shown
from batskit._transport.io.addresses import Lookup, in_words
from batskit._transport.io.sockets import Listen, Place


def place_to_accept(where: Listen) -> Place:
    if not isinstance(where, socket.socket):
        return Lookup(where, lowest_port=0)
    is_tcp = where.type == socket.SOCK_STREAM and where.family in (socket.AF_INET, socket.AF_INET6)
    if not (is_tcp and where.fileno() >= 0 and where.getsockname()[1]):
        raise InputError("a socket to accept on must be a TCP socket that is open and bound")
    return where


class TcpListener:
    """Listens on every address of a name that this host has. A caller's own socket stays open."""

    def __init__(self, where: Place) -> None:
        self._where = where
        self.open()

    def open(self) -> None:
        with contextlib.ExitStack() as stack:
            if isinstance(self._where, Lookup):
                self.sockets = _bound(self._where, stack)
            else:
                self.sockets = [self._where]
                stack.callback(self._where.settimeout, self._where.gettimeout())
            for one in self.sockets:
                one.listen(socket.SOMAXCONN)
                one.setblocking(False)  # noqa: FBT003
            self._opened = stack.pop_all()
        self.name, self.port = in_words(address := self.sockets[0].getsockname()), address[1]

    def close(self) -> None:
        self._opened.close()


def _bound(where: Lookup, stack: contextlib.ExitStack) -> list[socket.socket]:
    found: list[socket.socket] = []
    failure = "its name cannot be looked up"
    for family, (host, port, *scope) in where.endpoints:
        try:
            opened = stack.enter_context(socket.socket(family, socket.SOCK_STREAM))
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            opened.bind((host, found[0].getsockname()[1] if found else port, *scope))
            opened.listen()  # which is when Linux tells that another has the port
            found.append(opened)
        except OSError as error:
            failure = str(error.strerror)
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                raise JobError(f"cannot listen on {shown(where.name)}: {failure}") from None
    if not found:
        raise JobError(f"cannot listen on {shown(where.name)}: {failure}")
    return found
