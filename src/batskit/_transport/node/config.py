"""A node's configuration, from its TOML file or from the same as a dict. This opens no socket."""

import difflib
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.errors import InputError, errors_in, shown, warn
from batskit._base.files import FilePath, name_of, read_text
from batskit._codec.recoding import Recoder
from batskit._model.code import Code
from batskit._transport.io.addresses import USUAL_MTU, Lookup, next_hops
from batskit._transport.io.sockets import Place, place_to_listen, socket_options
from batskit._transport.io.tcp import place_to_accept
from batskit._transport.link.played_loss import played_loss
from batskit._transport.node.settings import Settings, checked_rate
from batskit._transport.secure.keys import read_key, session_for
from batskit._transport.services import names
from batskit._transport.services.datagrams.terms import Terms, checked_terms
from batskit._transport.services.files.blocks import code_or_default

Value = TypeVar("Value")

_LARGEST_FILE = 2**20
_KEYS = {
    "node": (
        *("listen", "to", "key-file", "metrics", "rate", "dscp", "mtu", "interface", "ttl"),
        *("recoding", "recoding-field", "relay-packets"),
        *("drop", "burst", "trace", "lost", "column", "stream", "format", "seed"),
        *("folder", "entry", "exit"),
    ),
    "folder": ("path", "service", "code", "overwrite"),
    "entry": (
        "listen",
        "service",
        "delay",
        "target",
        "ordered",
        "loss",
        "burst",
        "hops",
        "mtu",
        "tcp",
    ),
    "exit": ("to", "service", "mtu", "tcp"),
}


@dataclass(frozen=True)
class FolderConfig:
    service: str
    path: str
    code: Code
    overwrite: bool


@dataclass(frozen=True)
class EntryConfig:
    service: str
    listen: Place
    terms: Terms | None  # which TCP has none of
    mtu: int


@dataclass(frozen=True)
class ExitConfig:
    service: str
    to: Lookup
    mtu: int
    tcp: bool


@dataclass(frozen=True)
class Config:
    settings: Settings
    recoder: Recoder
    metrics: Lookup | None
    folders: list[FolderConfig]
    entries: list[EntryConfig]
    exits: list[ExitConfig]


def read_config(source: Mapping[str, Any] | FilePath) -> Config:
    """The paths in a file start from its folder."""
    if isinstance(source, Mapping):
        values = dict(source)
        key = values.pop("key", None)  # the secret itself, as the other functions take it
        return _config_of(_Table("node", values, os.getcwd(), is_python=True), key)
    text = read_text(source, _LARGEST_FILE)
    with errors_in(name_of(source)):
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            raise InputError(f"it is not TOML: {cause}") from None
        return _config_of(_Table("node", values, os.path.dirname(os.path.abspath(source))), None)


class _Table:
    """Whatever is wrong with a value, the message names its key."""

    def __init__(self, kind: str, values: object, folder: str, *, is_python: bool = False) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"it must be a table of keys, not {shown(values)}")
        self._folder, self._is_python = folder, is_python
        self._values = {
            str(key).replace("_", "-") if is_python else key: value
            for key, value in values.items()
            if value is not None
        }
        for key in self._values.keys() - set(_KEYS[kind]):
            raise InputError(f"there is no key {shown(key)}{_hint(key, kind)}")

    def get(self, key: str, check: Callable[[Any], Value]) -> Value:
        """`check` is given None for a key that is missing."""
        with errors_in(key):
            return check(self._values.get(key))

    def given(self, key: str, check: Callable[[Any], Value]) -> Value | None:
        return self.get(key, check) if key in self._values else None

    def required(self, key: str, check: Callable[[Any], Value]) -> Value:
        if key not in self._values:
            raise InputError(f"the key '{key}' is missing")
        return self.get(key, check)

    def together(self, function: Callable[..., Value], *keys: str, **checked: Any) -> Value:
        """If it fails, the first key is blamed from which on it does. Some may be `checked`."""
        given = {key: checked.get(key, self._values[key]) for key in keys if key in self._values}
        arguments = [(key.replace("-", "_"), value) for key, value in given.items()]
        try:
            return function(**dict(arguments))
        except InputError as error:
            count = len(arguments)
            while count > 1 and _fails(function, dict(arguments[: count - 1])):
                count -= 1
            raise InputError(
                f"{list(given)[count - 1]}: {error}" if given else str(error)
            ) from None

    def path(self, value: object) -> str:
        if not (isinstance(value, str | os.PathLike) and value and "\0" not in str(value)):
            raise InputError(f"{shown(value)} is not a path")
        try:
            os.fsencode(value)
        except UnicodeEncodeError as error:
            raise InputError(
                f"{shown(value)} is not a path in {error.encoding}, which this locale has for names"
            ) from None
        return os.path.join(self._folder, value)

    def tables(self, kind: str, read: Callable[["_Table"], Value]) -> Iterator[Value]:
        listed = self._values.get(kind, [])
        if not isinstance(listed, list | tuple):
            raise InputError(f"{kind}: it is a list of tables, each under [[{kind}]]")
        if len(listed) > limits.NODE_SERVICES:
            raise InputError(f"{kind}: a node has at most {limits.NODE_SERVICES} of these")
        for number, values in enumerate(listed, 1):
            with errors_in(f"[[{kind}]] {number}"):
                yield read(_Table(kind, values, self._folder, is_python=self._is_python))


