"""Move one demand's flow from its dear paths to its cheapest, until they cost about the same.

An edge's price is weight × exp(sharpness × (utilisation / worst − 1)), the slope of a soft maximum
of utilisation. Prices are refreshed at once, so the next demand sees them. Under a goal with costs,
`set_toll` or `set_delay` takes the place of `set_price`, and `compare_sums` that of `compare`.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrsim.agents.model.calling import Callee, LinkDelay
from pdrsim.agents.model.delays import delay, slope
from pdrsim.planning.router.paths import Paths
from pdrsim.support.arrays import Array

SQUARINGS = 7
FEW_PATHS, MOST_PAIRED, PAIRINGS = 8, 4096, 3
CLOSE_ENOUGH = 0.25  # Of the first imbalance between two paths, on a log scale.
COST, MULTIPLIER, PENALTY, TARGET = range(4)  # Under tolls, the rows of `Traffic.terms`.


class Traffic(NamedTuple):
    """Loads and prices by resource. `resource` gives each arc's."""

    resource: Array
    per_capacity: Array
    weight: Array
    load: Array
    price: Array
    slope: Array  # Of the price, under a goal with costs.
    terms: Array  # What those prices depend on.
    uses: Array  # Room to find where two paths differ. `uses` is left all zero.
    changed: Array
    ranked: Array  # Room for the paths of one demand, and their prices.
    ranked_price: Array
    delay: Callee = Callee()


class Steepness(NamedTuple):
    sharpness: float
    rate: float  # Sharpness over the worst utilisation.
    least_saving: float  # A saving in price that is not worth a move.


def fast_exp(x: float) -> float:
    """Close to exp(x), at a fraction of the cost."""
    value = min(max(1 + x / 2**SQUARINGS, 0.25), 8.0)
    for _ in range(SQUARINGS):
        value *= value
    return value


def most_trials() -> int:
    """This is a function so that `priced_kernels` can link another in its place."""
    return 4


def set_price(resource: int, traffic: Traffic, steepness: Steepness) -> None:
    utilisation = traffic.load[resource] * traffic.per_capacity[resource]
    rise = fast_exp(steepness.rate * utilisation - steepness.sharpness)
    traffic.price[resource] = traffic.weight[resource] * rise


def set_toll(resource: int, traffic: Traffic, steepness: Steepness) -> None:
    """The price is the slope of an augmented Lagrangian."""
    terms = traffic.terms
    overload = traffic.load[resource] - terms[TARGET, resource]
    toll = terms[MULTIPLIER, resource] + terms[PENALTY, resource] * overload
    traffic.price[resource] = terms[COST, resource] + max(toll, 0.0)
    traffic.slope[resource] = terms[PENALTY, resource] if toll > 0 else 0.0


def set_delay(resource: int, traffic: Traffic, steepness: Steepness) -> None:
    own = LinkDelay(traffic.terms[resource], traffic.delay)
    traffic.price[resource] = value = delay(traffic.load[resource], own)
    traffic.slope[resource] = slope(traffic.load[resource], value, own)


def compare(
    dear: Array, cheap: Array, traffic: Traffic, steepness: Steepness
) -> tuple[float, float]:
    """The log of the ratio of the two prices, and the flow whose move would make it 0."""
    saved, saved_slope = _sum_prices(dear, traffic)
    paid, paid_slope = _sum_prices(cheap, traffic)
    gap = math.log(saved / paid)
    return gap, gap / (steepness.rate * (saved_slope + paid_slope))


def compare_sums(
    dear: Array, cheap: Array, traffic: Traffic, steepness: Steepness
) -> tuple[float, float]:
    """The difference in price, and the flow whose move would remove it."""
    gap, change = 0.0, 1e-300
    for resources, sign in ((dear, 1.0), (cheap, -1.0)):
        for entry in range(len(resources)):
            gap += sign * traffic.price[resources[entry]]
            change += traffic.slope[resources[entry]]
    return gap, gap / change


