"""Look a height up in the tables that model/tables.py makes."""

import numpy as np

from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import Constants, Graph
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.tables import Cells
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real


def look_up(
    values: Array,
    factor: Real,
    table: Array,
    cells: Cells,
    entries: Array,
    terms: tuple[Array, ...],
) -> None:
    """Fetch the entry for each value × factor."""
    first, step = lanes()
    side, scale = np.float32(len(table) // 2), factor * cells.scale
    for commodity in range(first, len(values), step):
        bits = np.float32(abs(values[commodity]) * scale).view(np.int32)
        cell = np.float32(bits) * cells.rate - cells.first
        cell = cell if cell > np.float32(0) else np.float32(0)
        cell = cell if cell < side - np.float32(1) else side - np.float32(1)
        entries[commodity] = cell + (side if values[commodity] < 0 else np.float32(0))
    fetch(table, entries, terms)


def fetch(table: Array, entries: Array, terms: tuple[Array, ...]) -> None:
    first, step = lanes()
    for commodity in range(first, len(entries), step):
        for term in range(len(terms)):
            terms[term][commodity] = table[int(entries[commodity]), term]


def energy(vertex: int, graph: Graph, constants: Constants, scratch: Array) -> Real:
    """The vertex's term in z, per unit."""
    first, step = lanes()
    imbalance, cells, found = scratch[GATHERED], constants.cells[1], real(0)
    constant, slope, bend = terms = scratch[2], scratch[3], scratch[4]
    look_up(imbalance, real(1), graph.mean[graph.table[vertex]], cells, scratch[0], terms)
    for commodity in range(first, len(imbalance), step):
        x = abs(imbalance[commodity]) * cells.scale
        found += x * (constant[commodity] + x * (slope[commodity] + x * bend[commodity]))
    return total(found)
