"""Wave's agents for the goals that seek a least or a greatest total.

These agents are the same in every version. Before you change one, freeze a copy of it in
trajectory/old_formats/wave.py.

H is a potential in units of cost or value, and a weight τ turns that into flow. Origins differ
greatly in size, so each commodity's τ is a global weight times its size.

    vertex   H ← H + (Δ + e(Δ − Δ_before)) / (d·τ) − (H − H̄)·pull / n
    link     x ← x + s·τ(Hᵢ − Hⱼ), moved towards 0 by s·τ × each direction's price

The price is the cost plus the least toll that fits the capacity, or the delay at the new load. A
leak towards 0, as under the goal fit, would leave flow unconserved at rest. So H is drawn towards
H̄, its own mean over the last part of the n rounds so far, which damps the waves just as well.

To carry the most, edges cost nothing. An origin holds its potential at 0, and a target goes short
of as much as it takes to keep its potential from falling below minus its demand's value.
"""

import math

import numpy as np

import pdrsim
from pdrsim.agents.model.model import Model
from pdrsim.agents.signals import GlobalSignals
from pdrsim.compiler.lanes import barrier, my_share, together
from pdrsim.compiler.views import INT, NumberRow, Viewer
from pdrsim.problem.problem import Problem
from pdrsim.rules import wave
from pdrsim.rules.rule import NetworkSurvey, SignalTuner, Values
from pdrsim.support.arrays import Array, Real

# These are from seeded random problems and the benchmarks' networks. The rounds change little
# within a third either way. A vertex's age is the rounds since a restart, plus SETTLING.
FORGETTING, SETTLING = 10.0, 30.0  # In each round H̄ moves FORGETTING / age of the way to H.
# An edge leaves at most MOST_HEADROOM of its capacity free. That share halves in HEADROOM_ROUNDS.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200.0
# τ aims at one of these factors times the norm of the flows over the norm of the potentials.
BALANCE, BALANCE_BY_VALUE = 1.5, 0.7
BALANCING = 0.2  # τ is multiplied by ratio_of_sizes to this power, and by _ratio_of_moves.
MOST_FALL, MOST_RISE = 0.25, 1.3  # The ratio of moves is held between these.
FIRST_REACH = 0.03  # A drop of a commodity's whole value moves this share of it at first.
USUAL_TOLLS = 0.15  # All that is paid in tolls is usually this share of the cost.
SPENT_ON_HEADROOM = 2e-4  # Headroom may cost this share of the value of all demands.


class PotentialVertex(pdrsim.Vertex, GlobalSignals):
    # Most potentials are still right after an event, so they last through the restart.
    last_imbalance: pdrsim.Row = pdrsim.state(lasts=True)
    potential: pdrsim.Row = pdrsim.state(lasts=True)
    lead: pdrsim.Row  # H − H̄.
    look_ahead: float = pdrsim.parameter()
    pull: float = 6.0  # In each round, H moves pull / age of the way to H̄.

    def step(self) -> None:
        self.move_potential()

    @property
    def per_imbalance(self) -> Real:
        """What a unit of imbalance adds to the potential of a commodity of size 1."""
        return 1.0 / (float(max(len(self.edges), 1)) * self.weight)

    def move_potential(self) -> None:
        per_imbalance = self.per_imbalance
        per_age = 1.0 / (float(self.round_since_restart - 1) + SETTLING)
        pull, kept = self.pull * per_age, 1.0 - FORGETTING * per_age
        for k in self.commodities:
            now = self.imbalance[k]
            ahead = now + self.look_ahead * (now - self.last_imbalance[k])
            change = per_imbalance / self.sizes[k] * ahead - pull * self.lead[k]
            self.potential[k] += change
            self.last_imbalance[k], self.lead[k] = now, kept * self.lead[k] + change


class ShortfallVertex(PotentialVertex):
    """The vertex decides how much of each of its own demands goes short."""

    # These list all vertices' supplies. The worth is that of a unit of the demand, and is below 0
    # at the end that all demands of a commodity have in common.
    supply_start, supply_commodity = NumberRow(None, INT), NumberRow(None, INT)
    supply_amount, worth = NumberRow(None, key="supply"), NumberRow(None)

    def step(self) -> None:
        self.move_potential()
        self.go_short()

    @together
    def go_short(self) -> None:
        barrier()  # The lanes now share out the supplies, of which no two have the same commodity.
        first = self.supply_start[self._index]
        for place in my_share(self.supply_start[self._index + 1] - first):
            k, worth = self.supply_commodity[first + place], self.worth[first + place]
            supply = self.supply_amount[first + place]
            if_all_is_short = -supply * self.per_imbalance / self.sizes[k]
            if worth < 0.0:
                change = -self.potential[k]
            elif if_all_is_short > 0.0:  # The vertex is the demand's target.
                change = min(max(-worth - self.potential[k], 0.0), if_all_is_short)
            else:  # The vertex is the source, and commodities go by destination.
                change = max(min(worth - self.potential[k], 0.0), if_all_is_short)
            self.potential[k] += change
            self.lead[k] += change


