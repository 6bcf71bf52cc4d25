"""Wave's halves for the goals that seek a least or a greatest total.

H is a potential in units of cost or value, and a weight τ turns that into flow. Origins differ
greatly in size, so each commodity's τ is a global weight times its size.

    vertex   H ← H + (Δ + e(Δ − Δ_before)) / (d·τ) − (H − H̄)·pull / n
    link     x ← x + s·τ(Hᵢ − Hⱼ), moved towards 0 by s·τ × each direction's price

The price is the cost plus the least toll that fits the capacity, or the delay at the new load. A
leak towards 0, as under the goal fit, would leave flow unconserved at rest. So H is drawn towards
H̄, its own mean over the last part of the n rounds so far, which damps the waves just as well.

To carry the most, edges cost nothing. An origin holds its potential at 0, and a target goes short
of as much as it takes to keep its potential from falling below minus its demand's value.
"""

import math
from dataclasses import replace

import numpy as np

from pdrsim.agents.edge import above, keep_within, report_price, sign_of
from pdrsim.agents.messages import heard
from pdrsim.agents.ports import barrier, lanes, total
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import STREAK, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.calling import Own, own_of
from pdrsim.model.delays import delay
from pdrsim.model.model import Model
from pdrsim.problem.problem import Problem
from pdrsim.rules import wave
from pdrsim.rules.definition import Explanation, Halves, Survey, Tuning, Values
from pdrsim.rules.wave import HEADROOM, LOOK_AHEAD, STEP, UNBOUNDED, WEIGHT, always, carry_message
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

# These are from seeded random problems and the benchmarks' networks. The rounds change little
# within a third either way.
PULL, FORGETTING, SETTLING = 6.0, 10.0, 30.0  # Each of the first two, over n + the third.
BALANCE, BALANCE_BY_VALUE = 1.5, 0.7  # Of τ, to the ratio of the sizes of flows and potentials.
BALANCING = 0.2  # The power to which that ratio counts, beside the ratio of what still moves.
MOST_FALL, MOST_RISE = 0.25, 1.3  # Of τ at one time, for what still moves.
FIRST_REACH = 0.03  # The share of a commodity that a drop of its whole value moves at first.
USUAL_TOLLS = 0.15  # All that is paid in tolls, as a share of the cost.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200  # A share of the capacity, and when it has halved.
SPENT_ON_HEADROOM = 2e-4  # Of the value of all demands, at most.


