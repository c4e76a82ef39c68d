"""The real commands on hosts in network namespaces, which have no route to anywhere else."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support.line import wait_for
from testbed.hosts import BATSKIT, Hosts, Link, Segment, why_not
from testbed.traffic import Transfer, play, random_file, start_tunnel, steady

pytestmark = pytest.mark.slow
LINKS = [Link(0.05, bits=8e6)] * 2


@pytest.fixture(autouse=True)
def _may_make_hosts():
    if reason := why_not():
        pytest.skip(reason)


def under_way(hosts, megabytes=3):
    transfer = Transfer(hosts, random_file(Path("source").absolute(), megabytes)).start()
    wait_for(transfer.arrived)
    return transfer


@pytest.mark.parametrize("host", [0, 1, 2])
def test_a_transfer_survives_a_change_of_address(host):
    with Hosts(LINKS) as hosts:
        transfer = under_way(hosts)
        hosts.move(host)
        transfer.finish(25)


@pytest.mark.parametrize("what", ["outage", "relay"])
def test_a_transfer_is_back_within_two_seconds(what):
    with Hosts(LINKS) as hosts:
        transfer = under_way(hosts, 6)
        if what == "outage":
            hosts.change(1, Link(1))
        else:
            transfer.nodes[1].kill()
        time.sleep(8)
        if what == "outage":
            hosts.change(1, LINKS[1])
        else:
            transfer.start_node(1)
        before = hosts.counts()[1].bytes
        wait_for(lambda: hosts.counts()[1].bytes > before + 200_000, seconds=2)
        transfer.finish(25)


def test_a_later_link_may_silently_drop_long_packets():
    with Hosts([LINKS[0], Link(0.05, bits=8e6, mtu=1280)]) as hosts:
        links = under_way(hosts).finish(25)["links"]
    assert [link["splits_packets"] for link in links] == [False, True]


def test_nodes_may_start_before_their_network():
    with Hosts(LINKS) as hosts:
        for host in 0, 1:
            hosts.script(host, "ip route flush scope link", f"ip addr del {hosts[host]}/32 dev lo")
        hosts.serve(2, f"{BATSKIT} receive --listen 0.0.0.0:9000 -o copy")
        hosts.serve(
            1, f"{BATSKIT} relay --listen {hosts[1]}:9000 --to {hosts[2]}:9000 --timeout 30"
        )
        sender = hosts.start(
            0, f"{BATSKIT} send {random_file(Path('source'), 1)} --to {hosts[1]}:9000"
        )
        with pytest.raises(subprocess.TimeoutExpired):
            sender.wait(2)
        for host in 0, 1:
            hosts.script(
                host, f"ip addr add {hosts[host]}/32 dev lo", *hosts.routes(host, hosts[host])
            )
        assert sender.wait(15) == 0
    assert Path("copy").read_bytes() == Path("source").read_bytes()


@pytest.mark.parametrize("trouble", ["address", "port"])
def test_a_tunnel_finds_a_new_way(trouble):
    def block_the_port():
        rules = "add table ip t; add chain ip t in { type filter hook input priority 0; }; "
        rules += f"add rule ip t in udp sport {port} drop"
        hosts.script(1, f"nft '{rules}'")

    if trouble == "port" and not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    with Hosts([Link()] * 2) as hosts:
        start_tunnel(hosts)
        wait_for(lambda: "0.0.0.0:" in hosts.script(0, "ss -Hanu").replace("0.0.0.0:*", ""))
        [port] = re.findall(r"0\.0\.0\.0:(\d+)", hosts.script(0, "ss -Hanu"))
        event = block_the_port if trouble == "port" else lambda: hosts.move(0)
        played = play(hosts, steady(50, 200, 7), [(1, event)])
    assert played.since(6).lost == 0
    assert trouble == "address" or played.lost > 0


@pytest.mark.parametrize(
    ("group", "listen", "flags"),
    [
        ("239.1.2.3", "239.1.2.3", ""),
        ("[ff12::1:2:3]", "[ff12::1:2:3]", "--interface eth0"),
        ("10.77.0.255", "0.0.0.0", ""),
    ],
    ids=["IPv4", "IPv6", "broadcast"],
)
@pytest.mark.parametrize("how", ["--receivers 3", "--batches 14 --rate 10M"])
def test_a_group_gets_the_file(group, listen, flags, how):
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    source = random_file(Path("source"), 1)
    with Segment(4, 0.1) as hosts:
        members = [
            hosts.serve(i, f"{BATSKIT} receive --listen {listen}:9000 -o copy{i} {flags}")
            for i in (1, 2, 3)
        ]
        hosts.script(0, f"{BATSKIT} send source --to {group}:9000 {flags} {how}")
        assert [member.wait(15) for member in members] == [0] * 3
        assert hosts.bytes_sent() < 2 * 10**6
    assert all(Path(f"copy{i}").read_bytes() == source.read_bytes() for i in (1, 2, 3))


def test_a_sender_names_the_member_that_did_not_finish():
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    random_file(Path("source"), 4)
    with Segment(3, 0.1) as hosts:
        members = [
            hosts.serve(i, f"{BATSKIT} receive --listen 239.1.2.3:9000 -o copy{i} --resume")
            for i in (1, 2)
        ]
        sender = hosts.start(
            0, f"{BATSKIT} send source --to 239.1.2.3:9000 --timeout 3", stderr=subprocess.PIPE
        )
        wait_for(lambda: os.path.getsize("copy2.part"))
        members[1].kill()
        assert (
            f"1 receiver got it, and 1 did not: {hosts[2]}:9000 stopped"
            in sender.communicate(timeout=30)[1]
        )
    assert (sender.returncode, os.path.exists("copy1")) == (1, True)


@pytest.mark.parametrize(
    ("group", "listen"), [("255.255.255.255", "0.0.0.0"), ("239.1.2.3", "239.1.2.3")]
)
def test_a_group_is_reached_by_its_interface_and_within_its_mtu(group, listen):
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    source = random_file(Path("source"), 0.3)
    with Segment(2, 0) as hosts:
        hosts.script(
            0,
            "ip link set eth0 mtu 1280",
            "ip link add other type veth peer name nowhere",
            "ip link set other up",
            "ip link set nowhere up",
            "ip route replace default dev other",
        )
        member = hosts.serve(1, f"{BATSKIT} receive --listen {listen}:9000 -o copy")
        flags = "--interface eth0 --receivers 1 --timeout 5"
        hosts.script(0, f"{BATSKIT} send source --to {group}:9000 {flags}")
        assert member.wait(15) == 0
        assert hosts.script(0, "nstat -asz IpFragCreates").split()[-2] == "0"
    assert Path("copy").read_bytes() == source.read_bytes()


def test_a_router_that_needs_shorter_packets_is_reported():
    source = random_file(Path("source"), 1)
    with Hosts(LINKS) as hosts:
        hosts.script(1, "ip link set to2 mtu 1280")
        hosts.serve(2, f"{BATSKIT} receive --listen 0.0.0.0:9000 -o copy")
        sent = json.loads(hosts.script(0, f"{BATSKIT} send source --to {hosts[2]}:9000 --json"))
    assert sent["links"][0]["splits_packets"]
    assert Path("copy").read_bytes() == source.read_bytes()
