"""The real earlier releases in one line with this one, on hosts in network namespaces.

In an order such as "onn", each letter is a host from the sender on: o for old, and n for new.
"""

import filecmp
import os
import shutil
from pathlib import Path

import pytest
from support.line import wait_for
from testbed import releases
from testbed.hosts import BATSKIT, Hosts, Link, Segment, why_not
from testbed.traffic import Transfer, play, random_file, start_tunnel, steady

pytestmark = pytest.mark.slow
ORDERS = ["onn", "non", "nno", "ono"]
KEYED = {"non", "ono"}


@pytest.fixture(autouse=True)
def _may_run_them():
    if reason := why_not() or releases.why_not():
        pytest.skip(reason)
    Path("key").write_bytes(bytes(range(64, 96)))


def programs(release, order):
    return [releases.command_of(release) if age == "o" else BATSKIT for age in order]


def flags_for(order):
    return "--key-file key" if order in KEYED else ""


@pytest.mark.parametrize("release", releases.COMMITS)
def test_each_release_is_the_one_that_it_should_be(release):
    assert os.popen(f"{releases.command_of(release)} --version").read() == f"batskit {release}.0\n"


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("release", releases.COMMITS)
def test_a_file_is_acknowledged(release, order):
    source = random_file(Path("source").absolute(), 1)
    with Hosts([Link(0.1)] * 2) as hosts:
        transfer = Transfer(hosts, source, programs(release, order), flags_for(order))
        assert transfer.start("--rate 15M").finish(30)["acknowledged"]
        # A link that loses a tenth needs 1.2 bytes for each with its headers, if none is wasted.
        assert max(count.bytes for count in hosts.counts()) < 2.5 * 10**6


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("release", releases.COMMITS)
def test_a_file_crosses_links_with_no_way_back(release, order):
    source = random_file(Path("source").absolute(), 0.5)
    depth = "--interleave 1" if (release, order) == ("1.0", "non") else ""  # all that it holds
    with Hosts([Link(0.1, back_loss=1)] * 2) as hosts:
        transfer = Transfer(hosts, source, programs(release, order), flags_for(order))
        sender = transfer.start(f"--batches 16 --rate 10M {depth}").nodes[0]
        assert (sender.wait(30), transfer.nodes[2].wait(30)) == (0, 0)
    assert filecmp.cmp(source, transfer.copies[2], shallow=False)


@pytest.mark.parametrize("how", ["", "--batches 14 --rate 10M"], ids=["acknowledged", "one way"])
@pytest.mark.parametrize("order", ["on", "no"])
def test_a_folder_arrives(order, how):
    os.makedirs("tree/inner")
    names = [random_file(Path("tree", name), 0.1) for name in ("a", "inner/b")]
    os.chmod(names[0], 0o755)
    sender, receiver = programs("1.2", order)
    with Hosts([Link(0.05)]) as hosts:
        hosts.serve(1, f"{receiver} receive --listen 0.0.0.0:9000 --folder inbox --timeout 30")
        hosts.script(0, f"{sender} send tree --to {hosts[1]}:9000 {how}")
        wait_for(lambda: all(Path("inbox", name).exists() for name in names))
    assert all(filecmp.cmp(name, "inbox" / name, shallow=False) for name in names)
    assert [os.access("inbox" / name, os.X_OK) for name in names] == [True, False]


@pytest.mark.parametrize(
    ("order", "how"),
    [("non", "--receivers 2"), ("onn", "--receivers 2"), ("onn", "--batches 14 --rate 10M")],
)
def test_a_multicast_group_gets_the_file(order, how):
    sender, *members = programs("1.2", order)
    send_to_group(f"{sender} send source --to 239.1.2.3:9000 {how}", members, "239.1.2.3")


def test_every_release_hears_a_broadcast():
    members = [*map(releases.command_of, releases.COMMITS), BATSKIT]
    sending = f"{BATSKIT} send source --to 10.77.0.255:9000 --batches 14 --rate 10M"
    send_to_group(sending, members, "0.0.0.0")


def send_to_group(sending, programs, listen):
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    source = random_file(Path("source"), 0.5)
    with Segment(1 + len(programs), 0.1) as hosts:
        members = [
            hosts.serve(host, f"{program} receive --listen {listen}:9000 -o copy{host}")
            for host, program in enumerate(programs, 1)
        ]
        hosts.script(0, sending)
        assert [member.wait(20) for member in members] == [0] * len(members)
    assert [copy.read_bytes() for copy in Path().glob("copy*")] == [source.read_bytes()] * len(
        members
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("release", ["1.1", "1.2"])  # 1.0 has no tunnel
def test_a_tunnel_repairs_its_losses(release, order):
    with Hosts([Link(0.1, delay=0.002)] * 2) as hosts:
        start_tunnel(hosts, "", programs(release, order), flags_for(order))
        played = play(hosts, steady(200, 500, 2.5))
    # The links lose 57 of these 300, and a batch whose repair fails loses up to 9.
    assert played.since(1).lost < 0.04
