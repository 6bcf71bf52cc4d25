"""A Series, a DataFrame or a DataArray goes by its labels. pandas is never imported."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdrsim.inputs.formats.names import Directory, name_of
from pdrsim.inputs.scenario.fields import Field
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote, suggest

BY_POSITION = "To go by position, give its .to_numpy()."


def as_labelled(value: Any) -> Any:
    """A Series or a DataFrame, or None for a value that has no labels."""
    if hasattr(value, "coords") and value.ndim in (1, 2):
        value = value.to_pandas()
    return value if hasattr(value, "reindex") and hasattr(value, "index") else None


def labelled_values(field: Field, side: str, network: Network) -> Iterator[tuple[Array, Field]]:
    """Each value of a Series, with the vertices or the edges that its label means."""
    series = as_labelled(field.value)
    if series.ndim == 2:
        if series.shape[1] != 1:
            raise field.error(f"this table has {series.shape[1]} columns. Give one of them.")
        series = series.iloc[:, 0]
    labels = series.index.tolist()
    agents = (_vertices if side == "vertex" else _edges)(field, labels, network)
    for label, own, value in zip(labels, agents, series.tolist(), strict=True):
        yield own, Field(value, f"{field.key}[{label!r}]", field.place)


def flow_by_labels(field: Field, problem: Problem) -> Array:
    """From a table with a row for each edge and a column for each commodity. The rest is 0."""
    table, network = as_labelled(field.value), problem.network
    if table.ndim != 2:
        raise field.error("this is one column. Give a table with a column for each commodity.")
    rows = _edges(field, table.index.tolist(), network)
    columns = _commodities(field, table.columns.tolist(), problem)
    flow = np.zeros((network.edge_count, problem.demands.commodity_count), object)
    for label, edges, values in zip(table.index, rows, table.to_numpy(), strict=True):
        if len(edges) > 1:
            raise field.error(f"{quote(label)} means {len(edges)} edges. Give each its own row.")
        flow[edges[0], columns] = values
    return flow


def _is_plain_count(labels: list[Any], count: int, names: Sequence[str] = ()) -> bool:
    """Labels that count from 0 are positions, unless the names are numbers too."""
    return labels == list(range(count)) and not any(name.isdecimal() for name in names)


def _require_distinct(field: Field, numbers: Sequence[int], names: Sequence[str]) -> None:
    for number, count in Counter(numbers).items():
        if count > 1:
            raise field.error(f"{quote(names[number])} has {count} values. Give it one.")


def _number(field: Field, directory: Directory, name: str, kind: str) -> int:
    if (number := directory.find(name)) is None:
        raise field.error(
            f"it goes by its labels, and no {kind} is called {quote(name)}. "
            f"{suggest(name, directory.names)} {BY_POSITION}"
        )
    return number


def _vertices(field: Field, labels: list[Any], network: Network) -> list[Array]:
    numbers, directory = list(range(len(labels))), Directory(names := network.vertex_names)
    if not _is_plain_count(labels, len(names), names):
        numbers = [_number(field, directory, name_of(label), "vertex") for label in labels]
    _require_distinct(field, numbers, names)
    return [np.array([number]) for number in numbers]


def _commodities(field: Field, labels: list[Any], problem: Problem) -> list[int]:
    names = problem.demands.commodity_names(problem.network.vertex_names)
    if _is_plain_count(labels, len(names), names):
        return labels
    directory = Directory(names)
    pairs = (label if isinstance(label, tuple) else (label,) for label in labels)
    numbers = [_number(field, directory, " → ".join(map(name_of, p)), "commodity") for p in pairs]
    _require_distinct(field, numbers, names)
    return numbers


def _edges(field: Field, labels: list[Any], network: Network) -> list[Array]:
    """A pair that is given once means all its parallel edges. Repeated, it takes them in turn."""
    if _is_plain_count(labels, network.edge_count):
        return list(np.arange(len(labels))[:, np.newaxis])
    # Other numbers could be those of the edges, or of the rows of a table that has been sorted.
    if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        raise field.error(
            f"its labels do not name this network's {counted(network.edge_count, 'edge')}. Index "
            f"it by source and target, as edge_ends is. {BY_POSITION}"
        )
    directory = Directory(network.vertex_names)
    between: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for edge, ends in enumerate(zip(network.tails.tolist(), network.heads.tolist(), strict=True)):
        between[ends].append(edge)
    pairs = [tuple(_number(field, directory, name_of(e), "vertex") for e in p) for p in labels]
    counts = Counter(pairs)
    for pair, count in counts.items():
        if not between[pair] or count not in (1, len(between[pair])):
            tail, head = (network.vertex_names[end] for end in pair)
            raise field.error(
                f"it has {counted(count, 'value')} from {tail} to {head}, where the network has "
                f"{counted(len(between[pair]), 'edge')}. Give one for each edge."
            )
    return [np.array(between[p] if counts[p] == 1 else [between[p].pop(0)]) for p in pairs]
