"""Which failures a study tries, what an upgrade does about each, and the network that it writes."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import cli, grid, inline, read_csv, write
from tests.inputs.formats.reading import save

DUCTS = "source,target,capacity,duct / n,s,6,river / n,s,6,river / n,w,1, / w,s,1, / s,e,5,river"


def ducts(*demands, text=DUCTS):
    network = {"file": save("links.csv", text), "links": "duplex"}
    return {"network": network, "demands": {"list": list(demands)}}


def margins(rows):
    return {row.case: pytest.approx(row.bounds.lower, 2e-3) for row in rows}


def test_each_link_fails_and_so_does_each_group_unless_of_chooses():
    scenario = ducts(["n", "s", 4])
    rows = pdrsim.sweep(scenario, each_failure=True)
    assert len(rows) == 6 and margins(rows[:1]) == {"river": 0.25}
    by_link = pdrsim.sweep(scenario, each_failure=True, of="edge")
    assert [row.verdict for row in by_link] == ["feasible"] * 5
    by_group = pdrsim.sweep(scenario, each_failure=True, of="group")
    assert margins(by_group) == {"river": 0.25, "n ↔ w": 3, "w ↔ s": 3}
    assert pdrsim.upgrade(scenario, each_failure=True).cost.upper == pytest.approx(6, 1e-3)
    assert pdrsim.upgrade(scenario, each_failure=True, of="edge").cost.upper == 0


def test_the_report_tries_the_groups_too():
    path = write(ducts(["n", "s", 4]))
    cli("report", path, "--out", "all.html")
    cli("report", path, "--out", "links.html", "--of", "edge")
    assert "Of the 6 failures, 1 would overload" in Path("all.html").read_text("utf-8")
    assert "still fits under each of the 5 failures" in Path("links.html").read_text("utf-8")


@pytest.mark.parametrize("command", ["upgrade", "sweep"])
def test_of_is_not_dropped_in_silence(command):
    further = ["--vary", "demands.scale=1,2"] if command == "sweep" else []
    said = cli(command, write(ducts(["n", "s", 4])), "--of", "group", *further, status=2)
    assert "Add --each-failure" in said.stderr


def test_a_failure_that_strands_a_little_is_still_planned_for():
    scenario = ducts(["n", "s", 4], ["n", "e", 0.01])
    plan = pdrsim.upgrade(scenario, each_failure=True, of="group")
    assert plan.cost.upper == pytest.approx(6, 1e-3)
    assert (plan.hopeless_names, plan.stranded) == (["river"], [[["n", "e"]]])


def test_traffic_with_no_path_at_all_is_named_once_and_the_rest_is_planned_for():
    edges = [["a", "b", 2], ["a", "b", 2], ["c", "d", 1]]
    scenario = inline(edges, [["a", "b", 3], ["a", "d", 1]])
    plan = pdrsim.upgrade(scenario, each_failure=True)
    assert (plan.hopeless, plan.stranded) == ([[]], [[["a", "d"]]])
    assert plan.cost.upper == pytest.approx(2, 1e-3)
    said = cli("upgrade", write(scenario), "--json", "--out", "new.csv")
    assert json.loads(said.stdout)["cost"]["upper"] is None and not Path("new.csv").exists()


def test_the_gap_that_is_asked_for_is_proved():
    scenario = grid(5, 60, scale=0.8)
    loose, close = (
        pdrsim.upgrade(scenario, each_failure=True, set={"stop.gap": gap}) for gap in (0.3, 5e-4)
    )
    assert loose.stopped == close.stopped == "gap"
    assert 1.03 < loose.cost.upper / loose.cost.lower <= 1.3
    assert close.cost.upper <= 1.000501 * close.cost.lower


def test_a_report_withholds_only_the_plan_where_a_price_is_missing():
    text = "source,target,capacity,upgrade_cost / a,b,1,7 / b,c,1,"
    said = cli("report", write(ducts(["a", "c", 2], text=text)), "--out", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "No price is given" in said.stderr and "No price is given" in page
    assert "only 50% of it fits" in page and "at a cost of" not in page


def upgraded(scenario, out):
    """The network as it was, and as it is read from the file that `upgrade` writes."""
    cli("upgrade", write(scenario), "--out", out)
    changed = {**scenario, "network": {**scenario["network"], "file": out}}
    assert pdrsim.margin(changed).bounds.upper == pytest.approx(1, abs=5e-3)
    assert pdrsim.margin(changed).verdict == "feasible"
    old, new = (
        RawScenario(s, with_metrics=True).settle().experiment.problem.network
        for s in (scenario, changed)
    )
    assert old.edge_ends() == new.edge_ends() and old.links == new.links
    np.testing.assert_array_equal(old.zones, new.zones)
    np.testing.assert_array_equal(old.path_lengths, new.path_lengths)
    return old, new


def test_only_the_capacities_of_a_table_change():
    text = "id;from;to;capacity;max utilisation;ospf cost;remark"
    text += " / k1;a;b;10;0.5;3;as is / k2;b;c;40;0.5;4;"
    old, new = upgraded(ducts(["a", "c", 8], text=text), "new.csv")
    assert Path("new.csv").read_text() == Path("links.csv").read_text().replace(";10;", ";16;")
    assert (old.capacities[0], new.capacities[0]) == (5, 8)


@pytest.mark.parametrize("out", ["new.tntp", "new.csv"])
def test_roads_keep_their_zones(out):
    text = "<NUMBER OF NODES> 4 / <FIRST THRU NODE> 4 / <NUMBER OF LINKS> 4 / <END OF METADATA> / "
    text += "1 4 3 1 1 ; / 4 3 9 1 1 ; / 1 2 50 1 1 ; / 2 3 50 1 1 ;"
    scenario = {"network": {"file": save("net.tntp", text)}, "demands": {"list": [[1, 3, 7]]}}
    assert upgraded(scenario, out)[1].capacities.tolist() == [7, 9, 50, 50]


def test_a_folder_of_tables_takes_its_nodes_along():
    save("node.csv", "node_id,node_type,zone_id / 1,centroid,1 / 2,centroid,2 / 3,centroid,3 / 4,,")
    text = "from_node_id,to_node_id,directed,capacity / 1,4,1,3 / 4,3,1,9 / 1,2,1,50 / 2,3,1,50"
    scenario = {"network": {"file": save("link.csv", text)}, "demands": {"list": [[1, 3, 7]]}}
    assert upgraded(scenario, "later/link.csv")[1].zones.sum() == 3
    Path("later/node.csv").write_text("node_id\n1\n")
    said = cli("upgrade", "scenario.yaml", "--out", "later/other.csv", status=2)
    assert "not this network's" in said.stderr


@pytest.mark.parametrize("out", ["new.xlsx", "new.csv"])
def test_a_workbook_is_written_as_one_or_as_its_sheet_of_links(out):
    book = openpyxl.Workbook()
    for row in (["from", "to", "capacity", "owner"], ["a", "b", 2, "Us"], ["b", "c", 9, "Them"]):
        book.active.append(row)
    book.save("links.xlsx")
    scenario = {"network": {"file": "links.xlsx"}, "demands": {"list": [["a", "c", 5]]}}
    assert upgraded(scenario, out)[1].capacities.tolist() == [5, 9]
    assert out == "new.xlsx" or [row["owner"] for row in read_csv(out)] == ["Us", "Them"]


def test_a_graph_becomes_a_table_with_a_metric_for_each_way():
    links = [
        {"source": a, "target": b, "capacity": 2, "metric": metric}
        for a, b, metric in (("a", "b", 1), ("b", "a", 5))
    ]
    Path("net.json").write_text(json.dumps({"directed": True, "links": links}))
    upgraded({"network": {"file": "net.json"}, "demands": {"list": [["a", "b", 5]]}}, "new.csv")


def test_a_two_way_link_of_a_graph_keeps_both_its_metrics():
    links = [{"source": "a", "target": "b", "capacity": 2, "metric": 1, "reverse_metric": 5}]
    Path("net.json").write_text(json.dumps({"directed": False, "links": links}))
    scenario = {"network": {"file": "net.json"}, "demands": {"list": [["a", "b", 5]]}}
    assert upgraded(scenario, "new.csv")[1].path_lengths.tolist() == [1, 5]
