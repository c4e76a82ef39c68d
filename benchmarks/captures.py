"""Reading a packet capture, beside tshark's analysis of the same file."""

import random
import re
import struct
import sys
import tempfile
from pathlib import Path

from common import heading, row, run

READ = """import sys
from batskit._formats.traces.reader import read_trace
trace = read_trace(sys.argv[1])
print(trace.packets - trace.losses)"""
LOSS = 0.05


def write_capture(path: Path, packets: int) -> None:
    """One RTP stream on Ethernet, as a call in G.711 has it: 160 bytes, fifty times a second."""
    draw = random.Random(1)
    ip = struct.pack("!BxH4xBB2x8B", 0x45, 200, 64, 17, 192, 0, 2, 10, 192, 0, 2, 20)
    headers = bytes(12) + b"\x08\x00" + ip + struct.pack("!4H", 5004, 5004, 180, 0)
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1))
        for n in range(packets):
            if n in (0, packets - 1) or draw.random() > LOSS:
                frame = headers + struct.pack("!BxHII160x", 0x80, n % 2**16, 160 * n, 1)
                stamp = divmod(20_000 * n, 10**6)
                file.write(struct.pack("<4I", *stamp, len(frame), len(frame)) + frame)


def main() -> None:
    heading("Captures")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "call.pcap")
        for packets in 100_000, 1_000_000:
            write_capture(path, packets)
            ours = run(sys.executable, "-c", READ, path)
            theirs = run("tshark", "-nqr", path, "-d", "udp.port==5004,rtp", "-z", "rtp,streams")
            # Not the losses: tshark 4.0 overlooks a wrap of the counter if 65535 was lost.
            assert re.search(rf" {ours.output} +-?\d+ \(", theirs.output), "the arrivals differ"
            row(f"{packets:,} packets, time", ours.seconds, "tshark", theirs.seconds, "s")
            row(f"{packets:,} packets, memory", ours.megabytes, "tshark", theirs.megabytes, "MB")


if __name__ == "__main__":
    main()
