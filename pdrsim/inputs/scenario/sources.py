"""Where a scenario's inputs come from: a file and the keys beside it, a list, or a generator."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.inputs.formats import catalogue
from pdrsim.inputs.formats.catalogue import matching_files
from pdrsim.inputs.formats.costs import read_costs, read_metrics
from pdrsim.inputs.formats.records import Rows, read_quantities, worth_of
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import Columns
from pdrsim.inputs.scenario.fields import Field, typed
from pdrsim.problem.network import LINK_KINDS

READING = ("format", "columns", "encoding", "decimal", "sheet", "ignore")
OPTIONAL_ROLES = ["cost", "lanes", "direction", "group", "upgrade_cost", "name", "zone", "use"]
OPTIONAL_ROLES += ["unit", "time", "value", "metric", "module", "module_cost", "max_capacity"]
OPTIONAL_ROLES += ["capacity", "status", "max_utilisation", "speed"]
ROLES = ("source", "target", "demand", "vertex", "x", "y", *OPTIONAL_ROLES)
ROLE_ALIASES = {"amount": "demand", "max_utilization": "max_utilisation"}
WEIGHTS = {"toll": "toll_weight", "length": "distance_weight"}
CHOICES = {
    "format": catalogue.FORMATS,
    "decimal": (".", ","),
    "links": LINK_KINDS,
    "rows": ("origins", "destinations"),
    "names": ("vertices", "zones"),
    "dates": ("dmy", "mdy"),
}


def spelled_out(field: Field) -> Field:
    """A path, a graph or a DataFrame may stand alone."""
    if hasattr(field.value, "columns"):
        return replace(field, value={"table": field.value})
    if hasattr(field.value, "is_directed"):
        return replace(field, value={"graph": field.value})
    if field.given and isinstance(field.value, str | os.PathLike):
        return replace(field, value={"file": field.value}, near=field.place)
    return field


def source_of(field: Field, folder: Path, otherwise: str = "") -> Source:
    """An input with no file is called `otherwise`, unless it is a table or an array."""
    kind = next((key for key in catalogue.FROM_PYTHON if field[key].given), None)
    source = Source(_path(field, kind, folder, otherwise), key=field.key)
    for key, choices in CHOICES.items():
        if field[key].given:
            setattr(source, key, field[key].choice(choices))
    if kind:
        source.format, source.table = kind, field[kind].value
    for key in ("encoding", "sheet", "matrix", "use"):
        if field[key].given:
            setattr(source, key, field[key].label())
    if (ignore := field["ignore"]).given:
        listed = isinstance(ignore.value, list | tuple)
        items = ignore.items("a list of names") if listed else [ignore]
        source.ignore = tuple(item.name() for item in items)
    source.columns, source.order = _columns(field), _order(field["order"])
    if source.columns.get("time") and typed(field["columns"]["time"].value) is True:
        source.is_series = bool(source.columns.pop("time"))
    source.weights = {
        term: field[key].number() for term, key in WEIGHTS.items() if field[key].given
    }
    if field["file"].given and not os.path.exists(source.path):
        if field.key == "demands":
            source.files = matching_files(os.fspath(field["file"].value), folder)
        with field["file"].blamed():
            _ = source.files or source.data
    return source


def _path(field: Field, kind: str | None, folder: Path, otherwise: str) -> Path:
    if hasattr((file := field["file"]).value, "columns") or isinstance(file.value, Mapping):
        raise file.error("this is a table, and no path. Give it as table: in place of file:.")
    if file.given or not (kind or otherwise):
        return file.path(folder)
    return Path(field[kind].key if kind else otherwise)


def _order(field: Field) -> tuple[str, ...] | int | None:
    if not isinstance(field.value, Collection) or isinstance(field.value, str | Mapping | set):
        return field.count() if field.given else None
    names = tuple(item.name() for item in replace(field, value=list(field.value)).items(""))
    if len(set(names)) < max(len(names), 2):
        raise field.error("list two or more vertices, and each only once.")
    return names


def _columns(field: Field) -> dict[str, str | None]:
    columns = field["columns"]
    if isinstance(columns.value, list | tuple):
        names = [item.name() for item in columns.items("three column names", (3,))]
        value = "demand" if field.key == "demands" else "capacity"
        return dict(zip(("source", "target", value), names, strict=True))
    found: dict[str, str | None] = {}
    for key in columns.value if columns.expect([*ROLES, *ROLE_ALIASES]).given else ():
        off = ROLE_ALIASES.get(key, key) in OPTIONAL_ROLES and (
            not columns[key].given or typed(columns[key].value) is False
        )
        found[ROLE_ALIASES.get(key, key)] = None if off else columns[key].name()
    return found


def inline_rows(source: Source, field: Field, what: str, lengths: tuple[int, ...]) -> Rows:
    shape = f"[source, target, {what}]"
    items = field.items(f"a list of {shape}")
    rows = [item.items(shape, lengths) for item in items]

    def place(index: int) -> str:
        return items[index].where

    def cells(column: int) -> list[Any]:
        return [_inline_cell(row[column]) if len(row) > column else None for row in rows]

    sources, targets = ([row[side].name() for row in rows] for side in (0, 1))
    found = Rows(sources, targets, read_quantities(source, cells(2), what, place), place)
    if all(len(row) < 4 for row in rows):
        return found
    if what == "capacity":
        columns = Columns(source, ["column 4"], cells=lambda _: cells(3), place=place, own_cost=0)
        found.costs, found.metrics = partial(read_costs, columns), partial(read_metrics, columns)
    elif "values" in source.needs:
        found.worth = worth_of(source, np.array([r[3].number() if r[3:] else np.nan for r in rows]))
    else:
        source.hold("fourth value", [typed(row[3].value) for row in rows if row[3:]])
    return found


def _inline_cell(field: Field) -> Any:
    if isinstance(field.value, list | dict) or (
        isinstance(field.value, str) and "," in field.value
    ):
        field.number()  # This refuses it.
    return typed(field.value)


def generate(
    field: Field, generators: Mapping[str, Callable[..., Any]], seed: int, *first: Any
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


def _parameter(field: Field, key: str, default: Any) -> Any:
    if isinstance(default, int):
        return field.count(least=0 if key in ("seed", "count") else 1)
    if isinstance(default, float):
        return field.number()
    if not isinstance(field.value, list | tuple):
        return field.number(), field.number()
    low, high = field.items("a number, or [least, most]", (2,))
    return low.number(), high.number(least=low.number())