def _fails(function: Callable[..., object], arguments: dict[str, Any]) -> bool:
    try:
        function(**arguments)
    except InputError:
        return True
    return False


def _hint(key: str, kind: str) -> str:
    homes = [f"[[{one}]]" for one in _KEYS if key in _KEYS[one]]
    if "[[node]]" in homes:
        return " here; the node's own keys stand before the first table"
    if homes:
        return f" here; it belongs under {' or '.join(homes)}"
    nearest = difflib.get_close_matches(key.lower(), _KEYS[kind], n=1, cutoff=0.5)
    return f"; did you mean '{nearest[0]}'?" if nearest else f"; there are {', '.join(_KEYS[kind])}"


def _config_of(node: _Table, key: bytes | None) -> Config:
    mtu = node.given("mtu", _checked_mtu)
    trace = node.given("trace", node.path)
    settings = Settings(
        options=node.together(socket_options, "dscp", "interface", "ttl"),
        session=node.given("key-file", lambda path: session_for(read_key(node.path(path))))
        or session_for(key),
        listen=node.given("listen", place_to_listen),
        to=node.given("to", lambda to: next_hops(to) if to != [] else []) or [],
        loss=node.together(
            played_loss,
            *("drop", "seed", "burst", "trace", "lost", "column", "stream", "format"),
            trace=trace,
        ),
        rate=node.get("rate", checked_rate),
        mtu=mtu,
    )
    config = Config(
        settings,
        node.together(_recoder, "recoding", "recoding-field", "relay-packets", "seed"),
        node.given("metrics", lambda name: Lookup(name, lowest_port=0)),
        list(node.tables("folder", _folder_of)),
        list(node.tables("entry", lambda table: _entry_of(table, mtu))),
        list(node.tables("exit", lambda table: _exit_of(table, mtu))),
    )
    _check_as_a_whole(config)
    return config


def _recoder(
    recoding: Any = "random",
    recoding_field: Any = None,
    relay_packets: Any = None,
    seed: Any = None,
) -> Recoder:
    return Recoder(relay_packets, recoding, seed, recoding_field)


def _switch(value: object) -> bool:
    if not isinstance(value, bool | None):
        raise InputError(f"it must be true or false, not {shown(value)}")
    return bool(value)


def _checked_mtu(value: object) -> int:
    return whole("the MTU", value, *limits.TUNNEL_MTU)


def _folder_of(table: _Table) -> FolderConfig:
    def code_at(value: object) -> Code:
        is_path = isinstance(value, str | os.PathLike)
        return code_or_default(Code.load(table.path(value)) if is_path else value)  # type: ignore[arg-type]

    def folder_at(value: object) -> str:
        path = existing = table.path(value)
        while not os.path.lexists(existing):
            existing = os.path.dirname(existing)
        if not os.path.isdir(existing):
            raise InputError(f"{name_of(existing)} is not a folder")
        return os.path.realpath(path)

    service, path = table.get("service", names.checked_service), table.required("path", folder_at)
    return FolderConfig(service, path, table.get("code", code_at), table.get("overwrite", _switch))


def _entry_of(table: _Table, mtu: int | None) -> EntryConfig:
    def refuse(_: object) -> None:
        raise InputError("it is for datagrams, and TCP's bytes all arrive")

    is_tcp, keys = (
        table.get("tcp", _switch),
        ("delay", "target", "ordered", "loss", "hops", "burst"),
    )
    for key in keys if is_tcp else ():
        table.given(key, refuse)
    return EntryConfig(
        table.get("service", names.checked_service),
        table.required("listen", place_to_accept if is_tcp else place_to_listen),
        None if is_tcp else table.together(checked_terms, *keys),
        table.given("mtu", _checked_mtu) or mtu or USUAL_MTU,
    )


def _exit_of(table: _Table, mtu: int | None) -> ExitConfig:
    return ExitConfig(
        table.get("service", names.checked_service),
        table.required("to", Lookup),
        table.given("mtu", _checked_mtu) or mtu or USUAL_MTU,
        table.get("tcp", _switch),
    )


def _check_as_a_whole(config: Config) -> None:
    listen, to = config.settings.listen, config.settings.to
    if config.entries and not to:
        raise InputError("the key 'to' is missing, so an entry's traffic has nowhere to go")
    if not listen and (config.folders or config.exits or not config.entries):
        raise InputError("the key 'listen' is missing, so nothing can reach this node")
    if not (to or config.folders or config.exits):
        raise InputError("the node has nothing to do; give it 'to', a [[folder]] or an [[exit]]")
    places = [(listen, False)]  # with whether it is TCP
    for number, entry in enumerate(config.entries, 1):
        is_any_port = isinstance(entry.listen, Lookup) and entry.listen.port == 0
        place = entry.listen, entry.terms is None
        if place in places and not is_any_port:
            raise InputError(f"[[entry]] {number}: listen: this node listens there already")
        places.append(place)
    takers: dict[str, list[tuple[str, Code | bool]]] = {
        "folder": [(one.service, one.code) for one in config.folders],
        "exit": [(one.service, one.tcp) for one in config.exits],
    }
    for kind, taken in takers.items():
        for number, (service, code) in enumerate(taken, 1):
            first = taken.index((service, code)) + 1
            trouble = (
                f"[[{kind}]] {number}: service: [[{kind}]] {first} takes {names.in_words(service)}"
            )
            if first < number and service:
                raise InputError(f"{trouble} already")
            if first < number:
                warn(f"{trouble}, so this one gets none")
