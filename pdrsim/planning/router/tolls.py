"""The router's prices under a goal with costs, in place of those that spread the load."""

from typing import Any

import numpy as np

from pdrsim.compiler.kernels import Kernel, linked
from pdrsim.compiler.linker import Function
from pdrsim.planning.router import balance, passes
from pdrsim.planning.router.balance import Steepness, Traffic
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real

# Under tolls, the rows of Traffic.terms.
COST, MULTIPLIER, PENALTY, TARGET = range(4)
MOST_TRIALS = 30  # A toll has a kink, at which Newton's method gives way to bisection.


def set_toll(resource: int, traffic: Traffic, steepness: Steepness) -> None:
    """The slope of an augmented Lagrangian."""
    terms = traffic.terms
    toll = terms[MULTIPLIER, resource] + terms[PENALTY, resource] * (
        traffic.load[resource] - terms[TARGET, resource]
    )
    traffic.price[resource] = terms[COST, resource] + max(toll, 0.0)
    traffic.slope[resource] = terms[PENALTY, resource] if toll > 0 else 0.0


def compare(
    dear: Array, cheap: Array, traffic: Traffic, steepness: Steepness
) -> tuple[float, float]:
    """The difference in price, and the flow whose move would remove it."""
    gap, change = 0.0, 1e-300
    for resources, sign in ((dear, 1.0), (cheap, -1.0)):
        for entry in range(len(resources)):
            gap += sign * traffic.price[resources[entry]]
            change += traffic.slope[resources[entry]]
    return gap, gap / change


def priced_kernels(set_price: Function) -> tuple[Kernel, Kernel]:
    """A pass that looks for new paths, and one that only balances."""
    ports: dict[Any, Any] = {balance.set_price: set_price, balance.compare: compare}
    ports |= {balance.most_trials: lambda: MOST_TRIALS, real: np.float64}
    key = set_price.__name__
    return linked(passes.route_slab, key, ports.copy), linked(
        passes.rebalance_slab, key, ports.copy
    )
