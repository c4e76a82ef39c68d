"""`receive`: a file from UDP, or any number of them into a folder."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable
from typing import Any, overload

from batskit._base import drafts
from batskit._base.arguments import optional_callable
from batskit._base.errors import BatskitError, InputError, counted, warn
from batskit._base.files import FilePath
from batskit._base.progress import Step, working
from batskit._model.code import Code
from batskit._model.traces import Trace
from batskit._transport.io.sockets import Listen, place_to_listen, socket_options
from batskit._transport.link.figures import bytes_in_words
from batskit._transport.link.played_loss import drop_counts, played_loss
from batskit._transport.node.loop import Loop
from batskit._transport.node.settings import Settings, patience_of
from batskit._transport.reports import Collected, Received
from batskit._transport.secure.keys import session_for
from batskit._transport.services.files.blocks import code_or_default
from batskit._transport.services.files.folders import Placed
from batskit._transport.services.files.inputs import Stream
from batskit._transport.services.files.into_file import OneFile
from batskit._transport.services.files.into_folder import IntoFolder
from batskit._transport.services.files.outputs import writing
from batskit._transport.services.files.resuming import read_ahead
from batskit._transport.services.names import checked_service

_USUAL_TIMEOUT = 60.0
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
    format: str | None = None,
    folder: FilePath | None = None,
    on_file: Callable[[dict[str, Any]], None] | None = None,
    stop: threading.Event | None = None,
    dscp: int | None = None,
    interface: str | None = None,
    save_trace: FilePath | None = None,
    service: str | None = None,
    overwrite: bool = False,
) -> Received | Collected:
    """Receive one file over UDP, or stay up and receive any number into a folder.

    Args:
        listen: Where, as "HOST:PORT" or as a bound UDP socket. A multicast group is joined.
        target: The file to write. A path appears only once the file's digest holds.
        code: The sender's code, by default the built-in one.
        drop: The share of the packets to lose on purpose, as a last link would.
        seed: Makes those losses repeatable.
        key: A secret that all hops share. One from `keygen` encrypts, and any other authenticates.
        timeout: The seconds without a packet of use after which to give up, by default 60. With a
            `folder` it is no failure, and the default is never.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        resume: Keep what has arrived in a file whose name ends in ".part", also if the transfer
            is cut off, and go on from what such a file already holds.
        column: The column of the trace's file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        format: The format of that file, in place of detection.
        folder: In place of `target`: where to put files under their own names. Each appears whole
            or not at all, and is never more open than it was.
        on_file: Called for each of those with its `name` as sent, its `path` in the folder, its
            `size`, whether it `was_there` already, and whether it has `replaced` another.
        stop: An event that ends the receiving into a folder.
        dscp: The class of service, from 0 to 63, with which to mark the answers.
        interface: The network interface on which to join a group.
        save_trace: A file in which to record the losses of the link before this node.
        service: Take only what is sent under this name. By default, only what has none.
        overwrite: A file replaces the one of its name in the folder, in one step. Otherwise it
            gets a numbered name.

    Returns:
        What was received: a `Received` for one file, and a `Collected` for a folder.

    Raises:
        DecodeError: The time ran out before the file was whole, or its packets were altered.
        InputError: An argument is out of range, or the target cannot be written.
        JobError: The address cannot be listened on, writing failed, the sender gave up, or
            another receiver is resuming the same file.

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
    if folder is None and (on_file or stop or overwrite):
        raise InputError("on_file, stop and overwrite are for receiving into a folder")
    optional_callable("on_file", on_file)
    code, loss = (
        code_or_default(code),
        played_loss(drop, seed, burst, trace, lost, column, stream, format),
    )
    patience = patience_of(_USUAL_TIMEOUT if timeout is None and folder is None else timeout)
    options, service = socket_options(dscp, interface), checked_service(service)
    place = place_to_listen(listen)
    settings = Settings(options=options, session=session_for(key), listen=place, loss=loss)

    def note(placed: Placed) -> None:
        if on_file:
            on_file(vars(placed).copy())

    with Loop.of(settings, save_trace) as loop:
        if target is not None:
            return _one_file(loop, target, service, code, patience, resume=resume)
        assert folder is not None
        into = IntoFolder(
            loop.core, service, code, folder, loop.alarm.new_lane, note, overwrite=overwrite
        )
        return _into_folder(loop, loop.enter_context(contextlib.closing(into)), patience, stop)


def _title(loop: Loop) -> str:
    assert loop.listener
    return f"Receiving on {loop.listener.name}"


def _one_file(
    loop: Loop, target: Stream, service: str, code: Code, timeout: float, *, resume: bool
) -> Received:
    with contextlib.ExitStack() as written:
        output = written.enter_context(writing(target, resume=resume))
        if output.draft and isinstance(target, str | os.PathLike):
            drafts.sweep(os.path.dirname(os.path.realpath(target)))
        known = read_ahead(output.draft, code) if resume and output.draft else None
        one = OneFile(loop.core, service, code, output, loop.alarm.new_lane(), written.close, known)
        loop.receiver.serve([one], loop.now)
        loop.announce(_title(loop))
        try:
            with working(_title(loop)) as step:
                _until_placed(loop, one, step, timeout)
        except (BatskitError, OSError, KeyboardInterrupt):
            loop.wind_up()
            raise
        finally:
            one.close()
    while not one.may_leave(loop.now):
        loop.turn()
    if any(label.is_archive for label in one.labels):
        warn("the sender had several files, so this is a tar archive; --folder unpacks it")
    return one.assembler.report(one.placed_at - one.started)


def _until_placed(loop: Loop, one: OneFile, step: Step, timeout: float) -> None:
    one.moved_at = status_at = time.monotonic()
    while one.placed_at > loop.now:
        loop.turn(until=one.moved_at + timeout)
        if one.error:
            raise one.error
        if loop.now - one.moved_at >= timeout:
            one.assembler.wrong_code = loop.receiver.refusal
            raise one.assembler.failure(f"timed out after {timeout:g} s: ")
        if loop.now >= status_at:
            status_at = loop.now + _STATUS_SECONDS
            step.advance(0, bytes_in_words(one.assembler.arrived))


def _into_folder(
    loop: Loop, into: IntoFolder, timeout: float, stop: threading.Event | None
) -> Collected:
    def look() -> tuple[int, str]:
        status = f"{counted(into.files, 'file')} so far, "
        status += f"{counted(len(into.receptions), 'transfer')} under way"
        if into.receptions:
            arrived = sum(one.blocks.useful_bytes for one in into.receptions)
            status += f" with {bytes_in_words(arrived)}"
        is_occupied = any(one.is_occupied for one in into.receptions)
        return next(turns) if is_occupied else intake.admitted, status

    intake, turns = loop.core.intake, itertools.count(-1, -1)
    loop.receiver.serve([into], loop.now)
    try:
        loop.serve(_title(loop), look, _STATUS_SECONDS, timeout, stop)
    finally:
        loop.wind_up()
    return Collected(
        files=into.files,
        size=into.size,
        failed=into.failed,
        failures=list(into.failures),
        packets_received=intake.received,
        dropped=drop_counts(intake),
        seconds=loop.now - loop.started,
    )
