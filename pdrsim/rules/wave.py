"""One signed flow for each pair of opposite edges, and momentum kept at the vertices.

With d links at a vertex, a step s, a look-ahead e, and a memory span t that grows with the rounds:

    vertex   H ← (d·H·t/t_before + Δ + e(Δ − Δ_before)) / (d + δ/t)      at rest H = t·h
    link     x ← x + s(Hᵢ − Hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

This is a damped wave equation, and a primal-dual step on z. It is stable for s(1 + 2e) < 2. There
is no restart, so the agents need no global signal. A step of its own for each link saves no rounds,
and costs up to 60% more on road networks.

Under a goal with costs, H does not leak, so that flow is conserved at rest, and links charge for
their flow. H is then a potential in units of cost, and a weight τ turns cost into flow:

    vertex   H ← H + (Δ + e(Δ − Δ_before)) / (d·τ)
    link     x ← x + s·τ(Hᵢ − Hⱼ), moved towards 0 by s·τ × each direction's price

The price is the cost plus the least toll that fits the capacity, or the delay at the new load.
"""

import math

import numpy as np

from pdrsim.agents.edge import (
    Sharing,
    copy,
    lower_one_way,
    report_price,
    sign_of,
    sum_above,
    water_level,
)
from pdrsim.agents.linear import solve_leak
from pdrsim.agents.messages import Messages, heard, message_row
from pdrsim.agents.ports import height_is_linear, lanes, total
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import FIRST_TUNED, ROUND, STREAK, TUNED, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.delays import COST, delay
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import (
    FIT,
    Conditions,
    Definition,
    Halves,
    Memory,
    Parameter,
    Prices,
    Survey,
    Tuning,
    Values,
)
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

STEP, LOOK_AHEAD, LEAK, MAX_SPAN = range(4)
WEIGHT, HEADROOM = (FIRST_TUNED + TUNED.index(name) for name in ("weight", "headroom"))
UNBOUNDED = math.inf
BALANCE = 1.5  # Anything from 0.5 to 2 takes about as many rounds.
USUAL_TOLLS = 0.15  # All that is paid in tolls, as a share of the cost.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200  # A share of the capacity, and when it has halved.


def span(rounds: float, graph: Graph) -> Real:
    """t, so many rounds after the start or an event. At t = 2e a round is much like eso's."""
    growth = min(real(rounds) / graph.parameters[LEAK], graph.parameters[MAX_SPAN])
    return max(real(1), real(2) * graph.parameters[LOOK_AHEAD]) + growth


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
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    streak = state.clock[STREAK] + 1
    imbalance, before, push = scratch[GATHERED], state.imbalance[vertex], scratch[0]
    message = state.message[carry_message(vertex, graph, state, constants)]
    links, degree, t = graph.links[vertex], graph.degree[vertex], span(streak + 1, graph)
    # H grows with t, so that a vertex at rest stays there. An event wipes the memory.
    kept = links * t / span(streak, graph) if streak > 0 else real(0)
    look_ahead, recalled = graph.parameters[LOOK_AHEAD], real(1) if streak > 0 else real(0)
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
        solve_leak(t * links, degree, before, constants, scratch)
        for commodity in range(first, len(imbalance), step):
            message[commodity] = unless_negligible(push[commodity] / links, constants)


def unless_negligible(value: Real, constants: Constants) -> Real:
    return real(0) if abs(value) < constants.negligible else value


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


def edge_round(link: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    reach = graph.parameters[STEP]
    stiffness = constants.height_gain / (reach * span(state.clock[STREAK] + 1, graph))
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
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    """Potentials outlast an event, because most of them are still right."""
    first, step = lanes()
    imbalance, before = scratch[GATHERED], state.imbalance[vertex]
    message = state.message[carry_message(vertex, graph, state, constants)]
    share = real(1) / (graph.links[vertex] * real(state.clock[WEIGHT]))
    look_ahead = graph.parameters[LOOK_AHEAD]
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        message[commodity] += share * (now + look_ahead * (now - before[commodity]))
        before[commodity] = now


def cheapest_round(
    link: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    reach = graph.parameters[STEP] * real(state.clock[WEIGHT])
    tolls = reach * graph.cost[COST, 2 * link], reach * graph.cost[COST, 2 * link + 1]
    loads = push_flow(link, reach, tolls, graph, state, constants)
    # Aiming a little below capacity leaves room for the last of the traffic, and fades with time.
    usable = real(1) - real(
        MOST_HEADROOM * state.clock[HEADROOM] / (1 + state.clock[STREAK] / HEADROOM_ROUNDS)
    )
    share_capacity(link, loads, usable, real(1) / reach, graph, state, constants)


def equilibrium_round(
    link: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    flow, reach = state.flow[link], graph.parameters[STEP] * real(state.clock[WEIGHT])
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


def first_signals(problem: Problem) -> Values:
    """A guess at the flow that a unit of cost should move: a commodity over a long path's cost."""
    network, costs = problem.network, problem.network.cost_terms[0]
    typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    commodity = float(problem.amounts.sum()) / max(problem.demands.commodity_count, 1)
    hops = math.sqrt(max(network.vertex_count, 1))
    return {"weight": (commodity or 1.0) / (10 * typical * hops), "headroom": 1}


def next_reweighing(streak: int) -> int:
    """Ever rarer rounds, so that the weight settles."""
    due = 8
    while due <= streak:
        due += due // 2
    return due


def reweigh(signals: Values, survey: Survey) -> Values:
    """A primal-dual step does best if both sides have as far to go, so τ moves halfway to that.

    Leaving 1% of the capacity unused raises the cost by about 1% of the tolls. So where the tolls
    are high, the agents leave less headroom.
    """
    expansion, weight = survey.expansion, signals["weight"]
    flow = math.sqrt(survey.squares("flow").sum())
    messages = math.sqrt((survey.squares("message") * expansion.degrees).sum())
    if flow and messages:
        weight = math.sqrt(weight * BALANCE * flow / messages)
    cost = float((survey.load[expansion.limiter] * expansion.network.cost_terms[0]).sum())
    tolls = float((survey.load * survey.price)[expansion.limiter].sum())
    return {"weight": weight, "headroom": min(1, USUAL_TOLLS * cost / tolls) if tolls else 1}


def complete(values: Values, conditions: Conditions) -> Values:
    """A vertex must look further ahead than its messages are stale, and step less to match."""
    age, sleep = conditions.messages.staleness, conditions.messages.sleep
    look_ahead = values.get(
        "look_ahead", (0.1 if conditions.halves == FIT else 0.5) + 4 * age + sleep / (1 - sleep)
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


WEIGHING = Tuning(first_signals, next_reweighing, reweigh)
RULE = Definition(
    "wave",
    1,
    {
        FIT: Halves(edge_round, vertex_round, interpretable=True),
        "cheapest": Halves(cheapest_round, potential_round, WEIGHING),
        "equilibrium": Halves(equilibrium_round, potential_round, WEIGHING),
    },
    {
        "step": Parameter(None, exclusive=(0,)),
        "look_ahead": Parameter(None),
        "leak": Parameter(None, exclusive=(0,)),
        "max_span": Parameter(None),
    },
    complete,
    overreaches,
    Memory(pairs=True, accumulates=True),
    Prices.SHARP,
)
