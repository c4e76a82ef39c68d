"""The examples in the README and the manual do what they show."""

import contextlib
import doctest
import filecmp
import os
import re
import select
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support.line import wait_for
from support.reference import FROZEN, ROOT

import batskit
from batskit._cli.parser import parse

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))]
ENVIRONMENT = os.environ | {
    "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
}
# Another processor may round the optimisers differently, and so find another code that is as good.
OF_THE_CODE_FOUND = re.compile(
    r"Failure|Simulated|Inactivations|Decoder's work|On other links| +with loss"
)
FIGURE_OR_BASIS = re.compile(r"\d[\d,.e-]*|\(\w+\)")


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"))


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def on_loopback(block):
    return re.sub(r"\b(\w+\.example|0\.0\.0\.0):", "127.0.0.1:", block)


def shell_blocks_with(words, without="batskit node"):
    """Only those that stay on loopback are ever run. tests/node runs those that start nodes."""
    return [
        pytest.param(block, id=page)
        for page in PAGES
        for block in map(on_loopback, blocks(page, "sh"))
        if words in block
        and without not in block
        and set(re.findall(r"(\S+):\d+", block)) == {"127.0.0.1"}
    ]


def pattern_of(shown):
    """A line of three dots stands for any lines."""
    patterns = []
    for line in shown.splitlines():
        parts = FIGURE_OR_BASIS.split(line) if OF_THE_CODE_FOUND.match(line) else [line]
        patterns.append(".*" if line == "..." else r"\S+".join(map(re.escape, parts)) + "\n")
    return re.compile("".join(patterns), re.DOTALL)


def test_a_wrong_figure_is_noticed():
    pattern = pattern_of("Cost 1.75\n...\nFailure 3.6e-05 (exact)\n")
    assert pattern.fullmatch("Cost 1.75\nMore\nFailure 4e-05 (bound)\n")
    assert not pattern.fullmatch("Cost 1.76\nMore\nFailure 3.6e-05 (exact)\n")


@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_examples(page):
    test = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page, page, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("console"))
def test_commands_print_what_is_shown(page):
    shutil.copytree(ROOT / "examples", "examples")
    text = "".join(blocks(page, "console"))
    for line, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", text):
        printed = subprocess.check_output(line, shell=True, text=True, env=ENVIRONMENT)
        assert not shown or pattern_of(shown).fullmatch(printed), f"{line}\n{printed}"


@pytest.mark.parametrize("page", PAGES)
def test_every_command_has_sound_flags(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("batskit "):
            words = shlex.split(line, comments=True)
            assert parse(words[1:]).command.name == words[1]


def with_free_ports(block):
    with contextlib.ExitStack() as stack:
        for address in set(re.findall(r"127\.0\.0\.1:\d+", block)):
            port = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            port.bind(("127.0.0.1", 0))
            block = re.sub(rf"{address}\b", f"127.0.0.1:{port.getsockname()[1]}", block)
    return block


@contextlib.contextmanager
def in_terminals(lines):
    with contextlib.ExitStack() as stack:
        for line in lines:
            process = subprocess.Popen(shlex.split(line), env=ENVIRONMENT, stderr=subprocess.PIPE)
            stack.callback(stack.enter_context(process).terminate)
            assert b" 127.0.0.1:" in process.stderr.readline()  # which says that it listens
        yield


@pytest.mark.parametrize("block", shell_blocks_with("batskit send"))
def test_transfers_deliver(block, command):
    shutil.copytree(ROOT / "docs/figures", "docs")
    shutil.copy(ROOT / "docs/figures/design.png", "data.bin")
    shutil.copy(FROZEN / "code-2-planned.json", "code.json")
    *nodes, sender = with_free_ports(block).splitlines()
    source, receiver = sender.split()[2], parse(nodes[0].split()[1:])
    with in_terminals(nodes):
        command(sender.removeprefix("batskit"))
        wait_for(Path(receiver.folder or receiver.output).exists)  # one way, the sender ends first
    if receiver.folder:
        copies, names = Path(receiver.folder, source), os.listdir(source)
        assert filecmp.cmpfiles(source, copies, names, shallow=False) == (names, [], [])
    else:
        assert Path(receiver.output).read_bytes() == Path(source).read_bytes()


def address_after(flag, line):
    return "127.0.0.1", int(re.search(rf"{flag} 127\.0\.0\.1:(\d+)", line)[1])


@pytest.mark.parametrize("block", shell_blocks_with("batskit tunnel", without="--tcp"))
def test_tunnels_carry_datagrams_both_ways(block):
    nodes = re.findall(r"(?m)^batskit .*", with_free_ports(block))
    server, client = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))

    def is_answered():
        client.sendto(b"live", address_after("--listen", nodes[-1]))
        if select.select([server], [], [], 0.05)[0]:
            server.sendto(*server.recvfrom(99))
        return select.select([client], [], [], 0)[0]

    with server, client, in_terminals(nodes):
        server.bind(address_after("--to", nodes[0]))
        wait_for(is_answered, seconds=30)
        assert client.recv(99) == b"live"


@pytest.mark.parametrize("block", shell_blocks_with("--tcp"))
def test_tunnels_carry_connections_both_ways(block, command):
    command("keygen -o site.key")
    nodes = with_free_ports(block).splitlines()
    with socket.create_server(address_after("--to", nodes[0])) as server, in_terminals(nodes):
        server.settimeout(30)
        client = socket.create_connection(address_after("--listen", nodes[-1]), timeout=30)
        with client, server.accept()[0] as served:
            served.settimeout(30)
            served.sendall(b"?")
            assert client.recv(9) == b"?"
            client.sendall(b"!")
            assert served.recv(9) == b"!"


def test_the_readme_has_a_transfer_and_a_tunnel_to_run():
    for words in "batskit send", "--tcp":
        assert "README.md" in [case.id for case in shell_blocks_with(words)]


def test_the_python_page_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in batskit.__all__ if not re.search(rf"[`.]{name}\b", page)] == []
