"""Versions 1 to 3 of wave, frozen as they were released. Only their trajectories use them.

Version 3 has no `one_way_damping`.
In version 2 all agents have one age, the rounds since they restarted, and a vertex tells t·h.
Version 1 also has no headroom, no weight and no tables, and all commodities have the same size.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pdrsim
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.signals import GlobalSignals
from pdrsim.agents.tables import Tabulated
from pdrsim.rules import wave_goals
from pdrsim.rules.catalogue import FIT, WAVE, WAVE_SAVINGS, RuleDefinition, ageing, wave_to_fit
from pdrsim.rules.rule import Explanation, NetworkSurvey, RuleAgents, Values
from pdrsim.support.arrays import Real


class OldWave(GlobalSignals):
    step_size: float = pdrsim.parameter(above=0, name="step")
    look_ahead: float = pdrsim.parameter(least=0)
    leak: float = pdrsim.parameter(3.0, above=0)
    max_span: float = pdrsim.parameter(least=0)
    headroom: float = pdrsim.parameter(least=0, most=0.5)
    fading: float = pdrsim.parameter(above=0)

    def span(self, age: float) -> Real:
        return max(1.0, 2.0 * self.look_ahead) + min(age / self.leak, self.max_span)

    def common_span(self, rounds_ahead: int) -> Real:
        """The span in versions 1 and 2."""
        return self.span(float(self.round_since_restart + rounds_ahead))


class SpanningVertex(OldWave, pdrsim.Vertex):
    last_imbalance: pdrsim.Row
    remembered_height: pdrsim.Row

    def step(self) -> None:
        span, inertia = self.common_span(1), self.links * self.common_span(1)
        kept = inertia * (1.0 / self.common_span(0))
        self.remember(kept, span * self.per_inertia(inertia))

    @property
    def links(self) -> Real:
        return float(max(len(self.edges), 1))

    def per_inertia(self, inertia: Real) -> Real:
        return 1.0 / (inertia + float(self.degree) / (self.gain / self.typical_gain))

    def remember(self, kept: Real, factor: Real) -> None:
        for k in self.commodities:
            message = factor * (kept * self.remembered_height[k] + self.ahead(k))
            self.tell(k, message, self.negligible)

    def ahead(self, k: int) -> Real:
        return self.imbalance[k] + self.look_ahead * (self.imbalance[k] - self.last_imbalance[k])

    def tell(self, k: int, message: Real, negligible: Real) -> None:
        self.remembered_height[k] = 0.0 if abs(message) < negligible else message
        self.last_imbalance[k] = self.imbalance[k]


class SpanningTabulatedVertex(SpanningVertex, Tabulated):
    intercepts: pdrsim.Scratch
    slopes: pdrsim.Scratch

    def step(self) -> None:
        span = self.common_span(1)
        self.newton_step(self.links * self.weight * span, 1.0 / self.common_span(0), span)

    def newton_step(self, inertia: Real, to_height: Real, to_message: Real) -> None:
        negligible = self.negligible_height
        self.look_up_inverse(self.remembered_height, to_height, (self.intercepts, self.slopes))
        for k in self.commodities:
            height, intercept = to_height * self.remembered_height[k], self.intercepts[k]
            gap = self.ahead(k) - math.copysign(intercept + self.slopes[k] * abs(height), height)
            size = abs(height) + negligible
            height += gap * (size / ((inertia + self.slopes[k]) * size + max(intercept, 0.0)))
            self.tell(k, to_message * height, negligible)


class SpanningRootFindingVertex(SpanningVertex):
    """The vertex solves y + d·t·h(y) = d·t·h + Δ + e(Δ − Δ_before)."""

    def step(self) -> None:
        span, to_height = self.common_span(1), 1.0 / self.common_span(0)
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


class SpanningLink(OldWave, pdrsim.Link):
    def step(self) -> None:
        reach = self.step_size * (self.weight or 1.0)  # Under a linear height there is no weight.
        usable = self.usable(float(self.round_since_restart - 1))
        stiffness = self.typical_gain / (reach * self.common_span(0))
        for k in self.commodities:
            self.flow[k] += reach * self.drop(k)
        self.share_capacity(stiffness, usable, usable)

    def drop(self, k: int) -> Real:
        return self.tail.remembered_height[k] - self.head.remembered_height[k]

    def usable(self, faded_rounds: float) -> Real:
        return 1.0 - self.headroom / (1.0 + faded_rounds / self.fading)


class AgeingVertex(SpanningVertex):
    age: float
    last_event: float = pdrsim.state(distortable=False)

    def step(self) -> None:
        inertia = self.links * self.own_span()
        self.remember(inertia, self.per_inertia(inertia))

    def own_span(self) -> Real:
        now = float(self.round_since_restart)
        last_event = now if self.changed else self.last_event
        for link in self.edges:
            last_event = max(last_event, link.last_event)
        self.age, self.last_event = now - last_event, last_event
        return self.span(now - last_event + 1.0)


class AgeingTabulatedVertex(AgeingVertex, SpanningTabulatedVertex):
    def step(self) -> None:
        self.newton_step(self.links * self.weight * self.own_span(), 1.0, 1.0)


class AgeingLink(SpanningLink):
    last_event: float
    highest_level: float
    faded_rounds: float

    def step(self) -> None:
        rounds = float(self.round_since_restart - 1)
        last_event = min(max(self.tail.last_event, self.head.last_event), rounds)
        if last_event != self.last_event:
            self.last_event = last_event
            for edge in (self.forth, self.back):
                edge.highest_level = edge.faded_rounds = 0.0
        span = self.span(rounds - last_event + 1.0)
        reach = self.step_size * (self.weight or 1.0) * span
        forth, back = self.usable(self.forth.faded_rounds), self.usable(self.back.faded_rounds)
        for k in self.commodities:
            self.flow[k] += reach * self.drop(k)
        has_level = self.share_capacity(self.typical_gain / reach, forth, back)
        for edge in (self.forth, self.back):
            level = edge.congestion * span
            if has_level and level > 0.0:
                edge.highest_level = max(edge.highest_level, level)
                edge.faded_rounds += level / edge.highest_level


def _defaults(least: float, own: Values, values: Values, run: pdrsim.Conditions) -> Values:
    """`least` is the least look-ahead. The `own` headroom is for a run that stops at a verdict."""
    look_ahead = values.get("look_ahead", least + 4 * run.staleness + run.sleep / (1 - run.sleep))
    step = 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * run.staleness))
    usual = {"step": step, "look_ahead": look_ahead, "max_span": 1e30, "fading": 60.0} | own
    return usual | {"headroom": own.get("headroom", 0.0) if run.to_verdict else 0.0} | values


def _rule(vertex: type, edge: type, least_look_ahead: float, **own: float) -> pdrsim.Rule:
    defaults = partial(_defaults, least_look_ahead, own)
    return pdrsim.Rule(vertex=vertex, edge=edge, defaults=defaults, steps_at_events=True)


def _reweigh_halfway(signals: Values, survey: NetworkSurvey) -> Values:
    """In version 1, τ moves halfway to its aim, and a shared link counts once in each direction."""
    limiter, weight = survey.expansion.limiter, signals["weight"]
    cost = float((survey.load[limiter] * survey.problem.network.cost_terms[0]).sum())
    tolls = float((survey.load * survey.price)[limiter].sum())
    weight *= math.sqrt(wave_goals.ratio_of_sizes(weight, survey, 1.5, 1.0))
    return {"weight": weight, "headroom": wave_goals.affordable_headroom(0.15 * cost, tolls)}


class FirstWithPrices(RuleAgents):
    """The agents of version 1, under a goal with costs."""

    def __init__(self, today: RuleAgents) -> None:
        tuning = wave_goals.BY_COST._replace(adapt=_reweigh_halfway)
        super().__init__(today.rule, today.explanation, tuning=tuning, **WAVE_SAVINGS)
        self.sharing = today.sharing

    def with_defaults(self, values: Values, conditions: pdrsim.Conditions) -> Values:
        return _defaults(0.5, {}, values, conditions) | {"pull": 0.0}

    def sizes(self, problem: Any) -> float:
        return 1.0

    def delay_terms(self, terms: Any, delay: Any) -> Any:
        return terms


class RetiredWave(RuleDefinition):
    def __reduce__(self) -> str:
        """A pickle finds the rule by its name in this module."""
        return f"VERSION_{self.version}"


REMEMBERING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "its step times the drop in that to its net flow, less what its congestion holds back.",
    "remembered height",
    lambda values: values["step"] * (values["weight"] or 1),
)
_first = partial(_rule, edge=SpanningLink, least_look_ahead=0.1)
_second = partial(_first, headroom=0.03)
_third = partial(_rule, edge=AgeingLink, least_look_ahead=0.05, headroom=0.05, fading=30.0)

_ROOTS = RuleAgents(_first(SpanningRootFindingVertex, max_span=30.0), REMEMBERING, **WAVE_SAVINGS)
_AGENTS_1 = {FIT: RuleAgents(_first(SpanningVertex), REMEMBERING, _ROOTS, **WAVE_SAVINGS)}
_AGENTS_1["cheapest"] = FirstWithPrices(WAVE.agents["cheapest"])
_AGENTS_1["equilibrium"] = FirstWithPrices(WAVE.agents["equilibrium"])
_AGENTS_2 = {goal: replace(agents, shrinks_flow=False) for goal, agents in WAVE.agents.items()}
_AGENTS_2[FIT] = wave_to_fit(_second(SpanningVertex), _second(SpanningTabulatedVertex), REMEMBERING)
_AGENTS_3 = dict(WAVE.agents)
_AGENTS_3[FIT] = wave_to_fit(
    _third(AgeingVertex), _third(AgeingTabulatedVertex), ageing(OldWave.span)
)
RETIRED = VERSION_1, VERSION_2, VERSION_3 = tuple(
    RetiredWave("wave", version, agents, WAVE.diverges, only_to_fit=WAVE.only_to_fit)
    for version, agents in enumerate((_AGENTS_1, _AGENTS_2, _AGENTS_3), 1)
)
