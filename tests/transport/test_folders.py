"""Several files and folders in one transfer, and a receiver that stays up. On loopback."""

import contextlib
import errno
import io
import json
import os
import random
import signal
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pytest
from support.line import wait_for

import batskit
from batskit._transport.services.files import folders, into_folder
from batskit._transport.services.files.labels import Label, read_label

DRAW = random.Random(1)


def collect(line, **options):
    files = []
    arrival = line.threads.submit(
        batskit.receive,
        line.port(),
        folder="inbox",
        stop=line.stop,
        timeout=30,
        on_file=files.append,
        **options,
    )
    return arrival, files


def described(root):
    return {
        str(path.relative_to(root)): (
            path.is_file() and path.read_bytes(),
            pytest.approx(path.stat().st_mtime, abs=1e-5),
            os.access(path, os.X_OK),
        )
        for path in Path(root).rglob("*")
    }


def make_tree():
    for folder in "tree/empty", "tree/deep/er":
        os.makedirs(folder)
    names = [
        "tree/deep/er/" + "long" * 60,
        "tree/Ψ é",
        os.fsdecode(b"tree/\xff"),
        "tree/run.sh",
        "alone",
    ]
    for name, size in zip(names, [300_000, 0, 1, 512, 20], strict=True):
        Path(name).write_bytes(DRAW.randbytes(size))
    os.chmod("tree/run.sh", 0o755)
    for number, path in enumerate(Path("tree").rglob("*")):
        os.utime(path, (1e9, 1e9 + 1.25 * number))


@pytest.mark.parametrize(
    "options", [{}, {"batches": 14, "passes": 2}], ids=["acknowledged", "one way"]
)
def test_names_empty_folders_times_and_the_executable_bit_are_kept(line, options):
    make_tree()
    arrival, files = collect(line, drop=0.1)
    line.relay(drop=0.1)
    batskit.send(["tree/", "alone"], line.address, **options)
    wait_for(lambda: len(files) == 5)
    line.stop.set()
    assert (arrival.result().files, arrival.result().size) == (5, 300_533)
    assert described("inbox/tree") == described("tree")
    assert sorted(os.listdir("inbox")) == ["alone", "tree"]


def test_several_senders_at_once(line):
    collect(line)
    for number in range(5):
        Path(f"file{number}").write_bytes(DRAW.randbytes(400_000))
        os.chmod(f"file{number}", 0o644 | number % 2 * 0o111)
    sent = line.threads.map(lambda n: batskit.send(f"file{n}", line.address, rate="8M"), range(5))
    wait_for(lambda: len(list(Path("inbox").glob(".*"))) > 1)  # their drafts
    assert all(one.acknowledged for one in sent)
    assert described("inbox") == {
        name: one for name, one in described(".").items() if name.startswith("file")
    }


def test_files_sent_one_way_one_after_another_all_arrive(line):
    _, files = collect(line, drop=0.1)
    contents = [DRAW.randbytes(50_000), b"", b"", b"same", b"same", DRAW.randbytes(200_000)]
    for number, content in enumerate(contents):
        Path(str(number)).write_bytes(content)
        batskit.send(str(number), line.address, batches=16)
    wait_for(lambda: len(files) == 6)
    assert [Path("inbox", str(number)).read_bytes() for number in range(6)] == contents


@pytest.mark.slow
def test_equal_files_that_follow_each_other_closely_all_arrive(line, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: time.sleep(0.1))
    _, files = collect(line)
    for number in range(6):
        Path(str(number)).write_bytes(b"same")
        os.utime(str(number), (number, 2**34 + number))  # in the year 2514
        batskit.send(str(number), line.address, batches=16)
    wait_for(lambda: len(files) == 6)
    assert len({path.stat().st_ino for path in Path("inbox").glob("[0-5]")}) == 6


def test_a_one_way_file_that_failed_may_be_sent_again(line, monkeypatch):
    Path("file").write_bytes(b"content")
    with monkeypatch.context() as failing, pytest.warns(batskit.BatskitWarning) as warned:  # noqa: PT031
        failing.setattr(os, "fsync", lambda _: os.close(-1))
        _, files = collect(line)
        batskit.send("file", line.address, batches=16)
        wait_for(lambda: warned.list)
    batskit.send("file", line.address, batches=16)
    wait_for(lambda: files)
    wait_for(lambda: os.listdir("inbox") == ["file"])  # the draft goes just after the report
    assert Path("inbox/file").read_bytes() == b"content"


