"""Nothing that could change an answer is left out, or guessed, in silence."""

import json
import re
import warnings
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdrsim
from pdrsim.inputs.check import check
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.support.errors import InputError, PdrsimWarning
from pdrsim.views.text.summary import check_text
from tests.inputs.formats import writers
from tests.inputs.formats.reading import contents, demands, edges_of, links, load, save

NAMES, EDGES, DEMANDS = list("123"), [("1", "2", 5), ("2", "3", 7)], [("1", "3", 2), ("1", "2", 1)]


def _in_text(name, heading, after_header, row, written):
    text = re.sub(after_header, lambda m: m[0] + written(heading), Path(name).read_text(), count=1)
    Path(name).write_text(re.sub(row, lambda m: m[0] + written("3.5"), text, flags=re.M))


def _csv(files, key, heading):
    _in_text(files[key], heading, "capacity|trips", r"^\d.*", ",{}".format)


def _workbook(files, key, heading):
    sheet = (book := openpyxl.Workbook()).active
    role, rows = ("capacity", EDGES) if key == "network" else ("demand", DEMANDS)
    for row in [("source", "target", role, heading), *((*row, 3.5) for row in rows)]:
        sheet.append(row)
    book.save("more.xlsx")
    files[key] = "more.xlsx"


def _graph(write, name):
    def add(files, key, heading):
        graph = writers.as_graph(EDGES)
        nx.set_edge_attributes(graph, 3.5, heading)
        write(graph, name)
        files[key] = name

    return add


def _node_link(graph, name):
    Path(name).write_text(json.dumps(nx.node_link_data(graph, edges="edges")))


def _tntp(files, key, heading):
    head = "<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n~\tinit_node\tterm_node\t"
    head += f"capacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t{heading}\t;\n"
    rows = (f"\t{a}\t{b}\t{u}\t1\t1\t0.15\t4\t0\t0\t1\t3.5\t;\n" for a, b, u in EDGES)
    Path(files[key]).write_text(head + "".join(rows))


def _repetita(files, key, heading):
    _in_text(files[key], heading, "delay|dest bw", r"^[ed] \d.*", " {}".format)


def _sndlib_xml(files, key, heading):
    end = "</link>" if key == "network" else "</demand>"
    text = Path(files[key]).read_text().replace(end, f"<{heading}>3.5</{heading}>{end}")
    Path(files[key]).write_text(text)


def _totem(files, key, heading):
    rows = "".join(
        f'<link id="{a}"><from node="{a}"/><to node="{b}"/><bw>{u}</bw><{heading}>3.5</{heading}>'
        "</link>"
        for a, b, u in EDGES
    )
    nodes = "".join(f'<node id="{name}"/>' for name in NAMES)
    text = f"<domain><topology><nodes>{nodes}</nodes><links>{rows}</links></topology></domain>"
    files[key] = save("totem.xml", text)


def _gmns(files, key, heading):
    rows = " / ".join(f"{a},{a},{b},true,{u},1,3.5" for a, b, u in EDGES)
    header = f"link_id,from_node_id,to_node_id,directed,capacity,lanes,{heading}"
    files[key] = save("link.csv", f"{header} / {rows}")


BOTH, NETWORK = ("network", "demands"), ("network",)
ADDERS = {
    "csv": (writers.write_csv, _csv, BOTH),
    "xlsx": (writers.write_csv, _workbook, BOTH),
    "graphml": (writers.write_csv, _graph(nx.write_graphml, "a.graphml"), NETWORK),
    "gml": (writers.write_csv, _graph(nx.write_gml, "a.gml"), NETWORK),
    "node-link": (writers.write_csv, _graph(_node_link, "a.json"), NETWORK),
    "tntp": (writers.write_tntp, _tntp, NETWORK),
    "repetita": (writers.write_repetita, _repetita, BOTH),
    "sndlib": (writers.write_sndlib_xml, _sndlib_xml, BOTH),
    "totem": (writers.write_csv, _totem, NETWORK),
    "gmns": (writers.write_csv, _gmns, NETWORK),
}


@pytest.mark.parametrize(
    ("kind", "key"), [(kind, key) for kind, (*_, keys) in ADDERS.items() for key in keys]
)
@settings(max_examples=4)
@given(heading=st.text("bcdfgjkmpqrvwxz", min_size=5, max_size=9))
def test_a_column_of_numbers_is_an_assumption_until_it_is_ignored(kind, key, heading):
    write, add, _ = ADDERS[kind]
    files = dict(zip(BOTH, write(NAMES, EDGES, DEMANDS), strict=True))
    add(files, key, heading)
    scenario = {part: {"file": name} for part, name in files.items()}
    assert sum(heading in sentence for sentence in RawScenario(scenario).settle().assumed) == 1
    scenario[key]["ignore"] = [heading]
    assert heading not in str(RawScenario(scenario).settle().assumed)
    assert contents(RawScenario(scenario).settle()) == (EDGES, sorted(DEMANDS))


