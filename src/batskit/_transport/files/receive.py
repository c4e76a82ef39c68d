"""`receive`: a file from UDP, or any number of them into a folder."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any, overload

from batskit._base.core import native
from batskit._base.errors import BatskitError, InputError, counted, warn
from batskit._base.files import FilePath
from batskit._base.progress import working
from batskit._model.code import Code
from batskit._model.traces import Trace
from batskit._transport.files.blocks import code_or_default
from batskit._transport.files.collector import Collector
from batskit._transport.files.folders import Folder, Placed
from batskit._transport.files.labels import labels_of
from batskit._transport.files.receiver import FileReceiver
from batskit._transport.files.resuming import read_ahead
from batskit._transport.files.streams import Stream, writing
from batskit._transport.link.played_loss import drop_counts, played_loss
from batskit._transport.link.sockets import Listen, socket_options
from batskit._transport.link.station import Station, patience_of, station
from batskit._transport.reports import Collected, Received

_USUAL_TIMEOUT = 60.0
_LAST_WORD_SECONDS = 0.15  # for which a receiver that must end says so to its senders
_PLACING_SECONDS = 0.01  # between looks at the files that are being given their names
_STATUS_SECONDS = 0.1


@overload
def receive(listen: Listen, target: Stream, **options: Any) -> Received: ...
@overload
def receive(listen: Listen, *, folder: FilePath, **options: Any) -> Collected: ...
def receive(  # type: ignore[misc]  # the overloads only tell the two results apart
    listen: Listen,
    target: Stream | None = None,
    *,
    code: Code | None = None,
    drop: float = 0.0,
    seed: int | None = None,
    key: bytes | None = None,
    timeout: float | None = None,
    burst: float | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    resume: bool = False,
    column: str | None = None,
    stream: str | None = None,
    folder: FilePath | None = None,
    on_file: Callable[[dict[str, Any]], None] | None = None,
    stop: threading.Event | None = None,
    dscp: int | None = None,
    interface: str | None = None,
    save_trace: FilePath | None = None,
) -> Received | Collected:
    """Receive one file over UDP, or stay up and receive any number into a folder.

    Args:
        listen: Where, as "HOST:PORT" or as a bound UDP socket. A multicast group is joined.
        target: The file to write. A path appears only once the file's digest holds.
        code: The sender's code, by default the built-in one.
        drop: The share of the packets to lose on purpose, as a last link would.
        seed: Makes those losses repeatable.
        key: A secret that all hops share, to refuse forgeries and replays.
        timeout: The seconds without a packet of use after which to give up, by default 60. With a
            `folder` it is no failure, and the default is never.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        resume: Keep what has arrived in a file whose name ends in ".part", also if the transfer
            is cut off, and go on from what such a file already holds.
        column: The column of the trace's file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        folder: In place of `target`: where to put files under their own names. Each appears whole
            or not at all, and none replaces another.
        on_file: Called for each of those with its `name` as sent, its `path` in the folder, its
            `size`, and whether it `was_there` already.
        stop: An event that ends the receiving into a folder.
        dscp: The class of service, from 0 to 63, with which to mark the answers.
        interface: The network interface on which to join a group.
        save_trace: A file in which to record the losses of the link before this node.

    Returns:
        What was received: a `Received` for one file, and a `Collected` for a folder.

    Raises:
        DecodeError: The time ran out before the file was whole, or its packets were altered.
        InputError: An argument is out of range, or the target cannot be written.
        JobError: The address cannot be listened on, writing failed, or another receiver is
            resuming the same file.

    >>> import concurrent.futures, io, socket
    >>> with socket.socket(type=socket.SOCK_DGRAM) as port:
    ...     port.bind(("127.0.0.1", 0))
    ...     with concurrent.futures.ThreadPoolExecutor() as threads:
    ...         arrival = threads.submit(batskit.receive, port, "copy", drop=0.2)
    ...         sent = batskit.send(io.BytesIO(bytes(300_000)), "%s:%d" % port.getsockname())
    >>> sent.acknowledged, arrival.result().size
    (True, 300000)
    """
    if (target is None) == (folder is None):
        raise InputError("give either the file to write or a folder to receive into")
    if folder is not None and resume:
        raise InputError("only a named file can be resumed, and not a folder")
    if folder is None and (on_file or stop):
        raise InputError("on_file and stop are for receiving into a folder")
    code, loss = code_or_default(code), played_loss(drop, seed, burst, trace, lost, column, stream)
    patience = patience_of(_USUAL_TIMEOUT if timeout is None and folder is None else timeout)
    options = socket_options(key, dscp, interface)
    with station(listen, [], options, loss, save_trace=save_trace) as running:
        if target is not None:
            return _one_file(running, target, code, patience, resume=resume)
        assert folder is not None
        with contextlib.closing(Folder(folder)) as opened:
            return _into_folder(running, opened, code, patience, on_file, stop or threading.Event())


def _one_file(
    running: Station, target: Stream, code: Code, timeout: float, *, resume: bool
) -> Received:
    receiver = None
    try:
        with writing(target, resume=resume) as output:
            known = read_ahead(output.draft, code) if resume and output.draft else None
            receiver = FileReceiver(running.node, code, output, known)
            _until_whole(receiver, running, timeout)
    except (BatskitError, OSError, KeyboardInterrupt):
        if receiver and receiver.reception:
            receiver.conclude(native.Status.failed, running.now)
            _say_last_word(running)
        raise
    finally:
        if receiver:
            receiver.assembler.close()
    # The file is on the disk under its name by now, so the sender may let go of it.
    assert receiver.reception
    running.send()
    seconds = running.now - receiver.reception.started
    receiver.conclude(native.Status.done, running.now)
    while not receiver.may_leave(running.now):
        running.take()
        receiver.admit(running.now)
        running.send()
    if any(label.is_archive for label in labels_of(receiver.assembler.blocks)):
        warn("the sender had several files, so this is a tar archive; --folder unpacks it")
    return receiver.assembler.report(seconds)


def _until_whole(receiver: FileReceiver, running: Station, timeout: float) -> None:
    assert running.listener
    running.send()
    moved_at = status_at = running.now
    with working(f"Receiving on {running.listener.name}") as step:
        while not receiver.assembler.blocks.done:
            if running.now - moved_at >= timeout:
                raise receiver.assembler.failure(f"timed out after {timeout:g} s: ")
            running.take(until=moved_at + timeout)
            receiver.admit(running.now)
            running.send()
            receiver.write(running.now)
            moved_at = receiver.reception.moved_at if receiver.reception else moved_at
            if running.now >= status_at:
                status_at = running.now + _STATUS_SECONDS
                step.advance(0, f"{receiver.assembler.size / 1e6:,.1f} MB")


def _into_folder(
    running: Station,
    folder: Folder,
    code: Code,
    timeout: float,
    on_file: Callable[[dict[str, Any]], None] | None,
    stop: threading.Event,
) -> Collected:
    def note(placed: Placed) -> None:
        if on_file:
            on_file(vars(placed).copy())

    assert running.listener
    collector, intake = Collector(running.node, code, folder, note), running.node.intake
    started = heard_at = running.now
    heard = 0
    try:
        with working(f"Receiving on {running.listener.name}") as step:
            while not stop.is_set() and running.now - heard_at < timeout:
                is_placing = collector.is_placing
                running.take(
                    until=running.now + _PLACING_SECONDS if is_placing else heard_at + timeout
                )
                collector.admit(running.now)
                running.send()
                collector.write(running.now)
                if intake.admitted > heard or is_placing:
                    heard, heard_at = intake.admitted, running.now
                under_way = counted(len(collector.transfers), "transfer")
                step.advance(0, f"{counted(collector.files, 'file')} so far, {under_way} under way")
    finally:
        has_senders = bool(collector.transfers)
        collector.close(running.now)
        if has_senders:
            _say_last_word(running)
    return Collected(
        files=collector.files,
        size=collector.size,
        failed=collector.failed,
        packets_received=intake.received,
        dropped=drop_counts(intake),
        seconds=running.now - started,
    )


def _say_last_word(running: Station) -> None:
    running.send()
    end = running.now + _LAST_WORD_SECONDS
    while running.now < end:
        running.take(until=end)
        running.send()
