"""A round under each rule, beside a user's rule, unreliable messages, and an earlier checkout."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrsim
from benchmarks.harness import heading, in_turn, instance, row, seconds

BATCH = 8
UNRELIABLE = {"delay": 3, "loss": 0.3, "sleep": 0.3}
# It times a batch of rounds for each line that it reads, or says nan if it lacks the rule.
WORKER = f"""
import json, sys, time, pdrsim
try:
    simulation = pdrsim.Simulation(json.loads(sys.argv[1]))
except pdrsim.InputError:
    simulation = None
for _ in sys.stdin:
    started = time.perf_counter()
    simulation and simulation.step({BATCH})
    print(time.perf_counter() - started if simulation else "nan", flush=True)
"""


def users_eso(edge: Any) -> float:
    return edge.flow + (edge.tail - edge.head) / 2


def _in_checkout(folder: Path, scenario: dict[str, Any], exits: ExitStack) -> Callable[[], float]:
    environment = {**os.environ, "PYTHONPATH": str(folder), "OMP_WAIT_POLICY": "passive"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", WORKER, json.dumps(scenario)]
    worker = exits.enter_context(subprocess.Popen(command, cwd=folder, env=environment, **pipes))

    def batch() -> float:
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    return batch


@click.command()
@click.argument("network", default="Cpl1000")
@click.option("--before", type=click.Path(exists=True, path_type=Path), help="An earlier checkout.")
def rules(network: str, before: Path | None) -> None:
    """A user's eso, unreliable messages, and each rule beside an earlier checkout's."""
    heading("Round", "ms", "Beside", "ms", "Ratio")
    for label, other, keys in (
        ("A user's eso", "eso", {"rule": pdrsim.Rule(edge=users_eso)}),
        ("wave with delay 3, loss and sleep 0.3", "wave", {"rule": "wave", "messages": UNRELIABLE}),
    ):
        pair = [pdrsim.Simulation(instance(network, **k)) for k in (keys, {"rule": other})]
        ours, theirs = in_turn([partial(seconds, partial(s.step, BATCH)) for s in pair], 41)
        row(label, 1e3 * ours / BATCH, other, 1e3 * theirs / BATCH, ours / theirs)
    for rule in ("wave", "accelerated", "eso", "agd", "gdm") if before else ():
        with ExitStack() as exits:
            folders = Path(__file__).parent.parent, before.resolve()
            scenario = instance(network, rule=rule)
            ours, theirs = in_turn([_in_checkout(f, scenario, exits) for f in folders], 41)
        row(rule, 1e3 * ours / BATCH, "before", 1e3 * theirs / BATCH, ours / theirs)
