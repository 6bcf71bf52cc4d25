"""Wave under a height that is not linear.

A weight w stands beside the span t, and follows one over the height's slope. That is a global
signal, renewed every few rounds. With y the imbalance that would have the height h:

    vertex   h ← h + (Δ + e(Δ − Δ_before) − y) / (d·w·t + dy/dh)
    link     x ← x + s·w·t(hᵢ − hⱼ), moved towards 0 by each direction's level
"""

import math
from dataclasses import replace

import numpy as np

import pdrsim
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Model
from pdrsim.agents.signals import GlobalSignals
from pdrsim.agents.tables import Tabulated
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules import wave
from pdrsim.rules.rule import NetworkSurvey, SignalTuner, Values

WEIGHT_ROUNDS, WEIGHT_STEPS = 10, (0.7, 1.4)  # The waves must settle between two changes.
HEAVIEST = 1e22  # Beyond this weight, products leave float32's range.


class TabulatedVertex(wave.RememberingVertex, Tabulated, GlobalSignals):
    """The vertex takes one safe step of Newton's method, with tables of the height's inverse."""

    intercepts: pdrsim.Scratch
    slopes: pdrsim.Scratch

    def step(self) -> None:
        links = self.links
        inertia = links * self.weight * self.span(self.hear_of_events() + 1.0)
        negligible = self.negligible_height
        damping = self.damping_degree(links) / float(self.degree)
        self.look_up_inverse(self.remembered_height, 1.0, (self.intercepts, self.slopes))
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


class WeightedLink(wave.WaveLink, GlobalSignals):
    def step(self) -> None:
        self.move(self.step_size * self.weight)


def first_weight(problem: Problem, model: Model) -> Values:
    """Start w at one over the median slope of up to nine heights, at a modest imbalance."""
    size, arguments = problem.largest_demand / 8, model.height_arguments(Expansion(problem.network))
    arguments = arguments[:: len(arguments) // 9 + 1]
    slopes = evaluate(model.height, size * arguments[:, :1], arguments) / size
    slope = float(np.median(slopes)) if len(slopes) else 1.0
    return {"weight": 1 / slope if 1 / HEAVIEST < slope < HEAVIEST else 1.0}


def follow_slopes(signals: Values, survey: NetworkSurvey) -> Values:
    """Move w halfway, in logarithms, to one over the heights' slope where the run now is.

    Following the congestions' slope too takes up to 13 times the rounds under a square congestion.
    """
    weight = signals["weight"]
    energy = survey.numbers("vertex.energy").sum()
    linear = survey.numbers("vertex.linear_energy").sum()
    if not (energy > 0 and linear > 0):
        return signals
    factor = float(np.clip(math.sqrt(linear / (energy * weight)), *WEIGHT_STEPS))
    return {"weight": float(np.clip(weight * factor, 1 / HEAVIEST, HEAVIEST))}


def _every_few_rounds(streak: int) -> int:
    return (streak // WEIGHT_ROUNDS + 1) * WEIGHT_ROUNDS


BY_SLOPE = SignalTuner(first_weight, _every_few_rounds, follow_slopes)
rule = replace(wave.rule, vertex=TabulatedVertex, edge=WeightedLink)
