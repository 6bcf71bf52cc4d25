"""Nodes and edges with attributes, from NetworkX, GraphML, GML or node-link JSON."""

import html
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pdrsim.inputs.formats import markup
from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.demands import DemandRows, records_traffic
from pdrsim.inputs.formats.directions import BOTH, FORWARD
from pdrsim.inputs.formats.files import DEEPEST_NESTING
from pdrsim.inputs.formats.links import Links, links_of_fields
from pdrsim.inputs.formats.names import Directory, Known, name_of, whole_id
from pdrsim.inputs.formats.nodes import Nodes, by_vertex
from pdrsim.inputs.formats.numbers import read_points, to_number
from pdrsim.inputs.formats.readers import tabular
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.frames import FrameGrid
from pdrsim.inputs.formats.table.headings import AXES, end_pairs
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

Attributes = Mapping[Any, Any]
# The Internet Topology Zoo describes each network by these, and gives each speed in two ways.
ZOO_RECORDS = re.compile(r"graph .*|node (internal|hyperedge)|link(speed|note|label|type)", re.I)
POSITIONS = ("pos", "graphics", *AXES["x"], *AXES["y"])
READ = (
    "graphml key id for attr.name attr.type default graph edgedefault node edge source target "
    "directed data"
)
TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
STRUCTURE = ("node", "edge", "directed", "multigraph")
Pairs = list[tuple[str, Any]]
DEMANDS = ("demands", "demand", "traffic", "commodities")
NETWORK = ("nodes", "links", "edges", "directed", "multigraph")
DIRECTED = {"true": True, "1": True, "false": False, "0": False, "none": None}


def _graph_links(
    source: Source,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Sequence[tuple[Any, Any, Attributes]],
    directed: bool | Sequence[bool] | None,
    labelled: bool = True,
) -> Links:
    """`directed` may be given for each edge, and is None if the file does not say.

    With `labelled`, ids are the file's own bookkeeping, so labels name the vertices if they can.
    """
    nodes = list(nodes)
    ids, own = [name_of(identity) for identity, _ in nodes], [_folded(found) for _, found in nodes]
    if len(set(ids)) < len(ids) or "" in ids:
        raise source.error("a node's id is missing or repeated. Give each an id of its own.")
    namings, directory = _namings(source, ids, own, labelled), Directory(ids)
    names = namings.pop(chosen := next(iter(namings)))
    if ids and (namings or chosen != "id"):
        source.log.used["vertex"] = chosen

    def end(number: int, side: int) -> str:
        if (found := directory.find(name := name_of(edges[number][side]))) is None and ids:
            raise source.error(f"no node has the id {quote(name)}. Add it.", f"edge {number}")
        return name if found is None else names[found]

    table = _attribute_table(source, [found for *_, found in edges], lambda n: f"edge {n}")
    table.ends = [coded([end(number, side) for number in range(len(edges))]) for side in (0, 1)]
    if isinstance(directed, Sequence):
        table.ways = np.where(directed, FORWARD, BOTH)
    kind = "directed" if directed else "duplex"
    links = links_of_fields(table, None if directed is None else kind)
    if links.kind == "duplex" and "direction" in source.log.used:
        _turn_one_way_links(links, dict(zip(ids, names, strict=True)))
    if directed is None and links.ways is None:
        links.ways = np.full(len(links.table), BOTH)
    found = _read_nodes(source, nodes, names, {chosen, *namings})
    return replace(links, vertices=names, aliases=namings, nodes=found)


def _read_nodes(
    source: Source, nodes: list[tuple[Any, Attributes]], names: list[str], namings: set[str]
) -> Nodes:
    log, own = source.log, [attributes for _, attributes in nodes]
    table = _attribute_table(source, own, lambda n: f"node {nodes[n][0]}")
    found = Nodes(read_points((n, *_position(_folded(a))) for n, a in zip(names, own, strict=True)))
    asked = {name.casefold() for name in source.keys.node_columns}
    if asked & set(map(str.casefold, table.names)):
        found.columns = by_vertex(table, names)
    for name, cells in zip(table.names, table.columns, strict=True):
        if name.casefold() not in {"id", *asked, *namings, *(POSITIONS if found.positions else ())}:
            log.hold(f"node {name}", cells)
    if ["Topology Zoo Toolset"] in map(log.held.get, ("graph Creator", "graph creator")):
        log.harmless.update(filter(ZOO_RECORDS.fullmatch, log.held))
    return found


