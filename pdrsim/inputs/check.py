"""How a scenario's inputs were understood, and what in them or in its functions looks wrong."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.inputs.scenario.readings import Reading
from pdrsim.problem.problem import Problem, pathless
from pdrsim.support.errors import PdrsimWarning
from pdrsim.support.wording import printable, quote

FAR_APART = 1e4  # Between the demands and the capacities, this suggests two different units.


@dataclass(frozen=True)
class Check:
    problem: Problem
    readings: tuple[Reading, ...]
    doubts: list[str]
    assumed: list[str]

    @property
    def total_capacity(self) -> float:
        """A duplex link counts each way, and a shared link once."""
        network = self.problem.network
        return float(network.capacities[network.counted_once(np.arange(network.edge_count))].sum())

    @property
    def total_demand(self) -> float:
        return float(self.problem.amounts.sum())

    def as_dict(self) -> dict[str, Any]:
        network, series = self.problem.network, self.problem.demands.series
        keys = "name", "format", "found", "used", "unused"
        return {
            "vertices": network.vertex_count,
            "edges": network.edge_count,
            "demands": len(self.problem.demands),
            "total_capacity": self.total_capacity if math.isfinite(self.total_capacity) else None,
            "total_demand": self.total_demand,
            "intervals": len(series) if series else 1,
            "notes": [*map(str, self.readings), *self.doubts],
            "inputs": [{key: getattr(reading, key) for key in keys} for reading in self.readings],
            "assumed": self.assumed,
        }


def check(raw_scenario: RawScenario) -> Check:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PdrsimWarning)
        scenario = raw_scenario.settle()
    doubts = [str(item.message) for item in caught if item.category is PdrsimWarning]
    problem = scenario.experiment.problem
    doubts += filter(None, [problem.network.details.faults.get("upgrade")])
    if series := problem.demands.series:  # The totals are those of the busiest interval.
        problem = problem.with_demands(problem.demands.at(int(series.totals.argmax())))
    doubts += _oddities(problem, are_limits="delay" not in scenario.goal.reads)
    return Check(problem, scenario.readings, list(map(printable, doubts)), scenario.assumed)


def _oddities(problem: Problem, are_limits: bool) -> list[str]:
    """`are_limits` is False where capacities only shape the delays."""
    network, demands, names = problem.network, problem.demands, problem.network.vertex_names
    links, count = network.link_edges[:, 0], network.vertex_count
    leaving = np.bincount(network.tails, problem.capacities, count)
    entering = np.bincount(network.heads, problem.capacities, count)
    sent = np.bincount(demands.sources, problem.amounts, count)
    received = np.bincount(demands.targets, problem.amounts, count)
    pairs = (network.tails * count + network.heads)[links]
    _, first, repeats = np.unique(pairs, return_index=True, return_counts=True)

    def vertex(number: int) -> str:
        return quote(names[number])

    touched = np.bincount(np.append(network.tails, network.heads), minlength=count)
    overfed = np.flatnonzero((received > entering) & are_limits)
    overdrawn = np.flatnonzero((sent > leaving) & are_limits)
    loops = links[(network.tails == network.heads)[links]]
    kinds = (
        ("Demands with no path", pathless(problem), problem.demand_name),
        ("Vertices with no link", np.flatnonzero(touched == 0), vertex),
        ("Vertices that send more than their links carry", overdrawn, vertex),
        ("Vertices that receive more than their links carry", overfed, vertex),
        ("Edges with no limit", np.flatnonzero(np.isinf(network.capacities)), network.edge_name),
        ("Links from a vertex to itself", loops, network.edge_name),
        ("Pairs with parallel links", links[first[repeats > 1]], network.edge_name),
    )
    found = [
        f"{what}: {len(items):,}, such as {name(int(items[0]))}."
        for what, items, name in kinds
        if len(items)
    ]
    finite = network.capacities[np.isfinite(network.capacities) & (network.capacities > 0)]
    if len(finite) and problem.amounts.any():
        ratio = problem.amounts.sum() / np.median(finite)
        if ratio * FAR_APART < 1 or ratio > FAR_APART * len(finite):
            found.append(
                f"All demands are {ratio:.2g} times a typical capacity. Are the units the same?"
            )
    return found
