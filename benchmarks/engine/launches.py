"""The host's time for a CUDA round, over a driver that does nothing. It says nothing of a GPU."""

import json
import os
import statistics
import subprocess
import sys
import tempfile

import click

from benchmarks.harness import ROOT, TINY, heading, row

WORKER = """
import json, os, sys, time
from benchmarks.engine.mock_driver import MockDriver
driver = MockDriver()
driver.install()
from pdrsim.engine.engine import Engine
from pdrsim.inputs.scenario.reader import RawScenario
experiment = RawScenario(json.loads(sys.argv[1])).settle().experiment
started = time.perf_counter()
engine = Engine(experiment.problem, experiment.algorithm, "cuda")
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


def _measure(cache: str) -> tuple[float, dict[str, float]]:
    command = [sys.executable, "-W", "ignore", "-c", WORKER, json.dumps(TINY)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    ready, times = json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))
    return ready, {rounds: statistics.median(samples) for rounds, samples in times.items()}


@click.command()
def launches() -> None:
    """The host's time for a CUDA round, and until a second process is ready."""
    with tempfile.TemporaryDirectory() as cache:
        (first, _), (second, times) = _measure(cache), _measure(cache)
    heading("Rounds in a call", "µs a round")
    for rounds, spent in times.items():
        row(rounds, 1e6 * spent)
    click.echo(f"\nA first process is ready in {first:.1f} s, and a second in {second:.2f} s.")
