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

QUIET_SECONDS = 0.3  # A run this short needs no display.


class Display(Observer):
    def __init__(self, exits: ExitStack) -> None:
        self._exits, self._started = exits, time.monotonic()
        self._progress: Any = None
        self._signalled = 0.0

    def show(self, activity: str, done: float = 0, total: float | None = None) -> None:
        if self.stage:
            name, done, total = self.stage
            activity = f"{printable(name)}. {activity}"
        if self._progress is None:
            if not sys.stderr.isatty() or time.monotonic() < self._started + QUIET_SECONDS:
                return
            from rich import console, progress

            columns = (
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
            )
            bar = progress.BarColumn(16), progress.TimeElapsedColumn()
            display = progress.Progress(
                *columns, *bar, console=console.Console(file=sys.stderr), transient=True
            )
            self._progress = self._exits.enter_context(display)
            self._task = self._progress.add_task(activity, total=None)
        self._progress.update(self._task, description=activity, completed=done, total=total or None)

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
