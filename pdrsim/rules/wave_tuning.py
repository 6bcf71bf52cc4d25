"""Wave's global signals: the weight that turns a drop into flow, and the headroom under costs.

The versions in wave_retired.py use this file too, so copy a piece there before you change it.
"""

import math

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Model
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import Survey, Tuning, Values
from pdrsim.rules.wave_goals import MOST_HEADROOM
from pdrsim.support.arrays import Array

WEIGHT_ROUNDS, WEIGHT_STEPS = 10, (0.7, 1.4)  # The waves must settle between two changes.
HEAVIEST = 1e22  # Beyond this weight, products leave float32's range.

# These are from seeded random problems and the benchmarks' networks. The rounds change little
# within a third either way.
# τ aims at one of these factors times the norm of the flows over the norm of the potentials.
BALANCE, BALANCE_BY_VALUE = 1.5, 0.7
BALANCING = 0.2  # τ is multiplied by ratio_of_sizes to this power, and by _ratio_of_moves.
MOST_FALL, MOST_RISE = 0.25, 1.3  # The ratio of moves is held between these.
FIRST_REACH = 0.03  # A drop of a commodity's whole value moves this share of it at first.
USUAL_TOLLS = 0.15  # All that is paid in tolls is usually this share of the cost.
SPENT_ON_HEADROOM = 2e-4  # Headroom may cost this share of the value of all demands.


def first_weight(problem: Problem, model: Model) -> Values:
    """Start w at one over the median slope of up to nine heights, at a modest imbalance."""
    expansion, size = Expansion(problem.network), problem.largest_demand / 8
    degrees = np.maximum(expansion.degrees, 1)
    arguments = model.height.arguments(expansion.users_vertices, degrees)[:: len(degrees) // 9 + 1]
    slopes = evaluate(model.height, size * arguments[:, :1], arguments) / size
    slope = float(np.median(slopes)) if len(slopes) else 1.0
    return {"weight": 1 / slope if 1 / HEAVIEST < slope < HEAVIEST else 1.0}


def follow_slopes(signals: Values, survey: Survey) -> Values:
    """Move w halfway, in logarithms, to one over the heights' slope where the run now is.

    Following the congestions' slope too takes up to 13 times the rounds under a square congestion.
    """
    weight = signals["weight"]
    energy, linear = (
        survey.numbers(f"vertex.{name}").sum() for name in ("energy", "linear_energy")
    )
    if not (energy > 0 and linear > 0):
        return signals
    factor = float(np.clip(math.sqrt(linear / (energy * weight)), *WEIGHT_STEPS))
    return {"weight": float(np.clip(weight * factor, 1 / HEAVIEST, HEAVIEST))}


def _mean_commodity(problem: Problem) -> float:
    return float(problem.amounts.sum()) / max(problem.demands.commodity_count, 1) or 1.0


def first_by_cost(problem: Problem, model: Model) -> Values:
    """Guess the first weight as a mean commodity's demand over the cost of a long path."""
    network, costs = problem.network, problem.network.cost_terms[0]
    typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    hops = math.sqrt(max(network.vertex_count, 1))
    return {"weight": _mean_commodity(problem) / (10 * typical * hops), "headroom": 1}


def first_by_value(problem: Problem, model: Model) -> Values:
    value = float(problem.amounts @ problem.demands.worth) / (float(problem.amounts.sum()) or 1)
    return {"weight": FIRST_REACH * _mean_commodity(problem) / (value or 1), "headroom": 1}


def next_reweighing(streak: int) -> int:
    """Return the next round that tunes τ. The gaps grow by half each time, so that τ settles."""
    due = 8
    while due <= streak:
        due += due // 2
    return due


def ratio_of_sizes(weight: float, survey: Survey, balance: float, sizes: Array | float) -> float:
    """Return the factor on τ that balances the norms of the flows and the potentials."""
    flow = survey.squares("flow", 1 / sizes).sum()
    messages = survey.squares("vertex/potential", sizes) @ survey.expansion.degrees
    return balance * math.sqrt(flow / messages) / weight if flow and messages else 1.0


def _ratio_of_moves(weight: float, survey: Survey) -> float:
    """How far the flows still move, divided by how far the potentials do.

    Waves move both alike, but a slow drift moves only one. Flows drift faster under a greater
    τ, and potentials under a smaller one.
    """
    sizes, degrees = survey.problem.demands.commodity_sizes, survey.expansion.degrees
    pushes = survey.squares("imbalance", 1 / sizes) @ (1 / np.maximum(degrees, 1)) / weight
    ratio = math.sqrt(survey.numbers("edge/squared_gradient").sum() / pushes) if pushes else 1.0
    return min(max(ratio, MOST_FALL), MOST_RISE)


def _tolls(survey: Survey) -> float:
    limiters = np.unique(survey.expansion.limiter)
    return float((survey.load * survey.price)[limiters].sum())


def reweigh_by_cost(signals: Values, survey: Survey) -> Values:
    limiter, network, weight = survey.expansion.limiter, survey.problem.network, signals["weight"]
    costs, tolls = survey.load[limiter] * network.cost_terms[0], _tolls(survey)
    cost = float(costs[network.counted_once(np.arange(len(limiter)))].sum())
    aim = ratio_of_sizes(weight, survey, BALANCE, survey.problem.demands.commodity_sizes)
    change = _ratio_of_moves(weight, survey) * aim**BALANCING
    return {"weight": weight * change, "headroom": affordable_headroom(USUAL_TOLLS * cost, tolls)}


def reweigh_by_value(signals: Values, survey: Survey) -> Values:
    """Tune τ by sizes alone, since unmet demand stays as imbalance and hides the moves."""
    problem, tolls, weight = survey.problem, _tolls(survey), signals["weight"]
    spare = SPENT_ON_HEADROOM / MOST_HEADROOM * float(problem.amounts @ problem.demands.worth)
    change = math.sqrt(
        ratio_of_sizes(weight, survey, BALANCE_BY_VALUE, problem.demands.commodity_sizes)
    )
    return {"weight": weight * change, "headroom": affordable_headroom(spare, tolls)}


def affordable_headroom(affordable: float, tolls: float) -> float:
    """The share of MOST_HEADROOM to leave. Leaving 1% of capacity costs about 1% of the tolls."""
    return min(1, affordable / tolls) if tolls else 1


def _every_few_rounds(streak: int) -> int:
    return (streak // WEIGHT_ROUNDS + 1) * WEIGHT_ROUNDS


BY_SLOPE = Tuning(first_weight, _every_few_rounds, follow_slopes)
BY_COST = Tuning(first_by_cost, next_reweighing, reweigh_by_cost)
BY_VALUE = Tuning(first_by_value, next_reweighing, reweigh_by_value)
