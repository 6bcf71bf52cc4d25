"""Load time and memory as a list of demands grows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.harness import heading, isolated, peak_megabytes, problem_of, row, seconds

SIDE = 50


def _load(path: Path) -> Iterator[Any]:
    yield (idle := peak_megabytes())
    network = {"generator": {"name": "grid", "rows": SIDE, "columns": SIDE}}
    yield seconds(lambda: problem_of({"network": network, "demands": {"file": path}})), idle


@click.command()
def loading() -> None:
    """CSV files of 100,000 to 1,000,000 demands."""
    random = np.random.default_rng(0)
    heading("Rows", "Seconds", "µs per row", "MB above idle", "Bytes per row")
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 300_000, 1_000_000):
            path = Path(folder) / "demands.csv"
            rows = np.column_stack(
                [random.integers(SIDE**2, size=(count, 2)), random.uniform(1, 9, count)]
            )
            np.savetxt(path, rows, "%d,%d,%.4f", header="source,target,demand", comments="")
            (spent, idle), memory = isolated(_load, path)
            row(count, spent, 1e6 * spent / count, memory - idle, 1e6 * (memory - idle) / count)
