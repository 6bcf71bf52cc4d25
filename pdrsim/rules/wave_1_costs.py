"""The halves that the first version of wave has for costs, with one weight for all commodities."""

import math

from pdrsim.agents.edge import Sharing, lower_one_way, report_price, sign_of, sum_above
from pdrsim.agents.ports import lanes
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import STREAK, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.calling import own_of
from pdrsim.model.delays import delay
from pdrsim.rules.definition import Explanation, Halves, Survey, Tuning, Values
from pdrsim.rules.wave import (
    HEADROOM,
    LOOK_AHEAD,
    REMEMBERING,
    STEP,
    UNBOUNDED,
    WEIGHT,
    always,
    carry_message,
    push_flow,
    share_capacity,
)
from pdrsim.rules.wave_goals import first_by_cost, next_reweighing
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

BALANCE = 1.5  # Anything from 0.5 to 2 takes about as many rounds.
USUAL_TOLLS = 0.15  # All that is paid in tolls, as a share of the cost.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200  # A share of the capacity, and when it has halved.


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
    tolls = reach * graph.cost[2 * link], reach * graph.cost[2 * link + 1]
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
    callee = constants.callees.delay
    own = own_of(graph.delay[2 * link], callee), own_of(graph.delay[2 * link + 1], callee)
    empty = delay(real(0), own[0]), delay(real(0), own[1])
    loads = push_flow(link, reach, (reach * empty[0], reach * empty[1]), graph, state, constants)
    for direction in range(2):
        edge, load, level = 2 * link + direction, loads[direction], real(0)
        sharing = Sharing(
            real(UNBOUNDED), real(1) / reach, False, sign_of(direction), own[direction]
        )
        if load > 0:
            level = delay_level(flow, sharing, constants)
            load = lower_one_way(flow, level, sharing, constants)
        report_price(edge, load, level / reach, graph, state, constants)


def delay_level(flow: Array, sharing: Sharing, constants: Constants) -> Real:
    """The level whose price is the rise in delay at the load that it leaves."""
    level, known, empty = real(0), real(len(flow) + 1), delay(real(0), sharing.own)
    while True:
        wanted, count = sum_above(flow, sharing.sign, level)
        if count >= known or count == 0:
            return level
        # With these commodities above it, the load is wanted − count × level.
        low, high, known = real(0), wanted / count, count
        last, last_gap = high, -high
        for attempt in range(MOST_STEPS):
            gap = (delay(wanted - count * level, sharing.own) - empty) / sharing.stiffness - level
            low, high, trial = narrow(low, high, level, gap, last, last_gap, must_bisect(attempt))
            if min(abs(gap), high - low) <= real(4) * constants.epsilon * wanted / count:
                break
            last, last_gap, level = level, gap, trial


def reweigh(signals: Values, survey: Survey) -> Values:
    """A primal-dual step does best if both sides have as far to go, so τ moves halfway to that.

    Leaving 1% of the capacity unused raises the cost by about 1% of the tolls. So where the tolls
    are high, the agents leave less headroom.
    """
    expansion, weight = survey.expansion, signals["weight"]
    flow = math.sqrt(survey.squares("flow", 1.0).sum())
    messages = math.sqrt((survey.squares("message", 1.0) * expansion.degrees).sum())
    if flow and messages:
        weight = math.sqrt(weight * BALANCE * flow / messages)
    cost = float((survey.load[expansion.limiter] * expansion.network.cost_terms[0]).sum())
    tolls = float((survey.load * survey.price)[expansion.limiter].sum())
    return {"weight": weight, "headroom": min(1, USUAL_TOLLS * cost / tolls) if tolls else 1}


WEIGHING = Tuning(always, first_by_cost, next_reweighing, reweigh)
PRICING = Explanation(
    "A vertex tells a potential, in units of cost. A link adds its step times the drop in that to "
    "its net flow, less what its cost and its toll or delay hold back.",
    "potential",
    REMEMBERING.reach,
)
HALVES = {
    "cheapest": Halves(PRICING, cheapest_round, potential_round, WEIGHING),
    "equilibrium": Halves(
        PRICING, equilibrium_round, potential_round, WEIGHING, rescales_delays=False
    ),
}
