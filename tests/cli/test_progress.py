"""The display of long work, on a terminal and off it."""

import io
import sys
import threading
import time

import pytest

from pdrsim.cli import progress
from pdrsim.support.timing import show_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.01)


@pytest.fixture
def screen(monkeypatch):
    def attach(stream, quiet_seconds=0):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
        return stream

    return attach


def test_work_that_reports_nothing_is_shown_all_the_same(screen):
    terminal = screen(Terminal())
    with progress.shown_progress():
        terminal.wait_for("Working")
    assert sys.stderr is terminal


def test_an_activity_that_is_reported_only_before_the_display_opens_is_shown(screen):
    terminal = screen(Terminal(), 0.1)
    with progress.shown_progress():
        show_progress("Reading", 0, 5)
        terminal.wait_for("Reading")


def test_the_clock_goes_on_after_one_activity_has_finished(screen):
    terminal = screen(Terminal())
    with progress.shown_progress():
        terminal.wait_for("Working")
        show_progress("Reading", 5, 5)
        show_progress("Routing", 0, 0)
        terminal.wait_for("0:00:01")


@pytest.mark.parametrize(("stream", "quiet_seconds"), [(Terminal, 60), (io.StringIO, 0)])
def test_short_work_and_a_pipe_get_no_display(screen, stream, quiet_seconds):
    output, threads = screen(stream(), quiet_seconds), threading.active_count()
    with progress.shown_progress():
        show_progress("Reading", 0, 5)
        time.sleep(0.05)
    assert output.getvalue() == ""
    assert threading.active_count() <= threads
