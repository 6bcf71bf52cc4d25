"""Versions 1 to 3 of wave, as they were released. Only their trajectories use them.

Version 3 is today's without `one_way_damping`.
In version 2 all agents have one age, the rounds since they restarted, and a vertex tells t·h.
Version 1 also has no headroom, no weight and no tables, and all commodities have the same size.
"""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

import pdrsim
from pdrsim.agents.global_signals import Tabulated, Tuned
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.rules import wave, wave_any_height, wave_goals, wave_tuning
from pdrsim.rules.catalogue import AGEING, WAVE, overreaches, wave_agents, wave_to_fit
from pdrsim.rules.definition import FIT, Definition, Explanation, Setup, Survey, Values
from pdrsim.rules.outline import BuiltInOutline
from pdrsim.support.precision import Real


class OneAge:
    round_since_restart: ClassVar[int]  # Every agent has it.

    step_size: float = pdrsim.parameter(above=0, name="step")
    look_ahead: float = pdrsim.parameter(least=0)
    leak: float = pdrsim.parameter(3.0, above=0)
    max_span: float = pdrsim.parameter(least=0)
    headroom: float = pdrsim.parameter(least=0, most=0.5)
    fading: float = pdrsim.parameter(60.0, above=0)

    def span(self, rounds_ahead: int) -> Real:
        age = float(self.round_since_restart + rounds_ahead)
        return max(1.0, 2.0 * self.look_ahead) + min(age / self.leak, self.max_span)


class SpanningVertex(OneAge, pdrsim.Vertex):
    last_imbalance: pdrsim.Row
    remembered_height: pdrsim.Row

    def step(self) -> None:
        span, inertia = self.span(1), self.links * self.span(1)
        kept = inertia * (1.0 / self.span(0))
        factor = span * (1.0 / (inertia + float(self.degree) / (self.gain / self.typical_gain)))
        for k in self.commodities:
            self.tell(
                k, factor * (kept * self.remembered_height[k] + self.ahead(k)), self.negligible
            )

    @property
    def links(self) -> Real:
        return float(max(len(self.edges), 1))

    def ahead(self, k: int) -> Real:
        return self.imbalance[k] + self.look_ahead * (self.imbalance[k] - self.last_imbalance[k])

    def tell(self, k: int, message: Real, negligible: Real) -> None:
        self.remembered_height[k] = 0.0 if abs(message) < negligible else message
        self.last_imbalance[k] = self.imbalance[k]


class SpanningTabulatedVertex(SpanningVertex, Tabulated, Tuned):
    intercepts: pdrsim.Scratch
    slopes: pdrsim.Scratch

    def step(self) -> None:
        span, to_height, negligible = self.span(1), 1.0 / self.span(0), self.negligible_height
        inertia = self.links * self.weight * span
        self.look_up_inverse(self.remembered_height, to_height, self.intercepts, self.slopes)
        for k in self.commodities:
            height, intercept = to_height * self.remembered_height[k], self.intercepts[k]
            gap = self.ahead(k) - math.copysign(intercept + self.slopes[k] * abs(height), height)
            size = abs(height) + negligible
            height += gap * (size / ((inertia + self.slopes[k]) * size + max(intercept, 0.0)))
            self.tell(k, span * height, negligible)


class SpanningRootFindingVertex(SpanningVertex):
    """The vertex solves y + d·t·h(y) = d·t·h + Δ + e(Δ − Δ_before)."""

    def step(self) -> None:
        span, to_height = self.span(1), 1.0 / self.span(0)
        for k in self.commodities:
            pushed = self.links * span * to_height * self.remembered_height[k] + self.ahead(k)
            pushed -= self.solve_imbalance(pushed, span * self.links, self.imbalance[k])
            self.tell(k, pushed / self.links, self.negligible)

    def solve_imbalance(self, wanted: Real, stiffness: Real, guess: Real) -> Real:
        low, high, last, last_gap = min(wanted, 0.0), max(wanted, 0.0), 0.0, wanted
        trial, tolerance = min(max(guess, low), high), 1e-3 if self.epsilon > 1e-10 else 1e-13
        for attempt in range(MOST_STEPS):
            gap = wanted - trial - stiffness * self.height_at(trial)
            bisect = must_bisect(attempt)
            low, high, following = narrow(low, high, trial, gap, last, last_gap, bisect)
            # The left side is steeper than y, so y is nearer its root than the gap is to 0.
            enough = tolerance * abs(trial) + 4.0 * self.epsilon * abs(wanted)
            if not (abs(gap) > enough and high - low > enough):
                break
            last, last_gap, trial = trial, gap, following
        return trial


