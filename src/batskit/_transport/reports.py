"""What the data commands return."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from batskit._base.errors import JobError
from batskit._model.networks import RankDistribution


@dataclass(frozen=True, kw_only=True)
class _Report:
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Give the figures as plain data.

        Returns:
            What `--json` prints.

        >>> import io
        >>> batskit.encode_file(io.BytesIO(b"Hello"), "sent.bats", batches=1).to_dict()["size"]
        5
        """
        values = {one.name: getattr(self, one.name) for one in dataclasses.fields(self)}
        return {
            name: list(value.probabilities) if isinstance(value, RankDistribution) else value
            for name, value in values.items()
        }


@dataclass(frozen=True, kw_only=True)
class Sent(_Report):
    """What `encode_file` or `send` did.

    Attributes:
        size: The bytes of the file.
        blocks: How many blocks they made.
        source_packets: How many packets they would fill without any coding.
        packets_sent: How many packets were written or sent.
        acknowledged: Whether the receiver has said that it has the whole file.
        receivers: How many receivers have.
        links: For each link of the way, its figures as docs/commands.md lists them.
        left_out: The `path` and the `reason` of all that was in a folder, and was not sent.
        batches: On a one-way link, how many each full block got in a pass.
        failure: Where `send` chose those: a proven bound on the chance that the file is lost.
        seconds: How long it took.

    >>> import io
    >>> batskit.encode_file(io.BytesIO(bytes(200_000)), "sent.bats", batches=12).blocks
    2
    """

    size: int
    blocks: int
    source_packets: int
    packets_sent: int
    acknowledged: bool
    receivers: int = 0
    links: list[dict[str, Any]] = field(default_factory=list, hash=False)
    left_out: list[dict[str, str]] = field(default_factory=list, hash=False)
    batches: int | None = None
    failure: float | None = None


class PartlySentError(JobError):
    """Some files could not be read, and the others have been `sent`."""

    sent: Sent


@dataclass(frozen=True, kw_only=True)
class Relayed(_Report):
    """What `recode_file` or `relay` did.

    Attributes:
        batches: How many batches were recoded.
        packets_received: How many packets came from the sender's side.
        packets_sent: How many were written or sent on.
        dropped: The arriving packets that were of no use, by cause.
        links: For each next hop, the figures of the link to it.
        seconds: How long it ran.

    >>> import io
    >>> sent = batskit.encode_file(io.BytesIO(bytes(128 * 1024)), "sent.bats", batches=12)
    >>> batskit.recode_file("sent.bats", "relayed.bats").batches
    12
    """

    batches: int
    packets_received: int
    packets_sent: int
    dropped: dict[str, int]
    links: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Received(_Report):
    """What `decode_file` or `receive` did.

    Attributes:
        size: The bytes of the file.
        blocks: How many blocks it had.
        sha256: Its digest, which matched the sender's.
        batches: How many batches were seen, or were seen to be missing.
        ranks: The measured share of each rank among them, which `design` takes as a network.
        packets_received: How many packets arrived.
        dropped: Those of them that were of no use, by cause.
        seconds: How long it took.

    >>> import io
    >>> sent = batskit.encode_file(io.BytesIO(b"Hello"), "sent.bats", batches=12)
    >>> batskit.decode_file("sent.bats", "copy.txt").size
    5
    """

    size: int
    blocks: int
    sha256: str
    batches: int
    ranks: RankDistribution
    packets_received: int
    dropped: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Collected(_Report):
    """What `receive` has put into a folder.

    Attributes:
        files: How many files arrived whole.
        size: Their bytes.
        failed: How many transfers did not, with those that were under way at the end.
        failures: The `name` and the `cause` of the latest hundred of those. Only a single file
            has a name.
        packets_received: How many packets arrived.
        dropped: Those of them that were of no use, by cause.
        seconds: How long it ran.

    >>> batskit.receive("127.0.0.1:0", folder="inbox", timeout=0.01).files
    0
    """

    files: int
    size: int
    failed: int
    packets_received: int
    dropped: dict[str, int]
    failures: list[dict[str, str]] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Tunnelled(_Report):
    """What one end of a `tunnel` has done so far. The first four count datagrams.

    Attributes:
        sent: Taken from the application, and sent into the tunnel.
        delivered: Handed to the application.
        repaired: Those of them that some link had lost.
        lost: Given up on their way to this end.
        peers: For each other end, its links and delays, as docs/commands.md lists them.
        dropped: The arriving packets that were of no use, by cause.
        tcp: At an end that carries TCP, and so no datagrams: its `connections` so far, those that
            are `open`, were `reset` or were `refused`, and its `bytes_sent` and `bytes_delivered`.
        seconds: How long it has run.

    >>> report = batskit.tunnel("127.0.0.1:0", "127.0.0.1:9000", exit=True, timeout=0.01)
    >>> report.sent, report.lost, report.peers
    (0, 0, [])
    """

    sent: int
    delivered: int
    repaired: int
    lost: int
    peers: list[dict[str, Any]]
    dropped: dict[str, int]
    tcp: dict[str, int] | None = None
