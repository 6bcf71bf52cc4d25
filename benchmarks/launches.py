"""The host's time for a CUDA round, over a driver that does nothing. It says nothing of a GPU."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.harness import TINY, heading, row

HERE = Path(__file__).parent
# The checkout under test may be older than the mock, so the mock is loaded by its path.
WORKER = """
import json, os, runpy, sys, time
driver = runpy.run_path(sys.argv[1])["MockDriver"]()
driver.install()
from pdrsim.backends.engine import Engine
from pdrsim.scenario.load import Draft
experiment = Draft(json.loads(sys.argv[2])).settle().experiment
started = time.perf_counter()
engine = Engine(experiment.problem, experiment.dynamics, "cuda")
engine.restart()
engine.advance(1)
ready, times = time.perf_counter() - started, {}
for rounds in (1, 10, 100):
    for _ in range(25):
        started = time.perf_counter()
        engine.advance(rounds)
        times.setdefault(rounds, []).append((time.perf_counter() - started) / rounds)
print(json.dumps([ready, times]), flush=True)
os._exit(0)
"""


def _measure(checkout: Path, cache: str) -> tuple[float, dict[str, float]]:
    scenario = json.dumps({**TINY, "rule": "accelerated"})
    command = [sys.executable, "-W", "ignore", "-c", WORKER, HERE / "mock_driver.py", scenario]
    environment = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    ready, times = json.loads(subprocess.check_output(command, cwd=checkout, env=environment))
    return ready, {rounds: statistics.median(samples) for rounds, samples in times.items()}


@click.command()
@click.option(
    "--before",
    required=True,
    type=click.Path(exists=True, path_type=Path),
    help="An earlier checkout.",
)
def launches(before: Path) -> None:
    """The host's time for a CUDA round, and until a second process is ready."""
    with tempfile.TemporaryDirectory() as cache:
        folders = [HERE.parent, before.resolve()] * 2
        (first, _), (old_first, _), (second, ours), (old_second, theirs) = (
            _measure(folder, cache) for folder in folders
        )
    heading("Rounds in a call", "µs a round", "Before", "Ratio")
    for rounds, spent in ours.items():
        row(rounds, 1e6 * spent, 1e6 * theirs[rounds], theirs[rounds] / spent)
    heading("Seconds until the first round", "Now", "Before")
    row("The first process", first, old_first)
    row("A second", second, old_second)
