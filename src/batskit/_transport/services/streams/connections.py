"""One TCP connection at one end, and the flow control of its two directions.

Nothing is read from the application before the links have room for it, so the system's own buffer
holds back a fast writer.
"""

import contextlib
import errno
import os
import selectors
import socket
import struct
from collections import Counter, deque
from collections.abc import Sequence

from batskit._base import limits
from batskit._transport.io.addresses import Endpoint

FIRST_WINDOW = 128 * 1024  # bytes that either end may send unasked
_LARGEST_WINDOW = 32 * 2**20
_GROWTH = 4  # of a window that has held up its sender while its reader kept up
_GRANTS_PER_WINDOW = 4
_MOST_PIECES = 4096  # that wait out of order: more than the blocks that can be under way
_RESET_ON_CLOSE, _FLUSH_ON_CLOSE = struct.pack("ii", 1, 0), struct.pack("ii", 0, 0)


class Pool:
    """What the connections of one end share. `counts` has its figures."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()
        self.counts = Counter[str]()
        self.open = 0
        self.spare = limits.STREAM_MEMORY  # bytes by which windows may yet grow


def reset(opened: socket.socket) -> None:
    with contextlib.suppress(OSError):
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    opened.close()


class Connection:
    """Any of its methods may raise `OSError`, upon which it is to be reset."""

    def __init__(self, pool: Pool, number: int, owner: object) -> None:
        self.number, self.owner, self._pool = number, owner, pool
        self._socket: socket.socket | None = None
        self._untried: deque[Endpoint] | None = None  # while it is connecting
        self._events = 0
        self.is_open = True
        pool.open += 1
        pool.counts["connections"] += 1

        # From the application
        self.sent, self.limit = 0, FIRST_WINDOW
        self.is_readable = self.has_read_all = False

        # To it
        self._early: dict[int, bytes] = {}  # by offset
        self._unwritten: deque[memoryview] = deque()
        self._in_order = self._written = self._held = 0
        self._window = self._granted = FIRST_WINDOW
        self._end: int | None = None
        self._has_written_all = False

    def adopt(self, opened: socket.socket) -> None:
        self._socket = opened
        opened.setblocking(False)  # noqa: FBT003
        # So that not even this process's death looks like the end of the data.
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._watch()

    def connect(self, endpoints: Sequence[Endpoint]) -> None:
        self._untried = deque(endpoints)
        self._try_next(errno.EHOSTUNREACH)

    @property
    def is_connecting(self) -> bool:
        return self._untried is not None

    @property
    def is_over(self) -> bool:
        return self.has_read_all and self._has_written_all

    def close(self) -> None:
        """The application sees a reset, unless all has passed in both directions."""
        self.is_open = False
        self._pool.open -= 1
        self._pool.spare += self._window - FIRST_WINDOW
        self._pool.counts["reset"] += not self.is_over
        if self._socket and self.is_over:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _FLUSH_ON_CLOSE)
        self._drop_socket()

    def take_events(self, events: int) -> None:
        if self.is_connecting:
            self._finish_connecting()
        elif events & selectors.EVENT_READ:
            self.is_readable = True
        self._write()

    def check(self) -> None:
        """A socket that is neither read nor written shows a reset in no other way."""
        if not self._socket or self._events:
            return
        if number := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(number, os.strerror(number))

    def read(self, most: int) -> bytes:
        """Some bytes from `sent` on, within the limit, which must not have been reached."""
        assert self._socket
        most = min(most, self.limit - self.sent)
        try:
            data = self._socket.recv(most)
            self.has_read_all = not data
        except BlockingIOError:
            data = b""
        self.is_readable = len(data) == most
        self.sent += len(data)
        self._pool.counts["bytes_sent"] += len(data)
        self._watch()
        return data

    def take_data(self, offset: int, data: bytes) -> None:
        is_beyond = offset + len(data) > self._granted or self._held + len(data) > self._window
        if is_beyond or offset < self._in_order or len(self._early) > _MOST_PIECES:
            raise OSError(errno.EPROTO, "the other end broke its limit")
        self._early[offset] = data
        self._held += len(data)
        while piece := self._early.pop(self._in_order, None):
            self._unwritten.append(memoryview(piece))
            self._in_order += len(piece)
        self._write()

    def take_end(self, offset: int) -> None:
        self._end = offset
        self._write()

    def widen(self) -> None:
        """For a sender that has reached the limit."""
        if not self._unwritten:
            more = min(
                (_GROWTH - 1) * self._window, _LARGEST_WINDOW - self._window, self._pool.spare
            )
            self._window += more
            self._pool.spare -= more

    def next_grant(self) -> int | None:
        """A new limit, if one is worth telling."""
        gain = self._written + self._window - self._granted
        if gain * _GRANTS_PER_WINDOW < self._window or self._end is not None:
            return None
        # Memory that is scarce goes back, and comes again to those who turn out to need it.
        if 2 * self._pool.spare < limits.STREAM_MEMORY:
            less = min(gain // 2, self._window - FIRST_WINDOW)
            self._window -= less
            self._pool.spare += less
        self._granted = self._written + self._window
        return self._granted

    def _write(self) -> None:
        if not self._socket or self.is_connecting:
            return
        with contextlib.suppress(BlockingIOError):
            while self._unwritten:
                count = self._socket.send(self._unwritten[0])
                self._written, self._held = self._written + count, self._held - count
                self._pool.counts["bytes_delivered"] += count
                if rest := self._unwritten.popleft()[count:]:
                    self._unwritten.appendleft(rest)
        if self._written == self._end and not self._has_written_all:
            self._socket.shutdown(socket.SHUT_WR)
            self._has_written_all = True
        self._watch()

    def _watch(self) -> None:
        reads = not (self.is_connecting or self.is_readable or self.has_read_all)
        writes = self.is_connecting or bool(self._unwritten)
        self._set_events(selectors.EVENT_READ * reads | selectors.EVENT_WRITE * writes)

    def _set_events(self, events: int) -> None:
        selector, before, self._events = self._pool.selector, self._events, events
        if not self._socket or events == before:
            return
        if not events:
            selector.unregister(self._socket)
        else:
            (selector.modify if before else selector.register)(self._socket, events, self)

    def _drop_socket(self) -> None:
        self._set_events(0)
        if self._socket:
            self._socket.close()
        self._socket = None

    def _try_next(self, number: int) -> None:
        """`number` is the error of the address before."""
        while self._untried:
            self._drop_socket()
            family, address = self._untried.popleft()
            try:
                opened = socket.socket(family, socket.SOCK_STREAM)
            except OSError as error:
                number = error.errno or number
                continue
            self.adopt(opened)
            if (number := opened.connect_ex(address)) in (0, errno.EINPROGRESS):
                return
        raise OSError(number, os.strerror(number))

    def _finish_connecting(self) -> None:
        assert self._socket
        if number := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._try_next(number)
        else:
            self._untried = None
