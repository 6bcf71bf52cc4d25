"""What a file leaves open and the answer depends on, and the one refusal that names it all."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

# For each reading, such as "If it is one lane's", the scenario's keys that choose it.
Choices: TypeAlias = Mapping[str, Mapping[str, Any]]


class Doubt(NamedTuple):
    place: str
    cause: str
    choices: Choices
    names: tuple[str, ...]  # Listing these under `ignore` settles the doubt too.
    question: str  # "price" or "metric", if only the studies that use that must refuse.


def as_yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    text = str(False if value is None else value)
    if not isinstance(value, str):
        return text.lower()
    is_plain = re.fullmatch(r"\w[\w ./()%-]*", text) and text.lower() not in (
        "null",
        "true",
        "false",
    )
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def refusal_lines(
    doubts: Iterable[Doubt], key: str, columns: Mapping[str, Any], ignored: Sequence[str]
) -> list[str]:
    """The doubts of the input under `key`. A line to paste repeats the `columns` or the `ignored`
    that the scenario has already, so that it can take their place."""
    lines, names = [], list[str]()
    for doubt in doubts:
        lines.append(f"{doubt.place}: {doubt.cause}")
        for reading, keys in doubt.choices.items():
            ((setting, value),) = keys.items()
            under, _, setting = setting.rpartition(".")
            if setting == "columns" and not under:
                value = {**columns, **value}
            lines.append(f"  {reading}, add this under {under or key}: {setting}: {as_yaml(value)}")
        names += (re.sub(r"\A<(.*)>\Z", r"\1", name) for name in doubt.names)
    if names:
        listed = as_yaml(list(dict.fromkeys([*ignored, *names])))
        lines.append(f"  If that is as it should be, add this under {key}: ignore: {listed}")
    return lines
