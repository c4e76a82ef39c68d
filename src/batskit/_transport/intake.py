"""The door that every arriving packet passes, where drops are counted."""

from collections import Counter

from batskit._base.arguments import real
from batskit._base.core import native
from batskit._codec.recoding import seed_or_fresh


class Intake:
    def __init__(self, drop: float, seed: int | None) -> None:
        self.received = 0
        self.dropped: Counter[str] = Counter()
        self._threshold = int(real("the share to drop", drop, 0, 1) * 2**64)
        self._key, self._draws = native.derive(seed_or_fresh(seed), 1), 0

    def loses(self, checksum: int) -> bool:
        """The draw depends on the packet too, or hops that share a seed would drop alike."""
        self._draws += 1
        return native.derive(self._key ^ checksum, self._draws) < self._threshold

    def admit(self, packets: list[native.Packet]) -> list[native.Packet]:
        """Those that the pretended loss spares."""
        self.received += len(packets)
        if not self._threshold:
            return packets
        kept = [packet for packet in packets if not self.loses(packet.checksum)]
        self.dropped["lost"] += len(packets) - len(kept)
        return kept

    def refuse(self, cause: str, count: int = 1) -> None:
        self.received += count
        self.dropped[cause] += count

    def counts(self) -> dict[str, int]:
        return dict(sorted((+self.dropped).items()))

    def why_nothing(self) -> str:
        """For when no packet was of use."""
        if self.dropped["newer"]:
            return "the packets are in a newer format; upgrade batskit"
        if self.dropped["unauthenticated"]:
            return "the packets fail authentication; every hop needs the same key file"
        causes = ", ".join(f"{count:,} {cause}" for cause, count in self.counts().items())
        return "no sound packet arrived" + f" (dropped: {causes})" * bool(causes)
