"""One signed flow for each pair of opposite edges, and momentum kept at the vertices.

With d links at a vertex, a step s, a look-ahead e, and a memory span t that grows with the rounds:

    vertex   H ← (d·H·t/t_before + Δ + e(Δ − Δ_before)) / (d + δ/t)      at rest H = t·h
    link     x ← x + s(Hᵢ − Hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

This is a damped wave equation, and a primal-dual step on z. It is stable for s(1 + 2e) < 2. There
is no restart, so the agents need no global signal. A step of its own for each link saves no rounds,
and costs up to 60% more on road networks.

Under another height, a weight w stands beside t, and follows one over the height's slope. That is
a global signal, renewed every few rounds. With y the imbalance that would have the height h:

    vertex   h ← h + (Δ + e(Δ − Δ_before) − y) / (d·w·t + dy/dh),  and it tells H = t·h
    link     x ← x + s·w(Hᵢ − Hⱼ), as above

wave_goals.py adds its halves for the other goals.
"""

import math

import numpy as np

from pdrsim.agents.edge import (
    Sharing,
    copy,
    lower_one_way,
    own_congestion,
    own_height,
    report_price,
    sign_of,
    water_level,
)
from pdrsim.agents.messages import Messages, heard, message_row
from pdrsim.agents.ports import lanes, total
from pdrsim.agents.state import (
    ENERGY,
    FIRST_TUNED,
    LINEAR_ENERGY,
    ROUND,
    STREAK,
    TUNED,
    Constants,
    Graph,
    State,
)
from pdrsim.agents.tables import look_up
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.calling import evaluate
from pdrsim.model.model import Model
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import (
    FIT,
    Conditions,
    Definition,
    Explanation,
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

STEP, LOOK_AHEAD, LEAK, MAX_SPAN, FIRST_HEADROOM, FADING = range(6)
WEIGHT, HEADROOM = (FIRST_TUNED + TUNED.index(name) for name in ("weight", "headroom"))
UNBOUNDED = math.inf
WEIGHT_ROUNDS, WEIGHT_STEPS = 10, (0.7, 1.4)  # The waves must settle between two changes.
HEAVIEST = 1e22  # Beyond this weight, products leave float32's range.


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
    if constants.callees.height.linear:
        linear_round(vertex, graph, state, constants, scratch)
    else:
        tabulated_round(vertex, graph, state, constants, scratch)


def linear_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    first, step = lanes()
    streak = state.clock[STREAK] + 1
    imbalance, before = scratch[GATHERED], state.imbalance[vertex]
    message = state.message[carry_message(vertex, graph, state, constants)]
    links, degree, t = graph.links[vertex], graph.degree[vertex], span(streak + 1, graph)
    # H grows with t, so that a vertex at rest stays there. An event wipes the memory.
    kept = links * t / span(streak, graph) if streak > 0 else real(0)
    look_ahead, recalled = graph.parameters[LOOK_AHEAD], real(1) if streak > 0 else real(0)
    gain = own_height(vertex, graph, constants).gain / constants.height_gain
    share = real(1) / (links + degree / (t * gain))
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        change = now - recalled * before[commodity]
        pushed = kept * message[commodity] + now + look_ahead * change
        before[commodity] = now
        message[commodity] = unless_negligible(share * pushed, constants.negligible)


def tabulated_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    """One safe step of Newton's method towards what `linear_round` solves exactly."""
    first, step = lanes()
    streak, weight = state.clock[STREAK] + 1, real(state.clock[WEIGHT])
    imbalance, before = scratch[GATHERED], state.imbalance[vertex]
    message = state.message[carry_message(vertex, graph, state, constants)]
    t, table = span(streak + 1, graph), graph.inverse[graph.table[vertex]]
    look_ahead, recalled = graph.parameters[LOOK_AHEAD], real(1) if streak > 0 else real(0)
    kept, inertia = recalled / span(streak, graph), graph.links[vertex] * weight * t
    negligible = constants.cells[0].negligible
    intercepts, slopes = scratch[2], scratch[3]
    look_up(message, kept, table, constants.cells[0], scratch[0], (intercepts, slopes))
    for commodity in range(first, len(imbalance), step):
        now, height = imbalance[commodity], kept * message[commodity]
        intercept, slope = intercepts[commodity], slopes[commodity]
        size = abs(height) + negligible
        matching = math.copysign(intercept + slope * abs(height), height)
        push = now + look_ahead * (now - recalled * before[commodity]) - matching
        # Of the tangent and the secant, the steeper cannot overshoot.
        height += push * (size / ((inertia + slope) * size + max(intercept, real(0))))
        before[commodity], message[commodity] = now, unless_negligible(t * height, negligible)


def unless_negligible(value: Real, negligible: Real) -> Real:
    return real(0) if abs(value) < negligible else value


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
    if not constants.callees.height.linear:
        reach *= real(state.clock[WEIGHT])
    stiffness = constants.height_gain / (reach * span(state.clock[STREAK] + 1, graph))
    loads = push_flow(link, reach, (real(0), real(0)), graph, state, constants)
    fading = real(1) + real(state.clock[STREAK]) / graph.parameters[FADING]
    usable = real(1) - graph.parameters[FIRST_HEADROOM] / fading
    share_capacity(link, loads, usable, stiffness, graph, state, constants)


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
        own = own_congestion(edge, graph, constants)
        sharing = Sharing(capacity, stiffness, constants.hard, sign_of(direction), own)
        if load > sharing.capacity * constants.safe_share:
            level = water_level(flow, sharing, state.price[edge] / stiffness, constants)
            load = lower_one_way(flow, level, sharing, constants)
        # Load − capacity would be rounding noise in float32. The level is t times larger.
        report_price(edge, load, level * stiffness, graph, state, constants)


def first_weight(problem: Problem, model: Model) -> Values:
    """One over the height's slope, at a typical vertex and a typical demand."""
    expansion, size = Expansion(problem.network), problem.largest_demand / 8
    degrees = np.maximum(expansion.degrees, 1)
    arguments = model.height.arguments(expansion.users_vertices, degrees)[:: len(degrees) // 9 + 1]
    slopes = evaluate(model.height, size * arguments[:, :1], arguments) / size
    slope = float(np.median(slopes)) if len(slopes) else 1.0
    return {"weight": 1 / slope if 1 / HEAVIEST < slope < HEAVIEST else 1.0}


def follow_slopes(signals: Values, survey: Survey) -> Values:
    """Move w halfway, in logarithms, to one over the heights' slope where the run now is.

    Following the congestions' slope too takes up to 13 times the rounds under a square congestion.
    """
    reports, weight = survey.vertex_reports(), signals["weight"]
    energy, linear = reports[ENERGY].sum(), reports[LINEAR_ENERGY].sum()
    if not (energy > 0 and linear > 0):
        return signals
    factor = float(np.clip(math.sqrt(linear / (energy * weight)), *WEIGHT_STEPS))
    return {"weight": float(np.clip(weight * factor, 1 / HEAVIEST, HEAVIEST))}


def complete(values: Values, conditions: Conditions, under_other_goals: float = 0.2) -> Values:
    """A vertex must look further ahead than its messages are stale, and step less to match."""
    age, sleep = conditions.messages.staleness, conditions.messages.sleep
    least = 0.1 if conditions.halves == FIT else under_other_goals
    look_ahead = values.get("look_ahead", least + 4 * age + sleep / (1 - sleep))
    step = 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * age))
    return {
        "step": step,
        "look_ahead": look_ahead,
        "leak": 3.0,
        "max_span": 1e30,
        "headroom": 0.03 * conditions.to_verdict,
        "fading": 60.0,
        **values,
    }


