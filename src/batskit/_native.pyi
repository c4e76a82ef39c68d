"""The C++ core. Its headers under native/ say what each loop does."""

import enum
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Counts = NDArray[np.uint32]
_Bytes = bytes | bytearray | memoryview

# Field arithmetic and random numbers
def kernels() -> list[str]: ...
def kernel() -> str: ...
def use_kernel(name: str, /) -> None: ...
def multiply(
    field: int, matrix: Sequence[Sequence[int]], packets: Sequence[bytes], /
) -> list[bytes]: ...
def derive(key: int, index: int, /) -> int: ...

# Graphs
class Checks:
    def __init__(self, length: int, rows: Sequence[Sequence[tuple[int, int]]], /) -> None: ...
    def rows(self) -> list[list[tuple[int, int]]]: ...
    def free_columns(self, field: int, /) -> list[int]: ...
    def stopping_sets(
        self, max_size: int, first: int, last: int, budget: int, most: int, /
    ) -> tuple[list[list[int]], int]: ...

class Ensemble:
    def __init__(
        self, length: int, column_weight: int, row_weight: int, min_stopping_set: int, /
    ) -> None: ...
    def draw(self, key: int, largest_value: int, /) -> Checks: ...

class SamplingRule:
    def __init__(
        self,
        symbols: int,
        degrees: Sequence[int],
        weights: Sequence[int],
        balanced: bool,
        plan: Sequence[Sequence[int]] = (),
    ) -> None: ...
    def batch(self, key: int, batch: int, /) -> list[int]: ...

def grow_graph(
    column_weights: Sequence[int], row_weights: Sequence[int], seed: int, budget: int, /
) -> list[list[int]]: ...

# Analysis
STOPPING_SIZES_PER_CALL: int

def overlaps(weights: _Floats, size: int, /) -> _Floats: ...
def overlaps_transposed(gradient: _Floats, /) -> _Floats: ...
def release(
    state: _Floats, band: _Floats, shares: _Floats, *, shift: int, backward: bool
) -> _Floats: ...
def extend_stopping_sets(
    length: int, column_weight: int, row_weight: int, first: int, start: _Floats, /
) -> _Floats: ...
def expected_counts(
    lost: bytes,
    start: Sequence[float],
    transitions: Sequence[Sequence[float]],
    losses: Sequence[float],
    /,
) -> tuple[float, list[list[float]], list[list[float]]]: ...

# Simulation
CHANCE_BITS: int

class Hop:
    def __init__(self, start: Sequence[int], moves: Sequence[Sequence[int]]) -> None: ...

class Channel:
    def __init__(
        self,
        ranks: Sequence[int],
        thresholds: Sequence[int],
        hops: Sequence[Hop],
        thresholds_by_rank: Sequence[Sequence[int]],
    ) -> None: ...

class Experiment:
    def __init__(
        self,
        sampling: SamplingRule,
        checks: Checks | None,
        ensemble: Ensemble | None,
        trials_per_precode: int,
        channel: Channel,
        field: int | None,
    ) -> None: ...
    def batches_needed(
        self, *, ml: bool, seed: int, first: int, count: int, cap: int, sliced: bool = True
    ) -> _Counts: ...
    def inactivations(
        self, *, greedy: bool, seed: int, first: int, count: int, at: Sequence[int]
    ) -> _Counts: ...
    def degree_counts(self, seed: int, first: int, batches: _Counts, /) -> _Counts: ...
    def survivors(
        self, *, ml: bool, seed: int, replica: int, population: int, cap: int, lowest: float
    ) -> list[int]: ...

# Planned codes
LANES: int

class PlanGraph:
    symbols: int
    checks: list[list[int]]
    hands: list[list[int]]
    def __init__(
        self, symbols: int, checks: Sequence[Sequence[int]], hands: Sequence[Sequence[int]]
    ) -> None: ...

class StoppingSum:
    def __init__(self, graph: PlanGraph, stuck: Sequence[float], *, exact: bool) -> None: ...
    def advance(self, work: int, /) -> float: ...
    def failure(self) -> list[float]: ...

class SubcodeDimensions:
    def __init__(self, field: int, checks: Checks, hands: Sequence[Sequence[int]], /) -> None: ...
    def advance(self, work: int, /) -> float: ...
    def dimensions(self) -> NDArray[np.uint16]: ...

def log_codewords(field: int, dimensions: NDArray[np.uint16], /) -> NDArray[np.float64]: ...

class Sample:
    def failures(self, graphs: Sequence[PlanGraph], key: int, /) -> list[float]: ...
    def work_per_part(self, graph: PlanGraph, /) -> float: ...

class TrialSample(Sample):
    def __init__(
        self, channel: Channel, ratios: Sequence[float], hands: int, parts: int
    ) -> None: ...

class SetSample(Sample):
    def __init__(self, stuck: Sequence[float], hands: int, parts: int, candidates: int) -> None: ...

def build_ladder(
    hand_sizes: Sequence[int], check_weights: Sequence[int], key: int, /
) -> PlanGraph: ...
def anneal(
    graph: PlanGraph,
    demands: Sequence[tuple[Sample, float]],
    work: float,
    first_temperature: float,
    last_temperature: float,
    fixed_checks: bool,
    key: int,
) -> PlanGraph: ...

