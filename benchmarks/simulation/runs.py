"""Whole runs from zero: where the time goes, memory, recording and start-up."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrsim
from benchmarks.earlier import BEFORE, Earlier
from benchmarks.harness import TINY, heading, in_turn, instance, isolated, row, seconds, working

SCENARIOS = Path(__file__).parents[2] / "scenarios"
PDRSIM = sys.executable, "-m", "pdrsim"


def _run(scenario: dict[str, Any]) -> Iterator[Any]:
    yield pdrsim.run(TINY).verdict
    yield pdrsim.run(scenario)


def _middle_of_three(name: str, path: Path) -> tuple[Any, float]:
    results = []
    for _ in range(3):
        path.unlink(missing_ok=True)
        results.append(isolated(_run, instance(name, record={"file": str(path)})))
    return sorted(results, key=lambda result: working(result[0]))[1]


@click.command()
@BEFORE
def runs(before: Path | None) -> None:
    """The share of proofs, peak memory, file size, and the cost of recording."""
    heading("Network", "Rounds", "Seconds", "Proofs", "Recording", "Peak MB", "File MB")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("Cgd15", "Cpl1000", "Cpl2500"):
            path = Path(folder) / f"{name}.h5"
            summary, memory = _middle_of_three(name, path)
            spent, total = summary.seconds, working(summary)
            shares = f"{spent.proof / (total - spent.record):.1%}", f"{spent.record / total:.0%}"
            subprocess.run([*PDRSIM, "verify", path], check=True, capture_output=True)
            row(name, summary.rounds, total, *shares, memory, path.stat().st_size / 1e6)

        def timed(run: Callable[[Any], Any], name: str, record: Any) -> float:
            path.unlink(missing_ok=True)
            return working(run(instance(name, record=record)))

        sides = {"Now": pdrsim.run} | ({"Before": Earlier(before).run} if before else {})
        heading("Network", *(f"{side}: {what}" for side in sides for what in ("s", "recorded")))
        for name, repeats in (("Cpl1000", 11), ("Cpl2500", 3)):
            cases = itertools.product(sides.values(), (False, {"file": str(path)}))
            row(name, *in_turn([partial(timed, run, name, to) for run, to in cases], repeats))


@click.command()
def history() -> None:
    """One edge's load in every round of a long run on Cpl1000, from opening the file."""

    def read() -> None:
        with pdrsim.open(summary.trajectory) as run:
            assert len(run.history("load", edge=7)) == summary.rounds + 1

    with tempfile.TemporaryDirectory() as folder:
        keys = {
            "stop": {"when": "rounds", "max_rounds": 3000},
            "record": {"file": f"{folder}/a.h5"},
        }
        summary = pdrsim.run(instance("Cpl1000", **keys))
        (spent,) = in_turn([partial(seconds, read)], 3)
    heading("Rounds", "The run, s", "The history, s", "Ratio")
    row(summary.rounds, working(summary), spent, working(summary) / spent)


def _python(*arguments: Any, cache: str | None = None) -> float:
    """The seconds that a new process takes. With no cache given, it has an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache or folder}
        options: dict[str, Any] = {"cwd": folder, "env": environment, "capture_output": True}
        return seconds(partial(subprocess.run, [sys.executable, *arguments], check=True, **options))


@click.command()
def startup() -> None:
    """A first run and a later one from the command line, beside importing the libraries."""
    heading("Scenario", "First run s", "Later s", "First ÷ later", "Later ÷ imports")
    for name, repeats in (("default", 5), ("custom", 5), ("grid", 1)):
        run = partial(_python, "-m", "pdrsim", "run", SCENARIOS / f"{name}.yaml")
        imports = partial(_python, "-c", "import numba, scipy.sparse, h5py")
        with tempfile.TemporaryDirectory() as cache:
            first, later, least = in_turn([run, partial(run, cache=cache), imports], repeats)
        row(name, first, later, first / later, later / least)


EDITED = {
    "height": "def f(x, degree, p=1.0):\n    return x / degree + {} * p * (x / degree) ** 3\n",
    "congestion": "def f(overload, capacity, p=1.0):\n    return {} * overload**p\n",
    "rule": """import pdrsim
class Pipe(pdrsim.Edge):
    def step(self):
        for k in self.commodities:
            self.flow[k] += {} * (self.tail.height[k] - self.head.height[k]) / 2.2
f = pdrsim.Rule(edge=Pipe)
""",
}


@click.command()
def edits() -> None:
    """`pdrsim run` after an edit of a function or a class, and a sweep over a parameter."""
    heading("Scenario", "Edited", "No edit, s", "After an edit", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        file, large, factors = (
            Path(folder) / "f.py",
            Path(folder) / "large.yaml",
            itertools.count(1),
        )
        large.write_text(json.dumps(instance("Cpl500", record=True)))

        def run(scenario: Path, role: str, edit: bool) -> float:
            if edit or not file.exists():
                file.write_text(EDITED[role].format(1 + next(factors) / 1000))
            setting = "--set", f"{'model.' * (role != 'rule')}{role}={file}:f"
            return _python("-m", "pdrsim", "run", scenario, *setting, cache=folder)

        for scenario, role in itertools.product((SCENARIOS / "default.yaml", large), EDITED):
            edited, same = in_turn(
                [partial(run, scenario, role, edit) for edit in (True, False)], 5
            )
            row("Cpl500" if scenario == large else "default", role, same, edited, edited / same)

        heading("Values in a sweep", "Functions compiled")
        for count in (1, 20):
            file.write_text(EDITED["congestion"].format(count))
            before = set(Path(folder).rglob("*.nbc"))
            values = "model.congestion.p=" + ",".join(f"{1 + n / 10:g}" for n in range(count))
            settings = "--set", f"model.congestion={file}:f", "--vary", values
            _python("-m", "pdrsim", "sweep", large, *settings, cache=folder)
            row(count, len(set(Path(folder).rglob("*.nbc")) - before))