def test_the_longest_name_may_be_taken_too():
    for content in b"first", b"second":
        [numbered] = place(Label("é" * 127 + "x"), content)
    assert numbered.path == "é" * 126 + ".1"
    place(Label("x" * 255), b"first")
    placed = place(Label(is_archive=True), archive(("x" * 255, FILE), ("next", FILE)))
    assert [one.path for one in placed] == ["x" * 253 + ".1", "next"]


def test_a_header_of_any_length_is_an_error():
    header = tarfile.TarInfo("pax")
    header.type, header.size = tarfile.XHDTYPE, 2**45
    with pytest.raises(batskit.JobError, match="damaged"):
        place(Label(is_archive=True), header.tobuf(tarfile.GNU_FORMAT))


def test_no_file_is_replaced(line):
    _, files = collect(line)
    for content in b"first", b"second", b"second", b"third":
        Path("note").write_bytes(content)
        batskit.send("note", line.address)
    wait_for(lambda: len(files) == 4)
    assert [(one["path"], one["was_there"]) for one in files] == [
        ("note", False),
        ("note.1", False),
        ("note.1", True),
        ("note.2", False),
    ]
    assert Path("inbox/note").read_bytes() == b"first"


def test_a_pipe_is_named_after_its_digest(line):
    collect(line)
    line.send(b"abc")
    assert os.listdir("inbox") == ["unnamed-ba7816bf8f01cfea"]


def test_one_file_that_gets_a_folder_is_a_tar_archive(line):
    make_tree()
    with pytest.warns(batskit.BatskitWarning, match="tar archive"):  # noqa: PT031
        arrival = line.receiver()
        batskit.send("tree", line.address)
        arrival.result()
    os.mkdir("unpacked")
    subprocess.run(["tar", "-xf", "../copy"], cwd="unpacked", check=True)
    assert described("unpacked/tree") == described("tree")


def test_what_cannot_be_sent_is_named(line):
    make_tree()
    os.makedirs("other/tree")
    line.port()
    with pytest.raises(batskit.InputError, match="name of its own"):
        batskit.send(["tree", "other/tree"], line.address)
    with pytest.raises(batskit.InputError, match="cannot read missing"):
        batskit.send(["tree", "missing"], line.address)
    with pytest.raises(batskit.InputError, match="goes alone"):
        batskit.send(["tree", io.BytesIO()], line.address)
    os.symlink("..", "tree/up")
    with pytest.warns(batskit.BatskitWarning, match="tree/up is left out"):
        batskit.send("tree", line.address, batches=12)


def place(label, content):
    os.makedirs("inbox", exist_ok=True)
    placed = []
    with contextlib.closing(folders.Placing("inbox", placed.append, overwrite=False)) as placing:
        if label.is_archive:
            placing.staging.unpack(bytes(content))
            placing.place_archive()
        else:
            name, file = placing.staging.new_file()
            with file:
                file.write(content)
                placing.place_file(name, file, label)
    return placed


def archive(*members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.PAX_FORMAT) as tar:
        for name, kind, *target in members:
            info = tarfile.TarInfo(name)
            info.type, info.linkname, info.mode = kind, "".join(target), 0o6777
            info.size = 4 * (kind == tarfile.REGTYPE)
            tar.addfile(info, io.BytesIO(b"evil"))
    return packed.getvalue()


FILE = tarfile.REGTYPE


@pytest.mark.parametrize(
    "members",
    [
        [("../outside/new", FILE)],
        [("a/../../outside/new", FILE)],
        [("ABSOLUTE/outside/new", FILE)],
        [("way", tarfile.SYMTYPE, "../outside"), ("way/new", FILE)],
        [("hard", tarfile.LNKTYPE, "../outside/secret")],
        [("device", tarfile.CHRTYPE)],
        [("x" * 300, FILE)],
        [("a/" * 500 + "b", FILE)],
    ],
    ids=lambda members: members[0][0][:20],
)
def test_nothing_is_written_outside_the_folder(members):
    os.makedirs("outside")
    os.makedirs("inbox")
    Path("outside/secret").write_bytes(b"kept")
    os.symlink("../outside", "inbox/door")
    before = described("outside")
    members = [(name.replace("ABSOLUTE", os.getcwd()), *rest) for name, *rest in members]
    with pytest.raises(batskit.JobError):
        place(Label(is_archive=True), archive(*members, ("good", FILE)))
    assert described("outside") == before
    assert Path("inbox/good").stat().st_mode & 0o6000 == 0
    assert not any(path.is_symlink() for path in Path("inbox").iterdir() if path.name != "door")