def _turn_one_way_links(links: Links, names: Mapping[str, str]) -> None:
    """An undirected graph keeps an edge's ends in any order, so OSMnx adds from and to."""
    table = links.table
    if links.ways is None or (links.ways == BOTH).all():
        return
    for pair in end_pairs(table.names)[0][:1]:
        tails, heads = ([names.get(whole_id(name_of(c))) for c in table.column(n)] for n in pair)
        ends = list(zip(*table.ends, tails, heads, strict=True))
        is_named = np.array([{a, b} == {tail, head} for a, b, tail, head in ends])
        if is_named[links.ways != BOTH].all():
            links.ways = np.where([a == tail for a, _, tail, _ in ends], links.ways, -links.ways)
            table.log.take(*(table.names[n] for n in pair))
            return
    if table.keys.links is None:
        table.source.doubt(
            "it has one-way links, but an undirected graph keeps their ends in no certain order. "
            "Give each edge the attributes from and to, or save it as a directed graph.",
            {"If each runs from its source to its target": {"links": "directed"}},
        )


def _namings(
    source: Source, ids: list[str], nodes: list[dict[str, Any]], labelled: bool
) -> dict[str, list[str]]:
    """The attributes that could name the vertices. The first does, unless the demands differ."""
    stated = source.keys.columns.get("vertex")
    source.log.heeded.add("columns.vertex")
    keys = [stated.casefold()] if stated else ["label", "name"]
    found = {"id": ids} | {k: [name_of(own.get(k)) for own in nodes] for k in keys if k != "id"}
    unique = {key: names for key, names in found.items() if len(set(names) - {""}) == len(ids)}
    if stated and keys[0] not in unique:
        others = {key for attributes in nodes for key in attributes} - {keys[0], "id"}
        cause = f"columns.vertex is {quote(stated)}, but not every node has one of its own."
        raise source.error(f"{cause} {suggest(stated, ['id', *sorted(others)])}")
    if stated:
        return {keys[0]: unique[keys[0]]}
    first = _usual_naming(source, found, unique) if labelled else "id"
    aliases = {key: names for key, names in unique.items() if names != unique[first]}
    return {first: unique[first]} | aliases


def _usual_naming(source: Source, found: dict[str, list[str]], unique: Container[str]) -> str:
    if "label" in unique:
        return "label"
    if any(found["label"]):
        source.log.note("labels are missing or repeated, so they name no vertex")
    # A name that is also another node's number must mean the name.
    are_counted = found["id"] == list(map(str, range(len(found["id"]))))
    return (
        "name" if are_counted and "name" in unique and {*found["name"]} & {*found["id"]} else "id"
    )


def _attribute_table(
    source: Source, items: Sequence[Attributes], line: Callable[[int], str]
) -> DataTable:
    """A column for each attribute, in any letter case."""
    names = {str(key).casefold(): str(key) for own in items for key in own if _has(own[key])}
    rows = list(map(_folded, items))
    columns = [Coded([row.get(key) for row in rows]) for key in names]
    return DataTable(
        source, [*names.values()], columns, lambda n: source.place(line(n)), noun="attribute"
    )


def _has(value: Any) -> bool:
    return value is not None and not (isinstance(value, float | np.floating) and math.isnan(value))


def _folded(attributes: Attributes) -> dict[str, Any]:
    return {str(key).casefold(): value for key, value in attributes.items()}


def _first_of(attributes: Attributes, keys: Iterable[str]) -> Any:
    return next((attributes[key] for key in keys if attributes.get(key) is not None), None)


def _position(attributes: Attributes) -> tuple[Any, Any]:
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) > 1:
        return pair[0], pair[1]
    if isinstance(drawn := attributes.get("graphics"), Mapping):
        attributes = {**_folded(drawn), **attributes}
    return _first_of(attributes, AXES["x"]), _first_of(attributes, AXES["y"])


def read_networkx(source: Source, graph: Any) -> Links:
    nodes, edges = graph.nodes(data=True), list(graph.edges(data=True))
    for key, value in graph.graph.items():
        source.log.hold(f"graph {key}", [value])
    return _graph_links(source, nodes, edges, graph.is_directed(), labelled=False)


def read_graphml(source: Source) -> Links:
    root = markup.parse(source, READ)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        cause = f"it has {len(graphs)} <graph> elements."
        raise source.error(f"{cause} Save the network alone, as GraphML.")
    if (hyperedge := root.find(".//hyperedge")) is not None:
        cause = "it has a hyperedge, which joins any number of nodes. Replace it by ordinary edges."
        raise source.error(cause, f"hyperedge {hyperedge.get('id', 0)}")
    names, defaults = dict[Any, Any](), dict[str, dict[Any, Any]](node={}, edge={})
    for key in root.findall("key"):
        name = names[key.get("id")] = key.get("attr.name") or key.get("id")
        for kind in defaults:
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default")):
                defaults[kind][name] = default

    def attributes(item: Element) -> dict[Any, Any]:
        plain = (data for data in item.findall("data") if not len(data))
        found = {names.get(data.get("key"), data.get("key")): data.text for data in plain}
        return _drawn(item) | defaults[item.tag] | found

    for data in (*root.findall("data"), *graphs[0].findall("data")):
        source.log.hold(f"graph {names.get(data.get('key'), data.get('key'))}", [data.text])
    edges, one_way = [], []
    outer = graphs[0].get("edgedefault", "")
    graph_of = {edge: graph for graph in root.iter("graph") for edge in graph.findall("edge")}
    for edge in graphs[0].iter("edge"):
        usually = graph_of.get(edge, graphs[0]).get("edgedefault", outer).lower() == "directed"
        edges.append((edge.get("source"), edge.get("target"), attributes(edge)))
        one_way.append(edge.get("directed", str(usually)).lower() in ("true", "1"))
    nodes = [(node.get("id"), attributes(node)) for node in graphs[0].iter("node")]
    mixed = any(one_way) and not all(one_way)
    return _graph_links(source, nodes, edges, one_way if mixed else any(one_way))


