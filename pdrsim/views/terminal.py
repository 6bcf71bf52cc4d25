"""A round as text: its scalars, its fullest edges and its highest vertices."""

import math
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from pdrsim.agents.signals import DELIVERED, OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.support.errors import printable
from pdrsim.support.wording import percent
from pdrsim.trajectory.inspection import keeps_headroom
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import (
    HEADROOM,
    NEARLY_FULL,
    OVER,
    OVER_FROM,
    WITHIN,
    Scene,
    event_marks,
    interval_at,
)

EDGES, VERTICES, BAR = 10, 4, 20


def round_data(replay: Replay, scene: Scene) -> dict[str, Any]:
    scalars = replay.stored.scalars[scene.round]
    return {
        "round": scene.round,
        "objective": float(scalars[OBJECTIVE]),
        "worst_imbalance": float(scalars[WORST_IMBALANCE]),
        "worst_overload": float(scalars[WORST_OVERLOAD]),
        "delivered": _finite(scalars[DELIVERED]),
        "metrics": {n: _finite(values[scene.round]) for n, values in replay.stored.metrics.items()},
        "stored": replay.stored_frame(scene.round) is not None,
        "drift": _finite(scene.drift),
        "load": scene.load.tolist(),
        "congestion": scene.congestion.tolist(),
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _measures(replay: Replay, round: int) -> list[str]:
    """What is delivered, and those of the metrics that were taken in this round."""
    share = replay.stored.scalars[round, DELIVERED]
    taken = ((name, values[round]) for name, values in replay.stored.metrics.items())
    metrics = [f"{name} {value:.4g}" for name, value in taken if not math.isnan(value)]
    return metrics if math.isnan(share) else [f"delivered {percent(share)}", *metrics]


def round_line(replay: Replay, scene: Scene) -> str:
    scalars = replay.stored.scalars[scene.round]
    if replay.stored.length == 1 and replay.stored.summary:
        return "The first flow. No round was run."
    origin = (
        f"recomputed, with a drift of {scene.drift:.1e}" if scene.drift else "recomputed exactly"
    )
    origin = "stored loads" if scene.frame is None else "stored" if scene.frame.stored else origin
    events = "".join(f"; then {text}" for _, text in event_marks(replay, scene.round))
    measures = "".join(f", {text}" for text in _measures(replay, scene.round))
    interval = interval_at(replay, scene.round)
    return printable(
        f"Round {scene.round:,} of {replay.stored.length - 1:,} ({origin})"
        f"{f', in the interval {interval}' * bool(interval)}: "
        f"z {scalars[OBJECTIVE]:.6g}, worst imbalance {scalars[WORST_IMBALANCE]:.3g}, "
        f"worst overload {scalars[WORST_OVERLOAD]:.3g}{measures}{events}"
    )


def round_view(replay: Replay, scene: Scene) -> Group:
    problem = replay.stored.experiment.problem
    network, frame = problem.network, scene.frame
    edges = _table("Fullest edges", "", "Utilisation", "Load", "Capacity", "Congestion")
    load = network.pooled(scene.load)
    for edge in network.counted_once(np.argsort(-scene.utilisation, kind="stable"))[:EDGES]:
        share = scene.utilisation[edge]
        bar = Text(
            ("█" * round(BAR * min(share, 1))).ljust(BAR, "·"),
            OVER[0] if share > OVER_FROM and replay.goal.limits_load else WITHIN[2],
        )
        numbers = (f"{values[edge]:.4g}" for values in (load, scene.capacity, scene.congestion))
        edges.add_row(Text(printable(network.edge_name(edge))), bar, f"{share:.1%}", *numbers)
    parts: list[Any] = [Text(round_line(replay, scene), "bold"), "", edges]
    if (scene.congestion[scene.utilisation < NEARLY_FULL] > 0).any() and keeps_headroom(replay):
        parts.append(Text(HEADROOM))
    if frame is None or not frame.height.size:
        return Group(*parts)
    vertices = _table("Furthest from balance", "Commodity", "Height")
    for vertex in np.argsort(-np.abs(scene.height))[:VERTICES]:
        commodity = int(np.abs(frame.height[vertex]).argmax())
        names = (
            network.vertex_names[vertex],
            problem.demands.commodity_name(commodity, network.vertex_names),
        )
        vertices.add_row(*(Text(printable(name)) for name in names), f"{scene.height[vertex]:+.4g}")
    return Group(*parts, "", vertices)


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < 2 else "right")
    return table
