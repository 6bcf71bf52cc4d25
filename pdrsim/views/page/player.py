"""One run or two as an HTML page that needs no network: which frames it holds, and its data."""

import json
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory.inspection import find_commodity, keeps_headroom
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene
from pdrsim.views.comparison import fork_round, settings_line
from pdrsim.views.layout import label_sides, vertex_positions
from pdrsim.views.page import asset, filled
from pdrsim.views.page.tracks import Track, frame_bytes, message_name, packed
from pdrsim.views.text.summary import credit, culprits, headline

BUDGET = 12.5e6  # Bytes of frames. Base64 adds a third.
MOST_FRAMES, FEWEST_FRAMES, FEWEST_COMMODITIES, MOST_CHART_POINTS = 600, 60, 10, 4000
# A coarse page gives this share to the loads. Packing shrinks loads and details by up to so much.
LOADS_SHARE, LOADS_PACKING, DETAILS_PACKING = 0.35, 2.5, 8
ERRORS = ("Objective z", "Worst imbalance", "Worst overload")
SCRIPTS = ("colours", "run", "colouring", "map", "chart", "finder", "inspector", "player")


class PageSize(NamedTuple):
    """How much a page holds. A coarse one has details in fewer frames, and to fewer digits."""

    commodities: int
    frames: int
    detailed_frames: int
    coarse: bool


def player_page(replays: list[Replay], wanted: Sequence[str] = ()) -> str:
    """`wanted` names the page's commodities. By default it has the largest."""
    first, last = replays[0], replays[-1]
    problem = first.stored.experiment.problem
    if not _is_same_graph(problem.network, last.stored.experiment.problem.network):
        raise InputError(
            f"{first.stored.path} and {last.stored.path} have different vertices or edges, so "
            "they cannot be compared edge by edge. Use pdrsim plot, or a player for each."
        )
    size = _size(replays, len(wanted))
    names = _chosen(replays, wanted, size.commodities)
    columns = [[numbers[name] for name in names] for numbers in map(_commodities, replays)]
    forks = fork_round(first, last), fork_round(last, first)
    tracks = [Track(*own, size.coarse) for own in zip(replays, forks, columns, strict=False)]
    rounds, detailed = _choose_frames(tracks, size, bool(wanted))
    page = _network(problem, columns[0]) | {
        "commodities": names,
        "absent": sorted(_commodities(first).keys() - names, key=_commodities(first).__getitem__),
        "rounds": rounds,
        "detailed": np.searchsorted(rounds, detailed).tolist(),
        "digits": 2 if size.coarse else 4,
        "differs": settings_line(replays, [t.offset for t in tracks]) if len(tracks) > 1 else None,
        "runs": [_frames(t, rounds, detailed) | _words(t.replay) for t in tracks],
        "palette": {name.lower(): value for name, value in vars(scene).items() if name.isupper()},
    }
    page["remark"] = _remark(page, replays, bool(wanted), size.coarse)
    # With no < in it, nothing in the data can close its element.
    data = json.dumps(page, separators=(",", ":")).replace("<", "\\u003c")
    script = "\n".join(asset(f"{name}.js") for name in SCRIPTS)
    return filled("player.html", style=asset("player.css"), script=script, data=data)


def _is_same_graph(one: Network, other: Network) -> bool:
    same_edges = np.array_equal([one.tails, one.heads], [other.tails, other.heads])
    return same_edges and one.vertex_names == other.vertex_names


def _commodities(replay: Replay) -> dict[str, int]:
    problem = replay.stored.experiment.problem
    names = problem.demands.commodity_names(problem.network.vertex_names)
    return {name: number for number, name in enumerate(names)}