def _drawn(item: Element) -> dict[str | None, Any]:
    """The label and position in yEd's drawing of a node."""
    found: dict[str | None, Any] = {}
    if (label := item.findtext("data//nodelabel")) and label.strip():
        found["label"] = label
    if (box := item.find("data//geometry")) is not None:
        # A drawing's y points down.
        found |= {"x": box.get("x"), "y": -(to_number(box.get("y")) or 0)}
    return found


def _parse_gml(source: Source) -> Pairs:
    stack: list[Pairs] = [[]]
    key = ""
    for match in TOKEN.finditer(source.text):
        token = match[0]
        if token[0] == "#":
            continue
        if key and token == "[" and len(stack) <= DEEPEST_NESTING:
            stack[-1].append((key, inner := []))  # type: ignore[var-annotated]
            stack.append(inner)
        elif key and token not in "[]" and token.count('"') != 1:
            stack[-1].append((key, html.unescape(token[1:-1][:4000]) if token[0] == '"' else token))
        elif not key and token == "]" and len(stack) > 1:
            stack.pop()
        elif not key and token[0].isalpha():
            key = token.lower()
            continue
        else:
            raise source.error(
                f"{quote(token)} is out of place. Write keys and values in turn, with brackets "
                f"that match and nest at most {DEEPEST_NESTING} deep.",
                source.text.count("\n", 0, match.start()) + 1,
            )
        key = ""
    if key or len(stack) > 1:
        raise source.error("it ends inside a bracket. Is the file cut short?")
    return stack[0]


def _blocks(pairs: Pairs, name: str) -> list[Pairs]:
    return [value for key, value in pairs if key == name and isinstance(value, list)]


def _attributes(pairs: Pairs) -> dict[str, Any]:
    """A key with several values keeps them all, so that none is taken for the only one."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        value = dict(value) if isinstance(value, list) else value
        found[key] = value if found.get(key, value) == value else [found[key], value]
    return found


def read_gml(source: Source) -> Links:
    graphs = _blocks(whole := _parse_gml(source), "graph")
    if len(graphs) != 1:
        raise source.error(f"it has {len(graphs)} graph [ ] blocks. Give exactly one.")
    for prefix, pairs, read in (("", whole, ("graph",)), ("graph ", graphs[0], STRUCTURE)):
        for key, value in (pair for pair in pairs if pair[0] not in read):
            source.log.hold(prefix + key, [dict(value) if isinstance(value, list) else value])
    nodes, edges = (list(map(_attributes, _blocks(graphs[0], name))) for name in ("node", "edge"))
    ends = [(edge.pop("source", None), edge.pop("target", None), edge) for edge in edges]
    directed = str(dict(graphs[0]).get("directed")).lower() in ("1", "true")
    return _graph_links(source, [(node.get("id"), node) for node in nodes], ends, directed)


def _parse_json(source: Source, read: Sequence[str]) -> dict[str, Any]:
    """The top object's entries, and its graph's. Those that are not `read` are accounted for."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise source.error(f"an object has two values for {quote(key)}. Keep only one.")
        return found

    try:
        data = _folded(_object(source, json.loads(source.text, object_pairs_hook=unique)))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken ({error.msg}). Repair it.", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON nests too deep or has a huge number. Simplify it.") from None
    if isinstance(data.get("graph"), dict):
        data |= {f"graph {key}": value for key, value in _folded(data.pop("graph")).items()}
    for key, value in data.items():
        source.log.hold(key, [] if key.removeprefix("graph ") in (*NETWORK, *DEMANDS) else [value])
    source.log.take(*read)
    return data


