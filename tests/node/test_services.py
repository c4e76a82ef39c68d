"""Several services behind one port, told apart by their names. On loopback."""

import io
import os
import random
import socket
from pathlib import Path

import pytest
from support.daemon import address_of, answer_from, echo, scraped
from support.line import wait_for
from support.wire import sealed

import batskit

ANY = "127.0.0.1:0"
DATA = random.Random(1).randbytes(600_000)


def start(line, **config):
    return line.stack.enter_context(batskit.Node({"listen": ANY} | config))


def where(node):
    return node.stats()["listen"]


def entries(node):
    return {one["service"]: one["listen"] for one in node.stats()["entries"]}


def folder(name, path=None):
    return {"service": name, "path": path or name}


@pytest.mark.parametrize("how", [{}, {"batches": 14}], ids=["acknowledged", "one way"])
def test_the_first_folder_on_the_way_with_the_name_takes_a_file(line, how):
    far = start(line, folder=[folder("a", "far a"), folder("b"), folder(None, "far")])
    near = start(line, to=where(far), folder=[folder("a")])
    Path("file").write_bytes(DATA)
    for service in "a", "b", None:
        batskit.send("file", where(near), service=service, **how)
    wait_for(lambda: len(list(Path().glob("*/file"))) == 3)
    assert {path.parent.name: path.read_bytes() for path in Path().glob("*/file")} == dict.fromkeys(
        ["a", "b", "far"], DATA
    )


def test_a_folder_without_a_name_takes_no_named_file(line):
    line.receiver(service="b")
    near = start(line, to=line.address, folder=[{"path": "inbox"}])
    batskit.send(io.BytesIO(DATA), where(near), service="b")
    assert (Path("copy").read_bytes(), os.listdir("inbox")) == (DATA, [])


@pytest.mark.filterwarnings("ignore:the packets were made with another code")
@pytest.mark.parametrize(("has", "asked"), [("a", "b"), ("a", None), (None, "b")])
def test_a_sender_hears_at_once_that_nobody_has_its_service(line, has, asked):
    node = start(line, folder=[folder(has, "inbox")])
    with pytest.raises(batskit.JobError, match="no node on the way takes files"):
        batskit.send(io.BytesIO(DATA), where(node), service=asked)


@pytest.mark.filterwarnings("ignore:the packets were made with another code")
def test_behind_a_fork_only_the_node_with_the_service_counts(line):
    ends = [start(line, folder=[folder(name, f"{name}.d")]) for name in (None, "a", "b")]
    fork = start(line, to=list(map(where, ends)))
    assert batskit.send(io.BytesIO(DATA), where(fork), service="b").receivers == 1
    assert [path.parent.name for path in Path().glob("*/*")] == ["b.d"]


def test_each_tunnel_finds_its_own_exit(line):
    def exits(*names):
        return [{"service": name, "to": echo(line, f"{name}".encode())} for name in names]

    far = start(line, exit=exits("b", "c"))
    middle = start(line, to=where(far), exit=exits(None, "a"))
    near = start(line, to=where(middle), entry=[{"service": s, "listen": ANY} for s in "abc"])
    assert [answer_from(one) for one in entries(near).values()] == [b"a?", b"b?", b"c?"]
    port = line.port()
    line.threads.submit(batskit.tunnel, port, where(near), stop=line.stop, timeout=30)
    assert answer_from(line.address) == b"None?"


def test_nodes_that_list_each_other_carry_tunnels_both_ways(line):
    ports = [line.port() for _ in range(3)]
    west, middle, east = ("{}:{}".format(*port.getsockname()) for port in ports)
    start(line, listen=ports[1], to=[west, east])
    ends = [
        start(
            line,
            listen=port,
            to=middle,
            exit=[{"service": own, "to": echo(line, own.encode())}],
            entry=[{"service": other, "listen": ANY}],
        )
        for port, own, other in [(ports[0], "west", "east"), (ports[2], "east", "west")]
    ]
    assert [answer_from(*entries(one).values()) for one in ends] == [b"east?", b"west?"]


def test_an_entry_says_that_no_exit_has_its_service(line):
    far = start(line, exit=[{"service": "a", "to": echo(line)}])
    relay = start(line, to=where(far))
    with pytest.raises(batskit.BatskitWarning, match="an exit for the service 'b'"):
        batskit.tunnel(ANY, where(relay), service="b", timeout=10)


def test_a_reload_keeps_what_has_not_changed(line):
    server = line.port()
    server.settimeout(10)
    kept = {"listen": ANY, "exit": [{"service": "kept", "to": line.address}]}
    far = start(line, **kept, folder=[folder("old")])
    near = start(
        line, to=where(far), entry=[{"service": s, "listen": ANY} for s in ("kept", "new")]
    )
    client, before = line.port(), where(far)

    def seen_from():
        client.sendto(b"live", address_of(entries(near)["kept"]))
        return server.recvfrom(99)[1]

    first = seen_from()
    added = {"service": "new", "to": echo(line, b"new")}
    with pytest.warns(batskit.BatskitWarning):  # noqa: PT031
        far.reload(kept | {"exit": [*kept["exit"], added], "folder": [folder("new")]})
        assert answer_from(entries(near)["new"]) == b"new?"
        assert batskit.send(io.BytesIO(b"file"), before, service="new").acknowledged
        with pytest.raises(batskit.JobError, match="no node on the way"):
            batskit.send(io.BytesIO(b"file"), before, service="old")
    assert (seen_from(), far.stats()["exits"][0]["delivered"]) == (first, 2)


