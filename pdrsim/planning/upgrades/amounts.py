"""The cheapest extra capacity with which the traffic fits in each of several states.

The method is the alternating direction method of multipliers. Each state's router moves flow away
from the links that it overloads, at a toll. Then each link buys as much as makes its tolls, over
all states and both directions, add up to no more than its upgrade cost, or as its ceiling allows.

Such tolls prove a lower limit: the sum over states of Σ demand × distance − Σ capacity × toll, less
what a link at its ceiling earns above its cost. Any routings within the ceilings prove an upper
limit, by buying their worst overloads.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pdrsim.inputs.scenario.settings import Stop
from pdrsim.planning.router.balance import MULTIPLIER, PENALTY, TARGET, set_toll
from pdrsim.planning.router.router import Router
from pdrsim.planning.upgrades.offers import Offers
from pdrsim.planning.upgrades.states import FITS, NetworkState
from pdrsim.proofs.prices import on_shortest_paths
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array

ONE_STATE_GAP, MANY_STATES_GAP = 0.004, 0.03  # These hold unless stop.gap is given.
MOST_STEPS = 20_000
# A small study goes on towards a much closer gap, for at most so many steps and flow updates.
POLISHED_GAP, POLISHING_STEPS, POLISHING_VALUES = 1e-5, 300, 10**6
STIFFNESS = 0.5  # A typical overload pays this share of a typical cost. From 0.3 to 1 all do alike.
REBALANCES, BOUND_EVERY = 2, 5


class Planner(ABC):
    """`counts` is the best plan, by offer, and costs `upper`. No plan costs less than `lower`."""

    def __init__(self, offers: Offers, stop: Stop, control: RunControl) -> None:
        self._offers, self._stop, self._control = offers, stop, control
        self._until, self._gap = stop.max_seconds, stop.gap or 0.0
        self.lower, self.upper, self.counts = 0.0, math.inf, np.zeros(len(offers.sizes))
        self._steps, self._negligible = 0, 0.0

    @abstractmethod
    def plan_for(self, states: Sequence[NetworkState], are_many: bool) -> None:
        """Find a plan for these states, each of which has been fitted within the ceilings."""

    @abstractmethod
    def _advance(self) -> None:
        """Take one step, which may improve either limit."""

    def improve(self, share_of_time: float) -> None:
        """Go on with the search, if `plan_for` gave only a first plan."""
        self.close_in(self._gap)

    def close_in(self, gap: float, most_steps: int = MOST_STEPS) -> None:
        while not self.reason_to_end(gap, most_steps):
            self._steps += 1
            self._advance()
            limits = f"between {self.lower:.5g} and {self.upper:.5g}"
            self._control.observer.show(f"The least cost is {limits}")

    def reason_to_end(self, gap: float | None = None, most_steps: int = MOST_STEPS) -> str | None:
        if self.upper <= (1 + (gap or self._gap)) * self.lower + self._negligible:
            return "gap"
        return "max_steps" if self._steps >= most_steps else self._must_stop()

    def _must_stop(self) -> str | None:
        return self._control.reason_to_stop(self._until)


class TollRouter(Router):
    """This router carries on from another router's paths, with no cost but tolls."""

    def __init__(self, router: Router) -> None:
        vars(self).update(vars(router))
        self._charge(set_toll, np.zeros((4, len(self.load))))

    def respond(self, multipliers: Array, penalty: float, targets: Array) -> None:
        terms = self._traffic.terms
        terms[MULTIPLIER], terms[PENALTY], terms[TARGET] = multipliers, penalty, targets
        self._search()
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance)

    def _tighten(self) -> None:
        demand = self.graph.topology.amount.sum() or 1
        self._least_saving = 1e-4 * float(self._traffic.terms[MULTIPLIER] @ self.load) / demand


