"""Two MPI ranks of one thread each, beside one process with two threads."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.harness import heading, in_turn, instance, problem_of, row
from pdrsim.engine import region
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.ordering import banded_order, clustered_order

# The command line, which then writes down its peak memory.
LAUNCH = """
import atexit, os, pathlib, runpy
from benchmarks.harness import peak_megabytes
path = pathlib.Path(os.environ["PEAKS"], f"{os.getpid()}.peak")
atexit.register(lambda: path.write_text(str(peak_megabytes())))
runpy.run_module("pdrsim")
"""


def _run(scenario: dict[str, Any], ranks: int) -> tuple[dict[str, Any], float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scenario.yaml"
        path.write_text(json.dumps(scenario))
        launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
        output = ["--out", f"{folder}/run.h5"] * bool(scenario["record"])
        result = subprocess.run(
            [*launcher, sys.executable, "-c", LAUNCH, "run", str(path), "--json", *output],
            env={**os.environ, "NUMBA_NUM_THREADS": str(2 // ranks), "PEAKS": folder},
            capture_output=True,
            check=True,
        )
        peaks = [float(peak.read_text()) for peak in Path(folder).glob("*.peak")]
        return json.loads(result.stdout), max(peaks)


@click.command()
def ranks() -> None:
    """Round time on Cpl2500, memory on a larger grid, and the size of borders."""
    timed = instance("Cpl2500", stop={"when": "rounds", "max_rounds": 150})
    alone, shared = in_turn(
        [partial(lambda n: _run(timed, n)[0]["seconds"]["rounds"] / 150, n) for n in (1, 2)], 3
    )
    large = {
        "network": {"generator": {"name": "grid", "rows": 88, "columns": 88}},
        "demands": {"generator": {"name": "random", "count": 80_000}},
        "stop": {"when": "rounds", "max_rounds": 20},
        "record": True,
    }
    whole, part = (_run(large, count)[1] for count in (1, 2))
    heading("", "One process", "Each of two ranks", "Ratio")
    row("Round on Cpl2500, ms", 1e3 * alone, 1e3 * shared, shared / alone)
    row("Peak MB on an 88 × 88 grid, with proof and recording", whole, part, part / whole)

    graph = Expansion(problem_of(timed).network)
    orders = [
        order(graph.tails, graph.heads, graph.vertex_count)
        for order in (banded_order, clustered_order)
    ]
    heading(
        "Parts of Cpl2500", "Ghost vertices per rank: banded slices", "clustered slices", "METIS"
    )
    for parts in (2, 10, 50):
        ghosts = []
        for owners in (
            *(region.slices(graph, order, parts) for order in orders),
            region.multilevel(graph, parts),
        ):
            crossing = owners[graph.tails] != owners[graph.heads]
            ghosts.append(
                len(np.unique((graph.heads * parts + owners[graph.tails])[crossing])) / parts
            )
        row(parts, *ghosts)
