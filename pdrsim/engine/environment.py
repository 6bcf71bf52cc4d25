"""All that the agents read but never write, by the keys under which their classes ask for it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.agents.declaration import READERS
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.delays import delay_terms
from pdrsim.agents.tables import Tables, tabulate
from pdrsim.engine import wiring
from pdrsim.engine.device import Device
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm, flow_unit
from pdrsim.support.arrays import Array, group

COMMON_END = -1.0  # Among the worths, this marks the end that a commodity's demands share.
OF_CAPACITIES = {"capacity", "closed", "congestion.size", "congestion.arguments"}
OF_CAPACITIES |= {"delay.size", "delay.arguments"}


class Environment(dict[str, Any]):
    """An array is made, and sent to the device, when it is first asked for."""

    def __init__(self, device: Device, problem: Problem) -> None:
        self._device, self._problem = device, problem
        self._region, self._algorithm = device.region, device.algorithm
        self._expansion = device.region.expansion
        # The rule's parameters are kept for each side, "edge" or "vertex", once asked for.
        self._parameters = {"edge": self._algorithm.parameters(device.commodities)}
        super().__init__(self._settings())

    def __missing__(self, key: str) -> Any:
        value = self._made(key)
        # Events change the capacities' arrays in place, so those need a copy of their own.
        send = self._device.send if key in OF_CAPACITIES else self._device.lend
        self[key] = send(value) if isinstance(value, np.ndarray) else value
        return self[key]

    def take_capacities(self, problem: Problem) -> None:
        """Take in a problem with the same traffic. The arrays change in place, which is quick."""
        self._problem = problem
        vars(self).pop("_capacities", None)
        for key in self.keys() & OF_CAPACITIES:
            self._device.send(self._made(key), self[key])

    def _settings(self) -> dict[str, Any]:
        problem, algorithm, region = self._problem, self._algorithm, self._region
        model, share, unit = algorithm.model, algorithm.agents.share, flow_unit(problem)
        epsilon = float(np.finfo(algorithm.precision).eps)
        rounding = epsilon * (4 + math.sqrt(self._device.commodities) / 4)
        # Rounding counts against the agents, so that those who do nothing deliver exactly 0.
        against = 1 + rounding + self._expansion.vertex_count * 2.0**-52
        supply = 2 * float(problem.amounts.sum())
        gains = model.height.parameters["gain"] if model.height.linear else 1
        return {
            "per_supply": against / supply if supply else 0.0,
            "commodities": self._device.commodities,
            "width": self._device.width,
            "own_vertices": region.own_vertices,
            "own_edges": region.own_edges,
            "vertex_rows": len(region.vertices),
            "link_rows": len(region.links),
            "port_rows": 2 * len(region.links),
            "edge_rows": len(region.edges),
            "directions": region.directions,
            "seed": algorithm.seed,
            "hard": model.hard,
            "congestion_is_given": algorithm.congestions_are_given,
            "levels_to_fit": model.hard or share == "capacity",
            "takes_a_level": model.hard or share != "none",
            "prices_by_level": algorithm.agents.two_way and share == "congestion",
            "typical_gain": np.median(gains),
            "flow_unit": unit,
            "per_unit": 1 / unit,
            "largest_demand": problem.largest_demand,
            "negligible": _negligible_flow(algorithm, problem),
            "safe_share": 1 - rounding if model.hard else 1,
            "epsilon": epsilon,
            "accuracy": 1e-5 if algorithm.precision == "float32" else 1e-11,
            "users_address": 0,  # A CPU gives these two to a kernel that calls a user's step.
            "users_header": 0,
            **wiring.vertex_settings(algorithm.agents),
        }

    def _made(self, key: str) -> Any:
        if not isinstance(value := self._value(key), np.ndarray):
            return value
        with np.errstate(over="ignore"):
            kind = self._algorithm.precision if value.dtype.kind == "f" else value.dtype
            return np.ascontiguousarray(value, kind)

    def _value(self, key: str) -> Any:
        region, expansion, messages = self._region, self._expansion, self._algorithm.messages
        match key.split(".", 2):
            case ["rule", name]:
                return self._parameters["edge"][name]
            case [side, "parameter", name]:
                return self._users_parameter(side, name)
            case ["messages", ("history" | "seed" | "lossy") as name]:
                return getattr(messages, name)
            case ["messages", ("delay" | "loss" | "sleep") as name]:
                return getattr(messages.delivery(self._users_agents("edge")), name)
            case [("height" | "congestion" | "delay") as role, name]:
                return self._of_function(role, name)
            case [("inverse" | "mean") as role, "terms"]:
                return getattr(self._tables, role)
            case [("inverse" | "mean") as role, name]:
                return getattr(self._tables.cells[1 if role == "mean" else 0], name)
        makers: dict[str, Callable[[], Any]] = {
            "tail": lambda: region.ends[:, : region.directions].ravel(),
            "head": lambda: region.ends[:, ::-1][:, : region.directions].ravel(),
            "link": lambda: np.repeat(region.links, region.directions),
            "edge.identity": lambda: 2 * region.edges + 1,
            "edge.number": lambda: region.by_edge(expansion.users_edges, -1),
            "capacity": lambda: region.by_edge(self._capacities[0]),
            "closed": lambda: region.by_edge(self._capacities[1], True),
            "connector": lambda: region.by_edge(expansion.connectors, False),
            "cost": lambda: region.by_edge(expansion.on_limiters(expansion.network.cost_terms[0])),
            "gains": lambda: self._value("height.gain"),  # An edge reads these by its ends' rows.
            "ends_shared": lambda: wiring.ends_shared(self._algorithm.agents),
            "vertex.identity": lambda: 2 * region.vertices,
            "vertex.number": lambda: self._users_agents("vertex"),
            "vertex.degree": lambda: np.maximum(expansion.degrees[region.vertices], 1),
            "messages.distortion": lambda: messages.distortions(expansion)[region.vertices],
            "incident_start": lambda: region.incidence[0],
            "incident": lambda: region.incidence[1],
            "supply_start": lambda: self.supplies[0],
            "supply_commodity": lambda: self.supplies[1],
            "supply": lambda: self.supplies[2],
            "dense_supply_row": self._dense_supply_row,
            "dense_supplies": self._dense_supplies,
            "worth": self._worth,
            "sizes": self._sizes,
        }
        return makers[key]()

    def _users_agents(self, side: str) -> Array:
        """The user's vertex or edge that each of the region's rows stands for."""
        if side == "vertex":
            return self._expansion.users_vertices[self._region.vertices]
        return self._expansion.users_edges[self._region.edges]

    def _users_parameter(self, side: str, name: str) -> Array:
        declared, agents = self._algorithm.agents.sides[side], self._users_agents(side)
        if isinstance(value := declared["parameters"][name], list):
            return np.asarray(value, READERS[declared["kinds"][name]])[agents]
        if side not in self._parameters:
            self._parameters[side] = self._algorithm.parameters(self._device.commodities, side)
        return np.full(len(agents), self._parameters[side][name], READERS[declared["kinds"][name]])

    @cached_property
    def _capacities(self) -> tuple[Array, Array]:
        return _agents_capacities(self._algorithm, self._expansion, self._problem)

    @cached_property
    def supplies(self) -> tuple[Array, Array, Array]:
        """Where each vertex's supplies start, and their commodities and exact amounts."""
        vertices, commodities, amounts = self._expansion.supplies(self._problem.demands)
        start, order = self._by_vertex(vertices)
        return start, commodities[order], amounts[order] * self._problem.scale

    def _by_vertex(self, vertices: Array) -> tuple[Array, Array]:
        """Group the supplies. Those of other processes' vertices come last, and are left out."""
        count = len(self._region.vertices)
        start, order = group((self._region.vertex_rows % (count + 1))[vertices], count + 1)
        return start[:-1], order[: start[-2]]

    def _dense_supply_row(self) -> Array:
        """Number from 1 the vertices with supplies of over half the commodities. Others get 0."""
        has_row = 2 * np.diff(self.supplies[0]) > self._device.commodities
        return np.where(has_row, np.cumsum(has_row), 0)

    def _dense_supplies(self) -> Array:
        (start, commodities, amounts), row_of = self.supplies, self._dense_supply_row()
        rows = np.zeros((row_of.max(initial=0) + 1, self._device.width), self._algorithm.precision)
        places = np.repeat(self._device.width * row_of, np.diff(start))
        places += commodities
        with np.errstate(over="ignore"):
            rows.ravel()[places] = amounts
        rows[0] = 0  # The vertices that have no row have written into this one.
        return rows

    def _worth(self) -> Array:
        demands = self._problem.demands
        _, order = self._by_vertex(self._expansion.supplies(demands)[0])
        return np.append(np.full(demands.commodity_count, COMMON_END), demands.worth)[order]

    def _sizes(self) -> Array:
        padded = np.ones(self._device.width)
        padded[: self._device.commodities] = self._algorithm.agents.sizes(self._problem)
        return padded

    @cached_property
    def _tables(self) -> Tables:
        problem, algorithm = self._problem, self._algorithm
        supply = problem.scale * problem.demands.commodity_amounts.max(initial=0)
        arguments = algorithm.model.height_arguments(self._expansion)
        arguments = arguments if len(arguments) else np.ones((1, arguments.shape[1]))
        return tabulate(
            algorithm.model.height, arguments, flow_unit(problem), supply, algorithm.precision
        )

    def _of_function(self, role: str, name: str) -> Any:
        model = self._algorithm.model
        curve = model.congestion_in_use if role == "congestion" else getattr(model, role)
        makers: dict[str, Callable[[], Any]] = {
            "address": lambda: 0,  # A CPU gives the address to a kernel that calls the function.
            "arguments": lambda: self._arguments(role),
            "size": lambda: self._arguments(role)[:, 0],
            "gain": lambda: np.where(curve.linear, self._arguments(role)[:, 1], 1.0),
            "built_in": lambda: not curve.custom,
            "table": lambda: self._tables.of_agent[self._region.vertices],
        }
        return makers[name]()

    def _arguments(self, role: str) -> Array:
        algorithm, expansion, region = self._algorithm, self._expansion, self._region
        if role == "height":
            return algorithm.model.height_arguments(expansion)[region.vertices]
        if role == "congestion":
            curve = algorithm.model.congestion_in_use
            return region.by_edge(curve.arguments(expansion.users_edges, self._capacities[0]))
        terms = delay_terms(self._problem, algorithm.model.delay)
        terms = algorithm.agents.delay_terms(terms, algorithm.model.delay)
        return region.by_edge(expansion.on_limiters(terms))


