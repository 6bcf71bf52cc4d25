"""Find the agent that a user names, and tell what it saw and did in one round.

Among the figures, None is what is unknown. Lists go by commodity, apart from the state that
`arrays` names.
"""

from typing import Any

import numpy as np

from pdrsim.agents.declaration import ARRAY, StatePiece
from pdrsim.agents.messages import HEAD, TAIL, age_of, is_awake, message_row
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.signals import SCALARS
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.formats.names import Directory, name_of
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import FIT
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import Balance
from pdrsim.trajectory.history import read_part
from pdrsim.trajectory.replay import Replay
from pdrsim.trajectory.state import TYPES, heard_piece, messages_told, own_heights

Figures = dict[str, Any]
LEAST_HEADROOM = 1e-4  # A smaller share of the capacity could be rounding.
BEFORE = (
    *("flow_before", "tail_height", "head_height", "potential_difference"),
    *("load_before", "congestion_before"),
)
HEARD = (
    *("tail_message", "head_message", "tail_state", "head_state", "tail_age", "head_age", "awake"),
    *("tail_distortion", "head_distortion", "rate", "reach", "net_before", "push"),
)


def _is_position(given: Any, count: int, network: Network) -> bool:
    """A whole number is a name wherever the vertices have numbers for names."""
    whole = hasattr(given, "__index__") and 0 <= given < count
    return whole and not any(name.isdecimal() for name in network.vertex_names)


def find_vertex(network: Network, given: Any, place: str) -> int:
    if _is_position(given, network.vertex_count, network):
        return int(given)
    return Directory(network.vertex_names).number(name_of(given), place)


def find_edge(network: Network, given: Any, place: str, by_number: str) -> int:
    """An edge goes by its number or its ends. `by_number` is how to give a number."""
    if hasattr(given, "__index__") and not isinstance(given, np.ndarray):
        if not 0 <= given < network.edge_count:
            raise InputError(
                f"{place}: there is no edge {given}. Choose from 0 to {network.edge_count - 1}."
            )
        return int(given)
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"{place}: {quote(given)} will not do. Give its two ends, or its number.")
    tail, head = (find_vertex(network, end, place) for end in given)
    names, edges = network.vertex_names, np.flatnonzero(network.tails == tail)
    between = f"from {quote(names[tail])} to {quote(names[head])}"
    if not len(found := edges[network.heads[edges] == head]):
        reached = ", ".join(quote(names[vertex]) for vertex in network.heads[edges[:12]])
        choices = f"Its edges lead to {reached}" if reached else "No edge leaves it"
        raise InputError(f"{place}: there is no edge {between}. Name one that exists. {choices}.")
    if len(found) > 1:
        raise InputError(
            f"{place}: {len(found)} parallel edges run {between}. Choose one with {by_number} and "
            f"one of {', '.join(map(str, found[:20]))}."
        )
    return int(found[0])


def find_commodity(problem: Problem, given: Any, place: str) -> int:
    """A commodity goes by its origin, or by both ends if demands are not merged."""
    names = problem.demands.commodity_names(problem.network.vertex_names)
    if _is_position(given, len(names), problem.network):
        return int(given)
    pair = isinstance(given, tuple | list) and not problem.demands.merged
    name = " → ".join(map(name_of, given)) if pair else name_of(given)
    for spelling in (name, " → ".join(map(str.strip, name.split("->")))):
        if (found := Directory(names).find(spelling)) is not None:
            return found
    raise InputError(f"{place}: no commodity is called {quote(name)}. {suggest(name, names)}")


