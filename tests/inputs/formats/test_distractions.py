"""Random problems in each format, among columns that are made to mislead."""

import csv
import json
import random
from pathlib import Path

import networkx as nx
import openpyxl
import pytest

import pdrsim
from tests.inputs.formats.reading import contents, edges_of, settled
from tests.inputs.formats.writers import WRITERS

ENDS = [
    *(("source", "target"), ("From", "To"), ("Site A", "Site B"), ("a_node", "b_node")),
    *(("init_node", "term_node"), ("u", "v"), ("Origin Zone", "Destination Zone")),
]
AMOUNTS = {
    "capacity": [
        "capacity",
        "Capacity (veh/h)",
        "bandwidth",
        "cap_gbps",
        "design capacity",
        "size",
    ],
    "demand": ["demand", "Volume", "demand_gbps", "traffic", "peak trips", "bandwidth", "load"],
}
DISTRACTING = [
    *("id", "link_id", "demand_id", "Demand No", "flow_index", "capacity_used", "Capacity (%)"),
    *("free capacity", "spare_bandwidth", "cap_cost", "demand_growth", "traffic_class", "length"),
    *("b", "power", "dir_flag", "type", "year", "volume_ratio", "capacity_id", "weight", "start"),
]
DIRECTIONS = [
    ("directed", "true", "false"),
    ("oneway", "yes", "no"),
    ("direction", 1, 0),
    ("Type", "Directed", "Undirected"),
]


def columns_for(draw, role, rows, extra=()):
    columns = dict(
        zip((*draw.choice(ENDS), draw.choice(AMOUNTS[role])), zip(*rows, strict=True), strict=True)
    )
    for name in draw.sample(DISTRACTING, draw.randint(0, 5)):
        counting = draw.random() < 0.5
        columns[name] = [n + 1 if counting else draw.randint(1, 99) for n in range(len(rows))]
    columns |= extra
    return dict(draw.sample(list(columns.items()), len(columns)))


def save_table(draw, kind, stem, columns):
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    if kind == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["A cover"])
        sheet = book.create_sheet("Data")
        for row in rows:
            sheet.append(row)
        book.save(f"{stem}.xlsx")
        return f"{stem}.xlsx"
    with open(f"{stem}.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=draw.choice(",;\t|")).writerows(rows)
    return f"{stem}.csv"


def save_graph(draw, kind, edges):
    graph, capacity = nx.MultiDiGraph(), draw.choice(AMOUNTS["capacity"])
    others = draw.sample(DISTRACTING[1:], draw.randint(0, 5))
    for a, b, amount in edges:
        pairs = [(capacity, amount), *((name, draw.randint(1, 99)) for name in others)]
        if kind == "gml":
            pairs = [
                (
                    "".join(
                        c if c.isalnum() else "_"
                        for c in k.replace("%", "pct").replace("/", " per ")
                    ),
                    v,
                )
                for k, v in pairs
            ]
        graph.add_edges_from([(a, b, dict(draw.sample(pairs, len(pairs))))])
    if kind == "json":
        Path("net.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    else:
        getattr(nx, f"write_{kind}")(graph, f"net.{kind}")
    return f"net.{kind}"


@pytest.mark.parametrize("kind", ["csv", "xlsx", "json", "gml", "graphml"])
def test_what_comes_back_is_the_same_problem_or_a_refusal(kind):
    read = 0
    for seed in range(trials := 40 if kind == "xlsx" else 200):
        draw = random.Random(seed)
        names = draw.sample(draw.choice(list(WRITERS.values())), draw.randint(3, 6))
        pairs = [draw.sample([a, b], 2) for n, a in enumerate(names) for b in names[n + 1 :][:2]]
        edges = [(*pair, draw.randint(100, 9999) / 4) for pair in pairs]
        wanted = [(*pair, draw.randint(100, 9999) / 4) for pair in draw.sample(pairs, 3)]
        if kind in ("csv", "xlsx"):
            heading, *words = draw.choice(DIRECTIONS)
            ways = [draw.random() < 0.5 for _ in edges]
            extra = {heading: [words[both] for both in ways]} if seed % 2 else {}
            network = save_table(draw, kind, "links", columns_for(draw, "capacity", edges, extra))
            edges += [
                (b, a, x) for (a, b, x), both in zip(edges, ways, strict=True) if both and extra
            ]
        else:
            network = save_graph(draw, kind, edges)
        demands = save_table(draw, kind, "demands", columns_for(draw, "demand", wanted))
        try:
            keys = {"network": {"file": network}, "demands": {"file": demands}}
            scenario = settled(keys)
        except pdrsim.InputError:
            continue
        read += 1
        assert (edges_of(scenario), contents(scenario)[1]) == (sorted(edges), sorted(wanted)), seed
    assert read > trials / 2
