"""Wave's agents for the goal fit.

With d links at a vertex, a step s, a look-ahead e, and a memory span t that grows with the rounds:

    vertex   H ← (d·H·t/t_before + Δ + e(Δ − Δ_before)) / (d + δ/t)      at rest H = t·h
    link     x ← x + s(Hᵢ − Hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

This is a damped wave equation, and a primal-dual step on z. It is stable for s(1 + 2e) < 2. There
is no restart, so the agents need no global signal. A step of its own for each link saves no rounds,
and costs up to 60% more on road networks.

Under another height, a weight w stands beside t, and follows one over the height's slope. That is
a global signal, renewed every few rounds. With y the imbalance that would have the height h:

    vertex   h ← h + (Δ + e(Δ − Δ_before) − y) / (d·w·t + dy/dh),  and it tells H = t·h
    link     x ← x + s·w(Hᵢ − Hⱼ), as above
"""

import math

from pdrsim.agents.agent import Row
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.compiler.views import Setting
from pdrsim.rules.wave.link import Link, Wave, WaveVertex
from pdrsim.support.precision import Real, reciprocal


class MemorySpan(Wave):
    typical_gain = Setting()  # It is the median of the heights' gains, or 1 if they have none.

    def span(self, rounds: Real) -> Real:
        """t, so many rounds after the start or an event. At t = 2e a round is much like eso's."""
        return max(1.0, 2.0 * self.look_ahead) + min(rounds / self.leak, self.max_span)


class RememberingVertex(MemorySpan, WaveVertex):
    remembered_height: Row
    tells = ("remembered_height",)

    def step(self) -> None:
        remembered, before = self.remembered_height, self.last_imbalance
        span, last_span = self.spans()
        # H grows with t, so that a vertex at rest stays there.
        kept = self.links * span * reciprocal(last_span)
        height = self.height_function
        share = reciprocal(self.links + height.size / (span * (height.gain / self.typical_gain)))
        for k in self.commodities:
            now = self.imbalance[k]
            pushed = share * (kept * remembered[k] + self.extrapolated(now, before[k]))
            before[k], remembered[k] = now, unless_negligible(pushed, self.negligible)

    def spans(self) -> tuple[Real, Real]:
        """Those of the next round and of this one."""
        return self.span(self.streak + 2.0), self.span(self.streak + 1.0)


class FitLink(MemorySpan, Link):
    def step(self) -> None:
        reach = self.step_size * (self.weight or 1.0)  # Under a linear height there is no weight.
        at_tail, at_head = self.tail.remembered_height, self.head.remembered_height
        loads = self.push_flow(reach, at_tail, at_head, (0.0, 0.0))
        usable = 1.0 - self.headroom / (1.0 + self.streak / self.fading)
        self.share_both_ways(
            loads, usable, self.typical_gain / (reach * self.span(self.streak + 1.0))
        )


class TabulatedVertex(RememberingVertex):
    """Under any other height it takes one safe step of Newton's method, with h's inverse."""

    tabulates = True

    def step(self) -> None:
        remembered, before, function = (
            self.remembered_height,
            self.last_imbalance,
            self.height_function,
        )
        span, last_span = self.spans()
        kept, inertia = reciprocal(last_span), self.links * self.weight * span
        inverse, intercepts, slopes = function.inverse, function.intercepts, function.slopes
        inverse.look_up(remembered, kept, (intercepts, slopes))
        for k in self.commodities:
            now, height, intercept, slope = (
                self.imbalance[k],
                kept * remembered[k],
                intercepts[k],
                slopes[k],
            )
            size = abs(height) + inverse.negligible
            push = self.extrapolated(now, before[k]) - math.copysign(
                intercept + slope * abs(height), height
            )
            # The steeper of the tangent and the secant cannot overshoot.
            height += push * (size / ((inertia + slope) * size + max(intercept, 0.0)))
            before[k], remembered[k] = now, unless_negligible(span * height, inverse.negligible)


class RootFindingVertex(RememberingVertex):
    """Version 1 has no tables and no weight, and solves y + d·t·h(y) = d·H·t/t_before + push."""

    def step(self) -> None:
        remembered, before = self.remembered_height, self.last_imbalance
        span, last_span = self.spans()
        for k in self.commodities:
            now = self.imbalance[k]
            pushed = self.links * span / last_span * remembered[k] + self.extrapolated(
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
