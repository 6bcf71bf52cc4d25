"""A round under each rule, beside a user's rule, unreliable messages, and an earlier checkout."""

import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.earlier import BEFORE
from benchmarks.harness import ROOT, heading, in_turn, instance, row, seconds

BATCH_VALUES = 2e8  # A batch of rounds updates about so many flow values.
LONGEST_BATCH = 1000
UNRELIABLE = {"delay": 3, "loss": 0.3, "sleep": 0.3}
# For each line that it reads, it times a batch of rounds. At the end it tells its peak memory.
WORKER = """
import json, sys, time, pdrsim
from benchmarks.harness import peak_megabytes
simulation = pdrsim.Simulation(json.loads(sys.argv[1]))
for line in sys.stdin:
    started = time.perf_counter()
    simulation.step(rounds := int(line))
    print((time.perf_counter() - started) / rounds if rounds else peak_megabytes(), flush=True)
"""


def users_eso(edge: Any) -> float:
    return edge.flow + (edge.tail - edge.head) / 2


class UsersEso(pdrsim.Edge):
    def step(self) -> None:
        for k in self.commodities:
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2


def named_scenario(network: str, **keys: Any) -> dict[str, Any]:
    if network != "Abilene":
        return instance(network, **keys)
    links, traffic = (
        str(ROOT / f"scenarios/abilene/{n}.csv") for n in ("links", "synthetic_traffic")
    )
    return {"network": {"file": links, "links": "duplex"}, "demands": {"file": traffic}, **keys}


def _copied(rule: str) -> str:
    """Name a copy of a built-in rule's file, as a scenario names a user's rule."""
    copy = shutil.copy(ROOT / f"pdrsim/rules/{rule}.py", ROOT / f"outputs/copy_of_{rule}.py")
    return f"{copy}:rule"


def _in_checkout(
    folder: Path, scenario: dict[str, Any], exits: ExitStack
) -> Callable[[int], float]:
    environment = {**os.environ, "PYTHONPATH": str(folder), "OMP_WAIT_POLICY": "passive"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", WORKER, json.dumps(scenario)]
    worker = exits.enter_context(subprocess.Popen(command, cwd=folder, env=environment, **pipes))

    def ask(rounds: int) -> float:
        print(rounds, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    return ask


def _beside(before: Path, scenario: dict[str, Any], batch: int) -> list[float]:
    """The seconds of a round and the peak megabytes, now and before, in two new processes."""
    with ExitStack() as exits:
        workers = [_in_checkout(folder, scenario, exits) for folder in (ROOT, before.resolve())]
        return [
            *in_turn([partial(ask, batch) for ask in workers], 11),
            *(ask(0) for ask in workers),
        ]


@click.command()
@click.argument("network", default="Cpl1000")
@BEFORE
def rules(network: str, before: Path | None) -> None:
    """Users' rules, unreliable messages, and each rule beside an earlier checkout's."""
    values = pdrsim.Simulation(named_scenario(network)).flow.size
    batch = min(math.ceil(BATCH_VALUES / values), LONGEST_BATCH)
    heading("Round", "µs", "Beside", "µs", "Ratio")
    for label, other, keys in (
        ("A copy of eso.py, as a user's rule", "eso", {"rule": _copied("eso")}),
        ("A copy of wave.py, as a user's rule", "wave", {"rule": _copied("wave")}),
        ("A user's eso, as a class", "eso", {"rule": pdrsim.Rule(edge=UsersEso)}),
        ("A user's eso, as a function", "eso", {"rule": pdrsim.Rule(edge=users_eso)}),
        ("wave with delay 3, loss and sleep 0.3", "wave", {"rule": "wave", "messages": UNRELIABLE}),
    ):
        pair = [pdrsim.Simulation(named_scenario(network, **k)) for k in (keys, {"rule": other})]
        ours, theirs = in_turn([partial(seconds, partial(s.step, batch)) for s in pair], 15)
        row(label, 1e6 * ours / batch, other, 1e6 * theirs / batch, ours / theirs)
    if not before:
        return
    heading("Rule", "µs", "Before", "Ratio", "Its range in 3 pairs of processes", "MB", "Before")
    for rule in ("wave", "accelerated", "eso", "agd", "gdm"):
        # The first pair fills the caches of kernels, because compiling would add to the memory.
        found = np.array(
            [_beside(before, named_scenario(network, rule=rule), batch) for _ in range(4)]
        )[1:]
        (ours, theirs, *memory), ratios = np.median(found, axis=0), found[:, 0] / found[:, 1]
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        row(rule, 1e6 * ours, 1e6 * theirs, np.median(ratios), spread, *memory)
