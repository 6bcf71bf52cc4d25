"""Whole runs from zero: where the time goes, memory, recording and start-up."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrsim
from benchmarks.harness import TINY, heading, in_turn, instance, isolated, row, seconds, working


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
def runs() -> None:
    """The share of proofs, peak memory, file size, and the cost of recording."""
    heading("Network", "Verdict", "Rounds", "Seconds", "Proofs", "Recording", "Peak MB", "File MB")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("Cgd15", "Cpl1000", "Cpl2500"):
            path = Path(folder) / f"{name}.h5"
            summary, memory = _middle_of_three(name, path)
            spent, total = summary.seconds, working(summary)
            shares = f"{spent.proof / (total - spent.record):.1%}", f"{spent.record / total:.0%}"
            row(
                name,
                summary.verdict,
                summary.rounds,
                total,
                *shares,
                memory,
                path.stat().st_size / 1e6,
            )

        def timed(record: Any) -> float:
            path.unlink(missing_ok=True)
            return working(pdrsim.run(instance("Cpl1000", record=record)))

        plain, recorded = in_turn([partial(timed, False), partial(timed, {"file": str(path)})], 11)
    click.echo(
        f"\nRecording adds {recorded / plain - 1:.1%} to Cpl1000: {recorded:.2f} s against "
        f"{plain:.2f} s."
    )


@click.command()
def startup() -> None:
    """The default scenario from the command line, beside importing its libraries."""
    scenario = Path(__file__).parent.parent / "scenarios" / "default.yaml"
    with tempfile.TemporaryDirectory() as folder:
        commands = (
            ["-c", "import numba, scipy.sparse, h5py"],
            ["-m", "pdrsim", "run", str(scenario)],
        )
        launch = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        imports, run = in_turn(
            [partial(seconds, partial(launch, [sys.executable, *c])) for c in commands], 9
        )
    click.echo(
        f"The run takes {run:.2f} s, which is {run / imports:.2f} times the imports' "
        f"{imports:.2f} s."
    )
