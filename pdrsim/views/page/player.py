"""A run as one HTML page that needs no network."""

import itertools
import json
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.problem.demands import Demands
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.arrays import Array
from pdrsim.trajectory.inspection import keeps_headroom
from pdrsim.trajectory.lookup import find_commodity
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene as palette
from pdrsim.views.comparison import fork_round, require_one_network, settings_line
from pdrsim.views.layout import label_sides, vertex_positions
from pdrsim.views.page.tracks import (
    Detail,
    Layers,
    doubles,
    evenly,
    fitting,
    frame_bytes,
    message_name,
)
from pdrsim.views.scene import (
    capacity_widths,
    event_marks,
    fullest_shown,
    interval_at,
    is_light,
    measures_of,
    scene_at,
    shown_rounds,
    watchable,
)
from pdrsim.views.text.summary import credit, culprits, headline

BUDGET = 12.5e6  # Bytes of frames. Base64 adds a third.
MOST_FRAMES, FEWEST_FRAMES = 600, 60
FEWEST_COMMODITIES = 10
# A coarse page gives this share to the loads. Packing shrinks loads and details by up to so much.
LOADS_SHARE, LOADS_PACKING, DETAILS_PACKING = 0.35, 2.5, 8
EXACT_DIGITS, COARSE_DIGITS = 4, 2
MOST_CHART_POINTS = 4000
SCALARS = {"Objective z": OBJECTIVE, "Worst imbalance": WORST_IMBALANCE}
SCALARS["Worst overload"] = WORST_OVERLOAD
SCRIPTS = ("colours", "run", "colouring", "map", "chart", "finder", "inspector", "player")


class Plan(NamedTuple):
    """How much a page holds. A coarse one has details in fewer frames, and to fewer digits."""

    commodities: int
    frames: int
    detailed_frames: int
    coarse: bool


