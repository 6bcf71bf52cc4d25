"""The cheapest extra capacity with which the traffic fits in each of several states.

It is the alternating direction method of multipliers. Each state's router moves flow away from the
links that it overloads, at a toll. Then each link buys as much as makes its tolls, over all states
and both directions, add up to no more than its upgrade cost, or as much as its ceiling allows.

Such tolls prove a lower limit: the sum over states of Σ demand × distance − Σ capacity × toll, less
what a link at its ceiling earns above its cost. Any routings within the ceilings prove an upper
limit, by buying their worst overloads.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from pdrsim.planning.router.router import Router
from pdrsim.planning.router.states import FITS, State
from pdrsim.planning.router.tolls import MULTIPLIER, PENALTY, TARGET, priced_kernels, set_toll
from pdrsim.problem.offers import Offers
from pdrsim.proofs.prices import on_shortest_paths
from pdrsim.support.arrays import Array

STIFFNESS = 0.5
"""A typical overload pays this share of a typical upgrade cost. From 0.3 to 1 all do alike."""
REBALANCES = 2
BOUND_EVERY = 5


class TollRouter(Router):
    """This router carries on from another router's paths, with no cost but tolls."""

    def __init__(self, router: Router) -> None:
        vars(self).update(vars(copy.copy(router)))
        self._kernels = priced_kernels(set_toll)
        self._traffic = self._traffic._replace(terms=np.zeros((4, len(self.load))))

    def respond(self, multipliers: Array, penalty: float, targets: Array) -> None:
        terms = self._traffic.terms
        terms[MULTIPLIER], terms[PENALTY], terms[TARGET] = multipliers, penalty, targets
        self._search(0.0, bool)
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance)

    def _tighten(self) -> None:
        demand = self.graph.topology.amount.sum() or 1
        self._least_saving = 1e-4 * float(self._traffic.terms[MULTIPLIER] @ self.load) / demand


class UpgradePlanner:
    """Arrays go by state, link and resource of that link. It buys any amount, and no modules."""

    def __init__(self, states: Sequence[State], offers: Offers) -> None:
        """Each state must have been fitted within the ceilings."""
        self._routers = [TollRouter(state.router) for state in states]
        costs, self._room = offers.unit_prices, offers.room
        self._shape = len(states), len(costs), -1
        capacities = np.array([state.capacities for state in states]).reshape(self._shape)
        self._limited = np.isfinite(capacities)
        self._capacities = np.where(self._limited, capacities, 1e300)
        self._costs, self._tolls = costs, np.zeros(self._capacities.shape)
        self._safe = np.array([state.fitted for state in states]).reshape(self._shape)
        self._safe -= self._capacities
        self.lower, self.upper, self.plan, self.steps = 0.0, math.inf, np.zeros(len(costs)), 0
        self._keep_if_cheaper(self._overloads())
        # The gap allows this absolute error, because a ratio never closes on a least cost of 0.
        self.negligible = 1e-7 * self.upper
        self._bought = 0 * self.plan
        self._size = float(self.plan @ self.plan / (self.plan.sum() or 1)) or 1.0
        self._penalty = STIFFNESS * (self.upper / (self.plan.sum() or 1) or 1.0) / self._size

    @property
    def tolls(self) -> Array:
        """By state and resource."""
        return self._tolls.reshape(len(self._routers), -1)

    def _overloads(self) -> Array:
        return (
            np.array([router.load for router in self._routers]).reshape(self._shape)
            - self._capacities
        )

    def _keep_if_cheaper(self, overloads: Array) -> None:
        """A routing that passes a ceiling is first blended with one that does not."""
        room = self._room[:, np.newaxis]
        excess = overloads - np.maximum(room + (FITS - 1) * (self._capacities + room), self._safe)
        blend = np.divide(excess, overloads - self._safe, out=0 * overloads, where=excess > 0)
        overloads = overloads + blend.max(axis=(1, 2), keepdims=True) * (self._safe - overloads)
        plan = np.clip(overloads.max(axis=(0, 2)), 0, self._room)
        if (cost := float(self._costs @ plan)) < self.upper:
            self.upper, self.plan = cost, plan

    def advance(self) -> None:
        self.steps += 1
        targets = self._capacities + self._bought[:, np.newaxis]
        for router, tolls, target in zip(self._routers, self._tolls, targets, strict=True):
            if tolls.any() or (router.load > target.ravel()).any():
                router.respond(tolls.ravel(), self._penalty, target.ravel())
        overloads = self._overloads()
        self._keep_if_cheaper(overloads)
        wanted = np.where(self._limited, self._tolls / self._penalty + overloads, -np.inf)
        self._bought = _level(
            wanted.transpose(1, 0, 2).reshape(len(self._costs), -1), self._costs / self._penalty
        )
        self._bought = np.minimum(self._bought, self._room)
        self._tolls = self._penalty * np.maximum(wanted - self._bought[:, np.newaxis], 0)
        if self.steps % BOUND_EVERY == 0:
            self.lower = max(self.lower, self._least_cost())

    def _least_cost(self) -> float:
        total = self._tolls.sum(axis=(0, 2))
        scale = np.divide(self._costs, total, out=np.ones(len(total)), where=total > self._costs)
        capped = np.isfinite(self._room) & (self._bought >= self._room)
        scale[capped] = 1
        limit = -float(self._room[capped] @ np.maximum(total - self._costs, 0)[capped])
        for router, tolls, capacities in zip(
            self._routers, self._tolls * scale[:, np.newaxis], self._capacities, strict=True
        ):
            if tolls.any():  # A state whose term is negative may as well have no tolls.
                limit += max(
                    on_shortest_paths(router.graph, router.workspace, tolls.ravel())
                    - float((tolls * capacities).sum()),
                    0,
                )
        return limit


def _level(values: Array, allowed: Array) -> Array:
    """For each row, the least level ≥ 0 above which its values add up to no more than allowed."""
    sums = np.cumsum(np.maximum(-np.sort(-values, axis=1), 0), axis=1)
    return np.maximum(
        ((sums - allowed[:, np.newaxis]) / np.arange(1, sums.shape[1] + 1)).max(axis=1), 0
    )
