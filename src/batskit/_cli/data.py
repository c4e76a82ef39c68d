"""The commands that move data."""

import contextlib
import itertools
import json
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from typing import Any, BinaryIO

import batskit
from batskit._base.errors import InputError, JobError, counted, plain, shown, warn
from batskit._transport.link.figures import link_in_words
from batskit._transport.reports import (
    Collected,
    PartlySentError,
    Received,
    Relayed,
    Sent,
    Tunnelled,
)
from batskit._transport.secure.keys import read_key
from batskit._transport.services.files.folders import Placed


def encode(arguments: Namespace) -> None:
    source, target = _source(arguments.file), _target(arguments)
    _sent(arguments, batskit.encode_file(source, target, **_options(arguments)))


def recode(arguments: Namespace) -> None:
    source, target = _source(arguments.file), _target(arguments)
    _relayed(arguments, batskit.recode_file(source, target, **_options(arguments)))


def decode(arguments: Namespace) -> None:
    sources, target = tuple(map(_source, arguments.files)), _target(arguments)
    with _keeping_ranks(arguments):
        _received(arguments, batskit.decode_file(sources, target, **_options(arguments)))


def send(arguments: Namespace) -> None:
    sources: list[Any] = list(map(_source, arguments.files))
    try:
        _sent(arguments, batskit.send(sources, **_options(arguments)))
    except PartlySentError as error:
        _sent(arguments, error.sent)
        raise


def relay(arguments: Namespace) -> None:
    stop = _stop_on_signals()
    report = batskit.relay(stop=stop, **_options(arguments))
    _relayed(arguments, report)
    if not report.batches and not stop.is_set():
        raise JobError(f"timed out after {report.seconds:.3g} s: no sound packet arrived")


def receive(arguments: Namespace) -> None:
    if (arguments.output is None) == (arguments.folder is None):
        raise InputError("give either -o FILE, for one file, or --folder DIR, for any number")
    if arguments.folder is not None:
        return _collect(arguments)
    with _keeping_ranks(arguments):
        return _received(
            arguments, batskit.receive(target=_target(arguments), **_options(arguments))
        )


def _collect(arguments: Namespace) -> None:
    def print_file(file: dict[str, Any]) -> None:
        with contextlib.suppress(OSError):  # the work must outlive the reader of its log
            print(
                json.dumps(file) if arguments.json else plain(Placed(**file).in_words()), flush=True
            )

    if arguments.save_ranks:
        raise InputError("--save-ranks is for one file, and not for a folder")
    options = _options(arguments)
    options.update(on_file=print_file, stop=_stop_on_signals())
    report = batskit.receive(options.pop("listen"), folder=options.pop("folder"), **options)
    _print(arguments, report, f"{counted(report.files, 'file')}, {counted(report.size, 'byte')}")
    if report.failed:
        raise JobError(f"{counted(report.failed, 'transfer')} did not arrive whole")


def tunnel(arguments: Namespace) -> None:
    def print_status(report: Tunnelled) -> None:
        print(json.dumps(report.to_dict()), flush=True)

    on_status = print_status if arguments.json else None
    options = _options(arguments)
    if len(options["to"]) > 1 and (arguments.exit or not arguments.tcp):
        options["to"] = options["to"][-1]  # scripts may rely on that
        warn(f"--to is given more than once, and only the last counts: {shown(options['to'])}")
    report = batskit.tunnel(stop=_stop_on_signals(), on_status=on_status, **options)
    if report.tcp:
        from batskit._transport.services.streams.ends import in_words

        return _print(arguments, report, in_words(report.tcp))
    text = (
        f"{counted(report.sent, 'datagram')} sent; {report.delivered:,} delivered, "
        f"{report.repaired:,} of them repaired; {report.lost:,} lost"
    )
    return _print(arguments, report, text)


def keygen(arguments: Namespace) -> None:
    if arguments.output == "-":
        return print(batskit.keygen().decode(), end="")
    batskit.keygen(arguments.output)
    text = f"{plain(arguments.output)} holds a new key; copy it to every node"
    return print(json.dumps({"file": arguments.output}) if arguments.json else text)


def _stop_on_signals() -> threading.Event:
    """For a command that runs until it is told to stop, that is the ordinary way to end."""
    stop = threading.Event()
    for ending in signal.SIGINT, signal.SIGTERM:
        signal.signal(ending, lambda *_: stop.set())
    return stop


@contextlib.contextmanager
def _keeping_ranks(arguments: Namespace) -> Iterator[None]:
    """They are needed most when the code was not good enough."""
    try:
        yield
    except batskit.DecodeError as error:
        if arguments.save_ranks and error.ranks:
            error.ranks.save(arguments.save_ranks)
        raise


def _options(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = dict(arguments.options)
    if getattr(arguments, "code", None) is not None:
        options["code"] = batskit.Code.load(arguments.code)
    if getattr(arguments, "key_file", None) is not None:
        options["key"] = read_key(arguments.key_file)
    return options


def _source(name: str) -> str | BinaryIO:
    if name == "-" and sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    return sys.stdin.buffer if name == "-" else name


def _target(arguments: Namespace) -> str | BinaryIO:
    if arguments.output != "-":
        return str(arguments.output)
    if sys.__stdout__ is None:
        raise InputError("standard output is closed; name a file")
    if sys.stdout.isatty() and arguments.command.name in ("encode", "recode"):
        raise InputError("packets would garble a terminal; name a file, or use a pipe")
    return sys.stdout.buffer


def _sent(arguments: Namespace, report: Sent) -> None:
    text = f"{_size(report)}: {counted(report.packets_sent, 'packet')}"
    if report.source_packets:
        text += f", or {report.packets_sent / report.source_packets:.2f} for each source packet"
    if report.acknowledged:
        text += "; acknowledged"
    if report.receivers > 1:
        text += f" by {report.receivers:,} receivers"
    if report.left_out:
        text += f"; {len(report.left_out):,} left out"
    if report.failure is not None:
        text += (
            f"\n{report.batches:,} batches for each full block; the file is proven to be lost "
            f"with a chance of at most {report.failure:.3g} on those links"
        )
    for to, links in itertools.groupby(report.links, lambda link: link["to"]):
        for number, link in enumerate(links, 1):
            text += f"\nLink {number} by way of {plain(to)}: {link_in_words(link)}"
    _print(arguments, report, text)


def _relayed(arguments: Namespace, report: Relayed) -> None:
    text = f"{counted(report.batches, 'batch')}: {counted(report.packets_received, 'packet')} in"
    _print(arguments, report, f"{text}, {report.packets_sent:,} out{_dropped(report)}")


def _received(arguments: Namespace, report: Received) -> None:
    if arguments.save_ranks:
        report.ranks.save(arguments.save_ranks)
    text = (
        f"{_size(report)}, digest verified: {counted(report.batches, 'batch')} of measured mean "
        f"rank {report.ranks.capacity:.2f}"
    )
    _print(arguments, report, text + _dropped(report))


def _size(report: Sent | Received) -> str:
    return f"{counted(report.size, 'byte')} in {counted(report.blocks, 'block')}"


def _dropped(report: Relayed | Received) -> str:
    causes = ", ".join(f"{count:,} {cause}" for cause, count in report.dropped.items())
    return f"; dropped: {causes}" if causes else ""


def _print(
    arguments: Namespace, report: Sent | Relayed | Received | Collected | Tunnelled, text: str
) -> None:
    stream = sys.stderr if getattr(arguments, "output", None) == "-" else sys.stdout
    print(json.dumps(report.to_dict()) if arguments.json else text, file=stream)
