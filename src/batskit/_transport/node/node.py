"""`Node`: any number of services behind one port, on a thread of its own."""

import contextlib
import contextvars
import functools
import os
import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, Self, TypeVar

from batskit._base.arguments import optional_callable
from batskit._base.errors import JobError, errors_in, plain
from batskit._base.files import FilePath
from batskit._base.progress import remark
from batskit._transport.io.sockets import SocketOptions
from batskit._transport.io.tcp import TcpListener
from batskit._transport.link.played_loss import drop_counts
from batskit._transport.node.config import (
    Config,
    EntryConfig,
    ExitConfig,
    FolderConfig,
    read_config,
)
from batskit._transport.node.loop import Loop
from batskit._transport.node.resources import Change
from batskit._transport.node.watch import callers_of, is_up
from batskit._transport.services import names
from batskit._transport.services.datagrams import ends as datagrams
from batskit._transport.services.files.folders import Placed
from batskit._transport.services.files.into_folder import IntoFolder
from batskit._transport.services.streams import ends as streams

if TYPE_CHECKING:
    from batskit._transport.node.metrics import Metrics

Result = TypeVar("Result")

_CHECK_SECONDS = 1.0  # between looks at the tunnels and the complaints
_COMPLAINT_SECONDS = 60.0  # between two warnings of one trouble


def _anchored(config: Mapping[str, Any] | FilePath) -> Mapping[str, Any] | FilePath:
    """So that it is the same file after a change of the working folder."""
    return os.path.abspath(config) if isinstance(config, os.PathLike | str) else config


def _traffic_of(end: datagrams.End | streams.End) -> str:
    return names.in_words(end.service) + ", over TCP" * isinstance(end, streams.End)


