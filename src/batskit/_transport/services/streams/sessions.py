"""All the connections between one entry and one exit, at either of them.

The entry's bytes are one endless transfer, and the exit's are another that answers it. So relays
treat them as they treat files, and blocks take the place of a file's reading and writing.
"""

import abc
import math
from collections import deque

from batskit._base.core import native
from batskit._base.errors import BatskitError, JobError
from batskit._codec.default import systematic_code
from batskit._transport.services.files.receiver import Reception
from batskit._transport.services.streams import segments
from batskit._transport.services.streams.connections import Connection, Pool
from batskit._transport.services.streams.segments import Kind, Segment

PATIENCE = 120.0  # seconds of silence, after which the connections are reset

_BLOCKS = 512  # that may be under way, which is all that an acknowledgement can speak of
_LARGEST_PACKET = 1500
_MEMORY = _BLOCKS * 128 * (_LARGEST_PACKET + 512)  # as a receiver reckons it, for so many
_LEAD = 2  # blocks that are ready before their turn
_LAST_BLOCK = native.LABEL_BLOCK - 1
# A block arrives only as a whole, so it is cut to take this long at the rate of late. It is one
# batch or more, unless even that takes the longer time.
_BLOCK_SECONDS, _RATE_SECONDS = 0.01, 0.1
_CHECK_SECONDS = 1.0


