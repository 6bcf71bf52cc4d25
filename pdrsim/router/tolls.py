"""The router's prices under a goal with costs, in place of those that spread the load."""

from typing import Any

import numpy as np

from pdrsim.compiler.kernels import Kernel
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.routines import routine
from pdrsim.model.delays import COST, delay, delay_bindings, delay_variant, slope
from pdrsim.model.model import Curve
from pdrsim.router import balance, passes
from pdrsim.router.balance import Steepness, Traffic
from pdrsim.support.arrays import Array
from pdrsim.support.precision import real

# Under the cheapest goal, the rows of Traffic.terms after the cost.
MULTIPLIER, PENALTY, TARGET = range(1, 4)
MOST_TRIALS = 30  # A toll has a kink, at which Newton's method gives way to bisection.


def set_toll(pool: int, traffic: Traffic, steepness: Steepness) -> None:
    """The slope of an augmented Lagrangian."""
    terms = traffic.terms
    toll = terms[MULTIPLIER, pool] + terms[PENALTY, pool] * (
        traffic.load[pool] - terms[TARGET, pool]
    )
    traffic.price[pool] = terms[COST, pool] + max(toll, 0.0)
    traffic.slope[pool] = terms[PENALTY, pool] if toll > 0 else 0.0


def set_delay(pool: int, traffic: Traffic, steepness: Steepness) -> None:
    traffic.price[pool] = value = delay(traffic.load[pool], pool, traffic.terms)
    traffic.slope[pool] = slope(traffic.load[pool], value, pool, traffic.terms)


def compare(
    dear: Array, cheap: Array, traffic: Traffic, steepness: Steepness
) -> tuple[float, float]:
    """The difference in price, and the flow whose move would remove it."""
    gap, change = 0.0, 1e-300
    for pools, sign in ((dear, 1.0), (cheap, -1.0)):
        for entry in range(len(pools)):
            gap += sign * traffic.price[pools[entry]]
            change += traffic.slope[pools[entry]]
    return gap, gap / change


def kernels(goal: str, chosen: Curve) -> tuple[Kernel, Kernel]:
    """A pass that looks for new paths, and one that only balances."""
    key = goal + delay_variant(chosen) * (goal == "equilibrium")
    if key not in _kernels:
        bindings: dict[Function, Any] = {
            balance.set_price: set_delay if goal == "equilibrium" else set_toll,
            balance.compare: compare,
            balance.most_trials: lambda: MOST_TRIALS,
            real: np.float64,
            **(delay_bindings(chosen) if goal == "equilibrium" else {}),
        }
        linker = Linker(routine, bindings)
        _kernels[key] = (
            Kernel(passes.route_slab, linker, key),
            Kernel(passes.rebalance_slab, linker, key),
        )
    return _kernels[key]


_kernels: dict[str, tuple[Kernel, Kernel]] = {}
