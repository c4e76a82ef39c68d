"""Records which frames the link before a node has lost."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from batskit._base.core import native
from batskit._base.errors import BatskitError, warn
from batskit._base.files import FilePath, name_of, whole_output
from batskit._transport.io.lanes import Lane

_FLAGS = bytes.maketrans(b"\0\1", b"01")


@contextlib.contextmanager
def recording(core: native.Node, path: FilePath, lane: Lane) -> Iterator[Callable[[], None]]:
    """Yields what to call now and then. The trace is kept if the command fails too, which is when
    it is needed most."""
    failure, has_any = None, False
    with whole_output(path) as file, contextlib.closing(lane):
        writing: Future[int] = lane.submit(file.write, b"lost\n")

        def write(*, is_last: bool = False) -> None:
            nonlocal writing, has_any
            if is_last or writing.done():
                writing.result()
                lost = core.take_trace(is_last=is_last)
                lines = bytearray(b"\n" * 2 * len(lost))
                lines[::2] = lost.translate(_FLAGS)
                if lost:
                    writing, has_any = lane.submit(file.write, lines), True

        core.records_trace = True
        try:
            yield write
        except (BatskitError, KeyboardInterrupt) as error:
            failure = error
        write(is_last=True)
        writing.result()
    if failure:
        raise failure
    if not has_any:
        warn(
            f"{name_of(path)} is empty: only a link with a way back, from a node of this release, "
            "numbers its packets"
        )
