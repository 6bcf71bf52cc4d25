"""What every edge does, whatever its rule: turn overload into congestion, and share capacity."""

import math
from typing import NamedTuple

from pdrsim.agents.integrals import mean_congestion
from pdrsim.agents.messages import heard, listen
from pdrsim.agents.ports import (
    alternates,
    congestion_is_linear,
    directions,
    lanes,
    other_congestion,
    other_mean_congestion,
    total,
)
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import CLOSED, ENERGY, MOVE, VOTE, WORST, Constants, Graph, State
from pdrsim.model.calling import Own, linear_congestion, own_of
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real


class EdgeView(NamedTuple):
    """All that an edge knows."""

    flow: Array
    at_tail: Array  # What its ends have told it.
    at_head: Array
    ends: tuple[Own, Own]  # Their heights.
    own: Own  # Its congestion.
    capacity: Real
    price: Real


class Sharing(NamedTuple):
    """How an edge shares its capacity, by taking one level off every commodity."""

    capacity: Real
    stiffness: Real  # The price of a unit of level.
    hard: bool  # The level makes the load fit. Otherwise it balances the congestion.
    sign: Real  # −1 for the edge that runs against a link's signed flow.
    own: Own


def own_height(vertex: int, graph: Graph, constants: Constants) -> Own:
    return own_of(graph.height[vertex], constants.callees.height)


def own_congestion(edge: int, graph: Graph, constants: Constants) -> Own:
    return own_of(graph.congestion[edge], constants.callees.congestion)


def view_of(edge: int, channel: int, graph: Graph, state: State, constants: Constants) -> EdgeView:
    at_tail, at_head = heard(edge, channel, graph, state, constants)
    return EdgeView(
        state.flow[edge],
        at_tail,
        at_head,
        (
            own_height(graph.tail[edge], graph, constants),
            own_height(graph.head[edge], graph, constants),
        ),
        own_congestion(edge, graph, constants),
        graph.capacity[edge],
        state.price[edge],
    )


def paper_sharing(edge: EdgeView, constants: Constants) -> Sharing:
    stiffness = edge.ends[0].gain + edge.ends[1].gain
    return Sharing(edge.capacity, stiffness, constants.hard, real(1), edge.own)


def sign_of(direction: int) -> Real:
    return real(-1) if direction else real(1)


def ahead(now: Real, before: Real, lead: Real) -> Real:
    return now + lead * (now - before)


def above(value: Real, level: Real, constants: Constants) -> Real:
    """max(0, value − level)."""
    rest = value - level
    return rest if rest > constants.negligible else real(0)


def copy(values: Array, into: Array) -> None:
    first, step = lanes()
    for commodity in range(first, len(values), step):
        into[commodity] = values[commodity]


def turn(flow: Real, start: Real, new: Real, constants: Constants) -> Real:
    """(y − x_new)(x_new − x), which is positive when a step from y turns back towards x."""
    return (start - new) * constants.per_unit * (new - flow)


def turning_of(flow: Array, start: Array, new: Array, constants: Constants) -> Real:
    first, step = lanes()
    turning = real(0)
    for commodity in range(first, len(flow), step):
        turning += turn(flow[commodity], start[commodity], new[commodity], constants)
    return total(turning)


def congestion(overload: Real, own: Own) -> Real:
    if congestion_is_linear(own):
        return linear_congestion(overload, own)
    return other_congestion(overload, own)


def congestion_energy(overload: Real, own: Own, constants: Constants) -> Real:
    """The edge's term in z, per unit."""
    if not overload > 0:
        return real(0)
    if congestion_is_linear(own):
        mean = real(0.5) * linear_congestion(overload, own)
    elif own.callee.built_in:
        mean = other_mean_congestion(overload, own)
    else:
        mean = mean_congestion(overload, own, constants.accuracy)
    return overload * constants.per_unit * mean


def report_price(
    edge: int, load: Real, price: Real, graph: Graph, state: State, constants: Constants
) -> None:
    """Record the edge's new load, with its price and its term in z."""
    if lanes()[0] != 0:
        return
    capacity = max(graph.capacity[edge], real(0))
    state.load[edge], state.price[edge] = load, price
    state.edge_report[WORST, edge] = load - capacity if load > capacity else real(0)
    own = own_congestion(edge, graph, constants)
    energy = real(0) if constants.hard else congestion_energy(load - capacity, own, constants)
    state.edge_report[ENERGY, edge] = energy


def report_load(
    edge: int, load: Real, pressure: Real, graph: Graph, state: State, constants: Constants
) -> None:
    """The price is the congestion at that load, or the pressure if capacity is hard."""
    overload, price = load - max(graph.capacity[edge], real(0)), pressure
    if not constants.hard:
        price = (
            congestion(overload, own_congestion(edge, graph, constants))
            if overload > 0
            else real(0)
        )
    report_price(edge, load, price, graph, state, constants)