def inspect_vertex(replay: Replay, round: int, vertex: int) -> Figures:
    problem, vertices, rounds = replay.problem_at(round), np.array([vertex]), np.array([round])
    network, expansion = problem.network, Expansion(problem.network)
    balance, own = Balance(network, vertices), (network.tails == vertex) | (network.heads == vertex)
    flow, edges = read_part(replay, layout.FLOW, rounds, balance.edges)[0], np.flatnonzero(own)
    loads, congestions = (read_part(replay, part, rounds, edges)[0] for part in layout.HISTORY)
    told = messages_told(replay.seek(round), vertices) if replay.may_recompute else None
    asked = balance.imbalance(problem, np.zeros_like(flow))
    change = replay.supply_change(round, vertices)
    figures = {
        "vertex": network.vertex_names[vertex],
        "degree": int(expansion.degrees[vertex]),
        "zone": _halves(problem, vertex, expansion.tails[balance.edges] == vertex, flow),
        "asked": asked[0],
        "supply": (asked + change)[0],
        "inflow": balance.crossing(problem, flow, 1)[0],
        "outflow": balance.crossing(problem, flow, -1)[0],
        "imbalance": (balance.imbalance(problem, flow) + change)[0],
        "height": _row(replay, round, layout.HEIGHT, vertex),
        "message": None if told is None else told[0],
        "state": _state(replay, round, "vertex", vertex),
        "edges": [
            {
                "edge": edge,
                "name": network.edge_name(edge),
                "load": float(load),
                "capacity": float(problem.capacities[edge]),
                "congestion": float(congestion),
                "port": _port(replay, round, *_attachment(expansion, edge, vertex)),
            }
            for edge, load, congestion in zip(edges.tolist(), loads, congestions, strict=True)
        ],
    }
    return _with_setting(replay, round, figures)


def _halves(problem: Problem, vertex: int, leaves: Array, flow: Array) -> Figures | None:
    """Which half of a zone each commodity's figures are of, and its flow at the other half.

    `flow` has a row for each edge of either half, and `leaves` marks those of the leaving half.
    """
    if not problem.network.zones[vertex]:
        return None
    is_leaving = problem.demands.leaves_from(np.array([vertex]))[0]
    inflow, outflow = (flow[rows].sum(axis=0, dtype=float) for rows in (~leaves, leaves))
    return {
        "half": np.where(is_leaving, "leaving", "arriving").tolist(),
        "flow_at_other_half": np.where(is_leaving, inflow, outflow).tolist(),
    }


def _attachment(expansion: Expansion, edge: int, vertex: int) -> tuple[int, int]:
    """The edge and end of a vertex's port. A shared link reaches its head by a helper edge."""
    if expansion.network.tails[edge] == vertex:
        return edge, TAIL
    return int(expansion.turned_back[edge ^ 1]) if expansion.network.shared else edge, HEAD


def inspect_edge(replay: Replay, round: int, edge: int) -> Figures:
    problem = replay.problem_at(round)
    network, degrees = problem.network, Expansion(problem.network).degrees
    tail, head = int(network.tails[edge]), int(network.heads[edge])
    figures: Figures = {
        "edge": edge,
        "tail": network.vertex_names[tail],
        "head": network.vertex_names[head],
        "shared": network.shared,
        "tail_degree": int(degrees[tail]),
        "head_degree": int(degrees[network.arrivals[head]]),
        "capacity": float(problem.capacities[edge]),
        "cost": float(network.cost_terms[0, edge]) if "costs" in replay.goal.reads else None,
        **dict.fromkeys(BEFORE + HEARD),
    }
    if round:
        flow = _row(replay, round - 1, layout.FLOW, edge)
        at_tail = _height(replay, round - 1, tail, tail)
        at_head = _height(replay, round - 1, head, network.arrivals[head])
        load, congestion = (_row(replay, round - 1, part, edge) for part in layout.HISTORY)
        difference = None if at_tail is None or at_head is None else at_tail - at_head - congestion
        before = flow, at_tail, at_head, difference, load, congestion
        figures |= zip(BEFORE, before, strict=True)
    if round and replay.may_recompute:  # This order has a replay only ever go forwards.
        figures |= _heard(replay, round, edge)
    for part in (layout.FLOW, *layout.HISTORY):
        figures[part.removeprefix("frames/")] = _row(replay, round, part, edge)
    figures["state"] = _state(replay, round, "edge", edge)
    figures["headroom"] = _headroom(replay, round, edge, float(figures["congestion"]))
    return _with_setting(replay, round, figures)


