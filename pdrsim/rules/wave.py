"""One signed flow for each pair of opposite edges, and momentum kept at the vertices.

With d links at a vertex, a step s, a look-ahead e, and a memory span t that grows with the rounds:

    vertex   H ← (d·H·t/t_before + Δ + e(Δ − Δ_before)) / (d + δ/t)      at rest H = t·h
    link     x ← x + s(Hᵢ − Hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

This is a damped wave equation, and a primal-dual step on z. It is stable for s(1 + 2e) < 2. There
is no restart, so the agents need no global signal.

Under a goal with costs, H does not leak, so that flow is conserved at rest, and links charge for
their flow. H is then a potential in units of cost, and a weight τ turns cost into flow:

    vertex   H ← H + (Δ + e(Δ − Δ_before)) / (d·τ)
    link     x ← x + s·τ(Hᵢ − Hⱼ), moved towards 0 by s·τ × each direction's price

The price is the cost plus the least toll that fits the capacity, or the delay at the new load.
"""

import math

from pdrsim.agents.edge import (
    Sharing,
    copy,
    lower_one_way,
    report_price,
    sign_of,
    sum_above,
    water_level,
)
from pdrsim.agents.messages import Messages, heard, message_row
from pdrsim.agents.ports import height, height_is_linear, lanes, total
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import HEADROOM, ROUND, STREAK, WEIGHT, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.delays import COST, delay
from pdrsim.model.model import Model
from pdrsim.rules.definition import Conditions, Definition, Parameter, Sizes, Values
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

STEP, LOOK_AHEAD, LEAK, MAX_SPAN = range(4)
TRIAL, LOW, HIGH, LAST, LAST_GAP = range(2, 7)  # Rows of scratch, for another height.
UNBOUNDED = math.inf
BALANCE = 1.5  # Anything from 0.5 to 2 takes about as many rounds.
USUAL_RENT = 0.15  # Of the cost.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200  # A share of the capacity, and when it has halved.


def span(rounds: float, parameters: Array) -> Real:
    """t, so many rounds after the start or an event. At t = 2e a round is much like eso's."""
    growth = min(real(rounds) / parameters[LEAK], parameters[MAX_SPAN])
    return max(real(1), real(2) * parameters[LOOK_AHEAD]) + growth


def carry_message(vertex: int, graph: Graph, state: State, constants: Constants) -> int:
    """Fill this round's row with the last message, to be changed in place, and return the row.

    A loop that read one row and wrote the other would not vectorise where they are the same row.
    """
    round = int(state.clock[ROUND])
    earlier = message_row(vertex, round, 0, graph, constants)
    row = message_row(vertex, round + 1, 0, graph, constants)
    if row != earlier:
        copy(state.message[earlier], state.message[row])
    return row


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    first, step = lanes()
    streak = state.clock[STREAK] + 1
    imbalance, before, push = scratch[GATHERED], state.imbalance[vertex], scratch[0]
    message = state.message[carry_message(vertex, graph, state, constants)]
    links, degree, t = graph.links[vertex], graph.degree[vertex], span(streak + 1, parameters)
    # H grows with t, so that a vertex at rest stays there. An event wipes the memory.
    kept = links * t / span(streak, parameters) if streak > 0 else real(0)
    look_ahead, recalled = parameters[LOOK_AHEAD], real(1) if streak > 0 else real(0)
    share = real(1) / (links + degree / t)
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        change = now - recalled * before[commodity]
        pushed = kept * message[commodity] + now + look_ahead * change
        before[commodity] = now
        if height_is_linear():
            message[commodity] = unless_negligible(share * pushed, constants)
        else:
            push[commodity] = pushed
    if not height_is_linear():
        solve_leak(t * links, degree, constants, scratch)
        for commodity in range(first, len(imbalance), step):
            value = (push[commodity] - scratch[TRIAL, commodity]) / links
            message[commodity] = unless_negligible(value, constants)


def unless_negligible(value: Real, constants: Constants) -> Real:
    return real(0) if abs(value) < constants.negligible else value