def _object(source: Source, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise source.error('it is not node-link JSON. Write links as {"source": 1, "target": 2}.')
    return value


def read_json(source: Source) -> Links:
    """Node-link JSON, as NetworkX, D3 and TopoHub write it."""
    data = _parse_json(source, NETWORK)
    links = [_edge(source, link) for link in _links_in(source, data)]
    if (directed := str(data.get("directed")).lower()) not in DIRECTED:
        raise source.error('"directed" is neither true nor false. Choose one.')
    nodes = [node if isinstance(node, dict) else {"id": node} for node in data.get("nodes", ())]
    ids = [_first_of(_folded(node), ("id", "name", "label")) for node in nodes]
    if _by_position(source, nodes, ids, [end for link in links for end in link[:2]]):
        source.log.note("links name their ends by position in the list of nodes")
        ids = [place if name is None else name for place, name in enumerate(ids)]
        links = [(ids[tail], ids[head], attributes) for tail, head, attributes in links]
    listed = zip(ids, nodes, strict=True)
    return _graph_links(source, listed, links, DIRECTED[directed], labelled=False)


def _links_in(source: Source, data: dict[str, Any]) -> list[Any]:
    if data.get("links") and data.get("edges"):
        raise source.error('it has both "links" and "edges". Keep only one list.')
    if data.get("hyperedges") or data.get("graphs"):
        raise source.error('it has "hyperedges" or several "graphs". Give one ordinary graph.')
    links = data.get("links") or data.get("edges", data.get("links"))
    if links is None and set(DEMANDS) & set(data):
        raise source.misplaced("demands")
    if not isinstance(links, list) or not isinstance(data.get("nodes", []), list):
        raise source.error('it lacks a list of "nodes", or of "links" or "edges". Add them.')
    return links


def _edge(source: Source, link: Any) -> tuple[Any, Any, dict[str, Any]]:
    """After a layout, D3 puts the whole node in place of its id."""
    keys = {key.casefold(): key for key in _object(source, link)}
    ends = (link.pop(_first_of(keys, own), None) for own in (("source", "from"), ("target", "to")))
    tail, head = (_first_of(end, ("id", "name")) if isinstance(end, dict) else end for end in ends)
    return tail, head, link


def _by_position(source: Source, nodes: list[Any], ids: list[Any], ends: list[Any]) -> bool:
    """Older D3 and NetworkX count the nodes from 0."""
    if not ends or not all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        return False
    names, own_ids = list(map(name_of, ids)), any("id" in _folded(node) for node in nodes)
    named = set(map(str, ends)) & set(names)
    if own_ids or len(named) < len(set(ends)):
        return not (own_ids and named)
    if any(names[end] != str(end) for end in ends) and "vertex" not in source.keys.columns:
        raise source.error(
            "a link's numbers could be the nodes' names, or their positions in the list. For "
            'names set columns: {vertex: name}. For positions give each node its "id".'
        )
    return False


def read_json_demands(source: Source, known: Known) -> DemandRows:
    """From "demands", at the top or under "graph": a list, or a mapping by source and target."""
    data = _parse_json(source, keys := [home + key for home in ("", "graph ") for key in DEMANDS])
    found = [key for key in keys if isinstance(data.get(key), dict | list)]
    if len(found) > 1:
        raise source.error(f"it has both {quote(found[0])} and {quote(found[1])}. Keep one.")
    if not found and {"links", "edges"} & set(data):
        raise source.misplaced('a network and no "demands"')
    if not found:
        raise source.error('it has no "demands". Give them as {"demands": {"a": {"b": 5}}}.')
    if (demands := data[found[0]]) and all(isinstance(item, dict) for item in demands):
        table = _attribute_table(source, demands, str)
        columns = dict(zip(table.names, map(list, table.columns), strict=True))
        rows = tabular.demands_in(FrameGrid(source, known, columns), known)
    else:
        rows = records_traffic(source, list(_demand_records(source, demands, found[0])))
    ids = [node.get("id") for node in data.get("nodes", ()) if isinstance(node, dict)]
    places = {name_of(identity): str(place) for place, identity in enumerate(ids)}
    if source.path == known.path and places.keys() >= set(rows.end_names()):
        # The demands use the file's own ids, whatever the vertices have been named by.
        rows.ends, rows.by_position = [end.mapped(places.get) for end in rows.ends], True
    return rows


def _demand_records(source: Source, demands: Any, key: str) -> Iterator[tuple[Any, ...]]:
    for origin, item in demands.items() if isinstance(demands, dict) else enumerate(demands):
        place = f"{key}, {quote(origin)}"
        if isinstance(item, dict) and isinstance(origin, str):
            yield from ((place, name_of(origin), name_of(b), x) for b, x in item.items())
        elif isinstance(item, list) and len(item) == 3 and isinstance(origin, int):
            yield place, name_of(item[0]), name_of(item[1]), item[2]
        else:
            remedy = 'Write {"a": {"b": 5}}, or a list of [source, target, amount].'
            raise source.error(f"this is no demand. {remedy}", place)
