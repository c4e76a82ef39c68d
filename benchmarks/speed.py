"""How fast a file passes a relay on loopback, and in how much memory, beside version 1.2."""

import contextlib
import filecmp
import json
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import BATSKIT, heading, row
from testbed.releases import command_of
from testbed.traffic import random_file

ROUNDS, MEGABYTES = 3, 1000
MEMORY = "/dev/shm"


class Run(NamedTuple):
    speed: float  # MB/s
    cost: float  # packets for each source packet
    relay_megabytes: float


def free_address() -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{port.getsockname()[1]}"


def wait_until_bound(address: str) -> None:
    deadline = time.monotonic() + 20
    while f":{int(address.split(':')[1]):04X} " not in Path("/proc/net/udp").read_text():
        if time.monotonic() > deadline:
            raise SystemExit("a node did not start")
        time.sleep(0.05)


def peak_megabytes(process: int) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def transfer(program: list[str], source: Path, flags: list[str]) -> Run:
    copy, near, far = source.with_name("copy"), free_address(), free_address()
    with contextlib.ExitStack() as stack:
        for address, job in (far, ["receive", "-o", copy]), (near, ["relay", "--to", far]):
            words = [*program, *job, "--listen", address, "--timeout=30", *flags]
            relay = stack.enter_context(subprocess.Popen(words, stdout=subprocess.DEVNULL))
            stack.callback(relay.terminate)
            wait_until_bound(address)
        words = [*program, "send", source, "--to", near, "--json", *flags]
        report = json.loads(subprocess.check_output(words))
        peak = peak_megabytes(relay.pid)
    if not filecmp.cmp(source, copy, shallow=False):
        raise SystemExit("the file did not arrive")
    copy.unlink()
    cost = report["packets_sent"] / report["source_packets"]
    return Run(report["size"] / report["seconds"] / 1e6, cost, peak)


def main() -> None:
    heading("A file through a relay on loopback")
    earlier = shlex.split(command_of("1.2"))
    # The disk's speed is not the subject.
    has_room = os.path.isdir(MEMORY) and shutil.disk_usage(MEMORY).free > 5e9
    with tempfile.TemporaryDirectory(dir=MEMORY if has_room else None) as name:
        source, key = random_file(Path(name, "source"), MEGABYTES), Path(name, "key")
        subprocess.run([*BATSKIT, "keygen", "-o", key], check=True, capture_output=True)
        setups = [(BATSKIT, []), (BATSKIT, [f"--key-file={key}"]), (earlier, [])]
        rounds = [
            [transfer(program, source, flags) for program, flags in setups] for _ in range(ROUNDS)
        ]
        plain, keyed, before = (max(runs) for runs in zip(*rounds, strict=True))
        row("Speed", plain.speed, "version 1.2", before.speed, "MB/s")
        row("Speed with encryption", keyed.speed, "no key", plain.speed, "MB/s")
        row("Cost", plain.cost, "no coding", 1, "sent/source")
        large = transfer(BATSKIT, random_file(source, 2 * MEGABYTES), [])
        row(
            "The relay's peak memory, 2 GB",
            large.relay_megabytes,
            "1 GB",
            plain.relay_megabytes,
            "MB",
        )


if __name__ == "__main__":
    main()