def overreaches(values: Values, messages: Messages) -> bool:
    """Whether a step or a look-ahead that the user has set is unstable under these messages."""
    age, look_ahead = messages.staleness, values["look_ahead"]
    too_long = values["step"] * (1 + 2 * look_ahead) * (1 + age) > 2
    return not messages.perfect and (too_long or look_ahead < age)


def always(*_: object) -> bool:
    return True


FOLLOWING = Tuning(
    lambda model: not model.height.linear,
    first_weight,
    lambda streak: (streak // WEIGHT_ROUNDS + 1) * WEIGHT_ROUNDS,
    follow_slopes,
)
REMEMBERING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "its step times the drop in that to its net flow, less what its congestion holds back.",
    "remembered height",
    lambda values: values["step"] * (values["weight"] or 1),
)
RULE = Definition(
    "wave",
    2,
    {
        FIT: Halves(
            REMEMBERING, edge_round, vertex_round, FOLLOWING, tabulates=True, interpretable=always
        ),
    },
    {
        "step": Parameter(None, exclusive=(0,)),
        "look_ahead": Parameter(None),
        "leak": Parameter(None, exclusive=(0,)),
        "max_span": Parameter(None),
        "headroom": Parameter(None, most=0.5),
        "fading": Parameter(None, exclusive=(0,)),
    },
    complete,
    overreaches,
    Memory(pairs=True, accumulates=True),
    Prices.SHARP,
)