# Codec
_Flaw = Literal["truncated", "corrupt", "foreign", "newer"]
_Verdict = Literal["useful", "solved", "duplicate", "late", "foreign"]

class Packet:
    batch_size: int
    payload_size: int
    block_length: int
    block_check: int
    code: int
    transfer: int
    block: int
    batch: int
    checksum: int
    size: int
    digest: bytes | None
    batch_name: bytes
    raw: bytes
    def detached(self) -> Packet: ...

def are_all_bytes(items: list[Any], /) -> bool: ...
def parse(packet: bytes, /) -> Packet | _Flaw: ...
def scan(data: bytes, *, at_end: bool) -> tuple[list[Packet], int, dict[str, int]]: ...
def recode(
    packets: list[Packet], count: int, seed: int, *, systematic: bool, subfield: int = 0
) -> list[bytes]: ...
def crc32c(data: bytes, /) -> int: ...

class AdaptiveBudget:
    def __init__(self, packet: Packet, budget: int, subfield: int, /) -> None: ...
    def serves(self, packet: Packet, /) -> bool: ...
    def observe(self, packet: Packet, rank: int, arrived: int, /) -> None: ...
    def take(self, rank: int, /) -> int: ...

class BatchSpan:
    rank: int
    def __init__(self, packet: Packet, /) -> None: ...
    def add(self, packet: Packet, /) -> bool: ...

class Scheme:
    symbols: int
    id: int
    epoch: int
    def __init__(
        self,
        field: int,
        checks: Checks,
        sampling: SamplingRule,
        packets: int,
        batch_size: int,
        id: int,
        /,
    ) -> None: ...
    def made(self, packet: Packet, /) -> bool: ...

class Encoder:
    packets: int
    block: int
    def __init__(
        self,
        scheme: Scheme,
        data: _Bytes,
        packet_size: int,
        transfer: int,
        block: int,
        digest: bytes | None,
    ) -> None: ...
    def batch(self, index: int, /) -> list[bytes]: ...

class Decoder:
    packets: int
    inactivations: int
    shortfall: int
    def __init__(self, scheme: Scheme, packet: Packet, /) -> None: ...
    def add(self, packet: Packet, /) -> _Verdict: ...
    def add_bytes(self, packet: bytes, /) -> _Verdict | _Flaw: ...
    def add_many(self, packets: Sequence[bytes], /) -> tuple[bool, list[tuple[str, int]]]: ...
    def read(self) -> tuple[bytes, list[int], bool]: ...

# Datagrams and sockets. An address is opaque, and an empty one is a connected socket's peer.

class Inbox:
    def __len__(self) -> int: ...
    def fill(self, datagrams: Sequence[bytes], sender: bytes, /) -> None: ...
    def senders(self) -> list[bytes]: ...

class Outbox:
    def __len__(self) -> int: ...
    def add(self, datagram: bytes, /) -> None: ...
    def datagrams(self) -> list[bytes]: ...

class Calls(enum.Enum):
    plain = 0
    batched = 1
    offload = 2

class Port:
    overflows: int
    segments: bool
    def __init__(self, socket: int, calls: Calls, listens: bool, hears_refusals: bool) -> None: ...
    def restore(self) -> None: ...
    def receive(self, inbox: Inbox, /) -> None: ...
    def send(self, outbox: Outbox, to: bytes, *, waits: bool = False) -> None: ...
    def take_error(self) -> int: ...

class Session:
    overhead: int
    def __init__(self, key: bytes, /) -> None: ...
    def seal(self, outbox: Outbox, /) -> None: ...
    def open(self, inbox: Inbox, /) -> int: ...

class LossyLink:
    def __init__(
        self, key: int, at_first: int, after_delivery: int, after_loss: int, record: bytes
    ) -> None: ...
    def loses(self, checksum: int, /) -> bool: ...

class Intake:
    received: int
    admitted: int
    played: LossyLink
    def admit(self, checksum: int, /) -> bool: ...
    def drop(self, cause: str, count: int, /) -> None: ...
    def refuse(self, cause: str, count: int, /) -> None: ...
    def dropped(self) -> dict[str, int]: ...

# Links. `now` is on the steady clock, and `wall` is in seconds since 1970.
FRAME_BYTES: int
MOST_HOPS: int

class Link:
    is_awaited: bool
    has_reports: bool
    def set_peer(self, address: bytes, mtu: int, *, is_group: bool) -> None: ...
    def note_refusal(self, now: float, /) -> None: ...
    def want_answer(self, now: float, /) -> None: ...
    def greeting(self, now: float, /) -> Outbox: ...
    def silence(self, now: float, /) -> float: ...
    def figures(self) -> dict[str, Any]: ...