def balanced_level(excess: Real, count: Real, sharing: Sharing, constants: Constants) -> Real:
    """Solve stiffness × level = congestion(excess − count × level)."""
    stiffness = sharing.stiffness
    if congestion_is_linear(sharing.own):  # It is (Σc − u) / (p + 2), when both gains are 1.
        return excess / (count + stiffness / linear_congestion(real(1), sharing.own))
    low, high = real(0), excess
    last, last_gap = real(0), stiffness * excess / count
    overload = excess / (real(1) + count / stiffness)
    for step in range(MOST_STEPS):
        pull = stiffness * (excess - overload) / count
        gap = pull - other_congestion(overload, sharing.own)
        low, high, trial = narrow(low, high, overload, gap, last, last_gap, must_bisect(step))
        if abs(gap) <= constants.epsilon * pull or high - low <= constants.epsilon * excess:
            break
        last, last_gap, overload = overload, gap, trial
    return (excess - overload) / count


def sum_above(proposal: Array, sign: Real, level: Real) -> tuple[Real, Real]:
    """The sum and the number of the commodities above a level."""
    first, step = lanes()
    wanted = count = real(0)
    for commodity in range(first, len(proposal), step):
        value = sign * proposal[commodity]
        wanted += value if value > level else real(0)
        count += real(1) if value > level else real(0)
    return total(wanted), total(count)


def water_level(proposal: Array, sharing: Sharing, guess: Real, constants: Constants) -> Real:
    """How much to take off each commodity of a proposal that exceeds the capacity.

    The level is recomputed from the commodities above it until their number stops changing. The
    first step lands at or below the answer from any guess, and later steps rise to it.
    """
    capacity = sharing.capacity
    level, known, warm = guess, real(len(proposal) + 1), guess > 0
    while True:
        wanted, count = sum_above(proposal, sharing.sign, level)
        if not warm and (count >= known or count == 0):
            return level
        before, excess = level, wanted - capacity * constants.safe_share
        if not excess > 0:
            level = real(0)
        elif sharing.hard:
            level = excess / count
        else:
            level = balanced_level(excess, count, sharing, constants)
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
    return keep_within(proposal, total(load), capacity, real(1), constants)


def lower_one_way(flow: Array, level: Real, sharing: Sharing, constants: Constants) -> Real:
    """The same for one direction of a signed flow."""
    first, step = lanes()
    load = real(0)
    for commodity in range(first, len(flow), step):
        value = sharing.sign * flow[commodity]
        rest = above(value, level, constants)
        flow[commodity] = sharing.sign * (rest + min(value, real(0)))
        load += rest
    return keep_within(flow, total(load), sharing.capacity, sharing.sign, constants)


def keep_within(flow: Array, load: Real, capacity: Real, sign: Real, constants: Constants) -> Real:
    """Take off whatever rounding left above a hard capacity, and return the load."""
    first, step = lanes()
    if not (constants.hard and load > capacity * (real(0.5) + real(0.5) * constants.safe_share)):
        return load
    share = capacity * constants.safe_share / load
    for commodity in range(first, len(flow), step):
        flow[commodity] *= share if sign * flow[commodity] > 0 else real(1)
    return capacity * constants.safe_share


def takes_part(link: int, graph: Graph, state: State, constants: Constants) -> bool:
    """Take in this round's messages. A link acts on them unless it is asleep or closed."""
    forth, back = directions() * link, directions() * (link + 1) - 1
    awake = listen(link, graph, state, constants)
    return awake and max(graph.capacity[forth], graph.capacity[back]) >= 0


def stand_still(link: int, graph: Graph, state: State, constants: Constants) -> None:
    """It reports again, because a stored frame holds no reports."""
    if alternates():
        copy(state.flow[link], state.edge_memory[link])
    if lanes()[0] == 0:
        for edge in range(directions() * link, directions() * (link + 1)):
            report_price(edge, state.load[edge], state.price[edge], graph, state, constants)
            state.edge_report[VOTE, edge] = 0


def edge_reset(link: int, graph: Graph, state: State, constants: Constants) -> None:
    """Take in a new flow or capacity. A closed edge drops its flow; a hard one, its overload."""
    for direction in range(directions()):
        edge = directions() * link + direction
        level = real(math.inf) if graph.capacity[edge] == real(CLOSED) else real(0)
        capacity, own = max(graph.capacity[edge], real(0)), own_congestion(edge, graph, constants)
        sharing = Sharing(capacity, real(1), True, sign_of(direction), own)
        load = lower_one_way(state.flow[link], level, sharing, constants)
        report_load(edge, load, real(0), graph, state, constants)
        if lanes()[0] == 0:
            state.edge_report[VOTE, edge] = state.edge_report[MOVE, edge] = 0