def _height(replay: Replay, round: int, vertex: int, half: int) -> Array | None:
    """A frame lacks some of the heights of either half of a zone, so those are recomputed."""
    if not replay.stored.experiment.problem.network.zones[vertex]:
        return _row(replay, round, layout.HEIGHT, vertex)
    if not replay.may_recompute:
        return None
    return own_heights(replay.seek(round), np.array([half]))[0].astype(float)


def keeps_headroom(replay: Replay) -> bool:
    """Whether headroom is the cause if an edge that is not full has a congestion."""
    experiment = replay.stored.experiment
    algorithm, problem = experiment.algorithm, experiment.problem
    if not algorithm.limited:
        return False
    if algorithm.rule.user_code:  # A user's step may share less than the capacity.
        return algorithm.messages.perfect and not problem.network.shared
    if algorithm.agents_goal != FIT:
        return bool(replay.stored.scalars[:, SCALARS.index("headroom")].any())
    changes = (event.changes.get("rule", {}) for event in experiment.events if event.changes)
    values = algorithm.parameters(problem.demands.commodity_count), *changes
    return any(own.get("headroom") for own in values)


def _headroom(replay: Replay, round: int, edge: int, congestion: float) -> float | None:
    """The part of its capacity that an edge with a congestion keeps free, if it keeps any."""
    if not (congestion > 0 and round and keeps_headroom(replay) and replay.may_recompute):
        return None
    stepper = replay.seek(round)
    expansion, algorithm = stepper.engine.expansion, stepper.algorithm
    limiter, capacity = expansion.limiter[edge], float(stepper.problem.capacities[edge])
    aim = float(stepper.engine.arrays.numbers("load")[limiter])
    if algorithm.agents_goal == FIT and not algorithm.model.hard:
        from scipy.optimize import brentq

        arguments = algorithm.model.congestion_in_use.arguments(
            np.array([edge]), np.array([capacity])
        )

        def excess(overload: float) -> float:
            at = evaluate(algorithm.model.congestion_in_use, np.array([overload]), arguments)
            return float(at[0, 0]) - congestion

        aim -= brentq(excess, 0, aim) if excess(aim) > 0 > excess(0) else aim
    return capacity - aim if capacity - aim > LEAST_HEADROOM * capacity else None


def _state(replay: Replay, round: int, side: str, agent: int) -> Figures:
    """The agent's named state after the round."""
    pieces = replay.stored.experiment.algorithm.shown_state(side)
    return {name: _value(replay, round, piece, agent) for name, piece in pieces.items()}


def _port(replay: Replay, round: int, edge: int, end: int) -> Figures:
    """The state of the port at one end of an edge, without the tail_ or head_ of its names."""
    pieces = replay.stored.experiment.algorithm.shown_state("edge").values()
    own = (piece for piece in pieces if piece.is_port and piece.end == end)
    return {piece.name.partition("_")[2]: _value(replay, round, piece, edge) for piece in own}


def _value(replay: Replay, round: int, piece: StatePiece, agent: int) -> Any:
    is_known = replay.can_read(piece, round)
    return replay.state(piece, round, np.array([agent]))[0].tolist() if is_known else None


def _row(replay: Replay, round: int, part: str, agent: int) -> Array:
    return read_part(replay, part, np.array([round]), np.array([agent]))[0, 0].astype(float)