class Node:
    intake: Intake
    tunnels: Tunnels
    sink: Sink
    forwarder: Forwarder
    returning: Forwarder
    control_loss: LossyLink
    returning_loss: LossyLink
    records_trace: bool
    stale: int
    def __init__(self, seed: int, now: float, /) -> None: ...
    def set_options(self, seal_bytes: int, cap: float, mtu: int) -> None: ...
    def add_hop(self, index: int, *, calls: bool) -> None: ...
    def remove_hop(self, index: int, /) -> None: ...
    def next_hop(self, index: int, /) -> Link: ...
    def take(self, inbox: Inbox, socket: int, now: float, wall: float, /) -> None: ...
    def advance(self, now: float, wall: float, /) -> list[tuple[int, bytes, Outbox]]: ...
    def due(self) -> float: ...
    def callers(self, now: float, /) -> list[tuple[bytes, float, bool, int, int]]: ...
    def fresh_seed(self) -> int: ...
    def take_trace(self, *, is_last: bool) -> bytes: ...

# Files
FILE_HEADER_BYTES: int
LABEL_BLOCK: int

def interleaved(group: Sequence[tuple[Encoder, int]], /) -> bytes: ...
def window_for(symbols: int, payload_size: int, memory: int, /) -> int: ...

class Fate(enum.Enum):
    taken = 0
    early = 1
    other_transfer = 2
    other_code = 3

class Assembly:
    transfer: int | None
    base: int
    window: int
    done: bool
    next_is_spoiled: bool
    delivered: int
    scattered: bool
    sender_is_current: bool
    is_occupied: bool
    def __init__(self, scheme: Scheme, memory: int, base: int) -> None: ...
    def add(self, packet: Packet, intake: Intake, /) -> Fate: ...
    def labels(self) -> list[bytes]: ...
    def take_block(self) -> tuple[bytes, bytes | None] | None: ...
    def progress_of_next(self) -> tuple[int, int, int] | None: ...
    def shortfalls(self, most: int, /) -> list[int | None]: ...
    def rank_counts(self, *, equal_blocks: bool) -> list[int]: ...

class Status(enum.Enum):
    receiving = 0
    done = 1
    wrong_code = 2
    failed = 3
    busy = 4
    no_service = 5

class Receiver:
    status: Status
    base: int
    delivered: int
    origin: bytes
    can_be_served: bool
    is_occupied: bool
    first_heard_at: float
    heard_at: float

class Source:
    has_open_blocks: bool
    may_have_more: bool
    changes: int
    transfer: int
    moved_at: float
    told_to_wait_at: float
    scheduled: int
    @overload
    def __init__(self, transfer: int, /) -> None: ...
    @overload
    def __init__(
        self,
        scheme: Scheme,
        transfer: int,
        *,
        window: int,
        lead: int,
        rewinds: bool,
        label: bytes,
        depth: int,
    ) -> None: ...
    def schedule(self, group: Sequence[tuple[Encoder, int]], /) -> None: ...
    def wanted(self) -> int | None: ...
    def add_block(
        self, index: int, data: bytes, packet_size: int, digest: bytes | None
    ) -> None: ...
    def receivers(self, now: float, /) -> list[Receiver]: ...
    def ways(self) -> dict[int, list[dict[str, Any]]]: ...

class Forwarder:
    batches: int
    packets_sent: int
    memory: int
    is_idle: bool
    def set_recoding(
        self, seed: int, subfield: int, packets: int, systematic: bool, adaptive: bool
    ) -> None: ...
    def add_source(self, source: Source, now: float, /) -> None: ...
    def remove_source(self, transfer: int, now: float, /) -> None: ...
    def flush(self, now: float, /) -> None: ...

class Manner(enum.Enum):
    once = 0
    repeatedly = 1
    endlessly = 2

class Sink:
    codes: list[int]
    def newcomers(self) -> list[Packet]: ...
    def accept(self, transfer: int, assembly: Assembly, manner: Manner, now: float) -> None: ...
    def refuse(self, transfer: int, status: Status, now: float, /) -> None: ...
    def conclude(self, transfer: int, status: Status, now: float, /) -> None: ...
    def drop(self, transfer: int, /) -> None: ...
    def take_early(self, transfer: int, /) -> list[tuple[int, bytes]]: ...
    def heard_at(self, transfer: int, /) -> float: ...
    def sender_listens(self, transfer: int, /) -> bool: ...
    def sender_has_left(self, transfer: int, /) -> bool: ...

# The tunnel
TUNNEL_OVERHEAD: int
TUNNEL_CLIENTS: int

def plan_repair(
    loss: float, burst: float, depth: int, symbols: int, unmended: float, target: float, most: int
) -> tuple[int, float]: ...

class Terms:
    def __init__(
        self, delay: int, target: float, loss: float, burst: float, links: int, ordered: bool
    ) -> None: ...

class End:
    def take_deliveries(self) -> list[tuple[bytes, Outbox]]: ...

class Tunnels:
    memory: int
    packets_sent: int
    batches: int
    def add_end(self, service: int, piece_bytes: int, terms: Terms | None, now: float) -> End: ...
    def remove_end(self, end: End, /) -> None: ...
    def take_datagrams(self, end: End, inbox: Inbox, where: bytes, now: float, /) -> None: ...
    def status(self, end: End, now: float, /) -> list[dict[str, Any]]: ...