@pytest.mark.parametrize(
    "keys", [{"capacity": 5}, {"sheet": "Links"}, {"ignore": ["absent"]}, {"use": "car"}]
)
def test_a_key_with_no_effect_is_warned_of(keys):
    with pytest.warns(PdrsimWarning, match=f"network.{next(iter(keys))} has"):
        links("source,target,capacity / a,b,1", **keys)


def test_an_answer_lists_its_assumptions_and_check_is_then_not_content():
    scenario = {"demands": {"list": [["a", "b", 1]]}, "record": False}
    for text, count in (("source,target,capacity / a,b,4", 0), ("a,b,4 / b,a,4", 1)):
        scenario["network"] = {"file": save("links.csv", text)}
        assumed = pdrsim.margin(scenario).as_dict()["assumed"]
        assert ["no header" in sentence for sentence in assumed] == [True] * count
        said = check_text(check(RawScenario(scenario)))
        assert ("Nothing looks wrong" in said) == (not count)


def test_real_networks_that_are_plain_get_no_warning(real):
    for name in ("Cpl30", "tntp/SiouxFalls_net.tntp"):
        with warnings.catch_warnings(action="error"):
            assert len(RawScenario(real(name)).settle().experiment.problem.demands)


@pytest.mark.parametrize(
    "text", ["5 2 1 / 1 2 7 30 1 / 2 3 7 40 2 / 1 3 12", "1,2,9 / 2,3,9,4,4 / 1,3,2"]
)
def test_an_irregular_table_with_no_header_is_refused(text):
    with pytest.raises(InputError, match=r"no header must be regular.*table"):
        links(text, "net.txt")


def test_a_table_with_no_header_is_not_both_network_and_demands():
    with pytest.raises(InputError, match="both"):
        load(save("all.txt", "1 2 9 / 2 3 9"), "all.txt")


def test_a_column_that_the_scenario_names_is_not_also_the_capacity():
    found = links("p q 3 / q p 7", "w.intra", capacity=40, columns={"cost": "column 3"})
    assert found == [("p", "q", 40), ("q", "p", 40)]


@pytest.mark.parametrize(
    ("heading", "keys", "capacity"),
    [("capacity (per lane)", {}, 1500), ("capacity", {"columns": {"lanes": False}}, 500)],
)
def test_a_tntp_capacity_is_by_the_lane_only_if_it_says_so(heading, keys, capacity):
    text = "<NUMBER OF NODES> 2 / <NUMBER OF LINKS> 1 / <END OF METADATA> / "
    text += f"~\tfrom\tto\t{heading}\tlength\ttime\tb\tpower\tspeed\ttoll\tlanes\t; / "
    assert links(text + "\t1\t2\t500\t1\t1\t0.15\t4\t50\t0\t3\t;", "a.tntp", **keys) == [
        ("1", "2", capacity)
    ]


def test_tntp_columns_go_by_position_under_a_longer_heading():
    text = "<NUMBER OF NODES> 2 / <NUMBER OF LINKS> 1 / <END OF METADATA> / "
    text += "~ a b c d e f g h k\tInit node\tTerm node\tCapacity\t; / 1 2 35 1 1 0.15 4 0 0 1 ;"
    assert links(text, "a.tntp") == [("1", "2", 35)]


def test_a_declared_zone_with_no_link_strands_its_demand():
    net = "<NUMBER OF ZONES> 3 / <NUMBER OF NODES> 3 / <NUMBER OF LINKS> 1 / <END OF METADATA> / "
    trips = "<NUMBER OF ZONES> 3 / <END OF METADATA> / Origin 3 / 1 : 4;"
    result = pdrsim.margin(
        {
            "network": {"file": save("a.tntp", net + "1 2 9 1 1 0.15 4 0 0 1 ;")},
            "demands": {"file": save("b.tntp", trips)},
        }
    )
    assert (result.bounds.upper, result.stranded) == (0, [["3", "1"]])


@pytest.mark.parametrize("status", ["DOWN", "down"])
def test_a_totem_link_that_is_down_carries_nothing(status):
    link = '<link id="{0}"><from node="x"/><to node="y"/><status>{1}</status><bw>{0}</bw></link>'
    rows = link.format(70, status) + link.format(5, "UP")
    text = f'<domain><topology><nodes><node id="x"/><node id="y"/></nodes><links>{rows}</links>'
    found = edges_of(load(save("a.xml", text + "</topology></domain>")))
    assert sum(capacity for *_, capacity in found) == 5


