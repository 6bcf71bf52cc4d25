"""The one warning that an input gets, for its columns and keys that should perhaps have counted."""

import json
import re
from collections.abc import Iterator, Sequence

from pdrsim.formats.source import Source, plain_title
from pdrsim.formats.unused import could_matter
from pdrsim.scenario.fields import Field
from pdrsim.scenario.readings import Reading
from pdrsim.support.errors import quote
from pdrsim.support.wording import listed

MOST_NAMED = 12
BINARY = ("xlsx", "omx")
# Each value is the reason that the user is given when no reader has used that key.
READERS_KEYS = {
    "capacity": "no link lacks one",
    "use": "no column lists uses",
    "names": "no node table has zones",
    "dates": "no label is a date such as 03/04/2025",
    "order": "this is no matrix without labels",
    "unit": "no input states a unit",
    "through_zones": "the network has no zones",
    "module": "every link has a module of its own",
}


def warn_of_doubts(reading: Reading, field: Field, all_read: Sequence[Source]) -> None:
    """`field` has the scenario's keys for this input, if it has any."""
    source = reading.source
    doubts = {
        text: [name for name in columns if name in reading.unused]
        for text, columns in source.doubts.items()
        if not columns or not all(map(source.ignores, columns))
    }
    named = [name for columns in doubts.values() for name in columns]
    others = [name for name in reading.unused if name not in named and not source.ignores(name)]
    rivals = [name for name in others if name in source.rivals and source.held[name]]
    holds_demands = source.key == "demands"
    telling = [n for n in others if n not in rivals and could_matter(source, n, holds_demands)]
    absent = _absent(source, all_read)
    sentences = [*doubts, *_rivals(source, rivals), *_unused(telling)]
    if silenced := list(dict.fromkeys([*named, *rivals, *telling])):
        names = ", ".join(
            map(_as_yaml, [*(n for n in source.ignore if n not in absent), *silenced])
        )
        sentences.append(
            f"If that is as it should be, add this under {source.key}: ignore: [{names}]"
        )
    sentences[:0] = _idle_keys(source, field, absent)
    if sentences:
        source.warn(" ".join(sentences))


def _rivals(source: Source, names: list[str]) -> Iterator[str]:
    for role in dict.fromkeys(source.rivals[name] for name in names):
        others = listed([quote(name) for name in names if source.rivals[name] == role], MOST_NAMED)
        yield (
            f"{quote(source.used[role])} is taken for the {role}, but {others} could be that too. "
            f"Choose with columns: {{{role}: ...}}."
        )


def _unused(names: list[str]) -> Iterator[str]:
    if names:
        is_or_are, it = ("is", "it holds") if len(names) == 1 else ("are", "they hold")
        yield (
            f"{listed(list(map(quote, names)), MOST_NAMED)} {is_or_are} not used, though {it} "
            "numbers or a state that could change the answer."
        )


def _as_yaml(name: str) -> str:
    name = name.strip("<>") if re.fullmatch(r"<\w+>", name) else name
    is_plain = re.fullmatch(r"\w[\w ./()%-]*", name) and name.lower() != "null"
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def _absent(source: Source, all_read: Sequence[Source]) -> list[str]:
    """The names under `ignore` that no input has."""
    titles = {
        plain_title(name) for s in all_read for name in (*s.held, *s.labels, *s.used.values())
    }
    return [name for name in source.ignore if plain_title(name) not in titles]


def _idle_keys(source: Source, field: Field, absent: list[str]) -> Iterator[str]:
    has_file = field["file"].given
    idle = {key: cause for key, cause in READERS_KEYS.items() if key not in source.heeded}
    if not has_file:
        idle |= dict.fromkeys(("format", "encoding"), "no file is read")
    elif source.format in BINARY:
        idle["encoding"] = "this is no text file"
    if source.format in (None, "omx", "array") and not (
        field["edges"].given or field["list"].given
    ):
        idle["decimal"] = "no number is written as text"
    if source.format != "xlsx":
        idle["sheet"] = "this is no workbook"
    causes = {key: cause for key, cause in idle.items() if field[key].given}
    for role, name in source.columns.items():
        if name and f"columns.{role}" not in source.heeded:
            causes[f"columns.{role}"] = f"nothing here reads a column for the {role}"
    if absent and field["ignore"].given:
        yield f"{source.key}.ignore has {quote(absent[0])}, which names nothing here. Remove it."
    for key, cause in causes.items():
        yield f"{source.key}.{key} has no effect, because {cause}. Remove it."