class AmountPlanner(Planner):
    """Buys any amount, and no modules. Arrays go by state, link and resource of that link."""

    def plan_for(self, states: Sequence[NetworkState], are_many: bool) -> None:
        self.begin(states)
        self._gap = self._stop.gap or (MANY_STATES_GAP if are_many else ONE_STATE_GAP)
        self.close_in(self._gap)
        if not self._stop.gap:
            size = len(states) * len(states[0].capacities) * states[0].router.graph.origin_count
            steps = self._steps + min(POLISHING_STEPS, POLISHING_VALUES // size)
            self.close_in(POLISHED_GAP, min(steps, MOST_STEPS))

    def begin(self, states: Sequence[NetworkState]) -> None:
        self._routers = [TollRouter(state.router) for state in states]
        costs, self._room = self._offers.unit_prices, self._offers.room
        self._shape = len(states), len(costs), -1
        capacities = np.array([state.capacities for state in states]).reshape(self._shape)
        self._limited = np.isfinite(capacities)
        self._capacities = np.where(self._limited, capacities, 1e300)
        self._costs, self._tolls = costs, np.zeros(self._capacities.shape)
        self._safe = np.array([state.fitted for state in states]).reshape(self._shape)
        self._safe -= self._capacities
        self.lower, self.upper, self.plan, self._steps = 0.0, math.inf, np.zeros(len(costs)), 0
        self._keep_if_cheaper(self._overloads())
        # The gap allows this absolute error, because a ratio never closes on a least cost of 0.
        self._negligible = 1e-7 * self.upper
        self._bought = np.zeros(len(costs))
        size = float(self.plan @ self.plan / (self.plan.sum() or 1)) or 1.0
        self._penalty = STIFFNESS * (self.upper / (self.plan.sum() or 1) or 1.0) / size

    @property
    def tolls(self) -> Array:
        """By state and resource."""
        return self._tolls.reshape(len(self._routers), -1)

    def _overloads(self) -> Array:
        loads = np.array([router.load for router in self._routers])
        return loads.reshape(self._shape) - self._capacities

    def _keep_if_cheaper(self, overloads: Array) -> None:
        """A routing that passes a ceiling is first blended with one that does not."""
        room = self._room[:, np.newaxis]
        excess = overloads - np.maximum(room + (FITS - 1) * (self._capacities + room), self._safe)
        blend = np.divide(excess, overloads - self._safe, out=0 * overloads, where=excess > 0)
        overloads = overloads + blend.max(axis=(1, 2), keepdims=True) * (self._safe - overloads)
        plan = np.clip(overloads.max(axis=(0, 2)), 0, self._room)
        if (cost := float(self._costs @ plan)) < self.upper:
            self.upper, self.plan = cost, plan
            self.counts = plan[self._offers.links] / self._offers.sizes

    def _advance(self) -> None:
        targets = self._capacities + self._bought[:, np.newaxis]
        for router, tolls, target in zip(self._routers, self._tolls, targets, strict=True):
            if tolls.any() or (router.load > target.ravel()).any():
                router.respond(tolls.ravel(), self._penalty, target.ravel())
        overloads = self._overloads()
        self._keep_if_cheaper(overloads)
        wanted = np.where(self._limited, self._tolls / self._penalty + overloads, -np.inf)
        by_link = wanted.transpose(1, 0, 2).reshape(len(self._costs), -1)
        self._bought = np.minimum(_level(by_link, self._costs / self._penalty), self._room)
        self._tolls = self._penalty * np.maximum(wanted - self._bought[:, np.newaxis], 0)
        if self._steps % BOUND_EVERY == 0:
            self.lower = max(self.lower, self._least_cost())

    def _least_cost(self) -> float:
        total = self._tolls.sum(axis=(0, 2))
        scale = np.divide(self._costs, total, out=np.ones(len(total)), where=total > self._costs)
        capped = np.isfinite(self._room) & (self._bought >= self._room)
        scale[capped] = 1
        limit = -float(self._room[capped] @ np.maximum(total - self._costs, 0)[capped])
        scaled = self._tolls * scale[:, np.newaxis]
        for router, tolls, capacities in zip(self._routers, scaled, self._capacities, strict=True):
            if tolls.any():  # A state whose term is negative may as well have no tolls.
                paid = on_shortest_paths(router.graph, router.scratch, tolls.ravel())
                limit += max(paid - float((tolls * capacities).sum()), 0)
        return limit


def _level(values: Array, allowed: Array) -> Array:
    """For each row, the least level ≥ 0 above which its values add up to no more than allowed."""
    sums = np.cumsum(np.maximum(-np.sort(-values, axis=1), 0), axis=1)
    levels = (sums - allowed[:, np.newaxis]) / np.arange(1, sums.shape[1] + 1)
    return np.maximum(levels.max(axis=1), 0)
