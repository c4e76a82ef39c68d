"""Debian's ssh, rsync and curl across three lossy links in namespaces, while a relay is killed."""

import hashlib
import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from testbed.hosts import BATSKIT, Hosts, Link, why_not

import batskit

pytestmark = pytest.mark.slow

SIZE, SERVER_PORT, ENTRY_PORT = 6 * 10**6, 6000, 5000
SSH = (
    f"ssh -F none -p {ENTRY_PORT} -i identity -o BatchMode=yes -o IdentitiesOnly=yes "
    "-o UserKnownHostsFile=known_hosts -o StrictHostKeyChecking=accept-new"
)


@pytest.fixture
def hosts():
    if reason := why_not():
        pytest.skip(reason)
    with Hosts([Link(0.1)] * 3) as hosts:
        yield hosts


def needs(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"{missing[0]} is not installed")


def start_sshd(hosts):
    needs("ssh", "/usr/sbin/sshd")
    for name in "identity", "host_key":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    here = Path.cwd()
    Path("sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{SERVER_PORT}\nHostKey {here}/host_key\nPidFile none\n"
        f"AuthorizedKeysFile {here}/identity.pub\nStrictModes no\nUsePAM yes\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\nPermitUserRC no\n"
    )
    # `ip netns exec` gives it mounts of its own, so the folder that it needs stays its own too.
    steps = (
        f"mount -t tmpfs none /run; mkdir /run/sshd; exec /usr/sbin/sshd -D -f {here}/sshd_config"
    )
    hosts.serve(-1, f"sh -ec '{steps}'", SERVER_PORT)


def through_a_killed_relay(hosts, client):
    """Returns what the client printed."""
    batskit.keygen("key")
    Path("data").write_bytes(random.Random(1).randbytes(SIZE))

    def start(host, job, port=9000):
        return hosts.serve(host, f"{BATSKIT} {job} --key-file key --timeout 90", port)

    def start_relay(host):
        return start(host, f"relay --listen 0.0.0.0:9000 --to {hosts[host + 1]}:9000")

    start(3, f"tunnel --tcp --exit --listen 0.0.0.0:9000 --to 127.0.0.1:{SERVER_PORT}")
    start_relay(2)
    relay = start_relay(1)
    start(0, f"tunnel --tcp --listen 127.0.0.1:{ENTRY_PORT} --to {hosts[1]}:9000", ENTRY_PORT)
    process = hosts.start(0, client, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    counter = "cat /sys/class/net/to1/statistics/[rt]x_bytes"
    while max(map(int, hosts.script(0, counter).split())) < SIZE / 4 and process.poll() is None:
        time.sleep(0.05)
    assert process.poll() is None, process.communicate()
    relay.kill()
    relay.wait()
    start_relay(1)
    printed, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    return printed


def digest_of(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


def test_ssh_carries_its_input_to_a_far_command(hosts):
    start_sshd(hosts)
    printed = through_a_killed_relay(hosts, f"sh -c '{SSH} 127.0.0.1 sha256sum < data'")
    assert printed.split()[0] == digest_of("data")


def test_rsync_pulls_a_file(hosts):
    needs("rsync")
    start_sshd(hosts)
    through_a_killed_relay(hosts, f"rsync -e '{SSH}' 127.0.0.1:{os.getcwd()}/data copy")
    assert digest_of("copy") == digest_of("data")


def test_curl_downloads_a_file(hosts):
    needs("curl")
    hosts.serve(-1, f"{sys.executable} -m http.server -b 127.0.0.1 {SERVER_PORT}", SERVER_PORT)
    through_a_killed_relay(hosts, f"curl -fsS --noproxy * -o copy 127.0.0.1:{ENTRY_PORT}/data")
    assert digest_of("copy") == digest_of("data")