def move_potential(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> int:
    """Returns the row of its message. Potentials outlast an event, as most are still right."""
    first, step = lanes()
    imbalance, before = scratch[GATHERED], state.imbalance[vertex]
    lead = state.vertex_memory[vertex]
    row = carry_message(vertex, graph, state, constants)
    message, look_ahead = state.message[row], graph.parameters[LOOK_AHEAD]
    share = real(1) / (graph.links[vertex] * real(state.clock[WEIGHT]))
    age = real(1) / (real(state.clock[STREAK]) + real(SETTLING))
    pull, kept = real(PULL) * age, real(1) - real(FORGETTING) * age
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        push = share / graph.size[commodity] * (now + look_ahead * (now - before[commodity]))
        change = push - pull * lead[commodity]
        message[commodity] += change
        before[commodity] = now
        lead[commodity] = kept * lead[commodity] + change  # H − H̄.
    return row


def potential_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    move_potential(vertex, graph, state, constants, scratch)


def choosing_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    message = state.message[move_potential(vertex, graph, state, constants, scratch)]
    share = real(1) / (graph.links[vertex] * real(state.clock[WEIGHT]))
    barrier()  # The lanes now share out the supplies, of which no two have the same commodity.
    for entry in range(graph.supply_start[vertex] + first, graph.supply_start[vertex + 1], step):
        commodity, worth = graph.supply_commodity[entry], graph.worth[entry]
        most = -graph.supply[entry] * share / graph.size[commodity]  # If it gave up all.
        rise = min(max(-worth - message[commodity], real(0)), most)
        change = -message[commodity] if worth < 0 else rise
        message[commodity] += change
        state.vertex_memory[vertex, commodity] += change


def push_flow(
    link: int,
    reach: Real,
    costs: tuple[Real, Real],
    graph: Graph,
    state: State,
    constants: Constants,
) -> tuple[Real, Real]:
    """x ← x + s·τ(Hᵢ − Hⱼ), less each direction's cost. Returns the load each way.

    It keeps its strain: how hard the drops, less the last prices, still push the flow that it has.
    """
    first, step = lanes()
    flow = state.flow[link]
    at_tail, at_head = heard(link, 0, graph, state, constants)
    forth_cost = real(UNBOUNDED) if graph.capacity[2 * link] < 0 else costs[0]
    back_cost = real(UNBOUNDED) if graph.capacity[2 * link + 1] < 0 else costs[1]
    forth_price = costs[0] + state.price[2 * link]
    back_price = costs[1] + state.price[2 * link + 1]
    forth_load = back_load = strain = real(0)
    for commodity in range(first, len(flow), step):
        own, drop = reach * graph.size[commodity], at_tail[commodity] - at_head[commodity]
        forth = above(flow[commodity] + own * (drop - forth_cost), real(0), constants)
        back = above(-flow[commodity] - own * (drop + back_cost), real(0), constants)
        now = flow[commodity]
        gain = drop - forth_price if now > 0 else drop + back_price
        strain += own * gain * gain if now != 0 else real(0)
        flow[commodity] = forth - back
        forth_load += forth
        back_load += back
    strain = total(strain)
    if first == 0:
        state.edge_scalar[2 * link] = strain
    return total(forth_load), total(back_load)


def above_level(flow: Array, sign: Real, level: Real, graph: Graph) -> tuple[Real, Real]:
    """The flow of the commodities that a level leaves some of, and the sum of their sizes."""
    first, step = lanes()
    wanted = sizes = real(0)
    for commodity in range(first, len(flow), step):
        value, size = sign * flow[commodity], graph.size[commodity]
        wanted += value if value > level * size else real(0)
        sizes += size if value > level * size else real(0)
    return total(wanted), total(sizes)


def lower(flow: Array, sign: Real, level: Real, graph: Graph, constants: Constants) -> Real:
    """Take the level, times its size, off each commodity that runs one way. Returns the load."""
    first, step = lanes()
    load = real(0)
    for commodity in range(first, len(flow), step):
        value = sign * flow[commodity]
        rest = above(value, level * graph.size[commodity], constants)
        flow[commodity] = sign * (rest + min(value, real(0)))
        load += rest
    return total(load)


def fit_capacity(
    link: int, costs: tuple[Real, Real], graph: Graph, state: State, constants: Constants
) -> None:
    """Each direction charges the least toll at which its load fits."""
    flow, reach = state.flow[link], graph.parameters[STEP] * real(state.clock[WEIGHT])
    loads = push_flow(link, reach, costs, graph, state, constants)
    # Aiming a little below capacity leaves room for the last of the traffic, and fades with time.
    fading = 1 + state.clock[STREAK] / HEADROOM_ROUNDS
    usable = real(1) - real(MOST_HEADROOM * state.clock[HEADROOM] / fading)
    for direction in range(2):
        edge, sign = 2 * link + direction, sign_of(direction)
        load, level = loads[direction], real(0)
        capacity = usable * max(graph.capacity[edge], real(0))
        if load > capacity * constants.safe_share:
            level = toll_level(
                flow, sign, capacity * constants.safe_share, state.price[edge] * reach, graph
            )
            load = keep_within(
                flow, lower(flow, sign, level, graph, constants), capacity, sign, constants
            )
        report_price(edge, load, level / reach, graph, state, constants)


def toll_level(flow: Array, sign: Real, capacity: Real, guess: Real, graph: Graph) -> Real:
    """The first step lands at or below the answer from any guess, and later steps rise to it."""
    level, known, warm = guess, real(UNBOUNDED), guess > 0
    while True:
        wanted, sizes = above_level(flow, sign, level, graph)
        if not warm and (sizes >= known or sizes == 0):
            return level
        before, level = level, (wanted - capacity) / sizes if wanted > capacity else real(0)
        if level >= before or not warm:
            known = sizes
        warm = False


def cheapest_round(
    link: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    fit_capacity(link, (graph.cost[2 * link], graph.cost[2 * link + 1]), graph, state, constants)


def free_round(link: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    fit_capacity(link, (real(0), real(0)), graph, state, constants)


def equilibrium_round(
    link: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    flow, reach = state.flow[link], graph.parameters[STEP] * real(state.clock[WEIGHT])
    callee = constants.callees.delay
    own = own_of(graph.delay[2 * link], callee), own_of(graph.delay[2 * link + 1], callee)
    empty = delay(real(0), own[0]), delay(real(0), own[1])
    loads = push_flow(link, reach, empty, graph, state, constants)
    for direction in range(2):
        edge, sign = 2 * link + direction, sign_of(direction)
        load, level = loads[direction], real(0)
        if load > 0:
            level = delay_level(flow, sign, reach, own[direction], graph, constants)
            load = lower(flow, sign, level, graph, constants)
        report_price(edge, load, level / reach, graph, state, constants)


def delay_level(
    flow: Array, sign: Real, reach: Real, own: Own, graph: Graph, constants: Constants
) -> Real:
    """The level whose price is the rise in delay at the load that it leaves."""
    level, known, empty = real(0), real(UNBOUNDED), delay(real(0), own)
    while True:
        wanted, sizes = above_level(flow, sign, level, graph)
        if sizes >= known or sizes == 0:
            return level
        # With these commodities above it, the load is wanted − sizes × level.
        low, high, known = real(0), wanted / sizes, sizes
        last, last_gap = high, -high
        for attempt in range(MOST_STEPS):
            gap = (delay(wanted - sizes * level, own) - empty) * reach - level
            low, high, trial = narrow(low, high, level, gap, last, last_gap, must_bisect(attempt))
            if min(abs(gap), high - low) <= real(4) * constants.epsilon * wanted / sizes:
                break
            last, last_gap, level = level, gap, trial


def _mean_commodity(problem: Problem) -> float:
    return float(problem.amounts.sum()) / max(problem.demands.commodity_count, 1) or 1.0


def first_by_cost(problem: Problem, model: Model) -> Values:
    """A guess at the flow that a unit of cost should move: a commodity over a long path's cost."""
    network, costs = problem.network, problem.network.cost_terms[0]
    typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    hops = math.sqrt(max(network.vertex_count, 1))
    return {"weight": _mean_commodity(problem) / (10 * typical * hops), "headroom": 1}


def first_by_value(problem: Problem, model: Model) -> Values:
    value = float(problem.amounts @ problem.demands.worth) / (float(problem.amounts.sum()) or 1)
    return {"weight": FIRST_REACH * _mean_commodity(problem) / (value or 1), "headroom": 1}


def next_reweighing(streak: int) -> int:
    """Ever rarer rounds, so that the weight settles."""
    due = 8
    while due <= streak:
        due += due // 2
    return due


def _ratio_of_sizes(weight: float, survey: Survey, balance: float) -> float:
    """The factor on τ that gives both sides as far to go, as a primal-dual step wants."""
    sizes = survey.problem.demands.commodity_sizes
    flow = survey.squares("flow", 1 / sizes).sum()
    messages = survey.squares("message", sizes) @ survey.expansion.degrees
    return balance * math.sqrt(flow / messages) / weight if flow and messages else 1.0


def _ratio_of_moves(weight: float, survey: Survey) -> float:
    """Of the flows' to the potentials'. Waves move both alike, but a slow drift moves only one.

    Flows drift faster under a greater τ, and potentials under a smaller one.
    """
    sizes, degrees = survey.problem.demands.commodity_sizes, survey.expansion.degrees
    pushes = survey.squares("imbalance", 1 / sizes) @ (1 / np.maximum(degrees, 1)) / weight
    ratio = math.sqrt(survey.edge_scalar.sum() / pushes) if pushes else 1.0
    return min(max(ratio, MOST_FALL), MOST_RISE)


def _tolls(survey: Survey) -> float:
    """Leaving 1% of the capacity unused costs about 1% of them."""
    limiters = np.unique(survey.expansion.limiter)
    return float((survey.load * survey.price)[limiters].sum())


def reweigh_by_cost(signals: Values, survey: Survey) -> Values:
    limiter, network, weight = survey.expansion.limiter, survey.problem.network, signals["weight"]
    costs, tolls = survey.load[limiter] * network.cost_terms[0], _tolls(survey)
    cost = float(costs[network.counted_once(np.arange(len(limiter)))].sum())
    change = _ratio_of_moves(weight, survey) * _ratio_of_sizes(weight, survey, BALANCE) ** BALANCING
    return {
        "weight": weight * change,
        "headroom": min(1, USUAL_TOLLS * cost / tolls) if tolls else 1,
    }


def reweigh_by_value(signals: Values, survey: Survey) -> Values:
    """What goes short stays as imbalance, so that says nothing of how the potentials move."""
    problem, tolls, weight = survey.problem, _tolls(survey), signals["weight"]
    spare = SPENT_ON_HEADROOM / MOST_HEADROOM * float(problem.amounts @ problem.demands.worth)
    change = math.sqrt(_ratio_of_sizes(weight, survey, BALANCE_BY_VALUE))
    return {"weight": weight * change, "headroom": min(1, spare / tolls) if tolls else 1}


def _pricing(held_back: str) -> Explanation:
    return Explanation(
        "A vertex tells a potential, which falls while it lacks flow. A link adds its step, times "
        f"the commodity's size and the drop in that, to its net flow, less what {held_back} back.",
        "potential",
        lambda values: values["step"] * values["weight"] * values["sizes"],
    )


BY_COST = Tuning(always, first_by_cost, next_reweighing, reweigh_by_cost)
BY_VALUE = Tuning(always, first_by_value, next_reweighing, reweigh_by_value)
MEMORY = wave.RULE.memory._replace(vertex=True)
HALVES = {
    name: Halves(_pricing(held_back), edge, vertex, tuning, interpretable=always, memory=MEMORY)
    for name, held_back, edge, vertex, tuning in (
        ("cheapest", "its cost and toll hold", cheapest_round, potential_round, BY_COST),
        ("equilibrium", "its delay holds", equilibrium_round, potential_round, BY_COST),
        ("most", "its toll holds", free_round, choosing_round, BY_VALUE),
    )
}
RULE = replace(wave.RULE, halves={**wave.RULE.halves, **HALVES})