def path_price(path: int, paths: Paths, traffic: Traffic) -> float:
    price = 0.0
    for hop in range(np.uint64(paths.hop_start[path]), np.uint64(paths.hop_start[path + 1])):
        price += traffic.price[np.uint32(traffic.resource[paths.hops[hop]])]
    return price


def level_paths(
    first: int, last: int, paths: Paths, traffic: Traffic, steepness: Steepness
) -> None:
    if last - first > FEW_PATHS:
        for _ in range(PAIRINGS):
            _pair_off(first, min(last, first + MOST_PAIRED), paths, traffic, steepness)
    cheapest, least = first, math.inf
    for path in range(first, last):
        price = path_price(path, paths, traffic)
        if price < least:
            cheapest, least = path, price
    for path in range(first, last):
        if path == cheapest or paths.flow[path] == 0:
            continue
        if path_price(path, paths, traffic) > least + steepness.least_saving:
            _shift(path, cheapest, paths, traffic, steepness)


def _pair_off(first: int, last: int, paths: Paths, traffic: Traffic, steepness: Steepness) -> None:
    """Level the dearest path with the cheapest, the next with the next, and so on.

    One cheapest path soon fills up, so by itself it would level many paths very slowly.
    """
    ranked, prices = traffic.ranked, traffic.ranked_price
    for count in range(last - first):
        price, place = path_price(first + count, paths, traffic), count
        while place and prices[place - 1] > price:
            ranked[place], prices[place] = ranked[place - 1], prices[place - 1]
            place -= 1
        ranked[place], prices[place] = first + count, price
    cheap, dear = 0, last - first - 1
    while prices[dear] > prices[cheap] + steepness.least_saving and dear > cheap:
        if paths.flow[ranked[dear]] > 0:
            _shift(ranked[dear], ranked[cheap], paths, traffic, steepness)
            cheap += 1
        dear -= 1


def _shift(dear: int, cheap: int, paths: Paths, traffic: Traffic, steepness: Steepness) -> None:
    """Newton's method on the prices where the two paths differ."""
    uses, changed = traffic.uses, traffic.changed
    for path, sign in ((dear, -1), (cheap, 1)):
        for hop in range(paths.hop_start[path], paths.hop_start[path + 1]):
            uses[np.uint32(traffic.resource[paths.hops[hop]])] += sign
    count = leaving = 0
    for path in (dear, cheap):
        leaving = count
        for hop in range(paths.hop_start[path], paths.hop_start[path + 1]):
            resource = np.uint32(traffic.resource[paths.hops[hop]])
            changed[count] = resource
            count += uses[resource] != 0
            uses[resource] = 0

    moved, low, high, first_gap = 0.0, 0.0, paths.flow[dear], 0.0
    for trial in range(most_trials()):
        gap, step = compare(changed[:leaving], changed[leaving:count], traffic, steepness)
        first_gap = first_gap if trial else gap
        low, high = (moved, high) if gap > 0 else (low, moved)
        if low == high or abs(gap) < CLOSE_ENOUGH * first_gap:
            break
        target = min(moved + step, high)
        if trial == most_trials() - 1 and gap > 0:
            break
        if not low < target or (target == high and high < paths.flow[dear]):
            target = 0.5 * (low + high)
        for entry in range(count):
            resource = changed[entry]
            traffic.load[resource] += target - moved if entry >= leaving else moved - target
            set_price(resource, traffic, steepness)
        moved = target
    paths.flow[dear] -= moved
    paths.flow[cheap] += moved


def _sum_prices(resources: Array, traffic: Traffic) -> tuple[float, float]:
    """The prices' sum, and their mean of 1 / capacity, which says how fast the sum changes."""
    price, slope = 1e-300, 0.0
    for entry in range(len(resources)):
        price += traffic.price[resources[entry]]
        slope += traffic.price[resources[entry]] * traffic.per_capacity[resources[entry]]
    return price, slope / price
