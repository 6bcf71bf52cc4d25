"""Wave under a height that is not linear.

A weight w stands beside the span t, and follows one over the height's slope. That is a global
signal, renewed every few rounds. With y the imbalance that would have the height h:

    vertex   h ← h + (Δ + e(Δ − Δ_before) − y) / (d·w·t + dy/dh)
    link     x ← x + s·w·t(hᵢ − hⱼ), moved towards 0 by each direction's level
"""

import math
from dataclasses import replace

import pdrsim
from pdrsim.agents.global_signals import Tabulated, Tuned
from pdrsim.rules import wave


class TabulatedVertex(wave.RememberingVertex, Tabulated, Tuned):
    """The vertex takes one safe step of Newton's method, with tables of the height's inverse."""

    intercepts: pdrsim.Scratch
    slopes: pdrsim.Scratch

    def step(self) -> None:
        inertia = self.links * self.weight * self.span(self.hear_of_events() + 1.0)
        negligible, damping = self.negligible_height, self.damping_degree / float(self.degree)
        self.look_up_inverse(self.remembered_height, 1.0, self.intercepts, self.slopes)
        for k in self.commodities:
            now, height = self.imbalance[k], self.remembered_height[k]
            intercept, slope = damping * self.intercepts[k], damping * self.slopes[k]
            size = abs(height) + negligible
            at_rest = math.copysign(intercept + slope * abs(height), height)
            gap = now + self.look_ahead * (now - self.last_imbalance[k]) - at_rest
            # The steeper of the tangent and the secant cannot overshoot.
            height += gap * (size / ((inertia + slope) * size + max(intercept, 0.0)))
            self.remembered_height[k] = 0.0 if abs(height) < negligible else height
            self.last_imbalance[k] = now


class WeightedLink(wave.WaveLink, Tuned):
    def step(self) -> None:
        self.move(self.step_size * self.weight)


rule = replace(wave.rule, vertex=TabulatedVertex, edge=WeightedLink)