class SpanningLink(OneAge, pdrsim.Link, Tuned):
    def step(self) -> None:
        reach = self.step_size * (self.weight or 1.0)  # Under a linear height there is no weight.
        usable = 1.0 - self.headroom / (1.0 + float(self.round_since_restart - 1) / self.fading)
        stiffness = self.typical_gain / (reach * self.span(0))
        for k in self.commodities:
            self.flow[k] += reach * (
                self.tail.remembered_height[k] - self.head.remembered_height[k]
            )
        self.share_capacity(stiffness, usable, usable)


def _defaults(
    least_look_ahead: float, own: Values, values: Values, run: pdrsim.Conditions
) -> Values:
    usual_look_ahead = least_look_ahead + 4 * run.staleness + run.sleep / (1 - run.sleep)
    look_ahead = values.get("look_ahead", usual_look_ahead)
    step = 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * run.staleness))
    usual = {"step": step, "look_ahead": look_ahead, "max_span": 1e30}
    return usual | {"headroom": 0.03 if run.to_verdict else 0.0} | own | values


REMEMBERING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "its step times the drop in that to its net flow, less what its congestion holds back.",
    "remembered height",
    lambda values: values["step"] * (values["weight"] or 1),
)


def _fitting(vertex: type, own: Values, **more: object) -> Setup:
    defaults = partial(_defaults, 0.1, own)
    rule = pdrsim.Rule(vertex=vertex, edge=SpanningLink, defaults=defaults, steps_at_events=True)
    return wave_agents(rule, REMEMBERING, **more)


def reweigh_halfway(signals: Values, survey: Survey) -> Values:
    """In version 1, τ moves halfway to its aim, and a shared link counts once in each direction."""
    limiter, weight = survey.expansion.limiter, signals["weight"]
    cost = float((survey.load[limiter] * survey.problem.network.cost_terms[0]).sum())
    tolls = float(np.sum((survey.load * survey.price)[limiter]))
    change = math.sqrt(wave_tuning.ratio_of_sizes(weight, survey, 1.5, 1.0))
    return {
        "weight": weight * change,
        "headroom": wave_tuning.affordable_headroom(0.15 * cost, tolls),
    }


def _first_with_prices(goal: str) -> Setup:
    def defaults(values: Values, run: pdrsim.Conditions) -> Values:
        return _defaults(0.5, {}, values, run) | {"pull": 0.0}

    return WAVE.agents[goal]._replace(
        outline=BuiltInOutline(replace(getattr(wave_goals, goal), defaults=defaults)),
        tuning=wave_tuning.BY_COST._replace(adapt=reweigh_halfway),
        sizes=lambda problem: 1.0,
        delay_terms=lambda terms, delay: terms,
        shrinks_flow=False,
    )


def _undamped(rule: pdrsim.Rule) -> pdrsim.Rule:
    def defaults(values: Values, run: pdrsim.Conditions) -> Values:
        return wave.defaults({"one_way_damping": 0.0} | values, run)

    return replace(rule, defaults=defaults)


_UNDAMPED = wave_to_fit(_undamped(wave.rule), _undamped(wave_any_height.rule), AGEING)
VERSION_3 = replace(WAVE, version=3, agents={**WAVE.agents, FIT: _UNDAMPED})
_TABULATED = _fitting(SpanningTabulatedVertex, {}, tuning=wave_tuning.BY_SLOPE, tabulates=True)
VERSION_2 = replace(
    WAVE,
    version=2,
    agents={goal: agents._replace(shrinks_flow=False) for goal, agents in WAVE.agents.items()}
    | {FIT: _fitting(SpanningVertex, {}, any_height=_TABULATED)},
)
_ROOT_FINDING = _fitting(SpanningRootFindingVertex, {"headroom": 0.0, "max_span": 30.0})
VERSION_1 = Definition(
    "wave",
    1,
    {FIT: _fitting(SpanningVertex, {"headroom": 0.0}, any_height=_ROOT_FINDING)}
    | {"cheapest": _first_with_prices("cheapest")}
    | {"equilibrium": _first_with_prices("equilibrium")},
    overreaches,
)
