"""An edge's view of its two ends under any height, by root-finding.

The edge acts as if all δ edges of each end made the same change x as it does. By convexity that
bounds z from above, so the step never raises z. At a price ψ each commodity solves
h(Δᵢ − δᵢx) − h(Δⱼ + δⱼx) = ψ with x ≥ −f, and the edge finds the ψ that its new load causes.
"""

import math

from pdrsim.agents.edge import EdgeView, above, ahead, congestion, keep_within, turning_of
from pdrsim.agents.ports import height, heights, lanes, larger, largest, total
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import Constants
from pdrsim.model.calling import Own
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

# Each commodity's search lives in scratch rows, so that all commodities step together.
SCRATCH_ROWS = 12  # Row 0 is the caller's.
TRIAL, BASE, AT_TAIL, AT_HEAD, FIRST_DROP, LOW, HIGH, LAST, LAST_GAP = range(1, 10)
DROP, SPARE = 10, 11
STRAGGLERS = 12  # Once fewer than one in so many still search, they finish one by one.
GAUSS_OFFSET = math.sqrt(0.15)


def share(imbalance: Real, degree: Real) -> Real:
    """Δ / δ, written so that the division moves out of a loop."""
    return imbalance * (real(1) / degree)


def degrees_of(edge: EdgeView) -> tuple[Real, Real]:
    return edge.ends[0].size, edge.ends[1].size


def drop_after(change: Real, at_tail: Real, at_head: Real, edge: EdgeView) -> Real:
    tail, head = degrees_of(edge)
    return height(at_tail - tail * change, edge.ends[0]) - height(
        at_head + head * change, edge.ends[1]
    )


def drops_after(changes: Array, drops: Array, edge: EdgeView, scratch: Array) -> None:
    """The same for all commodities, with one call of each end's height."""
    first, step = lanes()
    (tail, head), spare = degrees_of(edge), scratch[SPARE]
    for commodity in range(first, len(drops), step):
        change = changes[commodity]
        drops[commodity] = edge.at_tail[commodity] - tail * change
        spare[commodity] = edge.at_head[commodity] + head * change
    heights(drops, edge.ends[0], False)
    heights(spare, edge.ends[1], False)
    for commodity in range(first, len(drops), step):
        drops[commodity] -= spare[commodity]


def prepare_drops(edge: EdgeView, new: Array, scratch: Array) -> None:
    """The drops at the three points of Gauss quadrature."""
    first, step = lanes()
    for point in range(3):
        share_of_way = real(0.5 + (point - 1) * GAUSS_OFFSET)
        for commodity in range(first, len(new), step):
            scratch[TRIAL, commodity] = (new[commodity] - edge.flow[commodity]) * share_of_way
        drops_after(scratch[TRIAL], scratch[LOW + point], edge, scratch)


def mean_drop(edge: EdgeView, commodity: int, change: Real, scratch: Array) -> Real:
    early, middle, late = (
        scratch[LOW, commodity],
        scratch[LOW + 1, commodity],
        scratch[LOW + 2, commodity],
    )
    return middle + real(5 / 18) * ((early - middle) + (late - middle))


def exact_step(
    edge: EdgeView, lead: Real, new: Array, constants: Constants, scratch: Array
) -> tuple[Real, Real, Real]:
    """Solve the edge's subproblem. The contract is that of `linear.exact_step`."""
    first, step = lanes()
    flow, capacity = edge.flow, edge.capacity
    for commodity in range(first, len(flow), step):
        scratch[BASE, commodity] = ahead(flow[commodity], new[commodity], lead)
        scratch[AT_TAIL, commodity] = edge.at_tail[commodity]
        scratch[AT_HEAD, commodity] = edge.at_head[commodity]
    take_first_guess(scratch, edge)

    price, room = real(0), capacity * constants.safe_share
    load = load_at(price, scratch, edge, constants.tolerance, constants)
    if load > room:
        price = clearing_price(load, room, edge.price, scratch, edge, constants)
    load = real(0)
    for commodity in range(first, len(flow), step):
        wanted = scratch[BASE, commodity] + scratch[TRIAL, commodity]
        new[commodity] = above(wanted, real(0), constants)
        load += new[commodity]
    load = keep_within(new, total(load), capacity, real(1), constants)
    return load, price, turning_of(flow, scratch[BASE], new, constants)


def take_first_guess(scratch: Array, edge: EdgeView) -> None:
    """Start from the linear model's step, which is exact at no price for any h(Δ / δ)."""
    first, step = lanes()
    for commodity in range(first, scratch.shape[1], step):
        at_tail, at_head = scratch[AT_TAIL, commodity], scratch[AT_HEAD, commodity]
        floor = -scratch[BASE, commodity]
        scratch[DROP, commodity] = max(floor, real(0))
        guess = real(0.5) * (
            share(at_tail, degrees_of(edge)[0]) - share(at_head, degrees_of(edge)[1])
        )
        scratch[TRIAL, commodity] = max(guess, floor)
    drops_after(scratch[DROP], scratch[FIRST_DROP], edge, scratch)


