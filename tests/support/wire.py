"""The packet format, written from docs/formats.md alone, on `galois`."""

import functools
import hashlib
import itertools
import struct
import zlib
from fractions import Fraction

import galois
import numpy as np

POLYNOMIALS = {4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x5B, 128: 0x83, 256: 0x11D}
GAMMA = 0x9E3779B97F4A7C15


@functools.cache
def field(q):
    if q == 2:
        return galois.GF2
    return galois.GF(q, irreducible_poly=POLYNOMIALS[q], compile="python-calculate")


@functools.cache
def products(q):
    elements = field(q).elements
    return np.array(elements[:, None] * elements, np.uint8)


def multiply(q, matrix, rows):
    """Plain arrays of elements, with the multiplication table of `galois`."""
    return np.bitwise_xor.reduce(
        products(q)[np.asarray(matrix)[:, :, None], np.asarray(rows)], axis=1
    )


def reduced(q, matrix):
    """The reduced row echelon form, and its pivot columns."""
    rows, pivots = np.array(matrix, np.uint8), []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if (found := np.flatnonzero(rows[top:, column])).size:
            rows[[top, top + found[0]]] = rows[[top + found[0], top]]
            pivot = products(q)[np.argmax(products(q)[rows[top, column]] == 1), rows[top]]
            rows ^= products(q)[rows[:, [column]], pivot]
            rows[top] = pivot
            pivots.append(column)
    return rows[: len(pivots)], pivots


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def derive(key, index):
    return mix((key + (index + 1) * GAMMA) % 2**64)


def stream(key):
    return (derive(key, index) for index in itertools.count())


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def sealed(content):
    return bytes(content) + crc32c(content).to_bytes(4)


def link_in(long_frame):
    return int.from_bytes(long_frame[4:10])


def short_frame(content, link, number, *, returning=False):
    """The frame that begins with `content`, with this number in place of its own."""
    is_report = content[0] & 3 == 3
    content = content[:1] + (number % 2**16).to_bytes(2) + content[3:]
    residue = derive(link, number << 2 | is_report << 1 | returning) % 2**32
    return content + (crc32c(content) ^ residue).to_bytes(4)


def unpack(q, data):
    bits = q.bit_length() - 1
    return [byte >> shift & q - 1 for byte in data for shift in range(0, 8, bits)]


