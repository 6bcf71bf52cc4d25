"""The time to read each format, and to run a list of events, at ten times the size."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.harness import heading, in_turn, isolated, peak_megabytes, problem_of, row, seconds
from tests.formats import writers

SIDE = 50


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


def _load(path: Path) -> Iterator[Any]:
    yield (idle := peak_megabytes())
    network = {"generator": {"name": "grid", "rows": SIDE, "columns": SIDE}}
    yield seconds(lambda: problem_of({"network": network, "demands": {"file": path}})), idle


@click.command()
def loading() -> None:
    """Every reader, and events, at two sizes. Then the memory for a million demands."""
    heading("Input", "Size", "ms", "ms at 10 times the size", "Ratio")
    for writer in (*writers.WRITERS, _undirected, _gmns):
        label = writer.__name__.removeprefix("write").strip("_")
        _compare(label, partial(_written, writer), problem_of, 4000)
    _compare("events, read and run", _events, pdrsim.run, 1000)

    random, count = np.random.default_rng(0), 10**6
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "demands.csv"
        rows = np.column_stack(
            [random.integers(SIDE**2, size=(count, 2)), random.uniform(1, 9, count)]
        )
        np.savetxt(path, rows, "%d,%d,%.4f", header="source,target,demand", comments="")
        (spent, idle), memory = isolated(_load, path)
    click.echo(f"\nA million demands take {spent:.1f} s and {memory - idle:.0f} MB.")