@pytest.mark.parametrize("kind", [FILE, tarfile.DIRTYPE])
def test_a_link_in_the_folder_is_not_followed(kind):
    os.makedirs("outside")
    os.makedirs("inbox")
    os.symlink("../outside", "inbox/door")
    place(Label(is_archive=True), archive(("door/new", kind)))
    assert (os.listdir("outside"), os.listdir("inbox/door.1")) == ([], ["new"])


@pytest.mark.parametrize("name", ["..", ".", "../x", "a/b", "/x", "a\0b"])
def test_a_labels_name_is_one_name(name):
    with pytest.raises(batskit.JobError, match="no name within"):
        place(Label(name), b"evil")
    assert (os.listdir(), os.listdir("inbox")) == (["inbox"], [])


def test_a_link_with_the_name_is_not_written_through():
    os.mkdir("inbox")
    os.symlink("../victim", "inbox/note")
    assert [one.path for one in place(Label("note"), b"evil")] == ["note.1"]
    assert not os.path.exists("victim")


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_archive_gives_an_error_and_no_traceback(seed):
    draw, content = (
        random.Random(seed),
        bytearray(archive(("é" * 80, FILE), ("d", tarfile.DIRTYPE), ("d/f", FILE))),
    )
    for _ in range(3):
        content[draw.randrange(2600)] = draw.randrange(256)
    try:
        placed = place(Label(is_archive=True), content[: draw.choice([700, 1540, 9999])])
    except batskit.JobError:
        placed = []
    assert {one.size for one in placed} <= {4}
    assert not list(Path("inbox").glob(".batskit-*"))


def test_the_frozen_label():
    label = read_label(bytes.fromhex("01 02 0de0b6b3a7640000 12345678") + b"run.sh")
    assert label == Label("run.sh", 10**18, is_executable=True, is_current=False)
    assert (
        label.packed()[:10] + label.packed()[14:]
        == bytes.fromhex("01020de0b6b3a7640000") + b"run.sh"
    )
    private = read_label(bytes.fromhex("01 0c 0de0b6b3a7640000 12345780") + b"key")
    assert private == Label("key", 10**18, mode=0o600) == read_label(private.packed())


def test_a_full_disk_fails_one_transfer_and_keeps_the_rest(line, monkeypatch):
    make_tree()
    real, calls = os.write, iter(range(99))

    def fill_up(*arguments):
        if next(calls) == 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*arguments)

    monkeypatch.setattr(os, "write", fill_up)
    with pytest.warns(batskit.BatskitWarning, match="No space left"):  # noqa: PT031
        arrival, files = collect(line)
        with pytest.raises(batskit.JobError, match="gave up"):
            batskit.send("tree", line.address)
    batskit.send("alone", line.address)
    line.stop.set()
    assert (arrival.result().failed, len(files)) == (1, 1)
    assert {str(path) for path in Path("inbox").rglob("*") if path.is_file()} == {
        f"inbox/{one['path']}" for one in files
    }


@pytest.mark.slow
def test_a_sender_waits_while_the_receiver_holds_all_that_it_may(line, monkeypatch):
    monkeypatch.setattr(into_folder.IntoFolder, "places", 1)
    collect(line)
    first = line.threads.submit(line.send, DRAW.randbytes(500_000), rate="4M")
    wait_for(lambda: os.path.isdir("inbox") and os.listdir("inbox"))
    assert line.send(b"patient", timeout=0.6).seconds > 0.6
    assert (first.result().acknowledged, len(os.listdir("inbox"))) == (True, 2)


@pytest.mark.slow
@pytest.mark.parametrize("as_json", [False, True])
def test_the_command_prints_a_safe_line_for_each_file(line, as_json):
    line.port().close()
    words = f"receive --listen {line.address} --folder inbox --timeout 30{' --json' * as_json}"
    Path("red\x1b[31m\n").write_bytes(b"12345")
    with subprocess.Popen(
        [sys.executable, "-m", "batskit", *words.split()], stdout=subprocess.PIPE, text=True
    ) as process:
        batskit.send("red\x1b[31m\n", line.address)
        first = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        last = process.stdout.read()
    assert process.returncode == 0
    if as_json:
        assert (json.loads(first)["path"], json.loads(last)["files"]) == ("red\x1b[31m\n", 1)
    else:
        assert (first, last) == ("red\\x1b[31m\\n: 5 bytes\n", "1 file, 5 bytes\n")
