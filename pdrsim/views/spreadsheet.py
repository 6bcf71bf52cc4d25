"""CSV that keeps numbers at full precision, and keeps the user's text from running as a formula."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.signals import FINGERPRINT, RESTART, SCALARS
from pdrsim.formats.numbers import PLAIN
from pdrsim.problem.network import utilisation
from pdrsim.proofs.peeling import paths_of, without_cycles
from pdrsim.trajectory.reader import StoredRun

Table = Iterator[Sequence[Any]]  # A header, and then rows.


def cell(value: Any) -> Any:
    if isinstance(value, str):
        risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        number = PLAIN.fullmatch(value) and not value[-1].isalpha()  # -inf would run.
        return f"'{value}" if risky and not number else value
    return None if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(cell, row) for row in rows)


def routing_table(stored: StoredRun) -> Table:
    problem = stored.experiment.final_problem
    names = problem.network.vertex_names
    ends = problem.network.edge_ends()
    demands = problem.demands
    yield "source", "target", "amount", "edges", "path"
    for demand, amount, edges in paths_of(problem, stored.routing()):
        source, target = names[demands.sources[demand]], names[demands.targets[demand]]
        path = " → ".join([source, *(ends[edge][1] for edge in edges)])
        yield source, target, amount, " ".join(map(str, edges)), path


def edge_table(stored: StoredRun) -> Table:
    """A shared link's utilisation is of both ways together, and its price is on its first edge."""
    problem = stored.experiment.final_problem
    network, prices = problem.network, stored.read("proof/prices")
    load = np.zeros(network.edge_count)
    for edges, amounts in without_cycles(problem, stored.routing()):
        load[edges] += amounts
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
