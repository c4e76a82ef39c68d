"""`batskit node`: a node that signals control, and that tells systemd how it is."""

import contextlib
import contextvars
import json
import os
import queue
import signal
import socket
import threading
from argparse import Namespace

import batskit
from batskit._base.errors import BatskitError, counted, plain, warn
from batskit._transport.node.config import read_config

_LOOK_SECONDS = 0.25  # between looks at whether the node has failed


def node(arguments: Namespace) -> None:
    if arguments.check:
        read_config(arguments.file)
        sound = {"file": arguments.file, "sound": True}
        print(json.dumps(sound) if arguments.json else f"{plain(arguments.file)} is sound")
        return
    signals = queue.SimpleQueue[int]()
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: signals.put(number))
    with batskit.Node(arguments.file) as running:
        _tell_systemd("READY=1")
        _obey(running, signals)
        _tell_systemd("STOPPING=1")
    stats = running.stats()
    text = f"{counted(stats['packets_received'], 'packet')} in, {stats['packets_sent']:,} out"
    print(json.dumps(stats) if arguments.json else text)


def _obey(running: batskit.Node, signals: "queue.SimpleQueue[int]") -> None:
    """A reload may wait for a name or a disk, and must not keep the node from ending."""
    wishes = queue.SimpleQueue[None]()

    def reload_on_request() -> None:
        for _ in iter(wishes.get, object()):
            try:
                running.reload()
            except BatskitError as error:
                warn(f"the old configuration goes on: {error}")

    threading.Thread(
        target=contextvars.copy_context().run, args=[reload_on_request], daemon=True
    ).start()
    while True:
        try:
            if signals.get(timeout=_LOOK_SECONDS) != signal.SIGHUP:
                return
            wishes.put(None)
        except queue.Empty:
            running.stats()  # which raises what has ended the node, if anything has


def _tell_systemd(state: str) -> None:
    """As sd_notify(3) describes it. An @ begins a name in the abstract namespace."""
    name = os.environ.get("NOTIFY_SOCKET", "")
    if name.startswith(("/", "@")):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as port:
            port.sendto(
                state.encode(), socket.MSG_DONTWAIT, name if name[0] == "/" else "\0" + name[1:]
            )
