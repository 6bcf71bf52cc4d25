"""A rule, a model and a precision: all that decides how a flow moves."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.agents import edge, integrals, linear, nonlinear, ports
from pdrsim.agents.state import CLOSED, Constants
from pdrsim.compiler.linker import Function
from pdrsim.model.checks import evaluate
from pdrsim.model.model import Curve, Model
from pdrsim.problem.problem import Problem
from pdrsim.rules import eso
from pdrsim.rules.catalogue import ALL_VERSIONS, RULES
from pdrsim.rules.definition import Memory, Rule
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.precision import PRECISIONS, real


@dataclass(frozen=True, eq=False)
class Dynamics:
    rule: Rule = RULES["accelerated"]
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"

    def describe(self) -> dict[str, Any]:
        rule = {"name": self.rule.name, "version": self.rule.version, "parameters": self.given}
        return {"rule": rule, "model": self.model.describe(), "precision": self.precision}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Dynamics":
        name, version, given = (description["rule"][k] for k in ("name", "version", "parameters"))
        if description["precision"] not in PRECISIONS:
            raise ValueError("the precision is unknown")
        for rule in ALL_VERSIONS:
            if (rule.name, rule.version) == (name, version):
                model = Model.restore(description["model"])
                return cls(rule, given, model, description["precision"])
        raise InputError(f"The run used version {version} of the rule {name}. Upgrade pdrsim.")

    @property
    def _congestion(self) -> Curve:
        return Curve("congestion") if self.model.hard else self.model.congestion

    @cached_property
    def variant(self) -> str:
        """Equal for any two that compile to the same kernels."""
        curves = [vars(self.model.height), vars(self._congestion)]
        return json.dumps([self.rule.name, self.rule.version, curves, self.precision])

    @property
    def scratch_rows(self) -> int:
        return linear.SCRATCH_ROWS if self.model.height.linear else nonlinear.SCRATCH_ROWS

    def bindings(self) -> dict[Function, Any]:
        """What the agents' ports stand for, apart from those that the back end owns."""
        height, congestion = self.model.height, self._congestion
        bindings: dict[Function, Any] = {
            real: getattr(np, self.precision),
            eso.edge_round: self.rule.edge_round,
            ports.momentum: self.rule.momentum,
            ports.height: height.function(),
            ports.congestion: congestion.function(),
        }
        if self.rule.memory is Memory.EARLIER_FLOW:
            bindings[ports.looks_ahead] = lambda: True
        if not height.linear:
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
        return self.rule.values(self.given, 1 / (max(commodities, 1) * steepest))

    def constants(self, problem: Problem) -> Constants:
        cast, single = getattr(np, self.precision), self.precision == "float32"
        epsilon, unit = float(np.finfo(self.precision).eps), flow_unit(problem)
        height = self.model.height
        rounding = epsilon * (4 + math.sqrt(problem.demands.commodity_count) / 4)
        return Constants(
            hard=self.model.hard,
            height_gain=cast(height.parameters["gain"] if height.linear else 1),
            per_unit=cast(1 / unit),
            negligible=cast(unit * 2.0 ** (-50 if single else -200)),
            safe_share=cast(1 - rounding if self.model.hard else 1),
            epsilon=cast(epsilon),
            tolerance=cast(1e-3 if single else 1e-13),
            accuracy=cast(1e-5 if single else 1e-11),
        )

    def capacities(self, rated: Array, failed: Array) -> Array:
        """Capacities as agents see them. An edge that could never carry anything is closed."""
        with np.errstate(over="ignore"):
            capacities = rated.astype(self.precision)
        if self.model.hard:  # Rounding must not add capacity.
            capacities = np.where(capacities > rated, np.nextafter(capacities, 0), capacities)
        if (capacities == 0).any() and not self._prices_zero_capacity():
            failed = failed | (capacities == 0)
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
