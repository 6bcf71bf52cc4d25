"""Wave's agents for the goal fit.

With d links at a vertex, a step s, a look-ahead e, and a memory span t that grows with its age:

    vertex   h ← (d·t·h + Δ + e(Δ − Δ_before)) / (d·t + δ)
    link     x ← x + s·t(hᵢ − hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

δ is the vertex's degree over its gain, so at rest h is its height, with gains counted in units of
the typical one. This is a damped wave equation, and a primal-dual step on z. It is stable for
s(1 + 2e) < 2. There is no restart, so under a linear height the agents need no global signal. A
step of its own for each link saves no rounds, and costs up to 60% more on road networks.

Under another height, a weight w stands beside t, and follows one over the height's slope. That is
a global signal, renewed every few rounds. With y the imbalance that would have the height h:

    vertex   h ← h + (Δ + e(Δ − Δ_before) − y) / (d·w·t + dy/dh)
    link     x ← x + s·w·t(hᵢ − hⱼ), as above

The classes here are those of versions 1 and 2, in which all agents have the same age, and a vertex
tells t·h. Those in ageing.py add to them an age of each agent's own.
"""

import math
from typing import ClassVar

from pdrsim.agents.agent import Row
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.compiler.views import Setting
from pdrsim.rules.wave.link import Link, Wave, WaveVertex
from pdrsim.support.precision import Real, reciprocal


def span_at(age: Real, look_ahead: Real, leak: Real, max_span: Real) -> Real:
    """Return the span t, `age` rounds after the start or an event. At t = 2e wave is like eso."""
    return max(1.0, 2.0 * look_ahead) + min(age / leak, max_span)


class MemorySpan(Wave):
    typical_gain = Setting()  # It is the median of the heights' gains, or 1 if they have none.

    def span(self, age: Real) -> Real:
        return span_at(age, self.look_ahead, self.leak, self.max_span)


class RememberingVertex(MemorySpan, WaveVertex):
    remembered_height: Row
    tells: ClassVar[tuple[str, ...]] = ("remembered_height",)

    def step(self) -> None:
        remembered, before, function = (
            self.remembered_height,
            self.last_imbalance,
            self.height_function,
        )
        span, to_height, to_message = self.next_span()
        inertia, degree = self.links * span, function.size
        degree_over_gain = degree / (function.gain / self.typical_gain)
        kept, factor = inertia * to_height, to_message * reciprocal(inertia + degree_over_gain)
        for k in self.commodities:
            now = self.imbalance[k]
            height = factor * (kept * remembered[k] + self.extrapolated(now, before[k]))
            before[k], remembered[k] = now, unless_negligible(height, self.negligible)

    def next_span(self) -> tuple[Real, Real, Real]:
        """The span, the factor from the last message to h, and that from h to the next message."""
        span = self.span(self.streak + 2.0)
        return span, reciprocal(self.span(self.streak + 1.0)), span


class FitLink(MemorySpan, Link):
    def step(self) -> None:
        step = self.step_size * (self.weight or 1.0)  # Under a linear height there is no weight.
        quiet_rounds = self.quiet_rounds()
        span = self.span(quiet_rounds + 1.0)
        usable = self.usable_shares(quiet_rounds)
        at_tail, at_head = self.tail.remembered_height, self.head.remembered_height
        loads = self.push_flow(step * self.span_to_apply(span), at_tail, at_head, (0.0, 0.0))
        self.share_both_ways(loads, usable, self.typical_gain / (step * span))
        self.after_sharing(span)

    def usable_after(self, rounds: Real) -> Real:
        """The share of its capacity that an edge aims at, after this many rounds of fading."""
        return 1.0 - self.headroom / (1.0 + rounds / self.fading)

    def usable_shares(self, quiet_rounds: Real) -> tuple[Real, Real]:
        return self.usable_after(quiet_rounds), self.usable_after(quiet_rounds)

    def after_sharing(self, span: Real) -> None:
        """AgeingLink overrides this to fade its headroom."""

    def quiet_rounds(self) -> Real:
        """Count the rounds since the start or the last event."""
        return self.streak

    def span_to_apply(self, span: Real) -> Real:
        """Return 1, because these vertices have multiplied their messages by the span already."""
        return 1.0


class TabulatedVertex(RememberingVertex):
    """Under a nonlinear height the vertex takes one safe Newton step, using h's inverse."""

    tabulates = True

    def step(self) -> None:
        remembered, before, function = (
            self.remembered_height,
            self.last_imbalance,
            self.height_function,
        )
        span, to_height, to_message = self.next_span()
        inertia = self.links * self.weight * span
        inverse, intercepts, slopes = function.inverse, function.intercepts, function.slopes
        inverse.look_up(remembered, to_height, (intercepts, slopes))
        for k in self.commodities:
            now, height = self.imbalance[k], to_height * remembered[k]
            intercept, slope = intercepts[k], slopes[k]
            at_rest = math.copysign(intercept + slope * abs(height), height)
            gap, magnitude = (
                self.extrapolated(now, before[k]) - at_rest,
                abs(height) + inverse.negligible,
            )
            # The steeper of the tangent and the secant cannot overshoot.
            height += gap * (magnitude / ((inertia + slope) * magnitude + max(intercept, 0.0)))
            before[k], remembered[k] = (
                now,
                unless_negligible(to_message * height, inverse.negligible),
            )


class RootFindingVertex(RememberingVertex):
    """Version 1 has no tables or weight. It solves y + d·t·h(y) = d·t·h + Δ + e(Δ − Δ_before)."""

    def step(self) -> None:
        remembered, before = self.remembered_height, self.last_imbalance
        span, to_height, _ = self.next_span()
        for k in self.commodities:
            now = self.imbalance[k]
            pushed = self.links * span * to_height * remembered[k] + self.extrapolated(
                now, before[k]
            )
            pushed -= self.solve_imbalance(pushed, span * self.links, now)
            before[k], remembered[k] = now, unless_negligible(pushed / self.links, self.negligible)

    def solve_imbalance(self, wanted: Real, stiffness: Real, guess: Real) -> Real:
        low, high, last, last_gap = min(wanted, 0.0), max(wanted, 0.0), 0.0, wanted
        trial = min(max(guess, low), high)
        for attempt in range(MOST_STEPS):
            gap = wanted - trial - stiffness * self.height_function.at(trial)
            bisect = must_bisect(attempt)
            low, high, following = narrow(low, high, trial, gap, last, last_gap, bisect)
            # The left side is steeper than y, so y is nearer its root than the gap is to 0.
            enough = self.tolerance * abs(trial) + 4.0 * self.epsilon * abs(wanted)
            if not (abs(gap) > enough and high - low > enough):
                break
            last, last_gap, trial = trial, gap, following
        return trial


def unless_negligible(value: Real, negligible: Real) -> Real:
    return 0.0 if abs(value) < negligible else value