def _size(replays: list[Replay], wanted: int) -> PageSize:
    """A page is exact if enough frames and commodities fit unpacked, and recomputing is quick."""
    loads, common, each = np.sum([frame_bytes(replay) for replay in replays], axis=0).tolist()
    frames = min(max(replay.stored.length for replay in replays), FEWEST_FRAMES)
    room, count = int((BUDGET / frames - loads - common) // each), len(_commodities(replays[0]))
    fewest = wanted or min(count, FEWEST_COMMODITIES)
    if room >= fewest and not any(scene.goes_by_loads(r) and r.may_recompute for r in replays):
        commodities = wanted or min(room, count)
        most = min(int(BUDGET // (loads + common + commodities * each)), MOST_FRAMES)
        return PageSize(commodities, most, most, coarse=False)
    most = int(np.clip(LOADS_PACKING * LOADS_SHARE * BUDGET // loads, 3, MOST_FRAMES))
    detailed = DETAILS_PACKING * (1 - LOADS_SHARE) * BUDGET // (common + fewest * each)
    return PageSize(fewest, most, int(np.clip(detailed, 2, FEWEST_FRAMES)), coarse=True)


def _chosen(replays: list[Replay], wanted: Sequence[str], most: int) -> list[str]:
    """The commodities that were asked for, or else the largest of those that both runs have."""
    problems, names = [r.stored.experiment.problem for r in replays], list(_commodities(replays[0]))
    if wanted:
        found = [[find_commodity(p, name, "--commodity") for name in wanted] for p in problems]
        return [names[number] for number in dict.fromkeys(found[0])]
    order = np.argsort(-problems[0].demands.commodity_amounts, kind="stable").tolist()
    in_both = _commodities(replays[-1])
    largest = [names[number] for number in order if names[number] in in_both][:most]
    return largest if len(largest) < len(names) else names


def _choose_frames(tracks: list[Track], size: PageSize, asked: bool) -> tuple[list[int], list[int]]:
    """The page's rounds, and those of them that have details."""

    def size_of_loads(rounds: Iterable[int]) -> int:
        return sum(len(t.loads(round)) for t in tracks for round in sorted({*t.own(rounds)}))

    def size_of_details(rounds: Iterable[int]) -> int:
        return sum(len(t.details[round]) for t in tracks for round in {*t.own(rounds)})

    most = max(size.frames // len(tracks), 3)
    letters = BUDGET * 4 / 3  # The budget in Base64.
    shown = {r + t.offset for t in tracks for r in scene.shown_rounds(t.replay, most, t.by_loads)}
    rounds = sorted(shown)
    if size.coarse:
        rounds = _fitting(rounds, size_of_loads, LOADS_SHARE * letters)
    wished = {*_evenly(rounds, size.detailed_frames if size.coarse else len(rounds))}
    for track in (t for t in tracks if t.by_loads):  # Only its stored frames may have details.
        stored = (track.replay.stored.frame_rounds + track.offset).tolist()
        wished |= {*_evenly(stored, min(size.detailed_frames, FEWEST_FRAMES))}
    for track in tracks:
        track.read_details(sorted({*track.own(wished)}), asked)
    detailed = [r for r in sorted(wished) if all(t.own([r])[0] in t.details for t in tracks)]
    detailed = _fitting(detailed, size_of_details, letters - size_of_loads({*rounds, *detailed}))
    return sorted({*rounds, *detailed}), detailed


def _evenly(items: Sequence[int], count: int) -> list[int]:
    """At most so many of them, with the last, and if there is room the first."""
    places = np.linspace(len(items) - 1, 0, min(max(count, 1), len(items)))
    return [items[place] for place in np.unique(np.round(places).astype(int))]


def _fitting(items: list[int], size_of: Callable[[list[int]], int], room: float) -> list[int]:
    """As many of them, evenly spread, as take no more than this room. The ends always stay."""
    choices = (_evenly(items, count) for count in range(len(items), 2, -1))
    return next((chosen for chosen in choices if size_of(chosen) <= room), _evenly(items, 2))


def _network(problem: Problem, commodities: list[int]) -> dict[str, Any]:
    network, demands = problem.network, problem.demands
    positions, ends = vertex_positions(network), ("sources", "targets")
    return {
        "vertices": network.vertex_names,
        "positions": np.round(positions, 5).tolist(),
        "sides": label_sides(network, positions).tolist(),
        "tails": network.tails.tolist(),
        "heads": network.heads.tolist(),
        # Each edge of a link has the link's name.
        "linkNames": [name for name in network.details.names for _ in network.link_edges[0]],
        "widths": np.round(scene.capacity_widths(problem.rated), 2).tolist(),
        "ends": [
            {end: np.unique(getattr(demands, end)[own]).tolist() for end in ends}
            for own in (demands.commodity_of == commodity for commodity in commodities)
        ],
    }


def _remark(page: dict[str, Any], replays: list[Replay], asked: bool, coarse: bool) -> str:
    """What the page leaves out, and how to get it."""
    sentences, held = [], len(page["commodities"])
    if page["absent"]:
        which, count = f"{held:,}" if asked else f"the {held:,} largest", held + len(page["absent"])
        sentences.append(f"This page has {which} of {count:,}. --commodity NAME chooses others.")
    if len(page["detailed"]) < len(page["rounds"]):
        frames = f"{len(page['detailed']):,} of the {len(page['rounds']):,} frames"
        sentences.append(f"Commodities, heights and state are in {frames}.")
        if not all(replay.may_recompute for replay in replays):
            sentences.append("For more, add --trust.")
    if coarse:
        sentences.append("A commodity's figures are rounded, and its smallest are shown as 0.")
    return " ".join(sentences)


def _doubles(values: Any) -> str:
    """A double is two words, so its bytes repeat in pairs, and not in runs."""
    return packed(np.asarray(values, "<f8"), strategy=zlib.Z_DEFAULT_STRATEGY)


def _capacities(problem: Problem) -> Array:
    return np.where(problem.failed, -1.0, problem.capacities)


def _frames(track: Track, rounds: list[int], detailed: list[int]) -> dict[str, Any]:
    """A run's values, as run.js reads them."""
    replay, stored, own = track.replay, track.replay.stored, track.own(rounds)
    shown = sorted(set(own))
    places = {round: place for place, round in enumerate(sorted(set(track.own(detailed))))}
    capacities = dict[bytes, int]()
    capacity_of = [
        capacities.setdefault(_capacities(replay.problem_at(round)).tobytes(), len(capacities))
        for round in shown
    ]
    proof = None
    if stored.summary and stored.length > 1:  # Otherwise the one frame is the proof's routing.
        proof = [_doubles(stored.read("proof/load")), _doubles(_capacities(stored.proved_problem))]
    errors = zip(ERRORS, scene.scalars_of(replay).values(), strict=False)
    return {
        "fields": [q._asdict() | {"piece": bool(q.piece)} for q in track.quantities],
        "rounds": [round + track.offset for round in shown],
        "forkedAt": track.fork,
        "frameOf": np.searchsorted(shown, own).tolist(),
        "loads": list(map(track.loads, shown)),
        "detailOf": [places.get(round, -1) for round in own],
        "details": [track.details[round] for round in places],
        "drifts": [track.drifts.get(round, 0.0) for round in places],
        "zones": np.flatnonzero(stored.experiment.problem.network.zones).tolist(),
        "bits": track.bits,
        "negligible": track.negligible,
        "narrowed": track.by_loads,
        "capacityOf": capacity_of,
        "capacities": [_doubles(np.frombuffer(values)) for values in capacities],
        "proof": proof,
        "intervals": [scene.interval_at(replay, round) for round in shown],
        "events": [(round + track.offset, text) for round, text in scene.event_marks(replay)],
        "scalars": [_line(*error, own, track.offset) for error in errors],
        "measures": [_line(*item, own, track.offset) for item in scene.measures_of(replay).items()],
    }


def _line(name: str, values: Array, rounds: list[int], offset: int) -> dict[str, str]:
    """A chart has the value in every frame, or the last one taken before it, and some between."""
    taken = np.flatnonzero(~np.isnan(values))
    latest = np.searchsorted(taken, rounds, "right") - 1
    spread = _evenly(range(len(taken)), MOST_CHART_POINTS)
    taken = taken[np.union1d(spread, latest[latest >= 0]).astype(int)]
    return {"name": name, "rounds": _doubles(taken + offset), "values": _doubles(values[taken])}


def _words(replay: Replay) -> dict[str, Any]:
    stored, summary = replay.stored, stored_summary(replay.stored)
    label, names = culprits(summary)
    if label == "Bottleneck":
        label += ", in yellow at the end" if summary.rounds else ", in yellow"
    elif label == "Most overloaded":
        label += " in the proof's routing, which shows them in yellow"
    return {
        "name": stored.settings["name"],
        "file": stored.path.name,
        "verdict": summary.verdict,
        "headline": headline(summary),
        "credit": f"Worked out by {credit(summary, stored.routed)}." if stored.summary else "",
        "culprits": names and f"{label}: {names}",
        "marked": summary.bottleneck or (summary.overloaded or [])[:5],
        "marksBottleneck": bool(summary.bottleneck),
        "rule": stored.settings["rule"]["name"] if stored.length > 1 else None,
        "routed": stored.routed,
        "explanation": stored.experiment.algorithm.agents.explanation.move,
        "message": message_name(replay),
        "headroom": keeps_headroom(replay),
        "shared": stored.experiment.problem.network.shared,
        "costName": (answer_of(summary).measure or "").capitalize(),
        "full": scene.top_of_scale(replay),
    }
