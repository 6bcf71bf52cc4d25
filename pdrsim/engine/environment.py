"""All that the agents read but never write, by the keys under which their classes ask for it."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdrsim.agents.declaration import READERS
from pdrsim.agents.model.delays import delay_terms
from pdrsim.agents.model.tables import Cells, Tables, tabulate
from pdrsim.engine.device import Device
from pdrsim.engine.wiring import vertex_settings
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import flow_unit
from pdrsim.rules.rule import SIDES
from pdrsim.support.arrays import Array, group

ORIGIN = -1.0  # Among the worths, this marks the end that a commodity's demands have in common.
Makers = dict[str, Callable[[], Any]]
OF_CAPACITIES = {"capacity", "closed", "congestion.size", "congestion.arguments"}
OF_CAPACITIES |= {"delay.size", "delay.arguments"}


class Environment(dict[str, Any]):
    """An array is made, and sent to the device, when it is first asked for."""

    def __init__(self, device: Device, problem: Problem) -> None:
        self._device, self._problem = device, problem
        self._region, self._algorithm = device.region, device.algorithm
        self._expansion = device.region.expansion
        super().__init__(self._settings())
        self._makers = self._of_edges() | self._of_vertices() | self._of_messages()
        self._makers |= self._of_functions() | self._of_user()

    def __missing__(self, key: str) -> Any:
        value, device = self._made(key), self._device
        # Events change the capacities' arrays in place, so those need a copy of their own.
        send = device.send if key in OF_CAPACITIES else device.lend
        self[key] = value = send(value) if isinstance(value, np.ndarray) else value
        return value

    def _made(self, key: str) -> Any:
        if not isinstance(value := self._makers[key](), np.ndarray):
            return value
        with np.errstate(over="ignore"):
            kind = self._algorithm.precision if value.dtype.kind == "f" else value.dtype
            return np.ascontiguousarray(value, kind)

    def take_capacities(self, problem: Problem) -> None:
        """Take in a problem with the same traffic. The arrays change in place, which is quick."""
        self._problem = problem
        vars(self).pop("_capacities", None)
        for key in self.keys() & OF_CAPACITIES:
            self._device.send(self._made(key), self[key])

    def _settings(self) -> dict[str, Any]:
        problem, algorithm, region = self._problem, self._algorithm, self._region
        commodities, model = problem.demands.commodity_count, algorithm.model
        single, unit = algorithm.precision == "float32", flow_unit(problem)
        epsilon = float(np.finfo(algorithm.precision).eps)
        rounding = epsilon * (4 + math.sqrt(commodities) / 4)
        share = algorithm.outline.share
        # Rounding counts against the agents, so that those who do nothing deliver exactly 0.
        against = 1 + rounding + self._expansion.vertex_count * 2.0**-52
        supply = 2 * float(problem.amounts.sum())
        return {
            "per_supply": against / supply if supply else 0.0,
            "commodities": commodities,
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
            "prices_by_level": algorithm.outline.two_way and share == "congestion",
            **vertex_settings(algorithm.outline),
            "typical_gain": np.median(model.height.parameters["gain"])
            if model.height.linear
            else 1,
            "unit": unit,
            "typical_flow": unit,
            "per_unit": 1 / unit,
            "largest_demand": problem.largest_demand,
            "negligible": algorithm.negligible_flow(problem),
            "safe_share": 1 - rounding if model.hard else 1,
            "epsilon": epsilon,
            "accuracy": 1e-5 if single else 1e-11,
            **{
                f"messages.{k}": getattr(algorithm.messages, k)
                for k in ("history", "seed", "lossy")
            },
            **{f"rule.{name}": value for name, value in algorithm.parameters(commodities).items()},
        }

    def _by_edge(self, values: Array, absent: float = 0) -> Array:
        """The region's rows of an array that goes by the expansion's edges."""
        return self._region.by_edge(values.T, absent).T

    @cached_property
    def _capacities(self) -> tuple[Array, Array]:
        return self._algorithm.capacities(self._expansion, self._problem)

    def _of_edges(self) -> Makers:
        region, expansion, directions = self._region, self._expansion, self._region.directions
        ends = np.column_stack([region.tails, region.heads])
        return {
            "tail": lambda: ends[:, :directions].ravel(),
            "head": lambda: ends[:, ::-1][:, :directions].ravel(),
            "link": lambda: np.repeat(region.links, directions),
            "edge.identity": lambda: 2 * region.edges + 1,
            "edge.number": lambda: self._by_edge(expansion.users_edges, -1),
            "capacity": lambda: self._by_edge(self._capacities[0]),
            "closed": lambda: self._by_edge(self._capacities[1], True),
            "cost": lambda: self._by_edge(expansion.on_limiters(expansion.network.cost_terms[0])),
        }

    @cached_property
    def supplies(self) -> tuple[Array, Array, Array]:
        """Where each vertex's supplies start, and their commodities and exact amounts."""
        vertices, commodities, amounts = self._expansion.supplies(self._problem.demands)
        start, order = self._by_vertex(vertices)
        return start, commodities[order], amounts[order] * self._problem.scale

    @cached_property
    def _dense_supply_row(self) -> Array:
        """Number from 1 the vertices with supplies of over half the commodities. Others get 0."""
        has_row = 2 * np.diff(self.supplies[0]) > self._device.commodities
        return np.cumsum(has_row) * has_row

    def _dense_supplies(self) -> Array:
        (start, commodities, amounts), width = self.supplies, self._device.width
        rows = np.zeros(
            (self._dense_supply_row.max(initial=0) + 1, width), self._algorithm.precision
        )
        places = np.repeat(width * self._dense_supply_row, np.diff(start))
        places += commodities
        with np.errstate(over="ignore"):
            rows.ravel()[places] = amounts
        rows[0] = 0  # The vertices that have no row have written into this one.
        return rows

    def _worth(self) -> Array:
        demands = self._problem.demands
        _, order = self._by_vertex(self._expansion.supplies(demands)[0])
        return np.append(np.full(demands.commodity_count, ORIGIN), demands.worth)[order]

    def _by_vertex(self, vertices: Array) -> tuple[Array, Array]:
        """Group the supplies. Those of other processes' vertices come last, and are left out."""
        count = len(self._region.vertices)
        start, order = group((self._region.vertex_rows % (count + 1))[vertices], count + 1)
        return start[:-1], order[: start[-2]]

    def _of_vertices(self) -> Makers:
        region, expansion, vertices = self._region, self._expansion, self._region.vertices

        def sizes() -> Array:
            padded = np.ones(self._device.width)
            padded[: self._device.commodities] = self._algorithm.agents.sizes(self._problem)
            return padded

        return {
            "vertex.identity": lambda: 2 * vertices,
            "vertex.number": lambda: expansion.users_vertices[vertices],
            "vertex.degree": lambda: np.maximum(expansion.degrees[vertices], 1),
            "incident_start": lambda: region.incidence[0],
            "incident": lambda: region.incidence[1],
            "supply_start": lambda: self.supplies[0],
            "supply_commodity": lambda: self.supplies[1],
            "supply": lambda: self.supplies[2],
            "dense_supply_row": lambda: self._dense_supply_row,
            "dense_supplies": self._dense_supplies,
            "worth": self._worth,
            "sizes": sizes,
        }

    def _of_messages(self) -> Makers:
        algorithm, expansion, region = self._algorithm, self._expansion, self._region

        def by_edge(name: str) -> Array:
            return getattr(algorithm.messages.delivery(expansion.users_edges[region.edges]), name)

        makers: Makers = {f"messages.{n}": partial(by_edge, n) for n in ("delay", "loss", "sleep")}
        makers["messages.distortion"] = lambda: algorithm.distortions(expansion)[region.vertices]
        return makers

    @cached_property
    def _tables(self) -> Tables:
        problem, algorithm = self._problem, self._algorithm
        supply = problem.scale * problem.demands.commodity_amounts.max(initial=0)
        arguments = algorithm.height_arguments(self._expansion)
        arguments = arguments if len(arguments) else np.ones((1, arguments.shape[1]))
        return tabulate(
            algorithm.model.height, arguments, flow_unit(problem), supply, algorithm.precision
        )

    def _arguments(self, role: str) -> Array:
        algorithm, expansion = self._algorithm, self._expansion
        if role == "height":
            return algorithm.height_arguments(expansion)[self._region.vertices]
        if role == "congestion":
            return self._by_edge(algorithm.congestion_arguments(expansion, self._capacities[0]))
        terms = delay_terms(self._problem, algorithm.model.delay)
        terms = algorithm.agents.delay_terms(terms, algorithm.model.delay)
        return self._by_edge(expansion.on_limiters(terms))

    def _of_functions(self) -> Makers:
        algorithm = self._algorithm
        makers: Makers = {}

        def of_curve(curve: Any) -> Makers:
            role = curve.role
            return {
                f"{role}.arguments": lambda: self._arguments(role),
                f"{role}.size": lambda: self._arguments(role)[:, 0],
                f"{role}.gain": lambda: np.where(curve.linear, self._arguments(role)[:, 1], 1.0),
                f"{role}.built_in": lambda: not curve.custom,
            }

        def of_table(role: str, place: int) -> Makers:
            def of_cells(name: str) -> Any:
                return getattr(self._tables.cells[place], name)

            cells = {f"{role}.{name}": partial(of_cells, name) for name in Cells._fields}
            return {f"{role}.terms": lambda: getattr(self._tables, role), **cells}

        for curve in (algorithm.model.height, algorithm.congestion, algorithm.model.delay):
            makers |= of_curve(curve)
        makers["gains"] = makers["height.gain"]  # An edge reads these by its ends' rows.
        makers["height.table"] = lambda: self._tables.of_agent[self._region.vertices]
        return makers | of_table("inverse", 0) | of_table("mean", 1)

    def _of_user(self) -> Makers:
        if not (code := self._algorithm.rule.user_code):
            return {}
        expansion, region = self._expansion, self._region
        agents = {
            "vertex": expansion.users_vertices[region.vertices],
            "edge": expansion.users_edges[region.edges],
        }

        def by_agent(side: str, name: str) -> Array:
            value = code.sides[side]["parameters"][name]
            if not isinstance(value, list):
                value = self._algorithm.parameters(self["commodities"], side)[name]
            values = np.asarray(value, READERS[code.sides[side]["kinds"][name]])
            return values[agents[side]] if values.ndim else np.full(len(agents[side]), values)

        return {
            f"{side}.parameter.{name}": partial(by_agent, side, name)
            for side in SIDES
            for name in code.sides[side]["kinds"]
        }
