"""One block to batches of packets, and back."""

from collections import defaultdict
from typing import Any

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, counted, warn
from batskit._codec.buffers import flat
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._model.networks import RankDistribution

LAST_INDEX = 2**32 - 1  # of a block or a batch


def checked_packet_size(packet_size: int) -> int:
    return whole("the packet size", packet_size, 1, limits.PACKET_SIZE)


class Encoder:
    """Makes any number of batches from one block of up to `code.packets` × `packet_size` bytes.

    `data` is any buffer, and is copied. A shorter block gets fewer or smaller packets. `transfer`
    and `block` are numbers that every packet carries, to tell one block from another.

    >>> encoder = batskit.Encoder(batskit.default_code(), bytes(128 * 1024))
    >>> packets = encoder.batch(0)
    >>> len(packets), len(packets[0])
    (16, 1084)
    """

    def __init__(
        self, code: Code, data: Any, packet_size: int = 1024, *, transfer: int = 0, block: int = 0
    ) -> None:
        scheme, data = scheme_of(code), flat("the data", data)
        packet_size = checked_packet_size(packet_size)
        if len(data) > code.packets * packet_size:
            raise InputError(
                f"{len(data):,} bytes are more than a block of {code.packets} packets of "
                f"{packet_size:,} bytes; split them into blocks, or use encode_file"
            )
        transfer = whole("transfer", transfer, 0, limits.SEED)
        block = whole("block", block, 0, LAST_INDEX)
        self._native = native.Encoder(scheme, data, packet_size, transfer, block, None)

    def batch(self, index: int) -> list[bytes]:
        """The packets of batch number `index`, which are the same at every call."""
        if type(index) is not int or not 0 <= index <= LAST_INDEX:
            index = whole("a batch's index", index, 0, LAST_INDEX)
        return self._native.batch(index)


class DecodeError(JobError):
    """Data is not whole.

    From a `Decoder`, `recovered` holds the block's known source packets, by their index. From
    packet files or UDP, `ranks` holds those with which batches arrived, if any did.
    """

    def __init__(
        self,
        message: str,
        recovered: dict[int, bytes] | None = None,
        ranks: RankDistribution | None = None,
    ) -> None:
        super().__init__(message)
        self.recovered, self.ranks = recovered or {}, ranks


class Decoder:
    """Rebuilds the block that its first sound packet belongs to, from packets in any order.

    It is an ML decoder: it is done on the first packet that makes the block solvable.

    >>> code = batskit.default_code()
    >>> encoder, decoder = batskit.Encoder(code, b"Hello"), batskit.Decoder(code)
    >>> decoder.add(b"noise"), any(map(decoder.add, encoder.batch(0)))
    (False, True)
    >>> decoder.result(), decoder.dropped
    (b'Hello', {'foreign': 1})
    """

    def __init__(self, code: Code) -> None:
        self._scheme = scheme_of(code)
        self._native: native.Decoder | None = None
        self._payload_size = 0
        self._done = False
        self._dropped: dict[str, int] = defaultdict(int)
        self._wrong_code = ""

    def add(self, packet: Any) -> bool:
        """Take a packet, or count and drop it. Returns whether the block is now whole."""
        if type(packet) is not bytes:
            packet = bytes(flat("a packet", packet))
        verdict = self._open(packet) if self._native is None else self._native.add_bytes(packet)
        if verdict == "useful":
            return False
        if verdict == "solved":
            self._done = True
        else:
            self._dropped[verdict] += 1
        return self._done

    def _open(self, raw: bytes) -> str:
        if isinstance(packet := native.parse(raw), str):
            return packet
        if not self._scheme.made(packet):
            if not self._wrong_code:
                self._wrong_code = wrong_code(self._scheme, packet)
                warn(self._wrong_code)
            return "foreign"
        self._native, self._payload_size = native.Decoder(self._scheme, packet), packet.payload_size
        return self._native.add(packet)

    @property
    def done(self) -> bool:
        """Whether the block is whole."""
        return self._done

    @property
    def dropped(self) -> dict[str, int]:
        """The packets that were of no use, by cause; docs/formats.md lists the causes."""
        return dict(self._dropped)

    @property
    def inactivations(self) -> int:
        """How many symbols peeling has left to elimination."""
        return self._native.inactivations if self._native else 0

    def recovered(self) -> dict[int, bytes]:
        """Every source packet that the packets so far determine, by its index."""
        if self._native is None:
            return {}
        data, missing, _ = self._native.read()
        size, known = self._payload_size, set(range(self._native.packets)).difference(missing)
        return {index: data[index * size : (index + 1) * size] for index in sorted(known)}

    def result(self) -> bytes:
        """The block, or a `DecodeError` that holds what there is of it."""
        if self._native is None:
            raise DecodeError(self._wrong_code or "the block is not whole: no sound packet arrived")
        if not self._done:
            foreign = self._dropped["foreign"]
            hint = f" ({counted(foreign, 'packet')} of another block or code)" * bool(foreign)
            raise DecodeError(f"the block {shortage(self._native)}{hint}", self.recovered())
        data, _, intact = self._native.read()
        if not intact:
            raise DecodeError("the block fails its checksum: a packet was altered on the way")
        return data


def shortage(decoder: native.Decoder) -> str:
    known = decoder.packets - len(decoder.read()[1])
    return (
        f"is not whole: it has {known} of {decoder.packets} source packets, and needs at least "
        f"{counted(decoder.shortfall, 'more packet')}"
    )