def load_at(
    price: Real, scratch: Array, edge: EdgeView, tolerance: Real, constants: Constants
) -> Real:
    """Find every commodity's change at this price, and return the load that results."""
    first, step = lanes()
    commodities = scratch.shape[1]
    for commodity in range(first, commodities, step):
        open_search(commodity, price, scratch, edge)

    steps, searching = 0, real(commodities)  # A count in 64 bits would halve the vectors.
    while int(searching) * STRAGGLERS * step > commodities and steps < MOST_STEPS:
        searching, bisect = real(0), must_bisect(steps)
        drops_after(scratch[TRIAL], scratch[DROP], edge, scratch)
        for commodity in range(first, commodities, step):
            more = search(commodity, price, bisect, scratch, edge, tolerance, constants)
            searching += real(1) if more else real(0)
        steps += 1
    if searching > 0:
        for commodity in range(first, commodities, step):
            late = steps
            while scratch[LOW, commodity] < scratch[HIGH, commodity] and late < MOST_STEPS:
                ends = edge.at_tail[commodity], edge.at_head[commodity]
                scratch[DROP, commodity] = drop_after(
                    scratch[TRIAL, commodity], ends[0], ends[1], edge
                )
                search(commodity, price, must_bisect(late), scratch, edge, tolerance, constants)
                late += 1

    load = real(0)
    for commodity in range(first, commodities, step):
        load += scratch[BASE, commodity] + scratch[TRIAL, commodity]
    return total(load)


def open_search(commodity: int, price: Real, scratch: Array, edge: EdgeView) -> None:
    floor = -scratch[BASE, commodity]
    origin, gap = max(floor, real(0)), scratch[FIRST_DROP, commodity] - price
    # Past this change the tail's height is not positive and the head's is not negative.
    at_tail, at_head = scratch[AT_TAIL, commodity], scratch[AT_HEAD, commodity]
    ceiling = max(share(at_tail, degrees_of(edge)[0]), -share(at_head, degrees_of(edge)[1]))
    # The bracket reaches below the floor, so that a search can land on the floor itself.
    low = origin if gap > 0 else floor - (origin - floor)
    high = max(ceiling, origin) if gap > 0 else origin
    scratch[LOW, commodity], scratch[HIGH, commodity] = low, high
    scratch[LAST, commodity], scratch[LAST_GAP, commodity] = origin, gap
    scratch[TRIAL, commodity] = min(max(scratch[TRIAL, commodity], low), high)


def search(
    commodity: int,
    price: Real,
    bisect: bool,
    scratch: Array,
    edge: EdgeView,
    tolerance: Real,
    constants: Constants,
) -> bool:
    """One step of a commodity's search, given the drop at its trial. Returns whether it needs
    another."""
    trial, floor = scratch[TRIAL, commodity], -scratch[BASE, commodity]
    at_tail, at_head = scratch[AT_TAIL, commodity], scratch[AT_HEAD, commodity]
    low, high = scratch[LOW, commodity], scratch[HIGH, commodity]
    last, last_gap = scratch[LAST, commodity], scratch[LAST_GAP, commodity]
    first_gap = scratch[FIRST_DROP, commodity] - price
    closed = low >= high

    gap = scratch[DROP, commodity] - price
    low, high, following = narrow(low, high, trial, gap, last, last_gap, bisect)
    blur = (
        abs(floor)
        + abs(share(at_tail, degrees_of(edge)[0]))
        + abs(share(at_head, degrees_of(edge)[1]))
    )
    found = closed | (abs(gap) <= tolerance * abs(first_gap)) | (high <= floor)
    found |= high - low <= constants.epsilon * (blur + abs(trial))

    scratch[TRIAL, commodity] = max(trial if found else following, floor)
    scratch[LOW, commodity], scratch[HIGH, commodity] = high if found else low, high
    scratch[LAST, commodity], scratch[LAST_GAP, commodity] = trial, gap
    return not found


def price_gap(load: Real, price: Real, capacity: Real, own: Own, constants: Constants) -> Real:
    """Positive while the price is too low. Mirroring the congestion avoids a kink at the root."""
    overload = load - capacity
    if constants.hard:
        return overload
    if overload == 0:
        return -price
    mirrored = congestion(abs(overload), own)
    return (mirrored if overload > 0 else -mirrored) - price


def clearing_price(
    free_load: Real,
    capacity: Real,
    guess: Real,
    scratch: Array,
    edge: EdgeView,
    constants: Constants,
) -> Real:
    """The price at which the edge's load and its congestion agree."""
    first, step = lanes()
    steepest = real(0)
    for commodity in range(first, scratch.shape[1], step):
        steepest = larger(steepest, scratch[FIRST_DROP, commodity])
    steepest = largest(steepest)
    price = guess if guess > 0 else real(0.5) * steepest
    if not price > 0:
        price = height(free_load - capacity, edge.ends[0])

    low, high = real(0), real(math.inf)
    last, last_gap = real(0), price_gap(free_load, real(0), capacity, edge.own, constants)
    inner = max(constants.tolerance * real(0.03), constants.epsilon)
    first_gap = real(0)
    for attempt in range(MOST_STEPS):
        load = load_at(price, scratch, edge, inner, constants)
        gap = price_gap(load, price, capacity, edge.own, constants)
        first_gap = abs(gap) if attempt == 0 else first_gap
        size = capacity if constants.hard else price
        low, high, trial = narrow(low, high, price, gap, last, last_gap, must_bisect(attempt))
        if abs(gap) <= max(constants.tolerance * min(first_gap, size), constants.epsilon * size):
            break
        if high - low <= real(4) * constants.epsilon * price:
            break
        last, last_gap, price = price, gap, min(trial, real(16) * price)
    return price