def solve_leak(stiffness: Real, degree: Real, constants: Constants, scratch: Array) -> None:
    """Solve y + t·d·height(y) = push for each commodity, starting from y = Δ as at rest."""
    first, step = lanes()
    push, commodities = scratch[0], scratch.shape[1]
    for commodity in range(first, commodities, step):
        low, high = min(push[commodity], real(0)), max(push[commodity], real(0))
        scratch[LOW, commodity], scratch[HIGH, commodity] = low, high
        scratch[TRIAL, commodity] = min(max(scratch[GATHERED, commodity], low), high)
        scratch[LAST, commodity], scratch[LAST_GAP, commodity] = real(0), push[commodity]
    for attempt in range(MOST_STEPS):
        searching, bisect = real(0), must_bisect(attempt)
        for commodity in range(first, commodities, step):
            trial, wanted = scratch[TRIAL, commodity], push[commodity]
            gap = wanted - trial - stiffness * height(trial, degree)
            low, high, following = narrow(
                scratch[LOW, commodity],
                scratch[HIGH, commodity],
                trial,
                gap,
                scratch[LAST, commodity],
                scratch[LAST_GAP, commodity],
                bisect,
            )
            # The left side is steeper than y, so y is nearer its root than the gap is to 0.
            enough = constants.tolerance * abs(trial) + real(4) * constants.epsilon * abs(wanted)
            more = (abs(gap) > enough) & (high - low > enough)
            scratch[TRIAL, commodity] = following if more else trial
            scratch[LOW, commodity], scratch[HIGH, commodity] = low, high
            scratch[LAST, commodity], scratch[LAST_GAP, commodity] = trial, gap
            searching += real(1) if more else real(0)
        if searching == 0:
            return


def push_flow(
    link: int,
    reach: Real,
    tolls: tuple[Real, Real],
    graph: Graph,
    state: State,
    constants: Constants,
) -> tuple[Real, Real]:
    """x ← x + reach·(Hᵢ − Hⱼ), less each direction's toll. Returns the load each way."""
    first, step = lanes()
    flow = state.flow[link]
    at_tail, at_head = heard(link, 0, graph, state, constants)
    forth_toll = real(UNBOUNDED) if graph.capacity[2 * link] < 0 else tolls[0]
    back_toll = real(UNBOUNDED) if graph.capacity[2 * link + 1] < 0 else tolls[1]
    forth_load = back_load = real(0)
    for commodity in range(first, len(flow), step):
        wanted = flow[commodity] + reach * (at_tail[commodity] - at_head[commodity])
        forth, back = wanted - forth_toll, -wanted - back_toll
        forth = forth if forth > constants.negligible else real(0)
        back = back if back > constants.negligible else real(0)
        flow[commodity] = forth - back
        forth_load += forth
        back_load += back
    return total(forth_load), total(back_load)


