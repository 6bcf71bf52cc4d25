"""The first version of wave, which stored runs still replay and resume under.

Its vertices find the exact root under any height, and its span then stops growing.
"""

from dataclasses import replace

from pdrsim.agents.edge import own_height
from pdrsim.agents.messages import Messages
from pdrsim.agents.nonlinear import HIGH, LAST, LAST_GAP, LOW
from pdrsim.agents.ports import height, lanes
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.state import STREAK, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED
from pdrsim.model.calling import Own
from pdrsim.model.model import Model
from pdrsim.rules import wave, wave_1_costs
from pdrsim.rules.definition import FIT, Conditions, Halves, Values
from pdrsim.rules.wave import (
    LOOK_AHEAD,
    STEP,
    carry_message,
    linear_round,
    push_flow,
    share_capacity,
    span,
    unless_negligible,
)
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

TRIAL = 2  # A row of scratch.


def vertex_round(
    vertex: int, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    if constants.callees.height.linear:
        linear_round(vertex, graph, state, constants, scratch)
        return
    first, step = lanes()
    streak = state.clock[STREAK] + 1
    imbalance, before, push = scratch[GATHERED], state.imbalance[vertex], scratch[0]
    message = state.message[carry_message(vertex, graph, state, constants)]
    links, t = graph.links[vertex], span(streak + 1, graph)
    kept = links * t / span(streak, graph) if streak > 0 else real(0)
    look_ahead, recalled = graph.parameters[LOOK_AHEAD], real(1) if streak > 0 else real(0)
    for commodity in range(first, len(imbalance), step):
        now = imbalance[commodity]
        change = now - recalled * before[commodity]
        push[commodity] = kept * message[commodity] + now + look_ahead * change
        before[commodity] = now
    solve_leak(t * links, own_height(vertex, graph, constants), before, constants, scratch)
    for commodity in range(first, len(imbalance), step):
        message[commodity] = unless_negligible(push[commodity] / links, constants.negligible)


def solve_leak(
    stiffness: Real, own: Own, imbalance: Array, constants: Constants, scratch: Array
) -> None:
    """Solve y + stiffness × height(y) = row 0 of scratch from y = Δ, and take y off that row."""
    first, step = lanes()
    push, commodities = scratch[0], scratch.shape[1]
    for commodity in range(first, commodities, step):
        low, high = min(push[commodity], real(0)), max(push[commodity], real(0))
        scratch[LOW, commodity], scratch[HIGH, commodity] = low, high
        scratch[TRIAL, commodity] = min(max(imbalance[commodity], low), high)
        scratch[LAST, commodity], scratch[LAST_GAP, commodity] = real(0), push[commodity]
    for attempt in range(MOST_STEPS):
        searching, bisect = real(0), must_bisect(attempt)
        for commodity in range(first, commodities, step):
            trial, wanted = scratch[TRIAL, commodity], push[commodity]
            gap = wanted - trial - stiffness * height(trial, own)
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
            break
    for commodity in range(first, commodities, step):
        push[commodity] -= scratch[TRIAL, commodity]


def edge_round(link: int, graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    reach = graph.parameters[STEP]
    stiffness = constants.height_gain / (reach * span(state.clock[STREAK] + 1, graph))
    loads = push_flow(link, reach, (real(0), real(0)), graph, state, constants)
    share_capacity(link, loads, real(1), stiffness, graph, state, constants)


def complete(values: Values, conditions: Conditions) -> Values:
    limit = {} if conditions.model.height.linear else {"max_span": 30.0}
    return wave.complete(limit | values, conditions, under_other_goals=0.5)


def is_plain(model: Model, messages: Messages) -> bool:
    return messages.perfect and all(curve.linear for curve in model.curves)


HALVES = {
    FIT: Halves(wave.REMEMBERING, edge_round, vertex_round, interpretable=is_plain),
    **wave_1_costs.HALVES,
}
PARAMETERS = dict(list(wave.RULE.parameters.items())[: wave.FIRST_HEADROOM])
RULE = replace(wave.RULE, version=1, halves=HALVES, parameters=PARAMETERS, complete=complete)
