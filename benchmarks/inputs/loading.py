"""The time to read each format, and to run a list of events, at ten times the size."""

import json
import math
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import pdrsim
from benchmarks.earlier import BEFORE, in_checkout
from benchmarks.harness import (
    ROOT,
    heading,
    in_turn,
    instance,
    problem_of,
    row,
    seconds,
    working,
)
from tests.inputs.formats import writers

SIDE, ROWS = 50, 2_000_000
# The seconds of reading and checking, and the peak memory of the whole process.
WORKER = """
import contextlib, io, json, sys, tempfile
from benchmarks.harness import peak_megabytes, seconds
from pdrsim.cli import main
with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
    print(sys.argv[1], file=file, flush=True)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        spent = seconds(lambda: main(["check", file.name], standalone_mode=False))
print(json.dumps([spent, peak_megabytes()]))
"""
# pandas gets a new process too, since memory that is touched for the first time is slower.
PEER = """
import json, sys, pandas
from benchmarks.harness import seconds
print(json.dumps(seconds(lambda: pandas.read_csv(json.loads(sys.argv[1])))))
"""


def _written(writer: Callable[..., Any], size: int) -> dict[str, Any]:
    """A network and demands of about `size` rows each. A matrix has that many cells."""
    random = np.random.default_rng(0)
    matrix = writer in (writers.write_tsv_matrix, writers.write_xlsx, writers.write_omx)
    count = round(size**0.5) if matrix else 300
    names = list(map(str, range(1, count + 1)))
    ends = [(n % count, random.integers(count)) for n in range(size)]
    pairs = [divmod(n, count) for n in random.choice(count**2, min(size, count**2), replace=False)]
    edges, demands = ([(names[a], names[b], 2.5) for a, b in rows] for rows in (ends, pairs))
    files = [Path(name).resolve() for name in writer(names, edges, demands)]
    return {"network": files[0], "demands": files[1]}


def _undirected(names: list[str], edges: list[Any], demands: list[Any]) -> tuple[str, str]:
    network, traffic = writers.write_graphml(names, edges, demands)
    Path(network).write_text(Path(network).read_text().replace('"directed"', '"undirected"'))
    return network, traffic


def _gmns(names: list[str], edges: list[Any], demands: list[Any]) -> tuple[str, str]:
    tables = {
        "link.csv": (
            "from_node_id,to_node_id,capacity,lanes,directed",
            [(*e, 2, 1) for e in edges],
        ),
        "node.csv": ("node_id,zone_id,x_coord,y_coord", [(n, f"z{n}", n, n) for n in names]),
        "od.csv": ("o_zone_id,d_zone_id,volume", [(f"z{a}", f"z{b}", x) for a, b, x in demands]),
    }
    for name, (header, rows) in tables.items():
        Path(name).write_text("\n".join([header, *(",".join(map(str, r)) for r in rows)]))
    return "link.csv", "od.csv"


def _events(count: int) -> Path:
    events = [{"round": n, "capacity": [0, 1, 90 + n % 7]} for n in range(count)]
    scenario = {
        "network": {"generator": "grid"},
        "demands": {"generator": "random"},
        "events": events,
        "record": False,
    }
    Path("events.yaml").write_text(json.dumps(scenario))
    return Path("events.yaml").resolve()


def _compare(label: str, make: Callable[[int], Any], work: Callable[[Any], Any], size: int) -> None:
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        actions = []
        for folder, count in ((small, size), (large, 10 * size)):
            with chdir(folder):
                actions.append(partial(seconds, partial(work, make(count))))
        less, more = in_turn(actions, 3)
    row(label, size, 1e3 * less, 1e3 * more, more / less)


def _large_inputs(folder: Path) -> dict[str, dict[str, Any]]:
    random, count = np.random.default_rng(0), SIDE**2
    sites = np.array([f"site {number}" for number in range(count)])
    ring = {"source": sites, "target": np.roll(sites, 1), "capacity": 1e6}
    pd.DataFrame(ring).to_csv(folder / "links.csv", index=False)
    network = {"file": str(folder / "links.csv"), "links": "duplex"}
    sources, targets = np.divmod(np.sort(random.choice(count**2, ROWS, replace=False)), count)
    columns = {"source": sites[sources], "target": sites[targets]}
    pd.DataFrame(columns | {"demand": random.uniform(1, 9, ROWS).round(6)}).to_csv(
        folder / "list.csv", index=False
    )
    names = sites[: math.isqrt(ROWS)]
    square = random.uniform(1, 9, (len(names), len(names))).round(6)
    pd.DataFrame(square, names, names).to_csv(folder / "matrix.csv")
    return {
        "2 million rows of CSV": {"network": network, "demands": str(folder / "list.csv")},
        "A CSV matrix of as many cells": {
            "network": network,
            "demands": str(folder / "matrix.csv"),
        },
        "Philadelphia": instance("Philadelphia"),
        "ASN2k, with gravity's matrix": instance("ASN2k"),
    }


@click.command("large-files")
@BEFORE
def large_files(before: Path | None) -> None:
    """Seconds and memory to check large inputs, beside pandas.read_csv or the margin's time."""
    checkouts = [ROOT, before] if before else [ROOT]
    earlier = ["Before: s", "MB"] if before else []
    heading("Input", "Seconds", "MB", "Beside", "Seconds", "Ratio", *earlier)
    with tempfile.TemporaryDirectory() as folder:
        for label, scenario in _large_inputs(Path(folder)).items():
            runs = [[in_checkout(c, WORKER, scenario) for c in checkouts] for _ in range(3)]
            ours, *theirs = np.median(runs, axis=0)
            if isinstance(path := scenario["demands"], str):
                peer, spent = "read_csv", np.median([in_checkout(ROOT, PEER, path) for _ in runs])
            else:
                peer, spent = "margin", working(pdrsim.margin(scenario))
            row(label, *ours, peer, spent, ours[0] / spent, *np.ravel(theirs))


@click.command()
def loading() -> None:
    """Every reader, and events, at two sizes."""
    heading("Input", "Size", "ms", "ms at 10 times the size", "Ratio")
    for writer in (*writers.WRITERS, _undirected, _gmns):
        label = writer.__name__.removeprefix("write").strip("_")
        _compare(label, partial(_written, writer), problem_of, 4000)
    _compare("events, read and run", _events, pdrsim.run, 1000)