def test_a_transfer_goes_on_while_its_relay_turns_to_another_hop(line):
    far = start(line, folder=[{"path": "inbox"}])
    hops = [where(start(line, to=where(far))) for _ in range(2)]
    near = start(line, to=hops[0])
    sending = line.threads.submit(batskit.send, io.BytesIO(DATA), where(near), rate="8M")
    wait_for(lambda: far.stats()["packets_received"])
    near.reload({"listen": ANY, "to": hops[1]})
    assert not sending.done()
    assert (sending.result().acknowledged, far.stats()["folders"][0]["size"]) == (True, len(DATA))


@pytest.mark.parametrize("trouble", ["key", "entry", "metrics", "listen"])
def test_a_configuration_that_cannot_be_had_changes_nothing(line, trouble):
    far = start(line, exit=[{"to": echo(line)}])
    old = {"listen": ANY, "to": where(far), "entry": [{"listen": ANY}]}
    node, taken = (
        start(line, **old),
        line.stack.enter_context(socket.create_server(("127.0.0.1", 0))),
    )
    line.port()
    new = {
        "key": {"lissen": ANY},
        "entry": {"entry": [{"listen": "127.0.0.2:0"}, {"listen": line.address}]},
        "metrics": {"metrics": f"127.0.0.1:{taken.getsockname()[1]}", "entry": []},
        "listen": {"listen": line.address},
    }
    before, descriptors = node.stats(), len(os.listdir("/proc/self/fd"))
    with pytest.raises(batskit.BatskitError, match=r"lissen|in use"):
        node.reload(old | new[trouble])
    assert len(os.listdir("/proc/self/fd")) <= descriptors + 1  # the exit may open a flow's
    assert (where(node), answer_from(before["entries"][0]["listen"])) == (before["listen"], b"?")
    assert node.stats()["reloads"] == {"applied": 0, "refused": 1}


def test_a_port_may_be_taken_over_from_the_old_configuration(line):
    line.port().close()
    config = {"listen": line.address, "folder": [{"path": "inbox"}]}
    node, address = start(line, **config), line.address
    line.port()
    with pytest.raises(batskit.JobError, match="in use"):
        node.reload(config | {"dscp": 8, "to": address, "entry": [{"listen": line.address}]})
    assert batskit.send(io.BytesIO(b"old"), address).acknowledged
    node.reload(config | {"dscp": 8})
    assert batskit.send(io.BytesIO(b"new"), address).acknowledged


def test_a_new_key_holds_at_once(line):
    config = {"listen": ANY, "folder": [{"path": "inbox"}]}
    node = start(line, **config)
    node.reload(config | {"key": bytes(32)})
    assert batskit.send(io.BytesIO(b"file"), where(node), key=bytes(32)).acknowledged
    with pytest.raises(batskit.JobError, match="timed out"):
        batskit.send(io.BytesIO(b"file"), where(node), timeout=0.2)


def test_the_metrics_agree_with_what_was_done(line):
    name = 'a "quoted" \\ name'
    far = start(line, metrics=ANY, drop=0.2, seed=1, folder=[folder(name, "inbox")])
    near = start(line, metrics=ANY, to=where(far), rate="20M")
    sent = batskit.send(io.BytesIO(DATA * 4), where(near), service=name)
    here, there = (scraped(node.stats()["metrics"]) for node in (near, far))
    path = os.path.realpath("inbox")
    assert there["batskit_file_bytes_total", path, name] == 4 * len(DATA)
    assert here["batskit_packets_received_total",] >= sent.source_packets
    # Some 2,100 frames: five standard deviations are 0.044, and the estimate may be of fewer.
    assert there["batskit_link_loss_ratio", "in", "127.0.0.1"] == pytest.approx(0.2, abs=0.044)
    assert here["batskit_link_loss_ratio", "out", where(far)] == pytest.approx(0.2, abs=0.15)
    assert there["batskit_packets_dropped_total", "lost"] > 300
    assert (here["batskit_link_up", where(far)], here["process_open_fds",] > 3) == (1, True)


def test_strangers_add_few_labels(line):
    node = start(line, metrics=ANY, folder=[{"path": "inbox"}])
    port = address_of(where(node))
    for host in range(2, 60):
        relay = line.port(f"127.0.0.{host}")
        relay.settimeout(5)
        relay.sendto(sealed(b"\xbaTH\1" + bytes(6) + host.to_bytes(8) + bytes(4)), port)
        link = relay.recv(99)[4:10]
        for number in range(2):
            relay.sendto(sealed(b"\xbaTQ\1" + link + number.to_bytes(5) + bytes(3)), port)
    wait_for(lambda: sum(one["frames"] for one in node.stats()["callers"]) == 58)
    labels = [key[2] for key in scraped(node.stats()["metrics"]) if "loss" in key[0]]
    assert (len(labels), "other" in labels) == (33, True)


def test_a_node_that_has_failed_says_why(line):
    def fail(file):
        raise ZeroDivisionError("of the caller's own")

    node = batskit.Node({"listen": ANY, "folder": [{"path": "inbox"}]}, on_file=fail)
    with pytest.raises(batskit.JobError):
        batskit.send(io.BytesIO(b"file"), where(node), timeout=1)
    for call in node.stats, node.close:
        with pytest.raises(batskit.JobError, match="of the caller's own"):
            call()
