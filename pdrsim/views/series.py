"""Several runs as the lines of a chart. Runs that differ only in their seeds share a line."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable
from pdrsim.trajectory.replay import Replay
from pdrsim.views.comparison import fork_round, settings_of
from pdrsim.views.figures.labels import distinct, setting_words, without_file
from pdrsim.views.figures.network import LINES

SEEDS = ("seed", "messages.seed", "churn.seed")
# A seed may draw the network and the demands, and so change these.
DRAWN = ("scale", "events")
AGENTS = ("rule", "height", "congestion", "delay")
MOST_POINTS = 5000  # In a band.


class Series(NamedTuple):
    label: str
    runs: list[Replay]
    first_round: int  # A fork is drawn from the round at which it left another of the runs.


def series_of(replays: Sequence[Replay]) -> list[Series]:
    """Each is labelled by its rule, and by the settings that tell it from the others."""
    firsts = {r: next(filter(None, (fork_round(r, o) for o in replays)), 0) for r in replays}
    settings = {r: settings_of(r, 0, firsts[r]) for r in replays}
    groups = _repeats(replays, settings)
    own = [settings[runs[0]] for runs in groups]
    keys = [
        key
        for key in dict.fromkeys(key for found in own for key in found)
        if key not in (*SEEDS, "rule", "events", "start", "stop", "on_event")
        and all(len({settings[run].get(key) for run in runs}) == 1 for runs in groups)
        and len({found.get(key) for found in own}) > 1
    ]
    rules = _rule_names([found["rule"] for found in own], groups)
    words = [
        ", ".join([rule, *(_words(key, found[key]) for key in keys if key in found)])
        for rule, found in zip(rules, own, strict=True)
    ]
    fuller = (
        f"{text}, {runs[0].stored.path.stem}" for text, runs in zip(words, groups, strict=True)
    )
    labels = map(printable, distinct(words, list(fuller)))
    return [
        Series(label, runs, firsts[runs[0]]) for label, runs in zip(labels, groups, strict=True)
    ]


def _rule_names(labels: list[str], groups: list[list[Replay]]) -> list[str]:
    """A rule's parameters are named only where they tell two of its lines apart."""
    names = [runs[0].stored.experiment.algorithm.rule.name for runs in groups]
    variants = defaultdict(set)
    for name, label in zip(names, labels, strict=True):
        variants[name].add(label)
    pairs = zip(names, labels, strict=True)
    return [_plain(name if len(variants[name]) == 1 else label) for name, label in pairs]


def _plain(label: str) -> str:
    """Such as "queue (p 2)", for mine.py:queue(p=2)."""
    name, opening, parameters = without_file(label).partition("(")
    if "=" not in parameters:
        return name + opening + parameters
    return f"{name.rstrip()} ({parameters.replace('=', ' ').replace('_', ' ')}"


def _words(key: str, value: str) -> str:
    if key not in AGENTS:
        return setting_words(key, value)
    return value if value.endswith(" capacity") else f"{_plain(value)} {key}"


def _repeats(
    replays: Sequence[Replay], settings: dict[Replay, dict[str, str]]
) -> list[list[Replay]]:
    """Runs with the same settings and other seeds. If a seed comes twice, more must differ."""

    def loosely(run: Replay) -> Hashable:
        rest = tuple(item for item in settings[run].items() if item[0] not in SEEDS + DRAWN)
        algorithm = run.stored.experiment.algorithm
        code = algorithm.rule.user_code and algorithm.rule.user_code.source
        return run.stored.settings["name"], rest, str(code), str(algorithm.model.describe())

    def by_size(run: Replay) -> Hashable:
        problem = run.stored.experiment.problem
        return problem.network.vertex_count, problem.network.edge_count, len(problem.demands)

    def by_problem(run: Replay) -> Hashable:
        return run.stored.settings["checksum"], *(settings[run][key] for key in DRAWN)

    def split(
        runs: Sequence[Replay], keys: list[Callable[[Replay], Hashable]]
    ) -> list[list[Replay]]:
        if not keys:
            return [[run] for run in runs]
        groups, found = defaultdict(list), []
        for run in runs:
            groups[keys[0](run)].append(run)
        for group in groups.values():
            seeds = {tuple(settings[run][key] for key in SEEDS) for run in group}
            found += [group] if len(seeds) == len(group) else split(group, keys[1:])
        return found

    return split(replays, [loosely, by_size, by_problem])


def draw_line(
    axes: Any, index: int, curves: Sequence[tuple[Array, Array]], label: str = ""
) -> None:
    """The median of some curves of x and y, in a band from the least to the most.

    A curve keeps its last value where it has none, as after its run has ended. That would soon
    look like a stall, so the line ends once most of the curves have.
    """
    style, colour = ("-", "--", "-.", ":")[index % 4], LINES[index % len(LINES)]
    curves = [(x[~np.isnan(y)], y[~np.isnan(y)]) for x, y in curves if not np.isnan(y).all()]
    x, middle = curves[0] if curves else (np.empty(0), np.empty(0))
    if len(curves) > 1:
        x = np.unique(np.concatenate([own for own, _ in curves]))
        first = max(own[0] for own, _ in curves)
        last = sorted(own[-1] for own, _ in curves)[len(curves) // 2]
        x = x[(x >= first) & (x <= max(first, last))]
        x = x[np.unique(np.linspace(0, len(x) - 1, MOST_POINTS).astype(int))]
        held = np.array([y[np.searchsorted(own, x, "right") - 1] for own, y in curves])
        middle = np.median(held, axis=0)
        axes.fill_between(x, held.min(axis=0), held.max(axis=0), color=colour, alpha=0.18, lw=0)
    marker = "o" if len(x) == 1 else ""
    axes.plot(x, middle, linestyle=style, marker=marker, color=colour, linewidth=1.8, label=label)


def band_words(counts: Sequence[int]) -> str:
    """From how many runs each line or point has."""
    most = max(counts)
    seeds = f"{'up to ' if min(counts) < most else ''}{most} seeds"
    return f"The median and the range of {seeds}" if most > 1 else ""
