"""What surrounds a long command: its team, a progress display, a note on compiling, and signals."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from pdrsim.cli.console import say
from pdrsim.compiler.notice import on_first_compile
from pdrsim.engine.mpi import find_team
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.support.errors import printable
from pdrsim.support.progress import showing_progress

QUIET_SECONDS = 1.0  # Work this short needs no display.


class Display(Observer):
    """The display opens on a timer, so that work which reports nothing is seen to be alive."""

    def __init__(self, exits: ExitStack) -> None:
        self._exits, self._signalled = exits, 0.0
        self._latest: dict[str, Any] = {"description": "Working", "total": None}
        self._progress: Any = None
        self._updating = threading.Lock()
        if sys.stderr.isatty():
            self._opening = threading.Timer(QUIET_SECONDS, self._open)
            exits.callback(self._close)
            self._opening.start()

    def show(self, activity: str, done: float = 0, total: float | None = None) -> None:
        if self.stage:
            name, done, total = self.stage
            activity = f"{printable(name)}. {activity}"
        with self._updating:
            self._latest = {"description": activity, "completed": done, "total": total or None}
            if self._progress:
                # Rich would stop the spinner and the clock for good once any part had finished.
                self._progress.tasks[0].finished_time = None
                self._progress.tasks[0].total = total or None
                self._progress.update(self._task, **self._latest)

    def _open(self) -> None:
        from rich import console, progress

        display = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(16),
            progress.TimeElapsedColumn(),
            console=console.Console(file=sys.stderr),
            transient=True,
        )
        with self._updating:
            self._task = display.add_task(**self._latest)
            self._progress = display
        display.start()

    def _close(self) -> None:
        self._opening.cancel()
        self._opening.join()
        if self._progress:
            self._progress.stop()

    def catch_signals(self) -> None:
        """From here on the first signal ends the run cleanly, and a second one at once."""

        def handle(*_: Any) -> None:
            if self.interrupted and time.monotonic() > self._signalled + 1:
                raise KeyboardInterrupt
            if not self.interrupted:  # A launcher may pass the same signal on twice.
                self.interrupted, self._signalled = True, time.monotonic()

        _on_signals(self._exits, handle)


def _on_signals(exits: ExitStack, handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            exits.callback(signal.signal, number, signal.signal(number, handler))


def compile_note() -> AbstractContextManager[None]:
    note = "Compiling kernels, which takes up to a minute. They are kept for later runs."
    return on_first_compile(lambda: say(note))


@contextmanager
def shown_progress() -> Iterator[Display]:
    with ExitStack() as exits, showing_progress((display := Display(exits)).show):
        _on_signals(exits, signal.default_int_handler)
        yield display


@contextmanager
def controlled() -> Iterator[tuple[RunControl, Display]]:
    with shown_progress() as display:
        control = RunControl(display, team := find_team())
        with compile_note(), control.stopwatch.running(), team.all_or_none():
            yield control, display
