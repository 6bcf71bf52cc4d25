"""Imbalances as a user reads them: added up in float64, to the same bits wherever the flow lies."""

from functools import cache

import numpy as np

from pdrsim.compiler.kernels import Kernel, few_values
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group, inverse
from pdrsim.trajectory.state import by_users_vertex

# Each vertex has a run of terms, first its edges and then its supplies. An edge's term has the row
# of its flow, the sign of its flow in that row, and 1 at its head or −1 at its tail.
ROW, DIRECTION, END = range(3)
COMMODITY = 0  # A supply's term uses only this column.


def _add_up(
    terms: Array, start: Array, supply: Array, sums: Array, flow: Array, out: Array
) -> None:
    for vertex in range(len(out)):
        sums[:] = 0.0
        for term in range(start[2 * vertex], start[2 * vertex + 1]):
            row = flow[terms[term, ROW]]
            direction, end = np.float64(terms[term, DIRECTION]), np.float64(terms[term, END])
            for k in range(len(sums)):
                own = direction * row[k]
                sums[k] += 0.0 if own < 0.0 else end * own
        for term in range(start[2 * vertex + 1], start[2 * vertex + 2]):
            sums[terms[term, COMMODITY]] += supply[term]
        for k in range(len(sums)):
            out[vertex, k] = sums[k]


@cache
def _kernel(precision: np.dtype) -> Kernel:
    return Kernel(_add_up, variant=precision.name, small=few_values, _nrt=False).trust_types()


class Balance:
    """What some of the user's vertices add up: the flow on `edges`, and their supplies."""

    def __init__(
        self, network: Network, vertices: Array, places: tuple[Array, Array] | None = None
    ) -> None:
        """The flow has a row for each of `edges`, unless `places` gives every edge of the expanded
        network a row and a sign."""
        self._expansion = expansion = Expansion(network)
        self._vertices, self._halves = vertices, np.union1d(vertices, network.arrivals[vertices])
        self._has_shown_order = np.array_equal(vertices, self._halves)
        self._rows = inverse(self._halves, expansion.vertex_count)
        ends = self._rows[np.column_stack([expansion.heads, expansion.tails])]
        self.edges = np.flatnonzero((ends >= 0).any(axis=1))  # The helpers' follow the user's.
        rows, side = np.nonzero((ends := ends[self.edges]) >= 0)
        self._owners, directions = ends[rows, side], np.ones_like(rows)
        if places:
            rows, directions = (values[self.edges[rows]] for values in places)
        self._edge_terms = np.column_stack([rows, directions, 1 - 2 * side])
        self._problem: Problem | None = None

    def _terms_of(self, problem: Problem) -> tuple[Array, ...]:
        """The kernel's first arguments, of which the last is a row for it to work in."""
        vertices, commodities, amounts = self._expansion.supplies(problem.demands)
        mine = (rows := self._rows[vertices]) >= 0
        keys = np.append(2 * self._owners, 2 * rows[mine] + 1)
        start, order = group(keys, 2 * len(self._halves))
        supply_terms = np.zeros((np.count_nonzero(mine), 3), np.int64)
        supply_terms[:, COMMODITY] = commodities[mine]
        terms = np.vstack([self._edge_terms, supply_terms])
        supplies = np.append(np.zeros(len(self._owners)), amounts[mine] * problem.scale)
        sums = np.empty(problem.demands.commodity_count)
        return terms[order].astype(np.int64), start, supplies[order], sums

    def imbalance(self, problem: Problem, flow: Array) -> Array:
        """Inflow − outflow + supply."""
        if problem is not self._problem:
            self._shape = len(self._halves), problem.demands.commodity_count
            self._terms, self._problem = self._terms_of(problem), problem
        totals = np.empty(self._shape, flow.dtype)
        if not flow.flags.carray:  # The kernel is compiled for writable rows that lie end to end.
            flow = flow.copy()
        _kernel(flow.dtype)(*self._terms, flow, totals)
        return totals if self._has_shown_order else self._shown(problem, totals)

    def crossing(self, problem: Problem, flow: Array, sign: int) -> Array:
        """The inflow, or with the sign −1 the outflow."""
        chosen = self._edge_terms[:, END] == sign
        totals = np.zeros((len(self._halves), flow.shape[1]))
        np.add.at(totals, self._owners[chosen], flow[self._edge_terms[chosen, ROW]])
        return self._shown(problem, totals)

    def _shown(self, problem: Problem, totals: Array) -> Array:
        return by_users_vertex(problem, self._vertices, lambda halves: totals[self._rows[halves]])


def imbalance_of(problem: Problem, flow: Array, helper_flow: Array) -> Array:
    balance = Balance(problem.network, np.arange(problem.network.vertex_count))
    return balance.imbalance(problem, np.vstack([flow, helper_flow])[balance.edges])
