"""A trace from a log in a format that batskit does not read.

Find the sequence numbers of the packets that arrived, and hand them to `Trace.from_numbers`. It
deals with wraps, repeats and restarts as it does for a file. If the log says of each packet whether
it was lost, hand those flags to `Trace` instead.
"""

import random
import struct

import batskit

# A radio's binary log has a record for each frame heard: the sender, a counter of one byte, and
# the strength of the signal.
RECORD = struct.Struct("<HBb")


def made_up_log() -> bytes:
    """Sender 7 loses a fifth of its frames, and sender 9 half."""
    draw = random.Random(1)
    return b"".join(
        RECORD.pack(sender, frame % 256, -80)
        for frame in range(3000)
        for sender, loss in [(7, 0.2), (9, 0.5)]
        if draw.random() > loss
    )


def trace_of(log: bytes, wanted: int) -> batskit.Trace:
    numbers = [number for sender, number, _ in RECORD.iter_unpack(log) if sender == wanted]
    return batskit.Trace.from_numbers(numbers, name=f"sender {wanted}")


if __name__ == "__main__":
    trace = trace_of(made_up_log(), 7)
    print(trace)
    capacity = batskit.LineNetwork(trace=trace, hops=3).ranks().capacity
    print(f"By its model, three such links deliver {capacity:.2f} of a batch's 16 packets.")