@pytest.mark.parametrize("missing", [1e20, 3.4e38, -0.1])
def test_a_missing_value_is_compared_in_the_matrix_s_own_precision(missing):
    writers.write_omx_file("od.omx", {}, {"zone": [1, 2]})
    with h5py.File("od.omx", "a") as file:
        file["data/pm"] = np.array([[0, 6], [missing, 0]], np.float32)
        file["data/pm"].attrs["NA"] = missing
    network = save("links.csv", "source,target,capacity / 1,2,9 / 2,1,9")
    assert contents(load(network, "od.omx"))[1] == [("1", "2", 6)]


def labels_of(times, pairs=None):
    rows = zip(times, pairs or ["a,b"] * len(times), strict=True)
    text = " / ".join(["time,source,target,demand", *(f"{t},{pair},1" for t, pair in rows)])
    network = save("links.csv", "source,target,capacity / a,b,9 / b,a,9")
    return list(load(network, save("t.csv", text)).experiment.problem.demands.series.labels)


def test_a_time_column_makes_a_series_though_no_pair_recurs():
    assert labels_of(["07:00", "17:00"], ["a,b", "b,a"]) == ["07:00", "17:00"]


@pytest.mark.parametrize(
    "times",
    [
        ["Oct-23", "Dec-23", "Feb-24"],
        ["2024-06-01 11:30 AM PST", "2024-06-01 12:30 PM PST", "2024-06-01 1:30 PM PST"],
        ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00", "2024-10-27T02:30+01:00"],
    ],
)
def test_labels_in_order_of_time_stay_so(times):
    assert labels_of(times) == times


def test_labels_are_reordered_only_if_all_are_times():
    assert labels_of(["2025-02-01", "2025-01-01"]) == ["2025-01-01", "2025-02-01"]
    mixed = ["2025-02-01", "2025-01-01", "holiday"]
    with warnings.catch_warnings(action="ignore"):
        assert labels_of(mixed) == mixed


def test_files_that_may_be_classes_are_refused():
    for kind, amount in (("car", 7), ("van", 2)):
        save(f"trips_{kind}.csv", f"source,target,demand / a,b,{amount}")
    network = save("links.csv", "source,target,capacity / a,b,9")
    with pytest.raises(InputError, match="time: false"):
        load(network, "trips_*.csv")
    added = load(network, {"file": "trips_*.csv", "columns": {"time": False}})
    assert contents(added)[1] == [("a", "b", 9)]


@pytest.mark.parametrize("other", ["price", "length_km"])
def test_even_splits_go_by_the_igp_metric(other):
    text = f"source,target,capacity,{other},ospf_metric / a,b,80,7,1 / b,c,80,7,1 / a,c,8,1,9"
    scenario = {"network": {"file": save("l.csv", text)}, "demands": {"list": [["a", "c", 20]]}}
    assert pdrsim.margin(scenario, ecmp=True).ecmp_margin == pytest.approx(4)


@pytest.mark.parametrize("headings", [("bytes_in", "bytes_out"), ("demand_am", "demand_pm")])
def test_two_candidates_for_the_demand_are_both_named(headings):
    with pytest.raises(InputError) as e:
        demands(f"source,target,{','.join(headings)} / a,b,2,30")
    assert all(heading in str(e.value) for heading in headings)


def test_a_reverse_capacity_opens_the_way_back():
    assert links("source,target,capacity,reverse_capacity / a,b,9,4") == [
        ("a", "b", 9),
        ("b", "a", 4),
    ]


@pytest.mark.parametrize(("large", "small"), [("GW", "MW"), ("tonnes", "kg")])
def test_headings_in_different_units_are_refused(large, small):
    network = save("links.csv", f"source,target,capacity_{large} / a,b,2")
    with pytest.raises(InputError, match=f"{large}.*{small}|{small}.*{large}"):
        load(network, save("d.csv", f"source,target,demand_{small} / a,b,700"))


def test_a_merged_cell_holds_for_all_its_rows():
    sheet = (book := openpyxl.Workbook()).active
    for row in [("origin", "destination", "trips"), ("a", "b", 3), (None, "c", 4)]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save("d.xlsx")
    network = save("links.csv", "source,target,capacity / a,b,9 / b,c,9")
    assert contents(load(network, "d.xlsx"))[1] == [("a", "b", 3), ("a", "c", 4)]


@pytest.mark.parametrize(
    ("name", "text", "keys", "message"),
    [
        (
            "tm.txt",
            " / ".join([" ".join(["1.5"] * 25)] * 3),
            {"order": 1},
            "25 numbers.*3 vertices",
        ),
        ("od.xml", '<trips><pair from="1" to="2" n="3"/></trips>', {}, "XML"),
        ("od.yaml", "flows: /   - from: 1 /     to: 2", {}, "YAML"),
    ],
)
def test_a_strange_file_is_refused_for_what_it_is(name, text, keys, message):
    with pytest.raises(InputError, match=message):
        demands(text, "123", name, **keys)
