"""The real command: its signals, its log and its unit, and the manual's three nodes."""

import filecmp
import json
import os
import pty
import random
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.daemon import Daemon, address_of, answer_from, echo, scraped
from support.line import wait_for
from support.reference import ROOT

import batskit

pytestmark = pytest.mark.slow
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d{4} "
INBOX = 'listen = "127.0.0.1:0"\n[[folder]]\npath = "inbox"\n'


def test_the_manuals_three_nodes_carry_on_through_a_reload(line):
    page, ports = (ROOT / "docs/node.md").read_text(encoding="utf-8"), {}
    for address in set(re.findall(r"127\.0\.0\.1:[1-9]\d+", page)):
        ports[address[-4:]] = line.port()
        page = page.replace(address, line.address.replace(":", "::"))
    page = page.replace("::", ":")
    names = {usual: "{}:{}".format(*port.getsockname()) for usual, port in ports.items()}
    for usual, port in ports.items():
        echo(line, usual.encode(), port) if usual.startswith("56") else port.close()
    *files, addition = re.findall(r"(?ms)^```toml\n(.*?)^```", page)
    nodes = {text.split()[1]: Daemon(line, text.split()[1][:-5], text) for text in files}
    *starts, sending = re.search(r"(?ms)^```sh\n(.*?)^```", page)[1].splitlines()
    assert [one.split()[2] for one in starts] == list(nodes)

    os.mkdir("docs")
    for number in range(3):
        Path(f"docs/{number}").write_bytes(random.Random(number).randbytes(10**6))
    assert [answer_from(names[entry]) for entry in ("4600", "4601")] == [b"5600?", b"5601?"]
    words = [sys.executable, "-m", *shlex.split(sending), "--rate", "8M"]
    sender = line.stack.enter_context(subprocess.Popen(words, stdout=subprocess.DEVNULL))
    clients = {entry: line.port() for entry in ("4600", "4601")}
    wait_for(lambda: os.listdir("inbox"), 30)
    middle = nodes["middle.toml"]
    for number in range(300):
        if number == 50:
            middle.file.write_text(middle.file.read_text() + addition)
            middle.process.send_signal(signal.SIGHUP)
            assert sender.poll() is None
        for entry, client in clients.items():
            client.sendto(b"%d" % number, address_of(names[entry]))
        time.sleep(0.005)
    assert sender.wait(60) == 0
    assert filecmp.cmpfiles("docs", "inbox/docs", "012", shallow=False)[0] == ["0", "1", "2"]
    for entry, client in clients.items():
        client.settimeout(1)
        answers = set()
        while len(answers) < 300 and (answer := next_of(client)):
            answers.add(answer)
        assert answers <= {b"5%s%d" % (entry[1:].encode(), number) for number in range(300)}
        assert len(answers) >= 297  # a round trip may lose two in a thousand

    metrics = scraped(names["9464"])
    assert metrics["batskit_reloads_total", "applied"] == 1
    # Some 3,000 frames: five standard deviations are 0.028.
    assert metrics["batskit_link_loss_ratio", "in", "127.0.0.1"] == pytest.approx(0.1, abs=0.028)
    assert middle.log.count(f"Link to {names['9003']}") == 1


def next_of(client):
    try:
        return client.recv(99)
    except TimeoutError:
        return None


def test_a_bad_file_leaves_the_old_one_running_and_sigterm_ends_it_at_once(line):
    node = Daemon(line, "node", INBOX)
    address = node.wait_for(r"Listening on (\S+)")[1]
    node.file.write_text(INBOX.replace("path", "paht"))
    node.process.send_signal(signal.SIGHUP)
    node.wait_for("the old configuration goes on: .*did you mean 'path'")
    Path("large").write_bytes(bytes(10**7))
    sending = line.threads.submit(batskit.send, "large", address, rate="4M")
    wait_for(lambda: os.listdir("inbox"))
    node.process.terminate()
    assert node.process.wait(2) == 0
    assert "gave up" in str(sending.exception(timeout=2))
    assert json.load(node.process.stdout)["reloads"] == {"applied": 0, "refused": 1}
    assert all(re.match(TIME, one) for one in node.log.splitlines())


def test_the_log_follows_a_link(line):
    far = Daemon(line, "far", f'listen = "127.0.0.1:0"\n[[exit]]\nto = "{echo(line)}"')
    address = far.wait_for(r"Listening on (\S+)")[1]
    near = Daemon(line, "near", f'to = "{address}"\n[[entry]]\nlisten = "127.0.0.1:0"')
    near.wait_for(f"Link to {address} is up")
    far.wait_for(r"Link from 127.0.0.1:\d+ is up")
    far.process.kill()
    near.wait_for(f"Link to {address} gets no answer")
    Daemon(line, "again", far.file.read_text().replace("127.0.0.1:0", address))
    near.wait_for(f"(?s)gets no answer.*Link to {address} is up")


@pytest.mark.parametrize(
    "words",
    [
        "relay --to 127.0.0.1:9",
        "receive --folder inbox",
        "receive -o copy",
        "tunnel --exit --to 127.0.0.1:9",
    ],
)
@pytest.mark.parametrize("log", ["file", "terminal", "journal", "another's journal"])
def test_a_command_says_where_it_listens_and_when(words, log):
    reader, writer = pty.openpty() if log == "terminal" else os.pipe()
    stream = os.fstat(writer)
    journal = f"{stream.st_dev}:{stream.st_ino + (log != 'journal')}" if "journal" in log else ""
    line = f"{sys.executable} -m batskit {words} --listen 127.0.0.1:0 --timeout 0.01"
    subprocess.run(line.split(), stderr=writer, env=os.environ | {"JOURNAL_STREAM": journal})
    first = os.read(reader, 999).decode().splitlines()[0]
    os.close(reader)
    os.close(writer)
    when = "" if log in ("terminal", "journal") else TIME
    assert re.fullmatch(when + r"[A-Z][a-z ]+ 127\.0\.0\.1:[1-9]\d+", first)


def test_systemd_is_told_once_the_node_listens(line):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # which takes a fresh abstract name
        manager.settimeout(15)
        name = "@" + manager.getsockname()[1:].decode()
        node = Daemon(line, "node", INBOX, env=os.environ | {"NOTIFY_SOCKET": name})
        assert manager.recv(99) == b"READY=1"
        node.process.terminate()
        assert manager.recv(99) == b"STOPPING=1"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_is_sound_and_hardened():
    unit = (ROOT / "examples/batskit.service").read_text()
    Path("node.service").write_text(unit.replace("/usr/local/bin/batskit", sys.executable))
    done = subprocess.run(
        ["systemd-analyze", "verify", "./node.service"], capture_output=True, text=True
    )
    assert (done.returncode, "node.service" in done.stdout + done.stderr) == (0, False)
    # Its own measure of exposure runs from 0 to 100.
    words = "systemd-analyze security --offline=true --threshold=20 ./node.service"
    assert subprocess.run(words.split(), capture_output=True).returncode == 0