class Session(Reception):
    """Connections take turns as in FQ-CoDel (RFC 8290): one that had nothing to send goes first,
    in a block that is short enough for the relays to let it go first too."""

    def __init__(
        self,
        core: native.Node,
        forwarder: native.Forwarder,
        codes: native.Codes,
        pool: Pool,
        transfer: int,
        packet_size: int,
        now: float,
    ) -> None:
        self.source = native.Source(
            codes, transfer, window=_BLOCKS, lead=_LEAD, rewinds=False, label=b"", depth=1
        )
        self.source.may_rest = True
        self.pool, self.connections = pool, dict[int, Connection]()
        self.addressee, self.is_closed = 0, False
        self._sink, self._forwarder = core.sink, forwarder
        self._blocks = native.Assembly(codes, _MEMORY, base=0)
        self._packet_size = min(packet_size, _LARGEST_PACKET)
        self._controls = deque([Segment(Kind.HELLO, segments.VERSION, self._packet_size)])
        self._fresh, self._busy = deque[Connection](), deque[Connection]()  # that have bytes
        self._queued: set[Connection] = set()
        self._bytes_of_late, self._filled_at, self._check_at = 0.0, now, now
        forwarder.add_source(self.source, now)
        self.fill(now)

    @abc.abstractmethod
    def meet(self, segment: Segment) -> Connection | None:
        """For a segment of a connection that is not open here."""

    def note_failure(self, connection: Connection, error: OSError) -> None:
        pass

    @property
    def blocks(self) -> native.Assembly:
        return self._blocks

    def why_silence_ends_it(self) -> BatskitError:
        return JobError(f"the other end has been silent for {PATIENCE:g} s")

    def give_way(self) -> bool:
        return False

    def close(self, now: float) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        while self.connections:
            self.connections.popitem()[1].close()
        self._forwarder.remove_source(self.source.transfer)
        self._forwarder.say_farewell(self.source.transfer, now)

    # From the other end

    def advance(self, now: float) -> bool:
        if self.is_closed:
            raise JobError("it is over")
        self._sink.take_early(self.name)  # which no true end sends
        for block in self._blocks.take_any_blocks():
            addressee = int.from_bytes(block[: segments.ADDRESSEE_BYTES])
            if addressee not in (0, self.source.transfer & native.ANSWER_BITS):
                raise JobError("it began before this end was restarted")
            for segment in segments.segments_in(block):
                self._take(segment)
        return False

    def _take(self, segment: Segment) -> None:
        kind, number, offset, data = segment
        if kind == Kind.HELLO:
            if number != segments.VERSION:
                raise JobError("the other end is a newer batskit, so upgrade batskit")
            self._packet_size = min(self._packet_size, max(offset, 2 * segments.HEAD_BYTES))
            return None
        connection = self.connections.get(number) or self.meet(segment)
        if not connection:
            return None
        try:
            if kind == Kind.RESET:
                return self.connections.pop(number).close()
            if kind == Kind.DATA and data:
                connection.take_data(offset, data)
            elif kind == Kind.END:
                connection.take_end(offset)
            elif kind == Kind.LIMIT:
                connection.limit = max(connection.limit, offset)
            elif kind == Kind.BLOCKED:
                connection.widen()
            self._review(connection)
        except OSError as error:
            self.fail(connection, error)

    # From the applications

    def add(self, number: int) -> Connection:
        connection = self.connections[number] = Connection(self.pool, number, self)
        return connection

    def tell(self, segment: Segment) -> None:
        self._controls.append(segment)

    def take_events(self, connection: Connection, events: int) -> None:
        try:
            connection.take_events(events)
            self._review(connection)
        except OSError as error:
            self.fail(connection, error)

    def fail(self, connection: Connection, error: OSError) -> None:
        self.note_failure(connection, error)
        self.tell(Segment(Kind.RESET, connection.number))
        self.connections.pop(connection.number).close()

    def _review(self, connection: Connection, queue: deque[Connection] | None = None) -> None:
        if connection.is_over:
            return self.connections.pop(connection.number).close()
        if limit := connection.next_grant():
            self.tell(Segment(Kind.LIMIT, connection.number, limit))
        can_send = connection.is_readable and connection.sent < connection.limit
        if can_send and connection not in self._queued:
            self._queued.add(connection)
            (self._fresh if queue is None else queue).append(connection)
        return None

    # To the other end

    def has_work(self) -> bool:
        has_urgent = self._controls or self._fresh
        return bool(has_urgent and self.source.wanted(urgent=True) is not None) or bool(
            self._busy and self.source.wanted() is not None
        )

    def fill(self, now: float) -> None:
        """Cuts as many blocks as the links have room for."""
        self._bytes_of_late *= math.exp((self._filled_at - now) / _RATE_SECONDS)
        self._filled_at, source = now, self.source
        if now >= self._check_at:
            self._check_at = now + _CHECK_SECONDS
            self._check_connections()
        while (self._controls or self._fresh) and (index := source.wanted(urgent=True)) is not None:
            self._cut(index, self._fresh, native.URGENT_PACKETS)
        while self._busy and (index := source.wanted()) is not None:
            self._cut(index, self._busy, self._packets_in_a_block())

    def _packets_in_a_block(self) -> int:
        code = systematic_code()
        batches = self._bytes_of_late / self._packet_size / code.batch_size
        if batches < 1:
            return native.URGENT_PACKETS + 1
        whole = max(int(batches * _BLOCK_SECONDS / _RATE_SECONDS), 1)
        return min(whole * code.batch_size, code.packets)

    def _cut(self, index: int, queue: deque[Connection], packets: int) -> None:
        if index > _LAST_BLOCK:
            raise JobError("it has used up its blocks' numbers")
        parts = [self.addressee.to_bytes(segments.ADDRESSEE_BYTES)]
        room = packets * self._packet_size - segments.ADDRESSEE_BYTES
        while room > segments.HEAD_BYTES and (self._controls or queue):
            if self._controls:
                parts.append(self._controls.popleft().packed())
            else:
                parts.append(self._read(queue.popleft(), room - segments.HEAD_BYTES))
            room -= len(parts[-1])
        block = b"".join(parts)
        if len(block) > segments.ADDRESSEE_BYTES:
            self._bytes_of_late += len(block)
            count = -(-len(block) // self._packet_size)  # of equal packets, so none is padded much
            self.source.add_block(index, block, -(-len(block) // count), None)

    def _read(self, connection: Connection, most: int) -> bytes:
        self._queued.discard(connection)
        if not connection.is_open:
            return b""
        number, offset = connection.number, connection.sent
        try:
            data = connection.read(most)
        except OSError as error:
            self.fail(connection, error)
            return b""
        if connection.has_read_all:
            self.tell(Segment(Kind.END, number, connection.sent))
        elif connection.sent == connection.limit:
            self.tell(Segment(Kind.BLOCKED, number, connection.sent))
        self._review(connection, self._busy)
        return Segment(Kind.DATA, number, offset, data).packed() if data else b""

    def _check_connections(self) -> None:
        for connection in list(self.connections.values()):
            try:
                connection.check()
            except OSError as error:
                self.fail(connection, error)
