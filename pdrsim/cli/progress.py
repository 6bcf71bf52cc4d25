"""What surrounds a long command: its team, a progress display, a note on compiling, and signals."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from pdrsim.cli.console import say
from pdrsim.compiler.kernels import on_first_compile
from pdrsim.engine.mpi import find_team
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.support.timing import showing_progress
from pdrsim.support.wording import printable

QUIET_SECONDS, REFRESH_SECONDS = 1.0, 0.1  # Work that is shorter than the first needs no display.


class Display(Observer):
    """A thread draws the latest report, so that work which reports nothing is seen to be alive."""

    def __init__(self, exits: ExitStack) -> None:
        self._exits, self._signalled = exits, 0.0
        self._latest: tuple[str, float, float | None] = "Working", 0, None
        self._handle_signals(signal.default_int_handler)
        if sys.stderr.isatty():
            ended = threading.Event()
            thread = threading.Thread(target=self._draw, args=[ended], daemon=True)
            thread.start()
            exits.callback(thread.join)
            exits.callback(ended.set)

    def show(self, activity: str, done: float = 0, total: float | None = None) -> None:
        if self.stage:
            name, done, total = self.stage
            activity = f"{printable(name)}. {activity}"
        self._latest = activity, done, total or None

    def _draw(self, ended: threading.Event) -> None:
        if ended.wait(QUIET_SECONDS):
            return
        from rich import console, progress

        words = progress.TextColumn("{task.description}", markup=False)
        row = progress.SpinnerColumn(), words, progress.BarColumn(16), progress.TimeElapsedColumn()
        screen = console.Console(file=sys.stderr)
        with progress.Progress(*row, console=screen, transient=True, auto_refresh=False) as bar:
            bar.add_task(self._latest[0], total=None)
            (task,) = bar.tasks
            while not ended.wait(REFRESH_SECONDS):
                # Rich's update() would stop the clock for good once any activity had finished.
                task.description, task.completed, task.total = self._latest
                bar.refresh()

    def catch_signals(self) -> None:
        """From here on the first signal ends the run cleanly, and a second one at once."""

        def handle(*_: Any) -> None:
            if self.interrupted and time.monotonic() > self._signalled + 1:
                raise KeyboardInterrupt
            if not self.interrupted:  # A launcher may pass the same signal on twice.
                self.interrupted, self._signalled = True, time.monotonic()

        self._handle_signals(handle)

    def _handle_signals(self, handler: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._exits.callback(signal.signal, number, signal.signal(number, handler))


def compile_note() -> AbstractContextManager[None]:
    note = "Compiling kernels, which takes up to a minute. They are kept for later runs."
    return on_first_compile(lambda: say(note))


@contextmanager
def shown_progress() -> Iterator[Display]:
    with ExitStack() as exits, compile_note(), showing_progress((display := Display(exits)).show):
        yield display


@contextmanager
def controlled() -> Iterator[tuple[RunControl, Display]]:
    with shown_progress() as display:
        control = RunControl(display, find_team())
        with control.stopwatch.running(), control.team.all_or_none():
            yield control, display
