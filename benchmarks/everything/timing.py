"""Time one entry under one checkout, in processor seconds on one thread."""

import json
import os
import pty
import resource
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pdrsim
from benchmarks.everything.entries import Entry

CALLS = Path(__file__).with_name("calls.py")
COMPILING_SECONDS = 300


class Timing(NamedTuple):
    seconds: float = 0
    stopped: bool = False  # The limit ended it, so it takes longer than `seconds`.
    silence: float = 0  # The longest that a command left its terminal unchanged.
    error: str = ""


class Checkout:
    """A checkout of pdrsim, at work in a folder that holds the inputs."""

    def __init__(self, root: Path, folder: Path, limit: int) -> None:
        self.folder, self._limit = folder, limit
        threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        environment = {**os.environ, **threads, "PYTHONPATH": str(root.resolve()), "TERM": "xterm"}
        self._where: dict[str, Any] = {"cwd": folder, "env": environment}

    def time(self, entry: Entry) -> Timing:
        text = entry.text
        for field in ("calls", "rounds", "furthest", "commodities"):
            if f"{{{field}}}" in text:
                text = text.replace(f"{{{field}}}", str(self._fields()[field]))
        if entry.is_command:
            return self._command(text)
        print(json.dumps([text, self._limit]), file=self._worker.stdin, flush=True)
        return Timing(**json.loads(self._worker.stdout.readline()))

    def close(self) -> None:
        if "_worker" in vars(self):
            self._worker.communicate()

    def _fields(self) -> dict[str, Any]:
        with pdrsim.open(self.folder / "run.h5") as run:
            stored, names = run.stored_rounds, run.commodity_names
        # The round that lies furthest after a stored frame takes the most recomputing.
        _, end = max(pairwise(stored), key=lambda gap: gap[1] - gap[0])
        return {
            "calls": shlex.quote(str(CALLS)),
            "rounds": stored[-1],
            "furthest": end - 1,
            "commodities": shlex.join(f"--commodity={name}" for name in names[:10]),
        }

    @cached_property
    def _worker(self) -> Any:
        command = [sys.executable, "-W", "ignore", CALLS, "serve"]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, **pipes, **self._where)

    def _command(self, line: str) -> Timing:
        """A command that had to compile is run again."""
        program, *words = shlex.split(line)
        command = [sys.executable, *(["-m", program] if program == "pdrsim" else []), *words]
        timing, compiled = self._on_terminal(command)
        return self._on_terminal(command)[0] if compiled else timing

    def _on_terminal(self, command: list[str]) -> tuple[Timing, bool]:
        """Standard error is a terminal, so that the progress is drawn as a user would see it."""
        screen, terminal = pty.openpty()
        times, shown, compiled = [time.monotonic()], b"", False
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=terminal, **self._where
        )
        os.close(terminal)
        self._allow(process, self._limit)
        with suppress(OSError):  # Reading fails when the command has closed its terminal.
            while text := os.read(screen, 65536):
                times.append(time.monotonic())
                shown = (shown + text)[-500:]
                if b"Compiling kernels" in text:
                    compiled = True
                    self._allow(process, self._limit + COMPILING_SECONDS)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        times.append(time.monotonic())
        os.close(screen)
        seconds = usage.ru_utime + usage.ru_stime
        # Other work on the machine stretches the wall clock, so the gap is scaled back.
        gap = max(later - earlier for earlier, later in pairwise(times))
        silence = gap * min(1, seconds / (times[-1] - times[0]))
        error = shown.decode(errors="replace").strip() if process.returncode > 0 else ""
        return Timing(seconds, process.returncode < 0, silence, error), compiled

    @staticmethod
    def _allow(process: "subprocess.Popen[bytes]", seconds: int) -> None:
        resource.prlimit(process.pid, resource.RLIMIT_CORE, (0, 0))
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (seconds, resource.RLIM_INFINITY))