def pack(q, elements):
    bits, elements = q.bit_length() - 1, list(map(int, elements))
    groups = (elements[i : i + 8 // bits] for i in range(0, len(elements), 8 // bits))
    return bytes(sum(element << bits * i for i, element in enumerate(group)) for group in groups)


def weights(degrees):
    sums = list(itertools.accumulate(map(Fraction, degrees.values()), initial=0))
    ends = [2**32 * total // sums[-1] for total in sums]
    return dict(zip(degrees, np.diff(ends).tolist(), strict=True))


def code_id(code):
    numbers = [code.packets, code.symbols, code.batch_size, code.field]
    numbers += [["uniform", "balanced", "planned"].index(code.sampling) + 4 * code.systematic]
    numbers += [len(code.degrees)]
    numbers += itertools.chain(*weights(code.degrees).items())
    if code.plan:
        numbers += [len(code.plan), *(n for hand in code.plan for n in (len(hand), *hand))]
    for check in code.precode.checks if code.precode else ():
        numbers += [len(check), *itertools.chain(*check)]
    return hashlib.sha256(",".join(map(str, numbers)).encode()).digest()[:4]


def batch_of(code, batch, key, count):
    """The hand and the generator of a batch, in a block of `count` source packets."""
    size, short = code.batch_size, count < code.packets and count <= 256
    plan = [] if short else list(code.plan or ())
    firsts = range(0, count if code.systematic else 0, size)
    plan[:0] = [
        range(first, first + size)
        if first + size <= count
        else [*range(first, count), *range(first)]
        for first in firsts
    ]
    if batch < len(plan):
        hand = list(plan[batch])
    elif short:
        hand = symbols_of(batch, key, count, {count: 1}, planned=len(plan))
    else:
        balanced = code.sampling != "uniform"
        hand = symbols_of(batch, key, code.symbols, code.degrees, balanced, len(plan))
    carried = min(size, count - batch * size) if batch < len(firsts) else 0
    units = np.eye(carried, len(hand), dtype=int).tolist()
    return hand, units + generator(batch, key, code.field, size - carried, len(hand))


def symbols_of(batch, key, size, degrees, balanced=False, planned=0):
    shares = weights(degrees)
    epoch = -(-16 * size * 2**32 // sum(d * w for d, w in shares.items()))
    number, place = divmod(batch - planned, epoch)
    deck, dealt, words = list(range(size)), 0, stream(derive(derive(key, 1), number))
    for index in range(batch - place, batch + 1):
        draw = derive(derive(key, 0), index) >> 32
        ends = zip(shares, itertools.accumulate(shares.values()), strict=True)
        degree = next(d for d, end in ends if end > draw)
        dealt, limit, hand = dealt % size if balanced else 0, size, []
        while len(hand) < degree:
            if dealt == size:
                dealt, limit = 0, size - len(hand)
            other = dealt + ((next(words) >> 24) * (limit - dealt) >> 40)
            deck[dealt], deck[other] = deck[other], deck[dealt]
            hand.append(deck[dealt])
            dealt += 1
    return hand


def generator(batch, key, q, rows, degree):
    words = stream(derive(derive(key, 2), batch))

    def row():
        data = b"".join(next(words).to_bytes(8, "little") for _ in range(-(-degree // 8)))
        return [byte & q - 1 for byte in data[:degree]]

    return [row() for _ in range(rows)]


def precoded(code, sources):
    """Reduced from the right, each check gives one symbol from free ones before it."""
    rows, pivots = reduced(code.field, code.precode.matrix().toarray()[:, ::-1])
    rows, pivots = rows[:, ::-1], [code.symbols - 1 - column for column in pivots]
    free = sorted(set(range(code.symbols)) - set(pivots))
    symbols = np.zeros((code.symbols, sources.shape[1]), np.uint8)
    symbols[free] = sources
    symbols[pivots] = multiply(code.field, rows[:, free], sources)
    return symbols


def key_of(data, transfer=0, block=0):
    return derive(mix(transfer), block << 32 | crc32c(data))


def encode(code, data, packet_size, batch, transfer=0, block=0, digest=b""):
    q, length = code.field, len(data)
    size = max(length, 1) if length < packet_size else packet_size
    if length > 256 * packet_size:
        size = -(-length // code.packets)
    count = max(-(-length // size), 1)
    dense = count < code.packets and count <= 256
    padded = data.ljust((count if dense else code.packets) * size, b"\0")
    symbols = np.array([unpack(q, padded[i : i + size]) for i in range(0, len(padded), size)])
    if code.precode and not dense:
        symbols = precoded(code, symbols)
    key = key_of(data, transfer, block)
    hand, rows = batch_of(code, batch, key, count)
    payloads = multiply(q, rows, symbols[hand])
    flags = q.bit_length() - 1 | 0x80 * bool(digest)
    header = struct.pack(
        ">3sBBBHII4sQIII",
        b"\xbaTS",
        1,
        flags,
        0,
        code.batch_size,
        size,
        length,
        code_id(code),
        transfer,
        block,
        batch,
        crc32c(data),
    )
    units = np.eye(code.batch_size, dtype=int)
    return [
        sealed(header + digest + pack(q, u) + pack(q, p))
        for u, p in zip(units, payloads, strict=True)
    ]


def equation(code, data, packet):
    """What a packet of a full block says of its K symbols."""
    batch, key, q = int.from_bytes(packet[32:36]), key_of(data), code.field
    hand, rows = batch_of(code, batch, key, code.packets)
    coefficients = unpack(q, packet[40:])[: code.batch_size]
    row = np.zeros(code.symbols, np.uint8)
    row[hand] = multiply(q, [coefficients], rows)[0]
    return row


PING = b"\xbaTP\1" + bytes(16) + zlib.crc32(b"\xbaTP\1" + bytes(16)).to_bytes(4)