def _heard(replay: Replay, round: int, edge: int) -> Figures:
    """What the edge's agent went by, after that round's events, late and lost messages included."""
    stepper, streak = replay.before(round)
    engine, algorithm, expansion = stepper.engine, stepper.algorithm, stepper.engine.expansion
    links, ends = algorithm.links(expansion), [expansion.tails[edge], expansion.heads[edge]]
    link, backwards = map(int, np.argwhere(links == edge)[0])
    delivery, heard = algorithm.messages.delivery(np.array(edge)), heard_piece(algorithm, streak)
    latest = round - 1 + algorithm.first_round
    with np.errstate(over="ignore"):  # The draws wrap round on purpose.
        figures: Figures = {"awake": bool(is_awake(link, latest + 1, delivery))}
        ages = [age_of(link, side ^ backwards, latest, delivery) for side in (TAIL, HEAD)]
    for name, side, end, age in zip(("tail", "head"), (TAIL, HEAD), ends, ages, strict=True):
        where, row = "inbox", 2 * link + (side ^ backwards)
        if age >= 0:
            where = "messages"
            row = message_row(end, latest - age, expansion.vertex_count, delivery.history)
        factor, state = float(algorithm.messages.distortions(expansion)[end]), {}
        for piece in algorithm.told:
            values = engine.arrays.read(f"{where}/{piece.name}", np.array([row]))[0]
            values = factor * values if piece.is_distortable else values
            state[piece.name] = _as_declared(piece, values)
            if piece == heard:
                figures[f"{name}_message"] = values
        figures |= {f"{name}_state": state, f"{name}_distortion": factor}
        figures[f"{name}_age"] = None if age < 0 else age
    return figures | _push(stepper, links[link], edge, figures, replay.stored.scalars[round])


def _push(stepper: Stepper, link: Array, edge: int, heard: Figures, scalars: Array) -> Figures:
    """How far the messages pushed the flow, if the rule explains that. `link` lists its edges."""
    engine, algorithm, figures = stepper.engine, stepper.algorithm, dict[str, Any]()
    values: Figures = algorithm.parameters(engine.commodities)
    values |= zip(SCALARS, scalars.tolist(), strict=True)
    values["sizes"] = stepper.problem.demands.commodity_sizes
    values |= {"tail": heard["tail_state"], "head": heard["head_state"]}
    values["connector"] = engine.expansion.connectors[edge]
    if algorithm.model.height.linear:
        ends = [engine.expansion.tails[edge], engine.expansion.heads[edge]]
        values["gains"] = float(algorithm.model.height_arguments(engine.expansion)[ends, 1].sum())
    if "rate" in values:
        figures["rate"] = float(engine.arrays.numbers("edge/rate")[edge])
    if (reach := algorithm.agents.explanation.reach(values)) is None:
        return figures
    own, drop = link[link >= 0], heard["tail_message"].astype(float) - heard["head_message"]
    net = np.where(own == edge, 1, -1) @ engine.arrays.read("flow", own)
    push = reach * drop if heard["awake"] else np.zeros_like(drop)
    return figures | {"reach": reach, "net_before": net, "push": push}


def _as_declared(piece: StatePiece, row: Array) -> Any:
    if piece.is_row or piece.kind == ARRAY:
        return row.tolist()
    return TYPES.get(piece.kind, np.float64)(row[0]).tolist()


def _with_setting(replay: Replay, round: int, figures: Figures) -> Figures:
    experiment = replay.stored.experiment
    problem, explanation = experiment.problem, experiment.algorithm.agents.explanation
    events = [event for event in experiment.events if event.round == round - 1]
    told = "height" if experiment.algorithm.model.height.linear else "imbalance"
    return {
        "round": round,
        "rule": experiment.algorithm.rule.name,
        "explanation": explanation.move,
        "keeps_headroom": keeps_headroom(replay),
        "arrays": {
            side: [n for n, p in experiment.algorithm.shown_state(side).items() if p.kind == ARRAY]
            for side in ("vertex", "edge")
        },
        "message_is": explanation.message or told,
        "events": [event.describe(problem) for event in events],
        "commodities": problem.demands.commodity_names(problem.network.vertex_names),
        **{k: v.tolist() if hasattr(v, "tolist") else v for k, v in figures.items()},
    }
