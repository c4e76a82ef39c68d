"""A mistake in a node's file names its key."""

import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import batskit
from batskit._transport.node import config

RELAY = 'listen = "127.0.0.1:9001"\nto = ["127.0.0.1:9002"]\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('lisen = "127.0.0.1:1"', "no key 'lisen'; did you mean 'listen'?"),
        (RELAY + 'key_file = "key"', "did you mean 'key-file'?"),
        (RELAY + '[[exits]]\nto = "127.0.0.1:1"', "did you mean 'exit'?"),
        (
            RELAY + '[[entry]]\nlisten = "127.0.0.1:1"\ndealy = 5',
            "[[entry]] 1: there is no key 'dealy'; did you mean 'delay'?",
        ),
        (RELAY + '[[folder]]\npath = "a"\nmetrics = "127.0.0.1:1"', "before the first table"),
        (RELAY + "delay = 5", "belongs under [[entry]]"),
        (RELAY + '[folder]\npath = "a"', "each under [[folder]]"),
        (RELAY + '[[folder]]\npath = "a"\n[[folder]]', "[[folder]] 2: the key 'path' is missing"),
        (RELAY + '[[folder]]\npath = "node.toml/a"', "path: "),
        (RELAY + '[[folder]]\npath = "a"\ncode = "missing.json"', "code: cannot read"),
        (RELAY + '[[exit]]\nto = "127.0.0.1:1"\nservice = ""', "service: "),
        (
            RELAY + '[[exit]]\nto = "127.0.0.1:1"\nservice = "a"\n' * 2,
            "[[exit]] 1 takes the service 'a' already",
        ),
        (RELAY + '[[entry]]\nlisten = "127.0.0.1:9001"', "listens there already"),
        (
            RELAY + '[[entry]]\nlisten = "127.0.0.1:1"\ndelay = 9\ntarget = 2',
            "[[entry]] 1: target: ",
        ),
        (RELAY + '[[entry]]\nlisten = "127.0.0.1:1"\nordered = "no"', "ordered: "),
        (RELAY + 'rate = "fast"', "rate: "),
        (RELAY + "dscp = 1\nttl = 300", "ttl: "),
        (RELAY + "burst = 3", "burst: "),
        (RELAY + 'key-file = "missing"', "key-file: cannot read"),
        (RELAY + "metrics = 9464", "metrics: an address is HOST:PORT"),
        ('listen = "127.0.0.1:1"', "nothing to do"),
        ('to = "127.0.0.1:1"', "'listen' is missing"),
        ('[[entry]]\nlisten = "127.0.0.1:1"', "'to' is missing"),
        (
            RELAY + "rate = 30M",
            "not TOML: Expected newline or end of document after a statement (at line 3",
        ),
    ],
)
@pytest.mark.parametrize("flags", ["--check", ""])
def test_a_mistake_gets_one_line(command, text, cause, flags, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # the tests keep their own Ctrl-C
    Path("node.toml").write_text(text)
    [message] = command(f"node node.toml {flags}", status=2).err.splitlines()
    assert message.startswith("batskit: error: node.toml: ")
    assert cause in message


def test_a_check_opens_nothing_and_paths_start_from_the_file(command, line):
    os.mkdir("etc")
    Path("etc/key").write_bytes(bytes(range(32, 64)) + b"\n")
    line.port()
    text = f'listen = "{line.address}"\nkey-file = "key"\n[[folder]]\npath = "inbox"'
    Path("etc/node.toml").write_text(text)
    assert command("node etc/node.toml --check").out == "etc/node.toml is sound\n"
    assert sorted(os.listdir("etc")) == ["key", "node.toml"]
    Path("etc/node.toml").write_text(text.replace(line.address, "127.0.0.1:0"))
    with batskit.Node("etc/node.toml") as node:
        batskit.send("etc/key", node.stats()["listen"], key=bytes(range(32, 64)))
    assert os.listdir("etc/inbox") == ["key"]


def test_a_second_folder_without_a_name_is_warned_of():
    folders = [{"path": "first"}, {"path": "second"}]
    with pytest.warns(batskit.BatskitWarning, match="gets none"):
        config.read_config({"listen": "127.0.0.1:0", "folder": folders})


VALUES = st.one_of(
    st.sampled_from(
        [True, -1, 0, 2, 0.5, 1e400, float("nan"), 2**70, "", "x", "0.1", "\0", {}, []]
    ),
    st.sampled_from([["x"], [[1]], [{}], {"a": 1}, [0.1, 0.2]]),
)


@pytest.mark.parametrize(
    ("kind", "key"), [(k, key) for k in config._KEYS for key in config._KEYS[k]]
)
@given(value=VALUES)
def test_any_value_is_taken_or_refused_with_a_cause(kind, key, value):
    tables = {
        "folder": {"path": "a"},
        "entry": {"listen": "127.0.0.1:0"},
        "exit": {"to": "127.0.0.1:9"},
    }
    node = {"listen": "127.0.0.1:0", "to": "127.0.0.1:9"} | {k: [v] for k, v in tables.items()}
    (node if kind == "node" else tables[kind])[key] = value
    try:
        read = config.read_config(node)
    except batskit.InputError as error:
        assert key in str(error)  # noqa: PT017
    else:
        assert read.settings.listen


def test_a_path_that_the_locale_cannot_encode_names_its_key():
    with pytest.raises(batskit.InputError, match=r"path: .* which this locale has for names"):
        config.read_config({"listen": "127.0.0.1:1", "folder": [{"path": "\ud800"}]})
