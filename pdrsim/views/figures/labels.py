"""Which runs share a line, and settings as a figure words them: no dotted key, file or YAML."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from pdrsim.inputs.scenario.document import parse_yaml
from pdrsim.inputs.scenario.entry import typed
from pdrsim.simulation.cases import is_seed
from pdrsim.support.errors import InputError
from pdrsim.support.wording import printable
from pdrsim.trajectory.replay import Replay
from pdrsim.views.comparison import code_of, fork_round, worded_settings
from pdrsim.views.text.summary import agents_text

# Any other key is worded from its parts.
KEYS = {
    "demands.of_limit": "traffic as a share of its limit",
    "demands.scale": "scale of the demands",
    "demands.generator": "traffic",
    "demands.file": "traffic",
    "demands.generator.count": "number of demands",
    "network.generator": "network",
    "network.file": "network",
    "churn.fail": "chance that a link fails",
    "churn.restore": "chance that a link is restored",
    "messages.sleep": "chance that an edge sleeps",
    "stop.max_rounds": "round limit",
}
PARTS = {"model": "", "generator": "", "name": "", "messages": "message", "demands": "demand"}
MEASURES = {
    "delivered": "Traffic delivered by the agents",
    "objective": "Objective z",
    "mean_imbalance": "Mean imbalance under churn, over the largest demand",
    "recovery_rounds": "Rounds after the last event",
    "margin": "Proved margin",
}
NUMBER = re.compile(r"[-+.\de]+")
PYTHON_FILE = re.compile(r"^.*(?:\.py|^[\w.]+):(?=[^\W\d]\w*(?:$|\(| \())")  # Before a function.
REPEAT = re.compile(r" \(\d+\)$")  # A sweep numbers values that would look alike.
DRAWN = ("scale", "events")  # A seed may draw the network and the demands, and so change these.
UNNAMED = ("rule", "events", "start", "stop", "on_event")  # No legend lists these as settings.
Item = TypeVar("Item")


class RunLine(NamedTuple):
    label: str
    runs: list[Replay]
    first_round: int  # A fork is drawn from the round at which it left another of the runs.


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def lines_of(replays: Sequence[Replay]) -> list[RunLine]:
    """Each line is labelled by its rule, and by the settings that tell it from the others."""
    firsts = {r: next(filter(None, (fork_round(r, o) for o in replays)), 0) for r in replays}
    settings = {run: worded_settings(run, 0, firsts[run]) for run in replays}
    groups = {runs[0]: runs for runs in _repeats(replays, settings)}

    def count(key: str, runs: Iterable[Replay]) -> int:
        return len({settings[run].get(key) for run in runs})

    def tells_apart(key: str) -> bool:
        is_steady = all(count(key, runs) == 1 for runs in groups.values())
        return is_steady and count(key, groups) > 1 and key not in UNNAMED and not is_seed(key)

    names = {settings[run]["rule"]: run.stored.experiment.algorithm.rule.name for run in groups}
    rules = dict(zip(names, distinct(list(names.values()), list(names)), strict=True))
    words = {run: _call_words(rules[settings[run]["rule"]]) for run in groups}
    for run in groups:
        for key in filter(tells_apart, settings[run]):
            words[run] += f", {setting_words(key, settings[run][key])}"
    fuller = [f"{text}, {run.stored.path.stem}" for run, text in words.items()]
    labels = map(printable, distinct(list(words.values()), fuller))
    return list(map(RunLine, labels, groups.values(), (firsts[run] for run in groups)))


def _repeats(
    runs: Sequence[Replay], settings: dict[Replay, dict[str, str]], depth: int = 0
) -> list[list[Replay]]:
    """Group the runs that differ only in their seeds. While a seed comes twice, look deeper."""

    def traits(run: Replay) -> Hashable:
        own, stored, problem = settings[run], run.stored, run.stored.experiment.problem
        chosen = [(key, text) for key, text in own.items() if not (is_seed(key) or key in DRAWN)]
        by_depth = (
            (stored.settings["name"], code_of(run), *chosen),
            (problem.network.vertex_count, problem.network.edge_count, len(problem.demands)),
            (stored.settings["checksum"], *(own[key] for key in DRAWN)),
            object(),  # At last each run stands alone.
        )
        return by_depth[depth]

    found = []
    for group in grouped(runs, traits).values():
        seeds = {tuple(text for k, text in settings[run].items() if is_seed(k)) for run in group}
        found += [group] if len(seeds) == len(group) else _repeats(group, settings, depth + 1)
    return found


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def measure_words(name: str) -> str:
    return MEASURES.get(name) or capitalised(name.replace("_", " "))


def key_words(key: str) -> str:
    key = key.removesuffix(".name")
    parts = (PARTS.get(part, part) for part in key.removeprefix("rule.").split("."))
    return KEYS.get(key) or (" ".join(filter(None, parts)) or key).replace("_", " ")


def setting_words(key: str, value: str) -> str:
    """In a legend, a rule or a network speaks for itself."""
    if key in ("height", "congestion", "delay"):
        return agents_text({key: _call_words(value)})
    words = key_words(key)
    is_name = words in ("rule", "network") and not NUMBER.fullmatch(value)
    return value if is_name else f"{words} {value}"


def value_words(key: str, labels: Sequence[str], names: Mapping[str, str] = {}) -> list[str]:
    """Distinct words for the values of a key, given as a sweep shows them.

    A parameter that all of them share is left out. `names` has a rule's own name by its label.
    """
    values, words = [_parsed(REPEAT.sub("", label)) for label in labels], []
    for label, value in zip(labels, values, strict=True):
        name = _short(key, _plain(names.get(label) or value.get("name", "")))
        shared = (k for k in value if len(values) > 1 and all(v.get(k) == value[k] for v in values))
        left_out = {"name", *shared}
        details = _plain({k: v for k, v in value.items() if k not in left_out})
        words.append(f"{name} ({details})" if name and details else name or details)
    return distinct(words, list(map(_plain, values)))


def distinct(words: Sequence[str], fuller: Sequence[str]) -> list[str]:
    """Words that two share give way to the fuller ones, and at last get numbers."""
    counts, seen, found = Counter(words), Counter[str](), []
    for short, full in zip(words, fuller, strict=True):
        seen[text := short if counts[short] == 1 else full] += 1
        found.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return found


def _parsed(label: str) -> dict[str, Any]:
    """A value as a mapping. Any other kind of value is its name."""
    value = label
    if label.startswith(("{", "[")):
        with suppress(InputError):
            value = typed(parse_yaml(label, "", numbered=False))
    return value if isinstance(value, dict) else {"name": value}


def _short(key: str, name: str) -> str:
    """A file goes by its stem, and code by its own name."""
    if key.endswith(".file") or key in ("network", "demands", "start"):
        return re.sub(r"(\.[a-z]\w*)+$", "", re.split(r"[/\\]", name)[-1]) or name
    return PYTHON_FILE.sub("", name) if key.startswith(("rule", "model", "stop")) else name


def _call_words(label: str) -> str:
    """Such as "queue (p 2)", for mine.py:queue(p=2)."""
    return re.sub(r" ?(\(.*=.*)", lambda m: " " + re.sub("[=_]", " ", m[1]), _short("rule", label))


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        keys = ("" if key == "name" else f"{key.replace('_', ' ')} " for key in value)
        return ", ".join(key + _plain(item) for key, item in zip(keys, value.values(), strict=True))
    if isinstance(value, list):
        is_range = len(value) == 2 and all(type(item) in (int, float) for item in value)
        return (" to " if is_range else ", ").join(map(_plain, value))
    return str(value)
