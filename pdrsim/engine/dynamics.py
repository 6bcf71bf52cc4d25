"""All that decides how a flow moves."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pdrsim.agents import linear, nonlinear, probe
from pdrsim.agents.messages import Messages
from pdrsim.agents.state import CLOSED, Callees, Constants
from pdrsim.model.calling import evaluate
from pdrsim.model.model import Curve, Model, with_parameters
from pdrsim.model.tables import Tables, no_tables, tabulate
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import stored_rule
from pdrsim.rules.definition import FIT, Conditions, Definition, EdgeMemory, Halves, Memory, Tuning
from pdrsim.support.arrays import Array
from pdrsim.support.precision import PRECISIONS


@dataclass(frozen=True, eq=False)
class Dynamics:
    rule: Definition
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"
    messages: Messages = field(default_factory=Messages)
    pursuit: str = FIT  # The name of the rule's halves that act.
    limited: bool = True  # Otherwise a capacity only shapes a delay.
    to_verdict: bool = False  # Whether the run was begun in order to stop at a verdict.
    first_round: int = 0  # On the agents' clock, which in a fork goes on from the earlier run's.

    def describe(self) -> dict[str, Any]:
        rule = {"name": self.rule.name, "version": self.rule.version, "parameters": self.given}
        return {
            "rule": rule | ({"source": self.rule.user_code.source} if self.rule.user_code else {}),
            "model": self.model.describe(),
            "precision": self.precision,
            "messages": asdict(self.messages),
            "to_verdict": self.to_verdict,
            "first_round": self.first_round,
        }

    @classmethod
    def restore(cls, description: dict[str, Any], pursuit: str, limited: bool) -> "Dynamics":
        if description["precision"] not in PRECISIONS:
            raise ValueError("the precision is unknown")
        return cls(
            stored_rule(description["rule"]),
            description["rule"]["parameters"],
            Model.restore(description["model"]),
            description["precision"],
            Messages(**description["messages"]),
            pursuit,
            limited,
            description.get("to_verdict", False),
            int(description.get("first_round", 0)),
        )

    @property
    def halves(self) -> Halves:
        return self.rule.halves[self.pursuit]

    @property
    def memory(self) -> Memory:
        return self.halves.memory or self.rule.memory

    @property
    def user_code(self) -> list[str]:
        """The names of the user's functions that a round would run."""
        curves = [curve.name for curve in (*self.model.curves, self.model.delay) if curve.custom]
        return [self.rule.name] * bool(self.rule.user_code) + curves

    @property
    def alternates(self) -> bool:
        return self.memory.edge is EdgeMemory.ALTERNATING

    @property
    def stores_messages(self) -> bool:
        """Otherwise the vertices can work out from the flow what they have told."""
        return self.memory.accumulates or self.memory.vertex or self.messages.history > 1

    def links(self, expansion: Expansion) -> Array:
        """The edges of each link agent, with −1 for one that is absent."""
        if self.memory.pairs:
            return expansion.opposite_pairs
        return np.arange(expansion.edge_count)[:, np.newaxis]

    def state_rows(self, links: int, vertices: int) -> dict[str, int]:
        """The rows of each array that has a column for every commodity."""
        memory = self.memory
        return {
            "flow": links,
            "edge_memory": links * (memory.edge is not EdgeMemory.NONE),
            "message": vertices * memory.channels * self.messages.history,
            "inbox": 2 * links * memory.channels * bool(self.messages.loss),
            "vertex_memory": vertices * memory.vertex,
            "imbalance": vertices,
        }

    @property
    def tuning(self) -> Tuning | None:
        tuning = self.halves.tuning
        return tuning if tuning and tuning.applies(self.model) else None

    @property
    def congestion(self) -> Curve:
        return Curve("congestion") if self.model.hard else self.model.congestion

    @property
    def scratch_rows(self) -> int:
        return (linear if self.model.height.linear else nonlinear).SCRATCH_ROWS + probe.SCRATCH_ROWS

    def labels(self) -> dict[str, str]:
        """What a comparison should name."""
        rule, model = self.rule, self.model
        own = {k.partition(".")[2]: v.default for k, v in rule.parameters.items() if "." in k}
        labels = {"rule": with_parameters(rule.name, own | self.given)}
        if self.pursuit == FIT:
            labels["height"] = model.height.label
            labels["congestion"] = "hard capacity" if model.hard else model.congestion.label
        return labels | ({} if self.limited else {"delay": model.delay.label})

    def height_arguments(self, expansion: Expansion) -> Array:
        degrees = np.maximum(expansion.degrees, 1)
        return self.model.height.arguments(expansion.users_vertices, degrees)

    def congestion_arguments(self, expansion: Expansion, capacities: Array) -> Array:
        return self.congestion.arguments(expansion.users_edges, np.maximum(capacities, 0))

    def heights(self, imbalances: Array, arguments: Array) -> Array:
        """From a row of imbalances for each row of arguments."""
        if not self.model.height.linear:
            with np.errstate(over="ignore"):
                return evaluate(self.model.height, imbalances, arguments).astype(self.precision)
        degrees, gains = arguments.astype(self.precision).T[:2, :, np.newaxis]
        return gains * (imbalances * (1 / degrees))

    def tables(self, expansion: Expansion, problem: Problem) -> Tables:
        if self.model.height.linear or not self.halves.tabulates or not expansion.vertex_count:
            return no_tables(self.precision)
        supply = problem.scale * problem.demands.commodity_amounts.max(initial=0)
        arguments = self.height_arguments(expansion)
        return tabulate(self.model.height, arguments, flow_unit(problem), supply, self.precision)

    def parameters(self, commodities: int) -> dict[str, float]:
        conditions = Conditions(
            commodities, self.model, self.messages, self.pursuit, self.to_verdict
        )
        return self.rule.values(self.given, conditions)

    def constants(
        self, problem: Problem, vertices: int, callees: Callees, tables: Tables
    ) -> Constants:
        cast, single = getattr(np, self.precision), self.precision == "float32"
        epsilon, unit = float(np.finfo(self.precision).eps), flow_unit(problem)
        height = self.model.height
        rounding = epsilon * (4 + math.sqrt(problem.demands.commodity_count) / 4)
        return Constants(
            hard=self.model.hard,
            commodities=problem.demands.commodity_count,
            vertices=vertices,
            observing=False,
            acting=True,
            height_gain=cast(np.median(height.parameters["gain"]) if height.linear else 1),
            per_unit=cast(1 / unit),
            negligible=cast(unit * 2.0 ** (-50 if single else -200)),
            safe_share=cast(1 - rounding if self.model.hard else 1),
            epsilon=cast(epsilon),
            tolerance=cast(1e-3 if single else 1e-13),
            accuracy=cast(1e-5 if single else 1e-11),
            delivery=self.messages.delivery(),
            callees=callees,
            cells=tables.cells,
        )

    def capacities(self, expansion: Expansion, problem: Problem) -> Array:
        """Capacities as agents see them. An edge that could never carry anything is closed."""
        rated, failed = expansion.capacities(problem), expansion.spread(problem.failed)
        with np.errstate(over="ignore"):
            capacities = rated.astype(self.precision)
        if self.model.hard:  # Rounding must not add capacity.
            capacities = np.where(capacities > rated, np.nextafter(capacities, 0), capacities)
        if (capacities == 0).any() and not self._prices_zero_capacity():
            failed = failed | (capacities == 0)
        if not self.limited:
            capacities[...] = np.inf
        capacities[failed] = CLOSED
        return capacities

    def _prices_zero_capacity(self) -> bool:
        if self.congestion.linear:
            return not self.model.hard
        value = evaluate(
            self.congestion, np.ones(1), self.congestion.arguments(*np.zeros((2, 1), int))
        )[0, 0]
        return bool(0 < value < math.inf)


def flow_unit(problem: Problem) -> float:
    """A power of two near the largest demand, so that dividing by it is exact."""
    return 2.0 ** math.frexp(problem.largest_demand)[1]