def link_round(
    link: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    reach = parameters[STEP]
    stiffness = constants.height_gain / (reach * span(state.clock[STREAK] + 1, parameters))
    loads = push_flow(link, reach, (real(0), real(0)), graph, state, constants)
    share_capacity(link, loads, real(1), stiffness, graph, state, constants)


def share_capacity(
    link: int,
    loads: tuple[Real, Real],
    usable: Real,
    stiffness: Real,
    graph: Graph,
    state: State,
    constants: Constants,
) -> None:
    flow = state.flow[link]
    for direction in range(2):
        edge, load, level = 2 * link + direction, loads[direction], real(0)
        capacity = usable * max(graph.capacity[edge], real(0))
        sharing = Sharing(capacity, stiffness, constants.hard, sign_of(direction))
        if load > sharing.capacity * constants.safe_share:
            level = water_level(flow, sharing, state.price[edge] / stiffness, constants)
            load = lower_one_way(flow, level, sharing, constants)
        # Load − capacity would be rounding noise in float32. The level is t times larger.
        report_price(edge, load, level * stiffness, graph, state, constants)


def potential_round(
    vertex: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    """Potentials outlast an event, because most of them are still right."""
    first, step = lanes()
    imbalance, before = scratch[GATHERED], state.imbalance[vertex]
    message = state.message[carry_message(vertex, graph, state, constants)]
    share = real(1) / (graph.links[vertex] * real(state.clock[WEIGHT]))
    look_ahead = parameters[LOOK_AHEAD]
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        message[commodity] += share * (now + look_ahead * (now - before[commodity]))
        before[commodity] = now


def cheapest_round(
    link: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    reach = parameters[STEP] * real(state.clock[WEIGHT])
    tolls = reach * graph.cost[COST, 2 * link], reach * graph.cost[COST, 2 * link + 1]
    loads = push_flow(link, reach, tolls, graph, state, constants)
    # Aiming a little below capacity leaves room for the last of the traffic, and fades with time.
    usable = real(1) - real(
        MOST_HEADROOM * state.clock[HEADROOM] / (1 + state.clock[STREAK] / HEADROOM_ROUNDS)
    )
    share_capacity(link, loads, usable, real(1) / reach, graph, state, constants)


def equilibrium_round(
    link: int, graph: Graph, state: State, constants: Constants, parameters: Array, scratch: Array
) -> None:
    flow, reach = state.flow[link], parameters[STEP] * real(state.clock[WEIGHT])
    empty = delay(real(0), 2 * link, graph.cost), delay(real(0), 2 * link + 1, graph.cost)
    loads = push_flow(link, reach, (reach * empty[0], reach * empty[1]), graph, state, constants)
    for direction in range(2):
        edge, load, level = 2 * link + direction, loads[direction], real(0)
        sharing = Sharing(real(UNBOUNDED), real(1) / reach, False, sign_of(direction))
        if load > 0:
            level = delay_level(flow, sharing, edge, graph.cost, constants)
            load = lower_one_way(flow, level, sharing, constants)
        report_price(edge, load, level / reach, graph, state, constants)


def delay_level(
    flow: Array, sharing: Sharing, edge: int, terms: Array, constants: Constants
) -> Real:
    """The level whose price is the rise in delay at the load that it leaves."""
    level, known, empty = real(0), real(len(flow) + 1), delay(real(0), edge, terms)
    while True:
        wanted, count = sum_above(flow, sharing.sign, level)
        if count >= known or count == 0:
            return level
        # With these commodities above it, the load is wanted − count × level.
        low, high, known = real(0), wanted / count, count
        last, last_gap = high, -high
        for attempt in range(MOST_STEPS):
            gap = (delay(wanted - count * level, edge, terms) - empty) / sharing.stiffness - level
            low, high, trial = narrow(low, high, level, gap, last, last_gap, must_bisect(attempt))
            if min(abs(gap), high - low) <= real(4) * constants.epsilon * wanted / count:
                break
            last, last_gap, level = level, gap, trial


def reweigh(weight: float, sizes: Sizes) -> tuple[float, float]:
    """A primal-dual step does best if both sides have as far to go, so τ moves halfway to that.

    Headroom costs its share of the rent, so there is less of it where the rent is high.
    """
    if sizes.flow and sizes.messages:
        weight = math.sqrt(weight * BALANCE * sizes.flow / sizes.messages)
    return weight, min(1, USUAL_RENT * sizes.cost / sizes.rent) if sizes.rent else 1


def complete(values: Values, conditions: Conditions) -> Values:
    """A vertex must look further ahead than its messages are stale, and step less to match."""
    age, sleep = conditions.messages.staleness, conditions.messages.sleep
    look_ahead = values.get(
        "look_ahead", (0.1 if conditions.goal == "fit" else 0.5) + 4 * age + sleep / (1 - sleep)
    )
    step = 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * age))
    # H cannot keep up with t × a steep height, so under other heights t stops growing.
    max_span = 1e30 if conditions.model.height.linear else 30.0
    return {"step": step, "look_ahead": look_ahead, "leak": 3.0, "max_span": max_span, **values}


def overreaches(values: Values, messages: Messages) -> bool:
    """Whether a step or a look-ahead that the user has set is unstable under these messages."""
    age, look_ahead = messages.staleness, values["look_ahead"]
    too_long = values["step"] * (1 + 2 * look_ahead) * (1 + age) > 2
    return not messages.perfect and (too_long or look_ahead < age)


def suits(model: Model) -> bool:
    """Whether it beats the accelerated rule. docs/performance.md has the measurements."""
    return model.height.name in ("linear", "asinh") and not model.height.custom


RULE = Definition(
    "wave",
    1,
    link_round,
    vertex_round,
    {
        "step": Parameter(None, exclusive=(0,)),
        "look_ahead": Parameter(None),
        "leak": Parameter(None, exclusive=(0,)),
        "max_span": Parameter(None),
    },
    complete,
    pairs=True,
    keeps_imbalance=True,
    accumulates=True,
    sharp_prices=True,
    goals={
        "cheapest": (potential_round, cheapest_round),
        "equilibrium": (potential_round, equilibrium_round),
    },
    reweigh=reweigh,
    for_other_heights=(solve_leak,),
    interpretable=True,
    known_to_diverge=overreaches,
)
