"""A run as one HTML page that needs no network."""

import base64
import itertools
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.goals.catalogue import answer_of
from pdrsim.rules.dynamics import Dynamics
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.trajectory.frames import heard_piece, messages_told
from pdrsim.trajectory.lookup import find_commodity
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene as palette
from pdrsim.views.comparison import fork_round, require_one_network, settings_line
from pdrsim.views.drawing import capacity_widths, fullest_shown
from pdrsim.views.layout import label_sides, vertex_positions
from pdrsim.views.scene import (
    Scene,
    event_marks,
    furthest_from_zero,
    interval_at,
    is_light,
    scene_at,
    shown_rounds,
    unit_costs,
    watchable,
)
from pdrsim.views.summary import culprits, headline

BUDGET = 14e6  # Bytes of frames before packing. Base64 adds a third.
MOST_FRAMES, FEWEST_FRAMES = 600, 60
MOST_CHART_POINTS = 4000
SCRIPTS = ("colours.js", "run.js", "map.js", "chart.js", "inspector.js", "player.js")


def player_page(replays: list[Replay], wanted: Sequence[str] = ()) -> str:
    """One run, or two side by side."""
    page = files("pdrsim.views") / "page"
    # With no < in it, nothing in the data can close its element.
    data = json.dumps(_data(replays, wanted), separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "style": (page / "player.css").read_text("utf-8"),
        "script": "\n".join((page / name).read_text("utf-8") for name in SCRIPTS),
        "data": data,
    }
    template = (page / "player.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _packed(values: Any, kind: str = "<f4") -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, kind).tobytes(), 3)).decode()


def _names(replay: Replay) -> list[str]:
    problem = replay.stored.experiment.problem
    return problem.demands.commodity_names(problem.network.vertex_names)


def _commodities(replays: list[Replay], wanted: Sequence[str], most: int) -> list[int]:
    """Those that were asked for, or else the largest that fit, by the first run's numbers."""
    problem, names = replays[0].stored.experiment.problem, _names(replays[0])
    for replay, name in itertools.product(replays, wanted):
        find_commodity(replay.stored.experiment.problem, name, "--commodity")
    common = set(_names(replays[-1]))
    order = np.argsort(-problem.demands.commodity_amounts, kind="stable").tolist()
    largest = [commodity for commodity in order if names[commodity] in common][:most]
    return [find_commodity(problem, name, "") for name in wanted] or sorted(largest)


def _data(replays: list[Replay], wanted: Sequence[str]) -> dict[str, Any]:
    first, last = replays[0], replays[-1]
    require_one_network(first, last)
    forks = [fork_round(first, last), fork_round(last, first)][: len(replays)]
    offsets = [round or 0 for round in forks]
    problem = first.stored.experiment.problem
    network, demands, names = problem.network, problem.demands, _names(first)
    light = not wanted and any(map(is_light, replays))

    # A layer has an edge's flow and a vertex's three values, and any further state.
    # Congestions and costs make two more layers.
    agents = {"vertex": network.vertex_count, "edge": network.edge_count}
    state = max(sum(agents[piece.side] for piece in _further_state(r)) for r in replays)
    layers = BUDGET / len(replays) / (4 * max(agents["edge"] + 3 * agents["vertex"] + state, 1))
    frames = max(min(max(r.stored.length for r in replays), FEWEST_FRAMES, int(layers // 4)), 1)
    commodities = [] if light else _commodities(replays, wanted, max(int(layers // frames) - 2, 1))
    most = max(min(int(layers // (len(commodities) + 2)), MOST_FRAMES) // len(replays), 3)
    rounds = sorted(
        {
            round + offset
            for replay, offset in zip(replays, offsets, strict=True)
            for round in shown_rounds(replay, most, light)
        }
    )
    chosen, positions = [names[commodity] for commodity in commodities], vertex_positions(network)
    return {
        "vertices": network.vertex_names,
        "positions": np.round(positions, 5).tolist(),
        "sides": label_sides(network, positions).tolist(),
        "tails": network.tails.tolist(),
        "heads": network.heads.tolist(),
        "linkNames": [name for name in network.details.names for _ in network.link_edges[0]],
        "widths": np.round(capacity_widths(problem.rated), 2).tolist(),
        "commodities": chosen,
        "commodityCount": demands.commodity_count,
        "origins": demands.commodity_sources[commodities].tolist(),
        "targets": [demands.targets[demands.commodity_of == c].tolist() for c in commodities],
        "rounds": rounds,
        "light": light,
        "untrusted": not all(replay.may_recompute for replay in replays),
        "differs": settings_line(replays, offsets) if len(replays) > 1 else None,
        "runs": [
            _run(replay, rounds, offset, chosen, light) | {"forkedAt": fork}
            for replay, offset, fork in zip(replays, offsets, forks, strict=True)
        ],
        "palette": {name.lower(): value for name, value in vars(palette).items() if name.isupper()},
    }


def _run(
    replay: Replay, rounds: list[int], offset: int, commodities: list[str], light: bool
) -> dict[str, Any]:
    """A run stands still before its first round and after its last."""
    stored, summary = replay.stored, stored_summary(replay.stored)
    own = np.clip(np.subtract(rounds, offset), 0, stored.length - 1).tolist()
    shown, frame_of = np.unique(watchable(replay, own, light), return_inverse=True)
    places = {name: place for place, name in enumerate(_names(replay))}
    columns, dynamics = [places[name] for name in commodities], stored.experiment.dynamics
    told = (
        stored.length > 1
        and replay.may_recompute
        and not light
        and heard_piece(dynamics, 0)
        and dynamics.agents.explanation.message
    )

    values: dict[str, list[Array]] = defaultdict(list)
    capacities: dict[bytes, int] = {}
    capacity_of, drifts, measure = [], [], answer_of(summary).measure
    for round in shown.tolist():
        scene = scene_at(replay, round, light)
        for name, layers in _layers(replay, scene, columns, bool(told), light).items():
            values[name].append(layers)
        values["costs"] += [unit_costs(replay, scene)] * bool(measure)
        key = np.where(scene.failed, -1, scene.capacity).tobytes()
        capacity_of.append(capacities.setdefault(key, len(capacities)))
        drifts.append(min(scene.drift, 1.0))
    charted = np.union1d(np.linspace(0, stored.length - 1, MOST_CHART_POINTS).astype(int), shown)
    scalars = stored.scalars[charted][:, [OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD]].T
    return {
        "name": stored.settings["name"],
        "file": stored.path.name,
        "verdict": summary.verdict,
        "headline": headline(summary, summary.bottleneck is not None),
        "culprits": culprits(summary),
        "marked": summary.bottleneck or (summary.overloaded or [])[:5],
        "rule": stored.settings["rule"]["name"] if stored.length > 1 else None,
        "explanation": dynamics.agents.explanation.move,
        "message": told or None,
        "state": [
            {"name": p.name, "side": p.side, "isRow": p.is_row, "key": _key_in_page(dynamics, p)}
            for p in dynamics.state.values()
            if p.shown and _key_in_page(dynamics, p) in values
        ],
        "shared": stored.experiment.problem.network.shared,
        "costName": measure and measure.capitalize(),
        "full": None if replay.goal.limits_load else fullest_shown(scene.utilisation),
        "rounds": (shown + offset).tolist(),
        "frameOf": frame_of.tolist(),
        "drifts": drifts,
        "intervals": [interval_at(replay, round) for round in shown.tolist()],
        "events": [(round + offset, text) for round, text in event_marks(replay)],
        "capacityOf": capacity_of,
        "charted": (charted + offset).tolist(),
        "singles": {name: _packed(frames) for name, frames in values.items()},
        "doubles": {
            "capacities": _packed(np.frombuffer(b"".join(capacities)), "<f8"),
            "scalars": _packed(scalars, "<f8"),
        },
    }


def _key_in_page(dynamics: Dynamics, piece: Piece) -> str:
    """Some of our own vertices' state is what the page has anyway."""
    if dynamics.rule.user_code or piece.side == "edge":
        return piece.key
    if piece.name == dynamics.vertex_class.keeps_imbalance or piece.name == "told_imbalance":
        return "imbalances"
    if piece.name == "height":
        return "heights"
    return (
        "messages" if piece == heard_piece(dynamics, 0) == heard_piece(dynamics, 1) else piece.key
    )


def _further_state(replay: Replay) -> list[Piece]:
    dynamics = replay.stored.experiment.dynamics
    return [p for p in dynamics.state.values() if p.shown and _key_in_page(dynamics, p) == p.key]


def _state_layers(replay: Replay, piece: Piece, round: int, columns: list[int]) -> Array:
    """It is NaN where it could only be had by running code that is not trusted."""
    if replay.can_read(piece, round):
        values = replay.state(piece, round)
        return (
            np.vstack([furthest_from_zero(values), values[:, columns].T])
            if piece.is_row
            else values
        )
    network = replay.stored.experiment.problem.network
    agents = network.vertex_count if piece.side == "vertex" else network.edge_count
    return np.full((1 + len(columns) * piece.is_row, agents), np.nan)


def _layers(
    replay: Replay, scene: Scene, columns: list[int], told: bool, light: bool
) -> dict[str, Array]:
    """The first layer stands for all commodities, and each of the others for one."""
    layers = {"flows": scene.load, "congestions": scene.congestion}
    if light or (frame := scene.frame) is None:
        return layers
    for piece in _further_state(replay) if replay.stored.length > 1 else ():
        layers[piece.key] = _state_layers(replay, piece, scene.round, columns)
    by_vertex: dict[str, Any] = {"heights": frame.height, "imbalances": frame.imbalance}
    if told:
        by_vertex["messages"] = messages_told(
            replay.seek(scene.round), np.arange(len(frame.height))
        )
    layers["flows"] = np.vstack([scene.load, frame.flow[:, columns].T])
    return layers | {
        name: np.vstack([furthest_from_zero(values), values[:, columns].T])
        for name, values in by_vertex.items()
    }
