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
from pdrsim.compiler.linker import Function, left_out
from pdrsim.model.checks import evaluate
from pdrsim.model.delays import delay_bindings, delay_variant
from pdrsim.model.model import Curve, Model
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import stored_rule
from pdrsim.rules.definition import Conditions, Definition, EdgeMemory
from pdrsim.support.arrays import Array
from pdrsim.support.precision import PRECISIONS, real


@dataclass(frozen=True, eq=False)
class Dynamics:
    rule: Definition
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"
    messages: Messages = field(default_factory=Messages)
    goal: str = "fit"

    def describe(self) -> dict[str, Any]:
        rule = {"name": self.rule.name, "version": self.rule.version, "parameters": self.given}
        return {
            "rule": rule | ({"source": self.rule.source} if self.rule.source else {}),
            "model": self.model.describe(),
            "precision": self.precision,
            "messages": asdict(self.messages),
            "goal": self.goal,
        }

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Dynamics":
        if description["precision"] not in PRECISIONS:
            raise ValueError("the precision is unknown")
        return cls(
            stored_rule(description["rule"]),
            description["rule"]["parameters"],
            Model.restore(description["model"]),
            description["precision"],
            Messages(**description["messages"]),
            description["goal"],
        )

    @property
    def user_code(self) -> list[str]:
        """The names of the user's functions that a round would run."""
        curves = [curve.name for curve in (*self.model.curves, self.model.delay) if curve.custom]
        return [self.rule.name] * bool(self.rule.source) + curves

    @property
    def alternates(self) -> bool:
        return self.rule.edge_memory is EdgeMemory.ALTERNATING

    @property
    def stores_messages(self) -> bool:
        """Otherwise the vertices can work out from the flow what they have told."""
        return self.rule.accumulates or self.rule.vertex_memory or self.messages.history > 1

    def links(self, expansion: Expansion) -> Array:
        """The edges of each link agent, with −1 for one that is absent."""
        if self.rule.pairs:
            return expansion.opposite_pairs
        return np.arange(expansion.edge_count)[:, np.newaxis]

    def state_rows(self, links: int, vertices: int) -> dict[str, int]:
        """The rows of each array that has a column for every commodity."""
        rule = self.rule
        return {
            "flow": links,
            "edge_memory": links * (rule.edge_memory is not EdgeMemory.NONE),
            "message": vertices * rule.channels * self.messages.history,
            "inbox": 2 * links * rule.channels * bool(self.messages.loss),
            "vertex_memory": vertices * rule.vertex_memory,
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
                self.rule.variant or self.rule.name,
                self.rule.version,
                curves,
                self.precision,
                self.goal,
                self.messages.perfect,
            ]
        )

    @property
    def interpretable(self) -> bool:
        """Whether NumPy's scalars round as the compiled code does, which the tests check."""
        linear = self.model.height.linear and self._congestion.linear
        return self.rule.interpretable and linear and self.goal == "fit" and self.messages.perfect

    @property
    def scratch_rows(self) -> int:
        return (linear if self.model.height.linear else nonlinear).SCRATCH_ROWS + probe.SCRATCH_ROWS

    def bindings(self) -> dict[Function, Any]:
        """What the agents' ports stand for, apart from those that the back end owns."""
        height, congestion = self.model.height, self._congestion
        rule, alternates = self.rule, self.alternates
        halves = rule.goals.get(self.goal, (rule.vertex_round, rule.edge_round))
        directions, channels = 1 + rule.pairs, rule.channels
        bindings: dict[Function, Any] = {
            real: getattr(np, self.precision),
            ports.vertex_round: halves[0],
            ports.edge_round: halves[1],
            ports.directions: lambda: directions,
            ports.channels: lambda: channels,
            ports.alternates: lambda: alternates,
            ports.height: height.function(),
            ports.congestion: congestion.function(),
            **delay_bindings(self.model.delay),
            **rule.bindings(),
            **(PERFECT if self.messages.perfect else {}),
        }
        if height.linear:
            bindings |= left_out(rule.for_other_heights)
        else:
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
        """The rule's parameters. The least rate is 1 / K, or less if that could freeze an edge."""
        curves = self.model.curves
        if all(curve.linear for curve in curves):
            steepest = max(1.0, *(curve.parameters["gain"] for curve in curves))
        else:
            steepest = 1e24
        safe_rate = 1 / (max(commodities, 1) * steepest)
        return self.rule.values(
            self.given, Conditions(safe_rate, self.model, self.messages, self.goal)
        )

    def constants(self, problem: Problem) -> Constants:
        cast, single = getattr(np, self.precision), self.precision == "float32"
        epsilon, unit = float(np.finfo(self.precision).eps), flow_unit(problem)
        height = self.model.height
        rounding = epsilon * (4 + math.sqrt(problem.demands.commodity_count) / 4)
        return Constants(
            hard=self.model.hard,
            commodities=problem.demands.commodity_count,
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
        if self.goal == "equilibrium":  # A capacity only shapes the delay.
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


def first_weight(problem: Problem) -> float:
    """A guess at the flow that a unit of cost should move: a commodity over a long path's cost."""
    network, costs = problem.network, problem.network.cost_terms[0]
    typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    commodity = float(problem.amounts.sum()) / max(problem.demands.commodity_count, 1)
    return (commodity or 1.0) / (10 * typical * math.sqrt(max(network.vertex_count, 1)))
