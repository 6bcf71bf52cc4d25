"""CSV that keeps numbers at full precision, and keeps the user's text from running as a formula."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.signals import FINGERPRINT, RESTART, SCALARS
from pdrsim.formats.numbers import PLAIN
from pdrsim.paths.arcs import ArcGraph
from pdrsim.paths.splitting import paths_of, without_cycles
from pdrsim.problem.network import utilisation
from pdrsim.trajectory.reader import StoredRun

Table = Iterator[Sequence[Any]]  # A header, and then rows.


def cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    if not (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return value
    number = PLAIN.fullmatch(value) and not value[-1].isalpha()  # -inf would run.
    return value if number else f"'{value}"


def _field(value: Any) -> str:
    text = "" if (value := cell(value)) is None else str(value)
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """The csv module looks at each character in turn, which doubles the time to export paths."""
    with path.open("w", newline="", encoding="utf-8") as file:
        file.writelines(",".join(map(_field, row)) + "\r\n" for row in rows)


def routing_table(stored: StoredRun) -> Table:
    problem = stored.experiment.final_problem
    network, demands = problem.network, problem.demands
    names = np.array(network.vertex_names, object)
    numbers = np.arange(network.edge_count).astype(str).astype(object)
    arrivals = names[network.heads]
    yield "source", "target", "amount", "edges", "path"
    for demand, amount, edges in paths_of(ArcGraph(problem), stored.routing()):
        source, target = names[demands.sources[demand]], names[demands.targets[demand]]
        path = " → ".join([source, *arrivals[edges].tolist()])
        yield source, target, amount, " ".join(numbers[edges].tolist()), path


def edge_table(stored: StoredRun) -> Table:
    """A shared link's utilisation is of both ways together, and its price is on its first edge."""
    problem = stored.experiment.final_problem
    network, prices = problem.network, stored.read("proof/prices")
    graph, load = ArcGraph(problem), np.zeros(network.edge_count)
    for flow in without_cycles(graph, stored.routing()):
        load[graph.topology.edge] += flow
    if network.shared:
        prices[1::2] = 0
    shares = utilisation(network.pooled(load), problem.capacities)
    rows = np.column_stack([problem.capacities, load, shares, prices]).tolist()
    yield "edge", "source", "target", "capacity", "load", "utilisation", "price"
    for edge, ends in enumerate(network.edge_ends()):
        yield edge, *ends, *rows[edge]


def round_table(stored: StoredRun) -> Table:
    shown = [column for column in range(len(SCALARS)) if column not in (RESTART, FINGERPRINT)]
    yield "round", *(SCALARS[column] for column in shown)
    for round, values in enumerate(stored.scalars[:, shown].tolist()):
        yield round, *values
