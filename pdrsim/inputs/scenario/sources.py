"""The scenario's keys for an input: a file, a list or a generator, and the keys with no effect."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdrsim.inputs.formats import catalogue
from pdrsim.inputs.formats.catalogue import matching_files
from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.demands import DemandRows, worth_of
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.source import ReadingKeys, Source, plain_title
from pdrsim.inputs.formats.table.columns import DataTable, quantities_of
from pdrsim.inputs.formats.table.headings import untitled
from pdrsim.inputs.scenario.entry import Entry, typed
from pdrsim.problem.network import LINK_KINDS
from pdrsim.support.errors import warn
from pdrsim.support.wording import quote

READING = ("format", "columns", "encoding", "decimal", "sheet", "ignore")
OPTIONAL_ROLES = ["cost", "lanes", "direction", "group", "upgrade_cost", "name", "zone", "use"]
OPTIONAL_ROLES += ["unit", "time", "value", "metric", "module", "module_cost", "max_capacity"]
OPTIONAL_ROLES += ["capacity", "status", "max_utilisation", "speed"]
ROLES = ("source", "target", "demand", "vertex", "x", "y", *OPTIONAL_ROLES)
ROLE_ALIASES = {"amount": "demand", "max_utilization": "max_utilisation"}
WEIGHTS = {"toll": "toll_weight", "length": "distance_weight"}
CHOICES = {
    "decimal": (".", ","),
    "links": LINK_KINDS,
    "rows": ("origins", "destinations"),
    "names": ("vertices", "zones"),
    "dates": ("dmy", "mdy"),
}
# An answer would be wrong if the scenario named a column for one of these, and nothing read it.
BINDING_ROLES = ("status", "max_utilisation", "lanes", "direction", "capacity", "demand")
BINARY = ("xlsx", "omx", "parquet")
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


def spelled_out(entry: Entry) -> Entry:
    """A path, a graph or a DataFrame may stand alone."""
    if hasattr(entry.value, "columns"):
        return replace(entry, value={"table": entry.value})
    if hasattr(entry.value, "is_directed"):
        return replace(entry, value={"graph": entry.value})
    if entry.given and isinstance(entry.value, str | os.PathLike):
        return replace(entry, value={"file": entry.value}, near=entry.place)
    return entry


def source_of(entry: Entry, folder: Path, otherwise: str = "") -> Source:
    """An input with no file is called `otherwise`, unless it is a table or an array."""
    kind = next((key for key in catalogue.FROM_PYTHON if entry[key].given), None)
    source = Source(_path(entry, kind, folder, otherwise), keys=_keys(entry))
    source.encoding, source.sheet = _label(entry["encoding"]), _label(entry["sheet"])
    if entry["format"].given:
        source.format = entry["format"].choice(catalogue.FORMATS)
    if kind:
        source.format, source.table = kind, entry[kind].value
    if entry["file"].given and not os.path.exists(source.path):
        if entry.key == "demands":
            source.files = matching_files(os.fspath(entry["file"].value), folder)
        with entry["file"].blamed():
            _ = source.files or source.data
    return source


def _keys(entry: Entry) -> ReadingKeys:
    chosen = {key: entry[key].choice(own) for key, own in CHOICES.items() if entry[key].given}
    keys = ReadingKeys(entry.key, _columns(entry), order=_order(entry["order"]), **chosen)
    keys.matrix, keys.use = _label(entry["matrix"]), _label(entry["use"])
    keys.ignore = tuple(item.name() for item in one_or_more(entry["ignore"]))
    keys.weights = {term: entry[key].number() for term, key in WEIGHTS.items() if entry[key].given}
    if keys.columns.get("time") and typed(entry["columns"]["time"].value) is True:
        keys.is_series = bool(keys.columns.pop("time"))
    return keys


def _label(entry: Entry) -> str | None:
    return entry.label() if entry.given else None


def one_or_more(entry: Entry) -> list[Entry]:
    if isinstance(entry.value, list | tuple):
        return entry.items("a list")
    return [entry] if entry.given else []


def _path(entry: Entry, kind: str | None, folder: Path, otherwise: str) -> Path:
    if hasattr((file := entry["file"]).value, "columns") or isinstance(file.value, Mapping):
        raise file.error("this is a table, and no path. Give it as table: in place of file:.")
    if file.given or not (kind or otherwise):
        return file.path(folder)
    return Path(entry[kind].key if kind else otherwise)


def _order(entry: Entry) -> tuple[str, ...] | int | None:
    if not isinstance(entry.value, Collection) or isinstance(entry.value, str | Mapping | set):
        return entry.count() if entry.given else None
    names = tuple(item.name() for item in replace(entry, value=list(entry.value)).items(""))
    if len(set(names)) < max(len(names), 2):
        raise entry.error("list two or more vertices, and each only once.")
    return names


def _columns(entry: Entry) -> dict[str, str | None]:
    columns = entry["columns"]
    if isinstance(columns.value, list | tuple):
        names = [item.name() for item in columns.items("three column names", (3,))]
        value = "demand" if entry.key == "demands" else "capacity"
        return dict(zip(("source", "target", value), names, strict=True))
    found: dict[str, str | None] = {}
    for key in columns.value if columns.expect([*ROLES, *ROLE_ALIASES]).given else ():
        role = ROLE_ALIASES.get(key, key)
        is_off = not columns[key].given or typed(columns[key].value) is False
        found[role] = None if is_off and role in OPTIONAL_ROLES else columns[key].name()
    return found


def _inline_table(source: Source, entry: Entry, role: str, lengths: tuple[int, ...]) -> DataTable:
    shape = f"[source, target, {role}]"
    items = entry.items(f"a list of {shape}")
    rows = [item.items(shape, lengths) for item in items]
    columns = [Coded([_inline_cell(row[n]) if row[n:] else None for row in rows]) for n in (2, 3)]
    table = DataTable(source, [untitled(2), untitled(3)], columns, lambda row: items[row].where)
    return replace(table, ends=[coded([row[side].name() for row in rows]) for side in (0, 1)])


def inline_links(source: Source, entry: Entry) -> Links:
    table = _inline_table(source, entry, "capacity", (2, 3, 4))
    capacities = quantities_of(source, table.column(0), "capacity", table.place)
    return Links(replace(table, own_cost=1), capacities)


def inline_traffic(source: Source, entry: Entry) -> DemandRows:
    table = _inline_table(source, entry, "demand", (3, 4))
    values = quantities_of(source, table.column(0), "demand", table.place)
    found = DemandRows(table.ends, values, table.place, names="vertices")
    if any(cell is not None for cell in table.column(1)):
        if "values" in source.keys.needs:
            found.worth = worth_of(source, table.read(table.column(1), "value", table.place))
        else:
            source.log.hold("fourth value", table.column(1))
    return found


def _inline_cell(entry: Entry) -> Any:
    value = entry.value
    if isinstance(value, list | dict) or (isinstance(value, str) and "," in value):
        entry.number()  # This refuses it.
    return typed(value)


def generate(
    entry: Entry, generators: Mapping[str, Callable[..., Any]], seed: int, *first: Any
) -> Any:
    """A generator's defaults give its parameters and their types. `seed` is the scenario's."""
    name, given = entry.named()
    generator = generators[name.choice(generators)]
    parameters = list(inspect.signature(generator).parameters.values())[len(first) :]
    defaults = {parameter.name: parameter.default for parameter in parameters}
    if given:
        entry.expect(("name", *defaults))
    values = {key: _parameter(item, key, defaults[key]) for key, item in given.items()}
    with entry.blamed():
        return generator(*first, **({"seed": seed} if "seed" in defaults else {}) | values)


def _parameter(entry: Entry, key: str, default: Any) -> Any:
    if isinstance(default, int):
        return entry.count(least=0 if key in ("seed", "count") else 1)
    if isinstance(default, float):
        return entry.number()
    if not isinstance(entry.value, list | tuple):
        return entry.number(), entry.number()
    low, high = entry.items("a number, or [least, most]", (2,))
    return low.number(), high.number(least=low.number())


def check_keys(source: Source, entry: Entry, all_read: Sequence[Source]) -> None:
    """`entry` has the scenario's keys for this input, if it has any."""
    for role in BINDING_ROLES:
        if source.keys.columns.get(role) and f"columns.{role}" not in source.log.heeded:
            source.doubt(f"columns.{role} cannot be applied to this input. Remove it.")
    logs = [other.log for other in all_read]
    titles = {plain_title(n) for log in logs for n in (*log.held, *log.labels, *log.used.values())}
    absent = [name for name in source.keys.ignore if plain_title(name) not in titles]
    faults = [f"{key} has no effect, because {why}." for key, why in _idle(source, entry).items()]
    if absent and entry["ignore"].given:
        faults.insert(0, f"ignore has {quote(absent[0])}, which names nothing here.")
    if faults and not source.refusal():
        sentences = (f"{source.keys.key}.{fault} Remove it." for fault in faults)
        warn(f"{source.place()}: {' '.join(sentences)}")


def _idle(source: Source, entry: Entry) -> dict[str, str]:
    """Each key that had no effect, with the reason."""
    idle = {key: cause for key, cause in READERS_KEYS.items() if key not in source.log.heeded}
    if not entry["file"].given:
        idle |= dict.fromkeys(("format", "encoding"), "no file is read")
    elif source.format in BINARY:
        idle["encoding"] = "this is no text file"
    is_inline = entry["edges"].given or entry["list"].given
    if source.format in (None, "omx", "array") and not is_inline:
        idle["decimal"] = "no number is written as text"
    if source.format != "xlsx":
        idle["sheet"] = "this is no workbook"
    causes = {key: cause for key, cause in idle.items() if entry[key].given}
    for role, name in source.keys.columns.items():
        if name and f"columns.{role}" not in source.log.heeded:
            causes[f"columns.{role}"] = f"nothing here reads a column for the {role}"
    return causes
