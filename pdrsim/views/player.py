"""A run as one HTML page that needs no network."""

import base64
import json
import re
import zlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene as palette
from pdrsim.views.drawing import capacity_widths, fullest_shown
from pdrsim.views.layout import vertex_positions
from pdrsim.views.scene import event_marks, scene_at, shown_rounds, unit_costs
from pdrsim.views.summary import culprits, headline

BUDGET = 14e6  # Bytes of frames before packing. Base64 adds a third.
MOST_FRAMES, FEWEST_FRAMES = 600, 60
MOST_CHART_POINTS = 4000
SCRIPTS = ("colours.js", "map.js", "chart.js", "player.js")


def player_page(replay: Replay, wanted: Sequence[str] = ()) -> str:
    page = files("pdrsim.views") / "page"
    # With no < in it, nothing in the data can close its element.
    data = json.dumps(_data(replay, wanted), separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "style": (page / "player.css").read_text("utf-8"),
        "script": "\n".join((page / name).read_text("utf-8") for name in SCRIPTS),
        "data": data,
    }
    template = (page / "player.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _packed(values: Any, kind: str = "<f4") -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, kind).tobytes(), 3)).decode()


def _commodities(replay: Replay, wanted: Sequence[str], most: int) -> list[int]:
    """Those that were asked for, or else the largest that fit."""
    problem = replay.stored.experiment.problem
    names = problem.demands.commodity_names(problem.network.vertex_names)
    for name in wanted:
        if name not in names:
            raise InputError(f"--commodity: none is called {quote(name)}. {suggest(name, names)}")
    largest = np.argsort(-problem.demands.commodity_amounts, kind="stable")[:most]
    return [names.index(name) for name in wanted] or sorted(largest.tolist())


def _data(replay: Replay, wanted: Sequence[str]) -> dict[str, Any]:
    stored, summary = replay.stored, stored_summary(replay.stored)
    problem = stored.experiment.problem
    network, demands = problem.network, problem.demands
    layers = BUDGET / (
        4 * max(network.edge_count * (1 + bool(summary.cost)) + network.vertex_count, 1)
    )
    frames = max(min(stored.length, FEWEST_FRAMES, int(layers // 2)), 1)
    commodities = _commodities(replay, wanted, max(int(layers // frames) - 1, 1))
    rounds = shown_rounds(replay, max(min(int(layers // (len(commodities) + 1)), MOST_FRAMES), 3))

    edge_values: list[Array] = []
    heights: list[Array] = []
    capacities: dict[bytes, int] = {}
    capacity_of, drifts, paid = [], [], []
    for round in rounds:
        scene = scene_at(replay, round)
        edge_values.append(np.vstack([scene.frame.load, scene.frame.flow[:, commodities].T]))
        heights.append(np.vstack([scene.height, scene.frame.height[:, commodities].T]))
        key = np.where(scene.failed, -1, scene.capacity).tobytes()
        capacity_of.append(capacities.setdefault(key, len(capacities)))
        paid += [unit_costs(replay, scene.frame)] * bool(summary.cost)
        drifts.append(min(scene.frame.drift, 1.0))
    charted = np.union1d(np.linspace(0, stored.length - 1, MOST_CHART_POINTS).astype(int), rounds)
    return {
        "name": stored.settings["name"],
        "verdict": summary.verdict,
        "headline": headline(summary, summary.bottleneck is not None),
        "culprits": culprits(summary),
        "marked": summary.bottleneck or (summary.overloaded or [])[:5],
        "rule": stored.settings["rule"]["name"] if stored.length > 1 else None,
        "vertices": network.vertex_names,
        "positions": np.round(vertex_positions(network), 5).tolist(),
        "tails": network.tails.tolist(),
        "heads": network.heads.tolist(),
        "shared": network.shared,
        "commodities": [demands.commodity_name(c, network.vertex_names) for c in commodities],
        "origins": demands.commodity_sources[commodities].tolist(),
        "targets": [demands.targets[demands.commodity_of == c].tolist() for c in commodities],
        "linkNames": [name for name in network.details.names for _ in network.link_edges[0]],
        "widths": np.round(capacity_widths(problem.rated), 2).tolist(),
        "costName": summary.cost and replay.goal.measure.capitalize(),
        "full": None if replay.goal.limits_load else fullest_shown(scene.utilisation),
        "commodityCount": demands.commodity_count,
        "rounds": rounds,
        "drifts": drifts,
        "events": event_marks(replay),
        "capacityOf": capacity_of,
        "charted": charted.tolist(),
        "packed": {
            "flows": _packed(edge_values),
            "costs": _packed(paid),
            "heights": _packed(heights),
            "capacities": _packed(np.frombuffer(b"".join(capacities)), "<f8"),
            "scalars": _packed(
                stored.scalars[charted][:, [OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD]].T, "<f8"
            ),
        },
        "palette": {name.lower(): value for name, value in vars(palette).items() if name.isupper()},
    }
