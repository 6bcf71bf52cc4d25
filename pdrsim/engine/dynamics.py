"""All that decides how a flow moves, and its wiring into kernels."""

import json
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.agents import edge, integrals, linear, nonlinear, ports, probe
from pdrsim.agents.messages import PERFECT, Messages
from pdrsim.agents.state import CLOSED, Constants
from pdrsim.compiler.linker import Function
from pdrsim.model.checks import evaluate
from pdrsim.model.delays import delay_bindings, delay_variant
from pdrsim.model.model import Curve, Model
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import stored_rule
from pdrsim.rules.definition import FIT, Conditions, Definition, EdgeMemory, Halves
from pdrsim.support.arrays import Array
from pdrsim.support.precision import PRECISIONS, real


@dataclass(frozen=True, eq=False)
class Dynamics:
    rule: Definition
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"
    messages: Messages = field(default_factory=Messages)
    pursuit: str = FIT  # The name of the rule's halves that act.
    limited: bool = True  # Otherwise a capacity only shapes a delay.

    def describe(self) -> dict[str, Any]:
        rule = {"name": self.rule.name, "version": self.rule.version, "parameters": self.given}
        return {
            "rule": rule | ({"source": self.rule.user_code.source} if self.rule.user_code else {}),
            "model": self.model.describe(),
            "precision": self.precision,
            "messages": asdict(self.messages),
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
        )

    @property
    def halves(self) -> Halves:
        return self.rule.halves[self.pursuit]

    @property
    def user_code(self) -> list[str]:
        """The names of the user's functions that a round would run."""
        curves = [curve.name for curve in (*self.model.curves, self.model.delay) if curve.custom]
        return [self.rule.name] * bool(self.rule.user_code) + curves

    @property
    def alternates(self) -> bool:
        return self.rule.memory.edge is EdgeMemory.ALTERNATING

    @property
    def stores_messages(self) -> bool:
        """Otherwise the vertices can work out from the flow what they have told."""
        return self.rule.memory.accumulates or self.rule.memory.vertex or self.messages.history > 1

    def links(self, expansion: Expansion) -> Array:
        """The edges of each link agent, with −1 for one that is absent."""
        if self.rule.memory.pairs:
            return expansion.opposite_pairs
        return np.arange(expansion.edge_count)[:, np.newaxis]

    def state_rows(self, links: int, vertices: int) -> dict[str, int]:
        """The rows of each array that has a column for every commodity."""
        memory = self.rule.memory
        return {
            "flow": links,
            "edge_memory": links * (memory.edge is not EdgeMemory.NONE),
            "message": vertices * memory.channels * self.messages.history,
            "inbox": 2 * links * memory.channels * bool(self.messages.loss),
            "vertex_memory": vertices * memory.vertex,
            "imbalance": vertices,
        }

    def heights(self, imbalances: Array, degrees: Array) -> Array:
        """From a row of imbalances for each degree."""
        height, cast = self.model.height, getattr(np, self.precision)
        if not height.linear:
            return evaluate(height, imbalances, degrees, self.precision)
        return cast(height.parameters["gain"]) * (imbalances * (1 / cast(degrees))[:, np.newaxis])

    @property
    def _congestion(self) -> Curve:
        return Curve("congestion") if self.model.hard else self.model.congestion

    @cached_property
    def variant(self) -> str:
        """Equal for any two that compile to the same kernels."""
        curves = [vars(self.model.height), vars(self._congestion), delay_variant(self.model.delay)]
        return json.dumps(
            [
                self.rule.user_code.variant if self.rule.user_code else self.rule.name,
                self.rule.version,
                curves,
                self.precision,
                self.pursuit,
                self.messages.perfect,
            ]
        )

    @property
    def interpretable(self) -> bool:
        """Whether NumPy's scalars round as the compiled code does, which the tests check."""
        linear = self.model.height.linear and self._congestion.linear
        return self.halves.interpretable and linear and self.messages.perfect

    @property
    def scratch_rows(self) -> int:
        return (linear if self.model.height.linear else nonlinear).SCRATCH_ROWS + probe.SCRATCH_ROWS

    def bindings(self) -> dict[Function, Any]:
        """What the agents' ports stand for, apart from those that the back end owns."""
        height, congestion = self.model.height, self._congestion
        rule, alternates, channels = self.rule, self.alternates, self.rule.memory.channels
        directions = 1 + rule.memory.pairs
        bindings: dict[Function, Any] = {
            real: getattr(np, self.precision),
            ports.vertex_round: self.halves.vertex,
            ports.edge_round: self.halves.edge,
            ports.directions: lambda: directions,
            ports.channels: lambda: channels,
            ports.alternates: lambda: alternates,
            ports.height: height.function(),
            ports.congestion: congestion.function(),
            **delay_bindings(self.model.delay),
            **(rule.user_code.bindings() if rule.user_code else {}),
            **(PERFECT if self.messages.perfect else {}),
        }
        if not height.linear:
            bindings[linear.solve_leak] = nonlinear.solve_leak
            bindings[ports.height_is_linear] = lambda: False
            bindings[linear.exact_step] = nonlinear.exact_step
            bindings[linear.mean_drop] = nonlinear.mean_drop
        if congestion.linear:
            bindings[edge.balanced_level] = edge.linear_level
        if (of_height := height.mean()) is not None:
            bindings[integrals.mean_height] = lambda x, degree: (of_height(x, degree), real(0))
            bindings[integrals.refined_mean_height] = lambda x, degree, _: of_height(x, degree)
        if (of_congestion := congestion.mean()) is not None:
            bindings[integrals.mean_congestion] = lambda x, capacity, _: of_congestion(x, capacity)
        return bindings

    def parameters(self, commodities: int) -> dict[str, float]:
        conditions = Conditions(commodities, self.model, self.messages, self.pursuit)
        return self.rule.values(self.given, conditions)

    def constants(self, problem: Problem, vertices: int) -> Constants:
        cast, single = getattr(np, self.precision), self.precision == "float32"
        epsilon, unit = float(np.finfo(self.precision).eps), flow_unit(problem)
        height = self.model.height
        rounding = epsilon * (4 + math.sqrt(problem.demands.commodity_count) / 4)
        return Constants(
            hard=self.model.hard,
            commodities=problem.demands.commodity_count,
            vertices=vertices,
            observing=False,
            height_gain=cast(height.parameters["gain"] if height.linear else 1),
            per_unit=cast(1 / unit),
            negligible=cast(unit * 2.0 ** (-50 if single else -200)),
            safe_share=cast(1 - rounding if self.model.hard else 1),
            epsilon=cast(epsilon),
            tolerance=cast(1e-3 if single else 1e-13),
            accuracy=cast(1e-5 if single else 1e-11),
            delivery=self.messages.delivery(),
        )

    def capacities(self, rated: Array, failed: Array) -> Array:
        """Capacities as agents see them. An edge that could never carry anything is closed."""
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
        if self._congestion.linear:
            return not self.model.hard
        value = evaluate(self._congestion, np.ones(1), np.zeros(1), self.precision)[0, 0]
        return bool(0 < value < math.inf)


def flow_unit(problem: Problem) -> float:
    """A power of two near the largest demand, so that dividing by it is exact."""
    return 2.0 ** math.frexp(problem.largest_demand)[1]
