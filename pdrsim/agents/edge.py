"""What every edge does, whatever its rule: turn overload into congestion, and share capacity."""

from pdrsim.agents.integrals import mean_congestion
from pdrsim.agents.ports import congestion, lanes, total
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import CLOSED, ENERGY, MOVE, TURNING, WORST, Constants, Graph, State
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real


def ahead(now: Real, before: Real, momentum: Real) -> Real:
    return now + momentum * (now - before)


def above(value: Real, level: Real, constants: Constants) -> Real:
    """max(0, value − level)."""
    rest = value - level
    return rest if rest > constants.negligible else real(0)


def copy(values: Array, into: Array) -> None:
    first, step = lanes()
    for commodity in range(first, len(values), step):
        into[commodity] = values[commodity]


def turn(flow: Real, start: Real, new: Real, constants: Constants) -> Real:
    """(y − x_new)(x_new − x), which is positive when a step turns against the momentum."""
    return (start - new) * constants.per_unit * (new - flow)


def turning_of(flow: Array, start: Array, new: Array, constants: Constants) -> Real:
    first, step = lanes()
    turning = real(0)
    for commodity in range(first, len(flow), step):
        turning += turn(flow[commodity], start[commodity], new[commodity], constants)
    return total(turning)


def congestion_at(load: Real, capacity: Real) -> Real:
    return congestion(load - capacity, capacity) if load > capacity else real(0)


def congestion_energy(load: Real, capacity: Real, constants: Constants) -> Real:
    """The edge's term in z, per unit."""
    if not load > capacity:
        return real(0)
    overload = load - capacity
    return overload * constants.per_unit * mean_congestion(overload, capacity, constants.accuracy)


def report_load(
    edge: int, load: Real, pressure: Real, graph: Graph, state: State, constants: Constants
) -> None:
    """Record the edge's new load, with its price and its term in z."""
    if lanes()[0] != 0:
        return
    capacity = max(graph.capacity[edge], real(0))
    state.load[edge] = load
    state.edge_report[WORST, edge] = load - capacity if load > capacity else real(0)
    if constants.hard:
        state.price[edge] = pressure
    else:
        state.price[edge] = congestion_at(load, capacity)
        state.edge_report[ENERGY, edge] = congestion_energy(load, capacity, constants)


def balanced_level(
    excess: Real, count: Real, capacity: Real, stiffness: Real, constants: Constants
) -> Real:
    """Solve stiffness × level = congestion(excess − count × level). A linear model is bound to
    `linear_level` instead."""
    low, high = real(0), excess
    last, last_gap = real(0), stiffness * excess / count
    overload = excess / (real(1) + count / stiffness)
    for step in range(MOST_STEPS):
        pull = stiffness * (excess - overload) / count
        gap = pull - congestion(overload, capacity)
        low, high, trial = narrow(low, high, overload, gap, last, last_gap, must_bisect(step))
        if abs(gap) <= constants.epsilon * pull or high - low <= constants.epsilon * excess:
            break
        last, last_gap, overload = overload, gap, trial
    return (excess - overload) / count


def linear_level(
    excess: Real, count: Real, capacity: Real, stiffness: Real, constants: Constants
) -> Real:
    """(Σc − u) / (p + 2), when both gains are 1."""
    return excess / (count + stiffness / congestion(real(1), capacity))


def water_level(proposal: Array, capacity: Real, guess: Real, constants: Constants) -> Real:
    """How much to take off each commodity of a proposal that exceeds the capacity.

    The level is recomputed from the commodities above it until their number stops changing. The
    first step lands at or below the answer from any guess, and later steps rise to it.
    """
    first, step = lanes()
    level, known, warm = guess, real(len(proposal) + 1), guess > 0
    while True:
        wanted = count = real(0)
        for commodity in range(first, len(proposal), step):
            value = proposal[commodity]
            wanted += value if value > level else real(0)
            count += real(1) if value > level else real(0)
        wanted, count = total(wanted), total(count)
        if not warm and (count >= known or count == 0):
            return level
        before, excess = level, wanted - capacity * constants.safe_share
        if not excess > 0:
            level = real(0)
        elif constants.hard:
            level = excess / count
        else:
            stiffness = real(2) * constants.height_gain
            level = balanced_level(excess, count, capacity, stiffness, constants)
        if level >= before or not warm:
            known = count
        warm = False


def lower(proposal: Array, level: Real, capacity: Real, constants: Constants) -> Real:
    """Take the level off each commodity, and return the load."""
    first, step = lanes()
    load = real(0)
    for commodity in range(first, len(proposal), step):
        proposal[commodity] = above(proposal[commodity], level, constants)
        load += proposal[commodity]
    return keep_within(proposal, total(load), capacity, constants)


def keep_within(proposal: Array, load: Real, capacity: Real, constants: Constants) -> Real:
    """Take off whatever rounding left above a hard capacity, and return the load."""
    first, step = lanes()
    if not (constants.hard and load > capacity * (real(0.5) + real(0.5) * constants.safe_share)):
        return load
    share = capacity * constants.safe_share / load
    for commodity in range(first, len(proposal), step):
        proposal[commodity] *= share
    return capacity * constants.safe_share


def edge_reset(edge: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Take in a new flow or capacity. A closed edge drops its flow; a hard one, its overload."""
    first, step = lanes()
    flow, capacity = state.flow[edge], graph.capacity[edge]
    if capacity == real(CLOSED):
        for commodity in range(first, len(flow), step):
            flow[commodity] = state.memory[edge, commodity] = 0
    load = lower(flow, real(0), max(capacity, real(0)), constants)
    report_load(edge, load, real(0), graph, state, constants)
    if first == 0:
        state.edge_report[TURNING, edge] = state.edge_report[MOVE, edge] = 0
