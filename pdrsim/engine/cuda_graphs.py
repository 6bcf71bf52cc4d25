"""Record a series of launches once, as a CUDA graph, and repeat it with one call to the driver.

Numba types and flattens a kernel's arguments at every launch, which takes longer than a round.
"""

import weakref
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeAlias

from numba import cuda

from pdrsim.engine.gpu import driver_errors, simulated
from pdrsim.support.errors import warn

Launches: TypeAlias = Callable[[Any], None]  # It launches kernels on the stream that it is given.
DEFAULT_STREAM = 0


def _checked(status: Any, *results: Any) -> Any:
    if status:
        raise RuntimeError(status.name)
    return results[0] if results else None


def _own_stream() -> Any:
    """The default stream cannot be recorded, and any use of it would end a blocking one's
    record."""
    from cuda.bindings import driver

    flags = driver.CUstream_flags.CU_STREAM_NON_BLOCKING.value
    stream = cuda.external_stream(int(handle := _checked(*driver.cuStreamCreate(flags))))
    weakref.finalize(stream, driver.cuStreamDestroy, handle).atexit = False
    return stream


def _record(launches: Launches, numba_stream: Any) -> Callable[[], None]:
    from cuda.bindings import driver

    stream, default = driver.CUstream(int(numba_stream)), driver.CUstream(DEFAULT_STREAM)
    mode = driver.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
    with cuda.defer_cleanup():  # To free memory would spoil the recording.
        _checked(*driver.cuStreamBeginCapture(stream, mode))
        try:
            launches(numba_stream)
        finally:
            graph = _checked(*driver.cuStreamEndCapture(stream))
    ready = _checked(*driver.cuGraphInstantiate(graph, 0))
    _checked(*driver.cuGraphDestroy(graph))

    def repeat() -> None:
        _checked(*driver.cuGraphLaunch(ready, default))

    weakref.finalize(repeat, driver.cuGraphExecDestroy, ready).atexit = False
    return repeat


class Graphs:
    """A key must tell apart all the arguments of its launches."""

    def __init__(self) -> None:
        self._usable, self._stream = not simulated(), None
        self._recorded: dict[Hashable, Callable[[], None] | None] = {}

    def forget(self) -> None:
        self._recorded.clear()

    @driver_errors()
    def run(self, key: Hashable, launches: Launches) -> None:
        """The first time is ordinary, so that the kernels are loaded before any recording."""
        if key not in self._recorded or not self._usable:
            self._recorded[key] = None
            launches(DEFAULT_STREAM)
            return
        repeat = self._recorded[key] = self._recorded[key] or self._try_recording(launches)
        repeat()

    def _try_recording(self, launches: Launches) -> Callable[[], None]:
        try:
            self._stream = self._stream or _own_stream()
            return _record(launches, self._stream)
        except Exception as error:  # The driver's errors share no base class.
            self._usable = False
            warn(f"CUDA graphs do not work here, so rounds are launched one by one. {error}")
            return partial(launches, DEFAULT_STREAM)