class Node:
    """A node that relays, takes folders, and has any number of entries and exits, on one port.

    It starts at once, and runs on a thread of its own until it is closed.

    Args:
        config: The path of its TOML file, or the same keys in a dict. docs/node.md lists them. In
            a dict, `key` may give the secret itself, and `listen` a bound UDP socket.
        on_file: Called from the node's thread for each file that arrives, with its folder's
            `service` and what `receive` gives its own `on_file`.

    Raises:
        InputError: A key is unknown or missing, or has a wrong value. The message names it.
        JobError: An address cannot be listened on or sent to.

    >>> import io
    >>> with batskit.Node({"listen": "127.0.0.1:0", "folder": [{"path": "inbox"}]}) as node:
    ...     sent = batskit.send(io.BytesIO(b"Hello"), node.stats()["listen"])
    ...     node.stats()["folders"][0]["size"]
    5
    """

    def __init__(
        self,
        config: Mapping[str, Any] | FilePath,
        *,
        on_file: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        self._on_file = optional_callable("on_file", on_file)
        self._source = _anchored(config)
        first = read_config(config)
        self._reloads = {"applied": 0, "refused": 0}
        self._calls = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()
        self._lock, self._is_closing = threading.Lock(), False
        self._last_stats: Future[dict[str, Any]] = Future()
        self._complained_at: dict[str, float] = {}
        with contextlib.ExitStack() as on_failure:
            self._loop = on_failure.enter_context(Loop())
            self._apply(first)
            on_failure.pop_all()
        self._loop.announce(*self._in_words())
        # The context says where its log goes.
        threading.Thread(
            target=contextvars.copy_context().run, args=[self._run], daemon=True
        ).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def stats(self) -> dict[str, Any]:
        """Give the node's figures as they are now, or as they were when it was closed.

        Returns:
            Plain data, with the keys that docs/commands.md lists.

        Raises:
            JobError: The node has failed.

        >>> with batskit.Node({"listen": "127.0.0.1:0", "to": "127.0.0.1:9000"}) as node:
        ...     node.stats()["links"][0]["to"]
        '127.0.0.1:9000'
        """
        asked = self._call(self._stats)
        return (asked if asked and not asked.exception() else self._last_stats).result()

    def reload(self, config: Mapping[str, Any] | FilePath | None = None) -> None:
        """Change the configuration. What has not changed goes on undisturbed.

        Args:
            config: The new one. By default the node's file is read again.

        Raises:
            InputError: It is wrong, so the old one goes on.
            JobError: It cannot be had, so the old one goes on; or the node is closed.

        >>> with batskit.Node({"listen": "127.0.0.1:0", "to": "127.0.0.1:9000"}) as node:
        ...     node.reload({"listen": "127.0.0.1:0", "to": "127.0.0.1:9001"})
        ...     node.stats()["links"][0]["to"]
        '127.0.0.1:9001'
        """
        outcome, source = "refused", self._source if config is None else config
        try:
            applied = self._call(functools.partial(self._change_to, read_config(source)))
            if not applied:
                raise JobError("the node is closed")
            applied.result()
            outcome, self._source = "applied", _anchored(source)
        finally:
            self._reloads[outcome] += 1

    def close(self) -> None:
        """Stop the node. The senders of transfers under way are told that it has given up.

        Raises:
            JobError: The node had failed.

        >>> batskit.Node({"listen": "127.0.0.1:0", "to": "127.0.0.1:9000"}).close()
        """
        self._is_closing = True
        self._loop.alarm.ring()
        self._last_stats.result()

    def _call(self, work: Callable[[], Result]) -> "Future[Result] | None":
        """Has the node's thread do it, unless that has ended."""
        future = Future[Result]()
        with self._lock:
            if self._last_stats.done():
                return None
            self._calls.put((work, future))
        self._loop.alarm.ring()
        return future

    def _run(self) -> None:
        loop, check_at, failure = self._loop, 0.0, None
        try:
            with loop:
                while not self._is_closing:
                    loop.turn()
                    while not self._calls.empty():
                        work, future = self._calls.get()
                        try:
                            future.set_result(work())
                        except Exception as error:
                            future.set_exception(error)
                    if loop.now >= check_at:
                        check_at = loop.now + _CHECK_SECONDS
                        self._check()
                loop.wind_up()
                last = self._stats()
        except BaseException as error:
            failure = JobError(f"the node has failed: {error}")
            failure.__cause__ = error
        with self._lock:
            if failure:
                self._last_stats.set_exception(failure)
            else:
                self._last_stats.set_result(last)
        while not self._calls.empty():
            self._calls.get()[1].set_exception(JobError("the node is closed"))

    def _check(self) -> None:
        now = self._loop.now
        for end in [*self._entries, *self._exits]:
            end.check(now)
        recent = {
            text: at for text, at in self._complained_at.items() if now < at + _COMPLAINT_SECONDS
        }
        for text in self._loop.complaints():
            if text not in recent:
                recent[text] = now
                remark(plain(f"Trouble: {text}"))
        self._complained_at = recent

    def _change_to(self, config: Config) -> None:
        before = self._in_words()
        self._apply(config)
        news = [line for line in self._in_words() if line not in before]
        news += [f"No longer: {line}" for line in before if line not in self._in_words()]
        for line in "The new configuration is in force", *news:
            remark(line)

    def _apply(self, config: Config) -> None:
        loop, sealing = self._loop, config.settings.session.overhead
        with loop.configuring(config.settings) as change:
            folders = [self._folder(change, one) for one in config.folders]
            entries = []
            for number, one in enumerate(config.entries):
                # Each of several on port 0 gets a port of its own.
                twins = sum(other.listen == one.listen for other in config.entries[:number])
                with errors_in(f"[[entry]] {number + 1}"):
                    entries.append(self._entry(change, one, twins, sealing))
            exits = [self._exit(change, one, sealing) for one in config.exits]
            metrics = self._serve_metrics(change, config)
            ends = list(dict.fromkeys([*entries, *exits]))
            takers = [*folders, *(one for one in ends if isinstance(one, streams.End))]
            loop.receiver.serve(takers, loop.now)  # before those that go are closed
        self._folders, self._entries, self._exits, self._metrics = folders, entries, exits, metrics
        loop.parts = [loop.receiver, *ends]
        config.recoder.apply_to(loop.core.forwarder)

    def _entry(
        self, change: Change, entry: EntryConfig, twins: int, sealing: int
    ) -> datagrams.Entry | streams.Entry:
        place, room = entry.listen, entry.mtu - sealing
        if entry.terms:
            clients = self._loop.listener_for(change, place, SocketOptions(), twins)
            asked = clients, entry.service, entry.terms, room
            return change.keep_or_open(asked, self._maker(datagrams.Entry, *asked))
        port = getattr(place, "port", 0)
        accepting = change.keep_or_bind(("tcp", place, twins), port, lambda: TcpListener(place))
        wanted = accepting, entry.service, room
        return change.keep_or_open(wanted, self._maker(streams.Entry, *wanted))

    def _exit(
        self, change: Change, exit: ExitConfig, sealing: int
    ) -> datagrams.Exit | streams.Exit:
        wanted = exit.to, exit.service, exit.mtu - sealing
        if exit.tcp:
            return change.keep_or_open(("tcp", wanted), self._maker(streams.Exit, *wanted))
        return change.keep_or_open(wanted, self._maker(datagrams.Exit, *wanted))

    def _maker(self, kind: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        return functools.partial(kind, self._loop.core, *arguments, self._loop.now)

    def _folder(self, change: Change, folder: FolderConfig) -> IntoFolder:
        def note(placed: Placed) -> None:
            remark(plain(f"Received {os.path.join(folder.path, placed.in_words())}"))
            if self._on_file:
                self._on_file(vars(placed) | {"service": folder.service})

        core, new_lane = self._loop.core, self._loop.alarm.new_lane
        return change.keep_or_open(
            folder,
            lambda: IntoFolder(
                core,
                folder.service,
                folder.code,
                folder.path,
                new_lane,
                note,
                overwrite=folder.overwrite,
            ),
        )

    def _serve_metrics(self, change: Change, config: Config) -> "Metrics | None":
        where = config.metrics
        if not where:
            return None
        from batskit._transport.node.metrics import Metrics  # which takes long to load

        return change.keep_or_bind(
            ("metrics", where), where.port, lambda: Metrics(where, self.stats)
        )

    def _in_words(self) -> list[str]:
        loop = self._loop
        lines = [f"Listening on {loop.listener.name}"] if loop.listener else []
        lines += [f"Passing on to {hop.name}" for hop in loop.hops.values()]
        lines += [f"Folder {one.path} for {names.in_words(one.service)}" for one in self._folders]
        lines += [f"Entry on {one.clients.name} for {_traffic_of(one)}" for one in self._entries]
        lines += [f"Exit to {one.server.name} for {_traffic_of(one)}" for one in self._exits]
        lines += [f"Metrics at http://{self._metrics.name}/metrics"] if self._metrics else []
        return list(map(plain, lines))

    def _stats(self) -> dict[str, Any]:
        loop, core, now = self._loop, self._loop.core, self._loop.now

        def of_end(end: datagrams.End | streams.End) -> dict[str, Any]:
            figures = end.report(now).to_dict()
            del figures["dropped"]  # which are the whole node's
            return {"service": end.service} | figures

        return {
            "seconds": now - loop.started,
            "listen": loop.listener and loop.listener.name,
            "metrics": self._metrics and self._metrics.name,
            "links": [
                link | {"up": is_up(core.next_hop(index), now)}
                for index, link in zip(loop.hops, loop.links(), strict=True)
            ],
            "callers": callers_of(core, now),
            "packets_received": core.intake.received,
            "packets_sent": loop.packets_sent,
            "dropped": drop_counts(core.intake),
            "memory": {
                "files": core.forwarder.memory + core.returning.memory,
                "datagrams": core.tunnels.memory,
            },
            "folders": [one.figures() for one in self._folders],
            "entries": [{"listen": one.clients.name} | of_end(one) for one in self._entries],
            "exits": [{"to": one.server.name} | of_end(one) for one in self._exits],
            "reloads": dict(self._reloads),
        }
