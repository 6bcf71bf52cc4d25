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
from pdrsim.support.errors import quote, warn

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


def spelled_out(field: Entry) -> Entry:
    """A path, a graph or a DataFrame may stand alone."""
    if hasattr(field.value, "columns"):
        return replace(field, value={"table": field.value})
    if hasattr(field.value, "is_directed"):
        return replace(field, value={"graph": field.value})
    if field.given and isinstance(field.value, str | os.PathLike):
        return replace(field, value={"file": field.value}, near=field.place)
    return field


def source_of(field: Entry, folder: Path, otherwise: str = "") -> Source:
    """An input with no file is called `otherwise`, unless it is a table or an array."""
    kind = next((key for key in catalogue.FROM_PYTHON if field[key].given), None)
    source = Source(_path(field, kind, folder, otherwise), keys=_keys(field))
    source.encoding, source.sheet = _label(field["encoding"]), _label(field["sheet"])
    if field["format"].given:
        source.format = field["format"].choice(catalogue.FORMATS)
    if kind:
        source.format, source.table = kind, field[kind].value
    if field["file"].given and not os.path.exists(source.path):
        if field.key == "demands":
            source.files = matching_files(os.fspath(field["file"].value), folder)
        with field["file"].blamed():
            _ = source.files or source.data
    return source


def _keys(field: Entry) -> ReadingKeys:
    chosen = {key: field[key].choice(own) for key, own in CHOICES.items() if field[key].given}
    keys = ReadingKeys(field.key, _columns(field), order=_order(field["order"]), **chosen)
    keys.matrix, keys.use = _label(field["matrix"]), _label(field["use"])
    keys.ignore = tuple(item.name() for item in one_or_more(field["ignore"]))
    keys.weights = {term: field[key].number() for term, key in WEIGHTS.items() if field[key].given}
    if keys.columns.get("time") and typed(field["columns"]["time"].value) is True:
        keys.is_series = bool(keys.columns.pop("time"))
    return keys


def _label(field: Entry) -> str | None:
    return field.label() if field.given else None


def one_or_more(field: Entry) -> list[Entry]:
    if isinstance(field.value, list | tuple):
        return field.items("a list")
    return [field] if field.given else []


def _path(field: Entry, kind: str | None, folder: Path, otherwise: str) -> Path:
    if hasattr((file := field["file"]).value, "columns") or isinstance(file.value, Mapping):
        raise file.error("this is a table, and no path. Give it as table: in place of file:.")
    if file.given or not (kind or otherwise):
        return file.path(folder)
    return Path(field[kind].key if kind else otherwise)


def _order(field: Entry) -> tuple[str, ...] | int | None:
    if not isinstance(field.value, Collection) or isinstance(field.value, str | Mapping | set):
        return field.count() if field.given else None
    names = tuple(item.name() for item in replace(field, value=list(field.value)).items(""))
    if len(set(names)) < max(len(names), 2):
        raise field.error("list two or more vertices, and each only once.")
    return names


def _columns(field: Entry) -> dict[str, str | None]:
    columns = field["columns"]
    if isinstance(columns.value, list | tuple):
        names = [item.name() for item in columns.items("three column names", (3,))]
        value = "demand" if field.key == "demands" else "capacity"
        return dict(zip(("source", "target", value), names, strict=True))
    found: dict[str, str | None] = {}
    for key in columns.value if columns.expect([*ROLES, *ROLE_ALIASES]).given else ():
        role = ROLE_ALIASES.get(key, key)
        is_off = not columns[key].given or typed(columns[key].value) is False
        found[role] = None if is_off and role in OPTIONAL_ROLES else columns[key].name()
    return found


def _inline_table(source: Source, field: Entry, role: str, lengths: tuple[int, ...]) -> DataTable:
    shape = f"[source, target, {role}]"
    items = field.items(f"a list of {shape}")
    rows = [item.items(shape, lengths) for item in items]
    columns = [Coded([_inline_cell(row[n]) if row[n:] else None for row in rows]) for n in (2, 3)]
    table = DataTable(source, [untitled(2), untitled(3)], columns, lambda row: items[row].where)
    return replace(table, ends=[coded([row[side].name() for row in rows]) for side in (0, 1)])


