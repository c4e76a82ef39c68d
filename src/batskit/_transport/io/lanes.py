"""Slow work, such as the disk's, runs in lanes beside the loop. Each lane keeps its order."""

import contextlib
import contextvars
import socket
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


class Lane:
    """This one works at once, for a caller that has no loop to hold up."""

    def submit(self, work: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        future = Future[Result]()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self, *, waits: bool = True) -> None:
        """What has been submitted is still done."""


class Alarm:
    """A socket that becomes ready whenever one of its lanes has finished some work."""

    def __init__(self) -> None:
        self.socket, self._bell = socket.socketpair()
        self._bell.setblocking(False)  # noqa: FBT003

    def close(self) -> None:
        self.socket.close()
        self._bell.close()

    def new_lane(self) -> Lane:
        return _ThreadLane(self)

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # it is ringing already, or the loop has ended
            self._bell.send(b"!")

    def silence(self) -> None:
        self.socket.recv(4096)


class _ThreadLane(Lane):
    def __init__(self, alarm: Alarm) -> None:
        self._alarm, self._thread = alarm, ThreadPoolExecutor(1)

    def submit(self, work: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        # The context says where progress is shown.
        future = self._thread.submit(contextvars.copy_context().run, work, *arguments)
        future.add_done_callback(lambda _: self._alarm.ring())
        return future

    def close(self, *, waits: bool = True) -> None:
        self._thread.shutdown(waits)
