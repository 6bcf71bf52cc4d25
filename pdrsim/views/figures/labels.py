"""Settings as a figure words them: no dotted key, file name or YAML."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pdrsim.inputs.scenario.fields import typed
from pdrsim.inputs.scenario.yaml_tree import parse_yaml
from pdrsim.support.errors import InputError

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
PYTHON_FILE = re.compile(r"^.*(?:\.py|^[\w.]+):(?=[^\W\d]\w*(?:$|\(| \())")
REPEAT = re.compile(r" \(\d+\)$")  # A sweep numbers values that would look alike.


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def measure_words(name: str) -> str:
    return MEASURES.get(name) or capitalised(name.replace("_", " "))


def key_words(key: str) -> str:
    key = key.removesuffix(".name")
    if key in KEYS:
        return KEYS[key]
    parts = key.removeprefix("rule.").split(".")
    words = " ".join(filter(None, (PARTS.get(part, part) for part in parts))) or key
    return words.replace("_", " ")


def without_file(name: str) -> str:
    """Such as gossip, for rules.py:gossip."""
    return PYTHON_FILE.sub("", name)


def value_words(key: str, labels: Sequence[str], names: Mapping[str, str] = {}) -> list[str]:
    """Distinct words for the values of a key, given as a sweep shows them.

    A parameter that all of them share is left out. `names` has a rule's own name by its label.
    """
    parsed = [_parsed(REPEAT.sub("", label)) for label in labels]
    own = [value if isinstance(value, dict) else {"name": value} for value in parsed]
    words = []
    for label, value in zip(labels, own, strict=True):
        name = names.get(label) or value.get("name", "")
        name = _short(key, _plain(name))
        differing = {
            k: v
            for k, v in value.items()
            if k != "name" and (len(own) == 1 or any(other.get(k) != v for other in own))
        }
        details = _plain(differing)
        words.append(f"{name} ({details})" if name and details else name or details)
    return distinct(words, [_plain(value) for value in parsed])


def distinct(words: Sequence[str], fuller: Sequence[str]) -> list[str]:
    """Words that two share give way to the fuller ones, and at last get numbers."""
    counts, seen, found = Counter(words), Counter[str](), []
    for short, full in zip(words, fuller, strict=True):
        seen[text := short if counts[short] == 1 else full] += 1
        found.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return found


def setting_words(key: str, value: str) -> str:
    """In a legend, a rule or a network speaks for itself."""
    words = key_words(key)
    if words in ("rule", "network") and not NUMBER.fullmatch(value):
        return value
    return f"{words} {value}"


def _parsed(label: str) -> Any:
    if label.startswith(("{", "[")):
        with suppress(InputError):
            return typed(parse_yaml(label, "", numbered=False))
    return label


def _short(key: str, name: str) -> str:
    """A file goes by its stem, and code by its own name."""
    if key.endswith(".file") or key in ("network", "demands", "start"):
        return re.sub(r"(\.[a-z]\w*)+$", "", re.split(r"[/\\]", name)[-1]) or name
    return without_file(name) if key.startswith(("rule", "model", "stop")) else name


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            _plain(item) if key == "name" else f"{key.replace('_', ' ')} {_plain(item)}"
            for key, item in value.items()
        )
    if isinstance(value, list):
        is_range = len(value) == 2 and all(type(item) in (int, float) for item in value)
        return (" to " if is_range else ", ").join(map(_plain, value))
    return str(value)