def inline_links(source: Source, field: Entry) -> Links:
    table = _inline_table(source, field, "capacity", (2, 3, 4))
    capacities = quantities_of(source, table.column(0), "capacity", table.place)
    return Links(replace(table, own_cost=1), capacities)


def inline_traffic(source: Source, field: Entry) -> DemandRows:
    table = _inline_table(source, field, "demand", (3, 4))
    values = quantities_of(source, table.column(0), "demand", table.place)
    found = DemandRows(table.ends, values, table.place, names="vertices")
    if any(cell is not None for cell in table.column(1)):
        if "values" in source.keys.needs:
            found.worth = worth_of(source, table.read(table.column(1), "value", table.place))
        else:
            source.log.hold("fourth value", table.column(1))
    return found


def _inline_cell(field: Entry) -> Any:
    value = field.value
    if isinstance(value, list | dict) or (isinstance(value, str) and "," in value):
        field.number()  # This refuses it.
    return typed(value)


def generate(
    field: Entry, generators: Mapping[str, Callable[..., Any]], seed: int, *first: Any
) -> Any:
    """A generator's defaults give its parameters and their types. `seed` is the scenario's."""
    name, given = field.named()
    generator = generators[name.choice(generators)]
    parameters = list(inspect.signature(generator).parameters.values())[len(first) :]
    defaults = {parameter.name: parameter.default for parameter in parameters}
    if given:
        field.expect(("name", *defaults))
    values = {key: _parameter(item, key, defaults[key]) for key, item in given.items()}
    with field.blamed():
        return generator(*first, **({"seed": seed} if "seed" in defaults else {}) | values)


def _parameter(field: Entry, key: str, default: Any) -> Any:
    if isinstance(default, int):
        return field.count(least=0 if key in ("seed", "count") else 1)
    if isinstance(default, float):
        return field.number()
    if not isinstance(field.value, list | tuple):
        return field.number(), field.number()
    low, high = field.items("a number, or [least, most]", (2,))
    return low.number(), high.number(least=low.number())


def check_keys(source: Source, field: Entry, all_read: Sequence[Source]) -> None:
    """`field` has the scenario's keys for this input, if it has any."""
    for role in BINDING_ROLES:
        if source.keys.columns.get(role) and f"columns.{role}" not in source.log.heeded:
            source.doubt(f"columns.{role} cannot be applied to this input. Remove it.")
    logs = [other.log for other in all_read]
    titles = {plain_title(n) for log in logs for n in (*log.held, *log.labels, *log.used.values())}
    absent = [name for name in source.keys.ignore if plain_title(name) not in titles]
    faults = [f"{key} has no effect, because {why}." for key, why in _idle(source, field).items()]
    if absent and field["ignore"].given:
        faults.insert(0, f"ignore has {quote(absent[0])}, which names nothing here.")
    if faults and not source.refusal():
        sentences = (f"{source.keys.key}.{fault} Remove it." for fault in faults)
        warn(f"{source.place()}: {' '.join(sentences)}")


def _idle(source: Source, field: Entry) -> dict[str, str]:
    """Each key that had no effect, with the reason."""
    idle = {key: cause for key, cause in READERS_KEYS.items() if key not in source.log.heeded}
    if not field["file"].given:
        idle |= dict.fromkeys(("format", "encoding"), "no file is read")
    elif source.format in BINARY:
        idle["encoding"] = "this is no text file"
    is_inline = field["edges"].given or field["list"].given
    if source.format in (None, "omx", "array") and not is_inline:
        idle["decimal"] = "no number is written as text"
    if source.format != "xlsx":
        idle["sheet"] = "this is no workbook"
    causes = {key: cause for key, cause in idle.items() if field[key].given}
    for role, name in source.keys.columns.items():
        if name and f"columns.{role}" not in source.log.heeded:
            causes[f"columns.{role}"] = f"nothing here reads a column for the {role}"
    return causes
