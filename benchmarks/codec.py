"""One block on one core, against raptorq; a large file's memory; the kernel, against ISA-L.

Both codecs go through their Python interface, with the set-up of each block included, and both
decode from repair packets alone. raptorq does no recoding; our decoder's packets were recoded.
"""

import functools
import importlib.metadata
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import raptorq
from common import BATSKIT, NETWORK, fastest, heading, row, run

import batskit

SIZE, BLOCKS = 1024, 20
RAPTORQ = f"raptorq {importlib.metadata.version('raptorq')}"


def needed(code: batskit.Code, packets: list[bytes]) -> int:
    """How many of the packets it takes; neither decoder is given any after that."""
    return list(map(batskit.Decoder(code).add, packets)).index(True) + 1


def decode_block(code: batskit.Code, packets: list[bytes]) -> bytes:
    decoder = batskit.Decoder(code)
    decoder.add_many(packets)
    return decoder.result()


def compare(code: batskit.Code) -> None:
    count = code.packets
    blocks = [os.urandom(count * SIZE) for _ in range(BLOCKS)]
    batches = range(count // code.batch_size)

    def encode() -> None:
        for data in blocks:
            encoder = batskit.Encoder(code, data, SIZE)
            for index in batches:
                encoder.batch(index)

    def encode_raptorq() -> None:  # as many repair packets; it cannot leave out the source packets
        for data in blocks:
            raptorq.Encoder.with_defaults(data, SIZE).get_encoded_packets(count)

    ours, theirs = [], []
    for data in blocks:
        encoder = batskit.Encoder(code, data, SIZE)
        relayed = (batskit.recode(encoder.batch(i)[: 11 + i % 3]) for i in range(2 * len(batches)))
        packets = [packet for i, batch in enumerate(relayed) for packet in batch[: 11 + i % 3]]
        ours.append(packets[: needed(code, packets)])
        theirs.append(
            raptorq.Encoder.with_defaults(data, SIZE).get_encoded_packets(count + 5)[count:]
        )

    decode = functools.partial(decode_block, code)

    def decode_raptorq(packets: list[bytes]) -> bytes:
        decoder = raptorq.Decoder.with_defaults(count * SIZE, SIZE)
        return bytes(next(filter(None, map(decoder.decode, packets))))

    if not list(map(decode, ours)) == list(map(decode_raptorq, theirs)) == blocks:
        raise SystemExit("a block came back wrong")
    times = fastest(
        encode,
        encode_raptorq,
        lambda: all(map(decode, ours)),
        lambda: all(map(decode_raptorq, theirs)),
        rounds=25,
    )
    speeds = [BLOCKS * count * SIZE / seconds / 1e6 for seconds in times]
    row(f"Encoding, {count} packets", speeds[0], RAPTORQ, speeds[1], "MB/s")
    row(f"Decoding, {count} packets", speeds[2], RAPTORQ, speeds[3], "MB/s")


def source_batches() -> None:
    """Every batch arrives whole, as on links that top up."""
    blocks = [os.urandom(128 * SIZE) for _ in range(BLOCKS)]

    def decoding(code: batskit.Code, recoding: str) -> Callable[[], object]:
        arrived = []
        for data in blocks:
            batches = map(batskit.Encoder(code, data, SIZE).batch, range(12))
            packets = [one for batch in batches for one in batskit.recode(batch, recoding=recoding)]
            arrived.append(packets[: needed(code, packets)])
        if [decode_block(code, packets) for packets in arrived] != blocks:
            raise SystemExit("a block came back wrong")
        return lambda: all(decode_block(code, packets) for packets in arrived)

    codes = batskit.Code(packets=128, systematic=True), batskit.default_code()
    for recoding, words in ("random", "recoded"), ("systematic", "as they were sent"):
        times = fastest(*(decoding(code, recoding) for code in codes), rounds=100)
        ours, theirs = (BLOCKS * 128 * SIZE / seconds / 1e6 for seconds in times)
        row(f"Decoding source batches, {words}", ours, "The built-in code", theirs, "MB/s")


def memory() -> None:
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        source, packets, relayed, copy = (Path(folder, name) for name in "abcd")
        for size in 10**6, 10**9:
            with source.open("wb") as file:
                file.writelines(os.urandom(10**6) for _ in range(size // 10**6))
            command = functools.partial(run, *BATSKIT)
            steps = [
                command("encode", source, "-o", packets, "--batches=15"),
                command("recode", packets, "-o", relayed, "--drop=0.2"),
                command("decode", relayed, "-o", copy, "--drop=0.2"),
            ]
            subprocess.run(["cmp", source, copy], check=True)
            peaks.append(max(step.megabytes for step in steps))
    row("Peak memory of a 1 GB round trip", peaks[1], "1 MB", peaks[0], "MB")


def kernels(program: str) -> None:
    speeds = {
        name: float(speed) for name, speed in map(str.split, run(program).output.splitlines())
    }
    for name in (name for name in speeds if not name.startswith("isal")):
        peer = "isal-avx2" if name == "avx2" else "isal"
        label = "ISA-L, AVX2" if name == "avx2" else "ISA-L"
        row(f"Matrix times packets, {name}", speeds[name], label, speeds[peer], "GB/s")


def main() -> None:
    heading("Codec")
    for packets in 128, 1024:
        compare(batskit.design(packets, NETWORK, decoder="ml").code)
    source_batches()
    if sys.argv[1:] and os.path.exists(sys.argv[1]):
        kernels(sys.argv[1])
    else:
        print("The kernel is left out: its benchmark needs ISA-L.", file=sys.stderr)
    memory()


if __name__ == "__main__":
    main()