def _agents_capacities(
    algorithm: Algorithm, expansion: Expansion, problem: Problem
) -> tuple[Array, Array]:
    """Capacities as agents see them, and which edges are closed or could never carry flow."""
    rated, closed = expansion.capacities(problem), expansion.spread(problem.failed)
    with np.errstate(over="ignore"):
        capacities = rated.astype(algorithm.precision)
    if algorithm.model.hard:  # Rounding must not add capacity.
        capacities = np.where(capacities > rated, np.nextafter(capacities, 0), capacities)
    if (capacities == 0).any() and not _prices_zero_capacity(algorithm):
        closed = closed | (capacities == 0)
    if not algorithm.limited:
        capacities[...] = np.inf
    capacities[closed] = 0
    return capacities, closed


def _prices_zero_capacity(algorithm: Algorithm) -> bool:
    congestion = algorithm.model.congestion_in_use
    if congestion.linear:
        return not algorithm.model.hard
    arguments = congestion.arguments(np.zeros(1, int), np.zeros(1))
    return bool(0 < evaluate(congestion, np.ones(1), arguments)[0, 0] < math.inf)


def _negligible_flow(algorithm: Algorithm, problem: Problem) -> float:
    """Return the size below which a flow is dropped.

    A local event changes it only if the largest demand has changed a millionfold.
    """
    unit = flow_unit(problem)
    unit = algorithm.first_unit if 2.0**-20 < algorithm.first_unit / unit < 2.0**20 else unit
    return unit * 2.0 ** (-50 if algorithm.precision == "float32" else -200)
