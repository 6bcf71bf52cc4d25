"""What the benchmarks share: instances, timing, and fresh processes for peak memory."""

import multiprocessing
import os
import resource
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from pdrsim import PdrsimWarning
from pdrsim.compiler import kernels
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.problem.problem import Problem

warnings.simplefilter("ignore", PdrsimWarning)  # Some TNTP headers miscount their nodes.
kernels.INTERPRETING_SECONDS = 0  # Measure compiled kernels, even if the cache is empty.

ROOT = Path(__file__).parent.parent
BACKEND = click.option(
    "--backend", type=click.Choice(["cpu", "cuda"]), default="cpu", show_default=True
)
TINY = {
    "network": {"generator": {"name": "grid", "rows": 6, "columns": 6, "capacity": 10}},
    "demands": {"generator": {"name": "random", "count": 100}},
    "record": False,
}


def data_folder() -> Path:
    if "PDRSIM_DATA" not in os.environ:
        raise click.UsageError("Set PDRSIM_DATA to the folder that docs/performance.md describes.")
    return Path(os.environ["PDRSIM_DATA"]).resolve()


def instance(name: str, scale: float = 1.0, merge: str = "origin", **keys: Any) -> dict[str, Any]:
    """The scenario of one of the paper's networks, of a TNTP one, or of a backbone."""
    if (backbone := data_folder() / f"nodelink/{name}.json").exists():
        demands = {"generator": "gravity", "scale": scale, "merge": merge}
        return {"network": {"file": str(backbone)}, "demands": demands, "record": False, **keys}
    files = data_folder() / f"paper/{name}.txt", data_folder() / f"paper/D{name[1:]}.txt"
    for pattern in ("tntp/{}_{}.tntp", "cities/{}_{}.tntp.gz"):
        if not files[0].exists():
            files = tuple(data_folder() / pattern.format(name, part) for part in ("net", "trips"))
    demands = {"file": str(files[1]), "scale": scale, "merge": merge}
    return {"network": {"file": str(files[0])}, "demands": demands, "record": False, **keys}


def problem_of(scenario: dict[str, Any]) -> Problem:
    return RawScenario(scenario).settle().experiment.problem


def working(summary: Any) -> float:
    """A run's seconds without loading and compiling."""
    return summary.seconds.total - summary.seconds.load - summary.seconds.compile


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def in_turn(actions: Sequence[Callable[[], float]], repeats: int) -> list[float]:
    """The median of what each action returns. They alternate, so that noise falls on all alike."""
    samples = [[action() for action in actions] for _ in range(repeats + 1)][1:]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Unlike ru_maxrss, this does not include the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1.024e-3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _child(pipe: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    for message in function(*arguments):
        pipe.send((message, peak_megabytes()))


def isolated(
    function: Callable[..., Iterable[Any]], *arguments: Any, limit: float | None = None
) -> tuple[Any, float]:
    """Run a generator in a new process. It yields when it is ready, and then its result.

    Returns the result, or None if it took longer than `limit`, and the process's peak memory.
    """
    context = multiprocessing.get_context("spawn")
    mine, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, function, arguments))
    process.start()
    theirs.close()
    try:
        ready = mine.recv()
        return mine.recv() if mine.poll(limit) else (None, ready[1])
    finally:
        process.kill()
        process.join()


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.3g}" if isinstance(cell, float) and abs(cell) < 1000 else f"{cell:,.0f}"


def row(*cells: Any) -> None:
    """A line of a Markdown table."""
    click.echo(f"| {' | '.join(map(_text, cells))} |")


def heading(*cells: str) -> None:
    click.echo()
    row(*cells)
    row(*["---"] * len(cells))
