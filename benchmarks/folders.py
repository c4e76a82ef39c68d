"""Many small files on loopback, beside tar, and many senders through one slow relay.

Name "small" or "crowd" to run only that part.
"""

import contextlib
import filecmp
import os
import random
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from common import BATSKIT, RUNS, heading, row, table, table_row
from speed import free_address, peak_megabytes, wait_until_bound
from testbed.traffic import random_file

FILES, FILES_TO_A_FOLDER, LARGEST = 20_000, 200, 4000
SENDERS, MEGABYTES_EACH, SLOW_RATE = 40, 0.5, "4M"


@contextlib.contextmanager
def node(*job: str | Path) -> Iterator[tuple[str, int]]:
    """Its address, and its process."""
    address = free_address()
    words = [*BATSKIT, *job, "--listen", address]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until_bound(address)
            yield address, process.pid
        finally:
            process.terminate()


def make_tree(tree: Path, files: int) -> Path:
    draw = random.Random(1)
    for number in range(files):
        folder = tree / str(number // FILES_TO_A_FOLDER)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / str(number)).write_bytes(draw.randbytes(draw.randrange(LARGEST)))
    return tree


def seconds_of(*command: str | Path) -> float:
    os.sync()  # or it would pay for what was written before
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def by_tar(tree: Path) -> float:
    """Like a receiver, it ends only when the files are on the disk."""
    inbox = shlex.quote(tempfile.mkdtemp(dir=tree.parent))
    pack = shlex.join(["tar", "-cC", str(tree.parent), tree.name])
    return seconds_of("sh", "-ec", f"{pack} | tar -xC {inbox}; sync -f {inbox}")


def by_batskit(tree: Path) -> tuple[float, float]:
    """The sender's whole time, and the receiver's peak megabytes."""
    inbox = Path(tempfile.mkdtemp(dir=tree.parent))
    with node("receive", "--folder", inbox) as (address, receiver):
        seconds = seconds_of(*BATSKIT, "send", tree, "--to", address)
        megabytes = peak_megabytes(receiver)
    subprocess.run(["diff", "-rq", tree, inbox / tree.name], check=True)
    return seconds, megabytes


def small(place: Path) -> None:
    heading("Small files on loopback")
    # Nothing is removed between runs, since ext4 is slow to use an inode that was just freed.
    tree = make_tree(place / "few", FILES)
    rounds = [(by_tar(tree), by_batskit(tree)) for _ in range(RUNS)]
    tar, (seconds, megabytes) = map(min, zip(*rounds, strict=True))
    row(f"{FILES:,} files", seconds, "tar into tar, and sync", tar, "s")
    longer, larger = by_batskit(make_tree(place / "many", 10 * FILES))
    row(f"{10 * FILES:,} files", longer, f"{FILES:,}", seconds, "s")
    row("The receiver's peak memory for those", larger, f"{FILES:,}", megabytes, "MB")


def crowd(place: Path) -> None:
    table(
        f"Senders through one relay at --rate {SLOW_RATE}",
        "Senders",
        "Succeeded",
        "Arrived",
        "Time",
    )
    sources = [random_file(place / str(number), MEGABYTES_EACH) for number in range(SENDERS)]
    with (
        node("receive", "--folder", place / "inbox") as (far, _),
        node("relay", "--to", far, "--rate", SLOW_RATE) as (near, _),
    ):
        started = time.perf_counter()
        senders = [
            subprocess.Popen([*BATSKIT, "send", source, "--to", near], stdout=subprocess.DEVNULL)
            for source in sources
        ]
        succeeded = sum(sender.wait() == 0 for sender in senders)
        seconds = time.perf_counter() - started
    names = [source.name for source in sources]
    arrived, *_ = filecmp.cmpfiles(place, place / "inbox", names, shallow=False)
    table_row(str(SENDERS), str(succeeded), str(len(arrived)), f"{seconds:.0f} s")


def main() -> None:
    parts = [small, crowd]
    for part in [one for one in parts if one.__name__ in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as place:
            part(Path(place))


if __name__ == "__main__":
    main()