class TollLink(pdrsim.Link, GlobalSignals):
    """Each direction charges its cost, and the least toll at which its load fits."""

    squared_gradient: float  # Σ step × (drop − last price)², over the commodities that flow.
    step_size: float = pdrsim.parameter(name="step")

    def step(self) -> None:
        reach, (forth_cost, back_cost) = self.step_size * self.weight, self.base_costs()
        forth_price = forth_cost + self.forth.congestion
        back_price = back_cost + self.back.congestion
        # Aiming a little below capacity leaves room for the last of the traffic. That fades.
        fading = 1.0 + float(self.round_since_restart - 1) / HEADROOM_ROUNDS
        usable, squared_gradient = 1.0 - MOST_HEADROOM * self.headroom_factor / fading, 0.0
        for k in self.commodities:
            now, own_step = self.flow[k], reach * self.sizes[k]
            drop = self.tail.potential[k] - self.head.potential[k]
            forth, back = now + own_step * (drop - forth_cost), now + own_step * (drop + back_cost)
            self.flow[k] = forth if forth > 0.0 else back if back < 0.0 else 0.0
            gain = drop - forth_price if now > 0.0 else drop + back_price
            squared_gradient += own_step * gain * gain if now != 0.0 else 0.0
        self.share_capacity(1.0 / reach, usable, usable)
        self.squared_gradient = squared_gradient

    def base_costs(self) -> tuple[Real, Real]:
        return self.forth.cost, self.back.cost


class FreeLink(TollLink):
    def base_costs(self) -> tuple[Real, Real]:
        return 0.0, 0.0


class DelayLink(TollLink):
    _delay = Viewer("delay")

    def base_costs(self) -> tuple[Real, Real]:
        forth = self._delay(self._worker, self._index)
        back = self._delay(self._worker, self._index + 1)
        return forth.at(0.0), back.at(0.0)


def defaults(values: dict, run: pdrsim.Conditions) -> dict:
    return wave.defaults(values, run, least_look_ahead=0.2)


def _rule(vertex: type, edge: type) -> pdrsim.Rule:
    return pdrsim.Rule(vertex=vertex, edge=edge, defaults=defaults, steps_at_events=True)


cheapest, most = _rule(PotentialVertex, TollLink), _rule(ShortfallVertex, FreeLink)
equilibrium = _rule(PotentialVertex, DelayLink)


# The global signals: the weight τ, and a factor on the headroom.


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


def ratio_of_sizes(
    weight: float, survey: NetworkSurvey, balance: float, sizes: Array | float
) -> float:
    """Return the factor on τ that balances the norms of the flows and the potentials."""
    flow = survey.squares("flow", 1 / sizes).sum()
    messages = survey.squares("vertex/potential", sizes) @ survey.expansion.degrees
    return balance * math.sqrt(flow / messages) / weight if flow and messages else 1.0


def _ratio_of_moves(weight: float, survey: NetworkSurvey) -> float:
    """How far the flows still move, divided by how far the potentials do.

    Waves move both alike, but a slow drift moves only one. Flows drift faster under a greater
    τ, and potentials under a smaller one.
    """
    sizes, degrees = survey.problem.demands.commodity_sizes, survey.expansion.degrees
    pushes = survey.squares("imbalance", 1 / sizes) @ (1 / np.maximum(degrees, 1)) / weight
    ratio = math.sqrt(survey.numbers("edge/squared_gradient").sum() / pushes) if pushes else 1.0
    return min(max(ratio, MOST_FALL), MOST_RISE)


def _tolls(survey: NetworkSurvey) -> float:
    limiters = np.unique(survey.expansion.limiter)
    return float((survey.load * survey.price)[limiters].sum())


def reweigh_by_cost(signals: Values, survey: NetworkSurvey) -> Values:
    limiter, network, weight = survey.expansion.limiter, survey.problem.network, signals["weight"]
    costs, tolls = survey.load[limiter] * network.cost_terms[0], _tolls(survey)
    cost = float(costs[network.counted_once(np.arange(len(limiter)))].sum())
    aim = ratio_of_sizes(weight, survey, BALANCE, survey.problem.demands.commodity_sizes)
    change = _ratio_of_moves(weight, survey) * aim**BALANCING
    return {"weight": weight * change, "headroom": affordable_headroom(USUAL_TOLLS * cost, tolls)}


def reweigh_by_value(signals: Values, survey: NetworkSurvey) -> Values:
    """Tune τ by sizes alone, since unmet demand stays as imbalance and hides the moves."""
    problem, tolls, weight = survey.problem, _tolls(survey), signals["weight"]
    spare = SPENT_ON_HEADROOM / MOST_HEADROOM * float(problem.amounts @ problem.demands.worth)
    aim = ratio_of_sizes(weight, survey, BALANCE_BY_VALUE, problem.demands.commodity_sizes)
    return {"weight": weight * math.sqrt(aim), "headroom": affordable_headroom(spare, tolls)}


def affordable_headroom(affordable: float, tolls: float) -> float:
    """The share of MOST_HEADROOM to leave. Leaving 1% of capacity costs about 1% of the tolls."""
    return min(1, affordable / tolls) if tolls else 1


BY_COST = SignalTuner(first_by_cost, next_reweighing, reweigh_by_cost)
BY_VALUE = SignalTuner(first_by_value, next_reweighing, reweigh_by_value)
