"""What is reported is what happened: files that change, ends that stop, and modes. On loopback."""

import contextlib
import io
import json
import os
import random
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pytest
from support.line import wait_for
from support.network import Collecting, Link, Network, Relay, Sending

import batskit
from batskit._transport.services.files import archives, gauge, staging, tar
from batskit._transport.services.files.listing import LeftOut

DRAW = random.Random(2)
slow = pytest.mark.slow


def collect(line, **options):
    options = {"folder": "inbox", "stop": line.stop, "timeout": 30} | options
    return line.threads.submit(batskit.receive, line.port(), **options)


def files_in(root):
    found = (path for path in Path(root).rglob("*") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in found}


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def batskit_process(line, words):
    process = subprocess.Popen(
        [sys.executable, "-m", "batskit", *words.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    line.stack.enter_context(process)
    line.stack.callback(process.kill)
    return process


def listening(line, flags):
    line.port().close()
    receiver = batskit_process(line, f"receive --listen {line.address} {flags}")
    while "Receiving on" not in receiver.stderr.readline():
        assert receiver.poll() is None
    return receiver


def has_begun(folder="inbox"):
    with contextlib.suppress(FileNotFoundError):
        drafts = [*Path(folder).glob(".batskit-*"), *Path(folder).glob(".batskit-*/**/*")]
        return any(path.is_file() and path.stat().st_size for path in drafts)


def sending_a_tree(line, meddle, **files):
    """The first file takes a while, during which the others are meddled with."""
    os.mkdir("tree")
    for name, content in {"a": DRAW.randbytes(4_000_000), **files}.items():
        Path("tree", name).write_bytes(content)
    collect(line)
    sent = line.threads.submit(batskit.send, "tree", line.address, rate="80M")
    wait_for(has_begun)
    meddle()
    return sent.result()


@pytest.mark.parametrize("what", ["file", "tree"])
def test_a_file_that_is_overwritten_while_it_is_sent_does_not_appear(line, monkeypatch, what):
    monkeypatch.setattr(archives, "_READ_AT_ONCE", 10_000)
    os.mkdir("tree")
    path = Path("tree/file")
    path.write_bytes(bytes(6_000_000))
    before = path.stat()
    with pytest.warns(batskit.BatskitWarning, match="the sender gave up"):  # noqa: PT031
        arrival = collect(line, timeout=1)
        sent = line.threads.submit(
            batskit.send, path if what == "file" else what, line.address, rate="20M"
        )
        wait_for(has_begun)
        with path.open("r+b") as file:
            file.write(b"\1" * 6_000_000)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # as `cp -p` does
        assert "tree/file changed while it was being read" in str(sent.exception())
        assert (arrival.result().files, arrival.result().failed) == (0, 1)
    wait_for(lambda: os.listdir("inbox") == [])


def test_a_file_that_is_replaced_before_its_turn_arrives_as_it_then_is(line):
    sending_a_tree(line, lambda: Path("tree/b").write_bytes(b"longer" * 999), b=b"short")
    assert files_in("inbox/tree") == files_in("tree")


def test_files_that_go_or_come_meanwhile_are_named(line):
    with pytest.warns(batskit.BatskitWarning, match="is left out"):
        sent = sending_a_tree(line, lambda: os.rename("tree/b", "tree/d"), b=b"gone", c=b"kept")
    assert sorted(files_in("inbox/tree")) == ["a", "c"]
    assert sent.to_dict()["left_out"] == [
        {"path": "tree/b", "reason": "it was removed before its turn"},
        {"path": "tree/d", "reason": "it was added after its folder was listed"},
    ]


def test_a_file_that_keeps_changing_is_left_out_with_status_1(line, command, monkeypatch):
    def read_while_it_grows(descriptor, size):
        with open("log", "ab") as log:
            log.write(b"more")
        return real(descriptor, size)

    real = archives._content_of
    monkeypatch.setattr(archives, "_content_of", read_while_it_grows)
    Path("log").touch()
    Path("calm").write_bytes(b"calm")
    collect(line)
    printed = command(f"send log calm --to {line.address} --json", status=1)
    assert [one["path"] for one in json.loads(printed.out)["left_out"]] == ["log"]
    assert "all was sent but log" in printed.err
    assert files_in("inbox") == {"calm": b"calm"}


@pytest.mark.skipif(not os.path.exists("/proc/version"), reason="there is no /proc")
@pytest.mark.parametrize("options", [{}, {"batches": 14}])
def test_files_that_have_no_size_arrive_with_their_content(line, options):
    collect(line)
    paths = [Path("/proc/version"), Path("/proc/filesystems")]
    batskit.send(paths, line.address, **options)
    wait_for(lambda: not list(Path("inbox").glob(".*")) and files_in("inbox"))
    assert files_in("inbox") == {path.name: path.read_bytes() for path in paths}


def test_a_sender_waits_for_a_receiver_that_is_busy_with_its_disk(line, monkeypatch):
    real = staging.Staging.finish
    monkeypatch.setattr(staging.Staging, "finish", lambda self: time.sleep(1.2) or real(self))
    os.mkdir("tree")
    collect(line)
    line.relay()
    assert batskit.send("tree", line.address, timeout=0.6).seconds > 1.2


@pytest.fixture
def _in_memory_if_there_is_room():
    """So many files would hold up the disk for the tests that run beside this one."""
    has_room = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 2e9
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm" if has_room else ".") as folder,
        contextlib.chdir(folder),
    ):
        yield


@slow
@pytest.mark.usefixtures("_in_memory_if_there_is_room")
def test_sixty_thousand_files_arrive_and_the_node_goes_on_answering(line):
    for folder in range(60):
        os.makedirs(f"tree/{folder}")
        for name in range(1000):
            Path(f"tree/{folder}/{name}").write_bytes(b"%d" % name)
    with batskit.Node({"listen": line.port(), "folder": [{"path": "inbox"}]}) as node:
        sent, answers = line.threads.submit(batskit.send, "tree", line.address, timeout=5), 0
        while not sent.done():
            answers += bool(line.threads.submit(node.stats).result(timeout=5))
            time.sleep(0.05)
        assert (sent.result().acknowledged, answers > 0) == (True, True)
        assert node.stats()["folders"][0]["files"] == 60_000
    assert files_in("inbox/tree") == files_in("tree")


@slow
@pytest.mark.parametrize("how", ["killed", "too few batches"])
def test_a_transfer_that_is_left_unfinished_is_named_with_status_1(line, how):
    Path("photo").write_bytes(DRAW.randbytes(3_000_000))
    receiver = listening(line, "--folder inbox --timeout 3 --json")
    flags = "--rate 4M" if how == "killed" else "--batches 8 --rate 50M"
    sender = batskit_process(line, f"send photo --to {line.address} {flags}")
    if how == "killed":
        wait_for(has_begun)
        sender.kill()
    printed, errors = receiver.communicate(timeout=30)
    assert (receiver.returncode, os.listdir("inbox")) == (1, [])
    assert [one["name"] for one in json.loads(printed)["failures"]] == ["photo"]
    assert "'photo' did not arrive whole" in errors


@slow
def test_forty_senders_all_arrive_through_one_slow_relay():
    links = {(host, 40): Link() for host in range(40)} | {(40, 41): Link(0.05, bits=4e6)}
    network = Network(links)
    network[41].start(Collecting)
    network[40].start(Relay)
    contents = [DRAW.randbytes(500_000) for _ in range(40)]
    senders = [
        network[host].start(lambda host, content=content: Sending(host, content))
        for host, content in enumerate(contents)
    ]
    longest = 0
    while network.now < 90 and not all(one.seconds for one in senders):
        network.run(0.5)
        waiting = [one.sender.moved_at for one in senders if not one.seconds]
        longest = max(longest, network.now - min(waiting, default=network.now))
    assert sorted(files_in("inbox").values()) == sorted(contents)
    # The link needs 43 s for them all, and no sender is left in doubt for long.
    assert (network.now < 60, longest < 5) == (True, True)


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.usefixtures("usual_umask")
def test_nothing_is_more_open_than_it_was(line):
    modes = {"tree": 0o750, "tree/secret": 0o700, "tree/fixed": 0o555}
    modes |= {"tree/key": 0o600, "tree/secret/run": 0o4755, "tree/fixed/all": 0o666, "key": 0o400}
    for name in modes:
        os.mkdir(name) if name in list(modes)[:3] else Path(name).write_text(name)
    for name, mode in modes.items():
        os.chmod(name, mode)
    collect(line)
    batskit.send("tree", line.address)
    batskit.send("key", line.address)
    assert {name: mode_of(f"inbox/{name}") for name in modes} == {
        name: mode & 0o755 for name, mode in modes.items()
    }
    os.chmod("tree", 0o700)
    os.chmod("tree/fixed/all", 0o600)
    batskit.send("tree", line.address)  # what is there already is closed likewise
    assert (mode_of("inbox/tree"), mode_of("inbox/tree/fixed/all")) == (0o700, 0o600)


@pytest.mark.usefixtures("usual_umask")
@pytest.mark.parametrize("into", [{"target": "copy"}, {"folder": "."}])
@pytest.mark.parametrize("mode", [0o600, 0o644])
def test_a_draft_is_closed_to_others(line, into, mode):
    os.mkdir("original")
    Path("original/copy").write_bytes(DRAW.randbytes(1_000_000))
    os.chmod("original/copy", mode)
    stop = {"stop": line.stop} if "folder" in into else {}
    line.threads.submit(batskit.receive, line.port(), timeout=20, **into, **stop)
    sent = line.threads.submit(batskit.send, "original/copy", line.address, rate="30M")
    wait_for(lambda: has_begun("."))
    assert [mode_of(draft) & 0o077 for draft in Path().glob(".batskit-*")] == [0]
    sent.result()
    assert mode_of("copy") == mode


@pytest.mark.usefixtures("usual_umask")
def test_packet_files_are_no_more_open_than_their_source():
    Path("key").write_bytes(b"secret")
    os.chmod("key", 0o600)
    batskit.encode_file("key", "sent.bats", batches=12)
    batskit.decode_file("sent.bats", "copy")
    assert (mode_of("sent.bats"), mode_of("copy")) == (0o600, 0o600)


def test_a_refusal_is_told_at_once_also_when_receivers_are_counted(line):
    with open("/dev/full", "wb", 0) as full:
        line.threads.submit(batskit.receive, line.port(), full, timeout=20)
        with pytest.raises(batskit.JobError, match="the receiver gave up"):
            line.send(b"x", receivers=1)


@slow
def test_a_sender_that_is_interrupted_tells_its_receiver(line):
    Path("photo").write_bytes(DRAW.randbytes(3_000_000))
    arrival = line.receiver(timeout=60)
    line.relay()
    sender = batskit_process(line, f"send photo --to {line.address} --rate 4M")
    wait_for(lambda: has_begun("."))
    sender.send_signal(signal.SIGINT)
    assert "the sender gave up" in str(arrival.exception(timeout=10))
    assert os.listdir() == ["photo"]


@slow
@pytest.mark.parametrize("flags", ["--folder inbox", "-o inbox/photo"])
def test_what_a_killed_receiver_left_is_removed_and_a_live_ones_is_not(line, flags):
    os.mkdir("inbox")
    Path("photo").write_bytes(DRAW.randbytes(3_000_000))
    receiver = listening(line, flags)
    batskit_process(line, f"send photo --to {line.address} --rate 1M")
    wait_for(has_begun)
    batskit.receive("127.0.0.1:0", folder="inbox", timeout=0.01)
    assert has_begun()
    receiver.kill()
    receiver.wait()
    batskit.receive("127.0.0.1:0", folder="inbox", timeout=0.01)
    assert os.listdir("inbox") == []


def test_a_folder_that_meets_a_file_gets_a_numbered_name(line):
    os.makedirs("inbox")
    os.makedirs("tree/inner")
    Path("inbox/tree").write_text("mine")
    Path("tree/inner/file").write_text("theirs")
    collect(line)
    batskit.send("tree", line.address)
    assert files_in("inbox") == {"tree": b"mine", "tree.1/inner/file": b"theirs"}


def test_overwrite_replaces_a_file_in_one_step(line):
    os.makedirs("tree")
    files = []
    collect(line, overwrite=True, on_file=files.append)
    for content in b"first", b"second", b"second":
        Path("tree/file").write_bytes(content)
        batskit.send("tree", line.address)
        if content == b"first":
            reader = line.stack.enter_context(open("inbox/tree/file", "rb"))  # noqa: SIM115
    assert (files_in("inbox"), reader.read()) == ({"tree/file": b"second"}, b"first")
    assert [(one["replaced"], one["was_there"]) for one in files] == [
        (False, False),
        (True, False),
        (False, True),
    ]


@pytest.mark.skipif(os.name != "posix" or os.getuid() != 0, reason="this needs root")
def test_a_subfolder_may_be_another_mount_and_another_users(line, tmp_path):
    for name in "tree/mounted/inner", "inbox/tree/mounted":
        os.makedirs(name)
    Path("tree/mounted/file").write_text("one")
    Path("tree/mounted/inner/file").write_text("two")
    if subprocess.run(["mount", "-t", "tmpfs", "none", "inbox/tree/mounted"]).returncode:
        pytest.skip("this process may not mount")
    line.stack.callback(subprocess.run, ["umount", tmp_path / "inbox/tree/mounted"])
    os.chown("inbox/tree/mounted", 12345, 12345)  # a tmpfs lets anybody write
    line.port().close()
    # Without this right, root too may not set the times or the mode of what is another's.
    words = f"setpriv --bounding-set -fowner {sys.executable} -m batskit receive --folder inbox"
    with subprocess.Popen([*words.split(), "--listen", line.address, "--timeout=20"]) as receiver:
        batskit.send("tree", line.address)
        receiver.terminate()
    assert (receiver.returncode, files_in("inbox/tree")) == (0, files_in("tree"))


def test_a_long_name_can_be_resumed(line):
    arrival = line.threads.submit(batskit.receive, line.port(), "n" * 253, resume=True, timeout=20)
    line.send(b"content")
    assert (arrival.result().size, os.listdir()) == (7, ["n" * 253])


def test_a_path_that_is_too_deep_is_refused_before_anything_is_sent(line):
    os.makedirs("d/" * 129)
    port = line.port()
    with pytest.raises(batskit.InputError, match="over 128 folders deep"):
        batskit.send("d", line.address)
    with pytest.raises(BlockingIOError):
        port.recv(1, socket.MSG_DONTWAIT)


def test_each_failed_transfer_counts_once(line):
    with pytest.warns(batskit.BatskitWarning, match="No such file") as warned:  # noqa: PT031
        arrival = collect(line)
        wait_for(lambda: os.path.isdir("inbox"))
        os.rmdir("inbox")
        for _ in range(4):
            with pytest.raises(batskit.JobError, match="gave up"):
                line.send(DRAW.randbytes(300_000))
        os.mkdir("inbox")
        line.send(b"It is back")
        line.stop.set()
        assert (arrival.result().failed, arrival.result().files, len(warned)) == (4, 1, 4)


def test_progress_moves_on_a_slow_radio():
    class Step:
        done = total = 0

        def advance(self, amount, note):
            self.done += amount
            notes.append(note)

    network, notes = Network([Link(0.1, bits=5e4, queue=1)]), []
    shown = gauge.Gauge(network.transfer(100_000).sender, Step(), ["radio"], network.now)
    for _ in range(5):
        network.run(2)
        shown.show(network.now, list)
    kilobytes = [float(note.partition(" kB at ")[0]) for note in notes[1:]]
    assert kilobytes == sorted(set(kilobytes))


@pytest.mark.parametrize("seed", range(5))
def test_archives_agree_with_tarfile_both_ways(seed):
    draw = random.Random(seed)
    os.mkdir("tree")
    for length in [1, 94, 95, 96, 255, *draw.sample(range(2, 90), 20)]:
        path = Path("tree", "".join(draw.choices("abcé"[: 3 + (length < 90)], k=length)))
        path.write_bytes(draw.randbytes(draw.choice([0, 1, 511, 512, 513, 3000])))
        os.utime(path, ns=(0, draw.choice([0, 10**18, -1_500_000_000, 1_234_567_890_250_000_000])))
    with archives.as_one_stream("tree", LeftOut()) as (file, _):
        ours = file.read(2**30)
    with tarfile.open(fileobj=io.BytesIO(ours)) as read:
        found = {
            one.name: (read.extractfile(one).read(), one.mtime) for one in read if one.isfile()
        }
    expected = {str(one): (one.read_bytes(), one.stat().st_mtime) for one in Path("tree").iterdir()}
    assert found == expected

    theirs, reader, found = io.BytesIO(), tar.Reader(), {}
    with tarfile.open(fileobj=theirs, mode="w", format=tarfile.PAX_FORMAT) as written:
        written.add("tree")
    theirs.seek(0)
    while data := theirs.read(draw.choice([1, 100, 512, 5000])):
        for piece in reader.feed(data):
            if isinstance(piece, tar.Member):
                name, found[piece.name] = piece.name, (b"", piece.changed_at / 10**9)
            else:
                found[name] = found[name][0] + piece, found[name][1]
    del found["tree"]
    assert (found, reader.has_ended) == (expected, True)


@slow
@pytest.mark.parametrize("seed", range(12))
def test_whatever_happens_both_ends_agree_with_the_disk(line, seed):
    draw, versions = random.Random(seed), {}

    def write(name, size, *, in_place):
        content = draw.randbytes(size)
        versions.setdefault(name, []).append(content)
        if in_place:  # in one call, so that nothing between two versions ever stands still
            with open(name, "r+b", buffering=0) as file:
                versions[name][-1] += versions[name][-2][size:]
                file.write(content)
        else:
            Path("new").write_bytes(content)
            os.replace("new", name)

    os.mkdir("tree")
    for number in range(12):
        large = 17_000_000 if seed % 2 and number == 6 else 400_000
        write(
            f"tree/{number:02}",
            draw.choice([large, large, 700]) if number != 6 else large,
            in_place=False,
        )
    receiver = listening(line, "--folder inbox --timeout 2 --json")
    rate = "150M" if seed % 2 else "25M"
    sender = batskit_process(
        line, f"send tree --to {line.address} --rate {rate} --timeout 2 --json"
    )
    wait_for(has_begun)
    victim = [None, sender, receiver][seed % 3]
    for _ in range(draw.randrange(2, 14)):
        time.sleep(draw.uniform(0, 0.15))
        name, action = f"tree/{draw.randrange(14):02}", draw.choice(["remove", "write", "write"])
        if action == "remove":
            Path(name).unlink(missing_ok=True)
        else:
            write(
                name, draw.randrange(500_000), in_place=os.path.exists(name) and draw.random() < 0.5
            )
    if victim:
        victim.send_signal(draw.choice([signal.SIGKILL, signal.SIGTERM]))
    sent, received = sender.communicate(timeout=40)[0], receiver.communicate(timeout=40)[0]

    batskit.receive("127.0.0.1:0", folder="inbox", timeout=0.01)  # which sweeps
    arrived = files_in("inbox")
    assert all(content in versions[name] for name, content in arrived.items())
    if sender.returncode == 0:
        left_out = {one["path"] for one in json.loads(sent)["left_out"]}
        assert {f"tree/{number:02}" for number in range(12)} - left_out <= set(arrived)
    if receiver.returncode >= 0:
        *files, total = map(json.loads, received.splitlines())
        assert {one["path"]: one["size"] for one in files} == {
            name: len(content) for name, content in arrived.items()
        }
        assert (total["files"], receiver.returncode) == (len(arrived), total["failed"])
        assert total["failed"] == (not arrived)