def player_page(replays: list[Replay], wanted: Sequence[str] = ()) -> str:
    """One run, or two side by side."""
    page = files("pdrsim.views") / "page"
    # With no < in it, nothing in the data can close its element.
    data = json.dumps(_data(replays, wanted), separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "style": (page / "player.css").read_text("utf-8"),
        "script": "\n".join((page / f"{name}.js").read_text("utf-8") for name in SCRIPTS),
        "data": data,
    }
    template = (page / "player.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _names(replay: Replay) -> list[str]:
    problem = replay.stored.experiment.problem
    return problem.demands.commodity_names(problem.network.vertex_names)


def _plan(replays: list[Replay], wanted: int) -> Plan:
    loads, common, each = np.sum([frame_bytes(replay) for replay in replays], axis=0).tolist()
    frames = min(max(replay.stored.length for replay in replays), FEWEST_FRAMES)
    room = int((BUDGET / frames - loads - common) // each)
    count = len(_names(replays[0]))
    fewest = wanted or min(count, FEWEST_COMMODITIES)
    if room >= fewest and not any(is_light(r) and r.may_recompute for r in replays):
        commodities = wanted or min(room, count)
        most = min(int(BUDGET // (loads + common + commodities * each)), MOST_FRAMES)
        return Plan(commodities, most, most, coarse=False)
    most = int(np.clip(LOADS_PACKING * LOADS_SHARE * BUDGET // loads, 3, MOST_FRAMES))
    detailed = DETAILS_PACKING * (1 - LOADS_SHARE) * BUDGET // (common + fewest * each)
    return Plan(fewest, most, int(np.clip(detailed, 2, FEWEST_FRAMES)), coarse=True)


def _commodities(replays: list[Replay], wanted: Sequence[str], most: int) -> list[int]:
    """Those that were asked for, or else the largest, by the first run's numbers."""
    problem, names = replays[0].stored.experiment.problem, _names(replays[0])
    for replay, name in itertools.product(replays, wanted):
        find_commodity(replay.stored.experiment.problem, name, "--commodity")
    if wanted:
        return list(dict.fromkeys(find_commodity(problem, name, "") for name in wanted))
    common = set(_names(replays[-1]))
    order = np.argsort(-problem.demands.commodity_amounts, kind="stable").tolist()
    largest = [commodity for commodity in order if names[commodity] in common][:most]
    return largest if len(largest) < len(names) else sorted(largest)


class Track:
    """A run on the page's clock. It stands still before its first round and after its last."""

    def __init__(self, replay: Replay, fork: int | None, names: list[str], coarse: bool) -> None:
        self.replay, self.fork, self.offset = replay, fork, fork or 0
        places = {name: place for place, name in enumerate(_names(replay))}
        self.layers = Layers(replay, [places[name] for name in names], coarse)
        self.details: dict[int, Detail] = {}

    def own(self, rounds: Iterable[int]) -> list[int]:
        own = np.clip(np.subtract(list(rounds), self.offset), 0, self.replay.stored.length - 1)
        return watchable(self.replay, own.tolist(), self.layers.light)


def _choose_frames(tracks: list[Track], plan: Plan, asked: bool) -> tuple[list[int], list[int]]:
    """The page's rounds, and those of them that have details."""

    def size_of_loads(rounds: Iterable[int]) -> int:
        return sum(len(t.layers.loads(round)) for t in tracks for round in sorted({*t.own(rounds)}))

    def size_of_details(rounds: Iterable[int]) -> int:
        return sum(len(t.details[round].packed) for t in tracks for round in {*t.own(rounds)})

    most, letters = max(plan.frames // len(tracks), 3), BUDGET * 4 / 3
    rounds = sorted(
        {r + t.offset for t in tracks for r in shown_rounds(t.replay, most, t.layers.light)}
    )
    if plan.coarse:
        rounds = fitting(rounds, size_of_loads, LOADS_SHARE * letters)
    wished = {*evenly(rounds, plan.detailed_frames if plan.coarse else len(rounds))}
    for track in tracks:
        if track.layers.light:  # It may have details of its stored frames alone.
            stored = (track.replay.stored.frame_rounds + track.offset).tolist()
            wished |= {*evenly(stored, min(plan.detailed_frames, FEWEST_FRAMES))}
    for track in tracks:
        track.details = track.layers.details(sorted({*track.own(wished)}), asked)
    detailed = [r for r in sorted(wished) if all(t.own([r])[0] in t.details for t in tracks)]
    room = letters - size_of_loads({*rounds, *detailed})
    detailed = fitting(detailed, size_of_details, room)
    return sorted({*rounds, *detailed}), detailed


def _data(replays: list[Replay], wanted: Sequence[str]) -> dict[str, Any]:
    first, last = replays[0], replays[-1]
    require_one_network(first, last)
    problem, names, plan = (
        first.stored.experiment.problem,
        _names(first),
        _plan(replays, len(wanted)),
    )
    commodities = _commodities(replays, wanted, plan.commodities)
    chosen = [names[commodity] for commodity in commodities]
    forks = fork_round(first, last), fork_round(last, first)
    tracks = [Track(r, fork, chosen, plan.coarse) for r, fork in zip(replays, forks, strict=False)]
    rounds, detailed = _choose_frames(tracks, plan, bool(wanted))
    offsets, held = [track.offset for track in tracks], set(chosen)
    page = {
        "commodities": chosen,
        "absent": [name for name in names if name not in held],
        "ends": [_ends(problem.demands, commodity) for commodity in commodities],
        "rounds": rounds,
        "detailed": np.searchsorted(rounds, detailed).tolist(),
        "digits": COARSE_DIGITS if plan.coarse else EXACT_DIGITS,
        "differs": settings_line(replays, offsets) if len(replays) > 1 else None,
        "runs": [_frames(t, rounds, detailed) | _words(t) | _lines(t, rounds) for t in tracks],
        "palette": {name.lower(): value for name, value in vars(palette).items() if name.isupper()},
    }
    return _network(problem) | page | {"remark": _remark(page, replays, bool(wanted))}


def _network(problem: Problem) -> dict[str, Any]:
    network, positions = problem.network, vertex_positions(problem.network)
    return {
        "vertices": network.vertex_names,
        "positions": np.round(positions, 5).tolist(),
        "sides": label_sides(network, positions).tolist(),
        "tails": network.tails.tolist(),
        "heads": network.heads.tolist(),
        "linkNames": [name for name in network.details.names for _ in network.link_edges[0]],
        "widths": np.round(capacity_widths(problem.rated), 2).tolist(),
    }


def _ends(demands: Demands, commodity: int) -> dict[str, list[int]]:
    own = demands.commodity_of == commodity
    return {end: np.unique(getattr(demands, end)[own]).tolist() for end in ("sources", "targets")}


def _remark(page: dict[str, Any], replays: list[Replay], asked: bool) -> str:
    """What the page leaves out, and how to get it."""
    sentences, held = [], len(page["commodities"])
    if page["absent"]:
        which = f"{held:,}" if asked else f"the {held:,} largest"
        count = held + len(page["absent"])
        sentences.append(f"This page has {which} of {count:,}. --commodity NAME chooses others.")
    if len(page["detailed"]) < len(page["rounds"]):
        frames = f"{len(page['detailed']):,} of the {len(page['rounds']):,} frames"
        sentences.append(f"Commodities, heights and state are in {frames}.")
        if not all(replay.may_recompute for replay in replays):
            sentences.append("For more, add --trust.")
    if page["digits"] < EXACT_DIGITS:
        sentences.append("A commodity's figures are rounded, and its smallest are shown as 0.")
    return " ".join(sentences)


def _capacities(problem: Problem) -> Array:
    return np.where(problem.failed, -1.0, problem.capacities)


def _frames(track: Track, rounds: list[int], detailed: list[int]) -> dict[str, Any]:
    replay, stored = track.replay, track.replay.stored
    shown, frame_of = np.unique(own := track.own(rounds), return_inverse=True)
    details = {round: track.details[round] for round in track.own(detailed)}
    places, capacities = {round: place for place, round in enumerate(details)}, dict[bytes, int]()
    capacity_of = [
        capacities.setdefault(_capacities(replay.problem_at(round)).tobytes(), len(capacities))
        for round in shown.tolist()
    ]
    proof = None
    if stored.summary and stored.length > 1:  # Otherwise the one frame is the proof's routing.
        proof = [doubles(stored.read("proof/load")), doubles(_capacities(stored.proved_problem))]
    return {
        "fields": [field.for_page() for field in track.layers.fields],
        "rounds": (shown + track.offset).tolist(),
        "forkedAt": track.fork,
        "frameOf": frame_of.tolist(),
        "loads": [track.layers.loads(round) for round in shown.tolist()],
        "detailOf": [places.get(round, -1) for round in own],
        "details": [detail.packed for detail in details.values()],
        "drifts": [detail.drift for detail in details.values()],
        "narrowed": track.layers.light,
        "capacityOf": capacity_of,
        "capacities": [doubles(np.frombuffer(values)) for values in capacities],
        "proof": proof,
        "intervals": [interval_at(replay, round) for round in shown.tolist()],
        "events": [(round + track.offset, text) for round, text in event_marks(replay)],
    }


def _words(track: Track) -> dict[str, Any]:
    replay, stored = track.replay, track.replay.stored
    summary, measure = stored_summary(stored), answer_of(stored_summary(stored)).measure
    full = None
    if not replay.goal.limits_load:
        full = fullest_shown(scene_at(replay, int(stored.frame_rounds[-1]), True).utilisation)
    return {
        "name": stored.settings["name"],
        "file": stored.path.name,
        "verdict": summary.verdict,
        "headline": headline(summary, summary.bottleneck is not None),
        "credit": f"Worked out by {credit(summary, stored.routed)}." if stored.summary else "",
        "culprits": _culprits(summary),
        "marked": summary.bottleneck or (summary.overloaded or [])[:5],
        "marksBottleneck": bool(summary.bottleneck),
        "rule": stored.settings["rule"]["name"] if stored.length > 1 else None,
        "routed": stored.routed,
        "explanation": stored.experiment.algorithm.agents.explanation.move,
        "message": message_name(replay),
        "headroom": keeps_headroom(replay),
        "shared": stored.experiment.problem.network.shared,
        "costName": measure and measure.capitalize(),
        "full": full,
    }


def _culprits(summary: Summary) -> str:
    label, names = culprits(summary)
    if summary.stranded or not names:
        return f"{label}: {names}" if names else ""
    if summary.bottleneck:
        return f"Bottleneck, in yellow{' at the end' if summary.rounds else ''}: {names}"
    return f"Most overloaded in the proof's routing, which shows them in yellow: {names}"


def _lines(track: Track, rounds: list[int]) -> dict[str, Any]:
    """Each line has its value in every frame, or the last one taken before it, and some between."""

    def line(name: str, values: Array) -> dict[str, str]:
        taken = np.flatnonzero(~np.isnan(values))
        latest = np.searchsorted(taken, track.own(rounds), "right") - 1
        spread = evenly(range(len(taken)), MOST_CHART_POINTS)
        taken = taken[np.union1d(spread, latest[latest >= 0]).astype(int)]
        return {
            "name": name,
            "rounds": doubles(taken + track.offset),
            "values": doubles(values[taken]),
        }

    scalars = track.replay.stored.scalars
    return {
        "scalars": [line(name, scalars[:, column]) for name, column in SCALARS.items()],
        "measures": [line(*measure) for measure in measures_of(track.replay).items()],
    }
