"""A height that is looked up in the tables that model/tables.py makes, and is never called."""

from typing import Any

import numpy as np

from pdrsim.agents.agent import INDEX, WORKER, given
from pdrsim.agents.engine_view import EngineView
from pdrsim.agents.functions import LinearHeight
from pdrsim.agents.lanes import my_share, total
from pdrsim.compiler.views import FLOAT32, INT, Numbers, Scratch, Setting, Viewer
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real


def fetch(table: Array, cells: Array, terms: tuple[Array, ...]) -> None:
    """Fill each row of `terms` with one term of the cells. A cell holds an even number of terms."""
    width = len(terms) + len(terms) % 2
    for k in my_share(len(cells)):
        for term in range(len(terms)):
            terms[term][k] = table[int(cells[k]) * width + term]


def table_members(role: str) -> dict[str, Any]:
    """Make the members of a Table, whose role is "inverse" or "mean"."""
    return {
        "terms": Numbers(INDEX, key=f"{role}.terms"),
        "scale": Setting(key=f"{role}.scale"),
        "rate": Setting(FLOAT32, f"{role}.rate"),
        "first": Setting(FLOAT32, f"{role}.first"),
        "negligible": Setting(key=f"{role}.negligible"),
    }


class Table(EngineView):
    cells = Scratch(WORKER)

    def look_up(self, values: Array, factor: Real, terms: tuple[Array, ...]) -> None:
        """Fetch the terms of the cell of each value × factor.

        A float's bits grow almost as its logarithm does, so they number cells of geometric width.
        Negative values have the second half of the table.
        """
        cells_per_sign = np.float32(len(self.terms) // (len(terms) + len(terms) % 2) // 2)
        scale, cells = factor * self.scale, self.cells
        for k in my_share(len(values)):
            bits = np.float32(abs(values[k]) * scale).view(np.int32)
            cell = np.float32(bits) * self.rate - self.first
            cell = cell if cell > np.float32(0) else np.float32(0)
            cell = cell if cell < cells_per_sign - np.float32(1) else cells_per_sign - np.float32(1)
            cells[k] = cell + (cells_per_sign if values[k] < 0.0 else np.float32(0))
        fetch(self.terms, cells, terms)


class TabulatedHeight(LinearHeight):
    intercepts, slopes, curvatures = Scratch(WORKER), Scratch(WORKER), Scratch(WORKER)
    _table = given("height.table", INT)  # Vertices with the same arguments share their tables.
    _inverse, _mean = Viewer("inverse"), Viewer("mean")

    @property
    def inverse(self) -> Table:
        """Near a height, |imbalance| = intercept + slope × |height|."""
        return self._inverse(self._worker, self._table)

    def energy(self, imbalances: Array, if_linear: Real) -> Real:
        mean = self._mean(self._worker, self._table)
        intercepts, slopes, curvatures = terms = self.intercepts, self.slopes, self.curvatures
        mean.look_up(imbalances, 1.0, terms)
        energy = 0.0
        for k in my_share(len(imbalances)):
            x = abs(imbalances[k]) * mean.scale
            energy += x * (intercepts[k] + x * (slopes[k] + x * curvatures[k]))
        return total(energy)
