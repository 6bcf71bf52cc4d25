"""What an input holds is used, refused with lines to paste, assumed, or known to be harmless."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pdrsim
from pdrsim.inputs.check import check
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.upgrades.offers import offers_of
from tests.helpers import cli, write
from tests.inputs.formats.reading import contents, edges_of, lines_to_paste, links, load, save

ROAD = "from,to,capacity / p,q,40"
TRIP = "from,to,demand / p,q,5"
TNTP = "<NUMBER OF LINKS> {} / <END OF METADATA> / 1 2 40 ;"
TRIPS = "<TOTAL OD FLOW> {} / <END OF METADATA> / Origin 1 / 2 : 5;"


def scenario_of(network=ROAD, demands=TRIP, goal="fit", **keys):
    return {
        "network": {"file": save("links.csv", network), **keys},
        "demands": {"file": save("traffic.csv", demands)},
        "goal": goal,
        "record": False,
    }


def totals(scenario):
    """The capacity of all edges, and the traffic of the first interval."""
    problem = RawScenario(scenario).settle().experiment.problem
    return problem.network.capacities.sum(), problem.amounts.sum()


def with_each_line(scenario, read=totals):
    """What is read with each of the refusal's lines pasted in, in their order."""
    with pytest.raises(pdrsim.InputError) as refusal:
        read(scenario)
    lines = lines_to_paste(refusal.value).values()
    return [read({**scenario, under: scenario[under] | keys}) for under, keys in lines]


# What is used.


@pytest.mark.parametrize(
    ("heading", "down", "up"),
    [
        ("status", "down", "up"),
        ("Oper Status", "DOWN", "Up"),
        ("link_state", "decommissioned", "live"),
        ("status", "0", "1"),
        ("status", "planned", "existing"),
        ("status", "failed", ""),
        ("Betrieb", "Out of service", "In service"),
        ("in_service", "no", "yes"),
        ("enabled", "FALSE", "TRUE"),
        ("is_closed", "yes", "no"),
    ],
)
def test_a_link_that_is_out_of_service_carries_nothing(heading, down, up):
    assert links(f"from,to,capacity,{heading} / p,q,,{down} / p,r,3,{up}") == [("p", "r", 3)]
    graph = nx.DiGraph([("p", "q", {"capacity": 9, heading: down})])
    graph.add_edge("p", "r", **{"capacity": 3, heading: up})
    nx.write_graphml(graph, "net.graphml")
    for network in ({"graph": graph}, "net.graphml"):
        scenario = RawScenario({"network": network, "demands": {"list": [["p", "q", 1]]}}).settle()
        assert edges_of(scenario) == [("p", "r", 3)]


def test_every_status_counts_and_the_scenario_may_choose():
    text = "from,to,cap,admin status,oper status,ready / p,q,1,up,down,y"
    text += " / p,r,2,down,up,y / p,s,4,up,up,n"
    assert links(text) == [("p", "s", 4)]
    assert len(links(text, columns={"status": False})) == 3
    assert [link[2] for link in links(text, columns={"status": "ready"})] == [1, 2]


@pytest.mark.parametrize(
    ("heading", "down"), [("Status", "planned"), ("condition", "down"), ("closed", "yes")]
)
def test_an_unknown_status_is_named_and_no_line_to_paste_revives_a_link(heading, down):
    text = f"from,to,cap,{heading},reserved / p,q,9,{down},1 / p,q,4,degraded,1"
    with pytest.raises(pdrsim.InputError, match='line 3: "degraded" under') as refusal:
        totals(scenario_of(text))
    assert [*lines_to_paste(refusal.value).values()] == [("network", {"ignore": ["reserved"]})]
    assert totals(scenario_of(text.replace("degraded", ""), ignore=["reserved"]))[0] == 4


def test_a_demand_that_is_cancelled_is_left_out():
    assert (
        totals(scenario_of(demands="from,to,demand,status / p,q,5,active / p,q,9,cancelled"))[1]
        == 5
    )


@pytest.mark.parametrize(
    ("headings", "back"),
    [
        ("capacity,return capacity", 7),
        ("bandwidth,Bandwidth (reverse)", 7),
        ("Capacity A to B,Capacity B to A", 7),
        ("cap A→Z,cap Z→A", 7),
        ("capacity (Gbps),back capacity", 7),
        ("capacity (Gbps),reverse capacity (Mbps)", 0.007),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"links": "duplex"}, {"links": "directed"}])
def test_a_capacity_back_is_used(headings, back, keys):
    assert links(f"from,to,{headings} / p,q,40,7", **keys) == [("p", "q", 40), ("q", "p", back)]


@pytest.mark.parametrize(
    "heading", ["max utilisation", "Max_Util", "Utilization limit (%)", "maximum link utilization"]
)
@pytest.mark.parametrize("cells", [("75%", "100 %"), ("0.75", "1"), ("75", "100"), ("75%", "")])
def test_a_utilisation_ceiling_lowers_the_capacity(heading, cells):
    text = f"from,to,capacity,{heading} / p,q,40,{cells[0]} / q,r,8,{cells[1]}"
    assert links(text) == [("p", "q", 30), ("q", "r", 8)]


@pytest.mark.parametrize("cell", ["0.5", "130", "0", "high"])
def test_a_ceiling_that_is_unclear_is_refused_by_its_line(cell):
    with pytest.raises(pdrsim.InputError, match=r"line 3.*max_utilisation"):
        links(f"from,to,capacity,max util / p,q,40,80 / q,r,8,{cell}")


def test_an_upgrade_buys_installed_capacity_of_which_a_share_is_usable():
    text = "from,to,capacity,max util,module,max capacity / p,q,40,50%,10,75"
    offers = offers_of(RawScenario(scenario_of(text)).settle().experiment.problem)
    assert (offers.sizes.tolist(), offers.room.tolist(), offers.usable.tolist()) == (
        [5],
        [15],
        [0.5],
    )


def costs(scenario):
    return RawScenario(scenario).settle().experiment.problem.network.cost_terms[0].tolist()


@pytest.mark.parametrize(
    ("headings", "keys", "cost"),
    [
        ("length_km,speed_kmh", {}, 0.25),
        ("Distance (m),Speed limit (km/h)", {}, 0.00025),
        ("length,maxspeed", {}, 0.25),
        ("length,tempo", {"columns": {"speed": "tempo"}}, 0.25),
        ("length,speed", {"columns": {"speed": False}}, 20),
        ("length,speed", {"columns": {"cost": "length"}}, 20),
    ],
)
def test_a_speed_beside_a_length_gives_the_travel_time(headings, keys, cost):
    text = f"from,to,capacity,{headings} / p,q,40,20,80"
    assert costs(scenario_of(text, goal="equilibrium", **keys)) == pytest.approx([cost])


@pytest.mark.parametrize(
    ("headings", "cells", "groups"),
    [
        ("srlg", ["7 8", "8"], [("7", "8"), ("8",)]),
        ("SRLG IDs", ["d1 + d2", "none"], [("d1", "d2"), ()]),
        ("duct", ["Duct 7", "Duct 8;Duct 7"], [("Duct 7",), ("Duct 8", "Duct 7")]),
        (
            "risk group",
            ["river bridge", "river", "bridge"],
            [("river", "bridge"), ("river",), ("bridge",)],
        ),
        ("srlg,conduit", ["a,x", "b,"], [("a", "x"), ("b",)]),
    ],
)
def test_a_cell_may_list_several_groups(headings, cells, groups):
    text = " / ".join([f"from,to,cap,{headings}", *(f"p,q,1,{cell}" for cell in cells)])
    assert list(load(save("l.csv", text)).experiment.problem.network.details.groups) == groups


@pytest.mark.parametrize("index", [pd.date_range, pd.period_range])
def test_times_in_an_index_with_no_name_make_a_series(index):
    hours = index("2030-01-01 06:00", periods=3, freq="h")
    for labels in (hours, hours.strftime("%H:%M"), pd.MultiIndex.from_arrays([hours, [0, 0, 0]])):
        table = pd.DataFrame({"from": "p", "to": "q", "demand": [1, 6, 2]}, labels)
        series = (
            RawScenario(scenario_of() | {"demands": {"table": table}})
            .settle()
            .experiment.problem.demands.series
        )
        assert series.totals.tolist() == [1, 6, 2]


def test_demands_with_a_date_each_flow_together():
    text = "from,to,demand,start date / p,q,5,2030-01-01 / q,p,2,2030-03-01"
    assert totals(scenario_of(demands=text, links="duplex"))[1] == 7


def test_one_way_streets_in_an_undirected_graph_go_by_from_and_to():
    graph = nx.Graph([(1, 2, {"capacity": 6, "oneway": True, "from": 2, "to": 1})])
    keys = {"graph": graph, "columns": {"direction": "oneway"}}
    scenario = {"network": keys, "demands": {"list": []}}
    assert edges_of(RawScenario(scenario).settle()) == [("2", "1", 6)]
    del graph[1][2]["from"], graph[1][2]["to"]
    assert with_each_line(scenario, lambda s: edges_of(RawScenario(s).settle())) == [
        [("1", "2", 6)]
    ]


# What is refused. Each case has the totals that each of the refusal's lines gives.

LINK_DOUBTS = [
    *(
        (f"from,to,capacity,{heading} / p,q,40,{cell}", {}, [40])
        for heading, cell in (
            *(("reserved", 5), ("headroom", "20%"), ("capacity_used", 3), ("derating", 0.9)),
            *(("status", "wobbly"), ("condition", "degraded"), ("restrictions", "no lorries")),
        )
    ),
    ("from,to,capacity,Speed (Gbps) / p,q,40,100", {}, [100, 40]),
    ("from,to,capacity,target utilisation / p,q,40,50%", {}, [20, 40]),
    ("from,to,capacity,Out of service / p,q,40,x", {}, [40]),
    ("from,to,capacity,half duplex / p,q,40,yes", {}, [40]),
    ("from,to,capacity,port speed / p,q,40,100G", {}, [100, 40]),
    ("from,to,capacity,circuits / p,q,40,3", {}, [120, 40]),
    ("from,to,capacity,lanes / p,q,40,2", {}, [80, 40]),
    ("from,to,capacity per lane / p,q,40", {}, [40]),
    ("from,to,capacity,effective capacity / p,q,40,25", {}, [40, 25]),
    ("from,to,cap_2030,cap_2040 / p,q,40,90", {}, [40, 90]),
    ("link id,from,to,capacity / 4,p,q,40 / 4,p,q,40", {}, [80]),
    ("from,to,capacity,year / p,q,40,2030 / p,q,60,2040", {}, [100]),
    ("from,to,capacity,scenario / p,q,40,base / q,r,60,build", {}, [100]),
    ("from,to,capacity / p,q,40 / q,p,30", {"links": "duplex"}, [70, 140]),
    ("from,to,capacity / p,q,40 / q,p,40 / q,r,1", {"links": "duplex"}, [81, 162]),
    ("from,to,capacity,oneway / p,q,40,no / q,p,40,no / q,r,1,no", {}, [81, 162]),
    ("from,to,capacity,oneway,directed / p,q,40,no,true", {}, [80, 40]),
    ("from,to,capacity / p,Ulm,40 / ULM,q,1", {}, [41]),
    ("from,to,capacity / p,St Ives,40 / St. Ives,q,1", {}, [41]),
    ("from,to,capacity / p,Tromso,40 / Tromso,q,1 / Trmoso,p,1", {}, [42]),
    ("from,to,capacity,modes / p,q,40,x / p,q,2,z", {}, [40, 2, 42]),
    ("from,to,capacity,unit / p,q,40,t / q,r,2,kg", {}, [42]),
    ("from_node_id,to_node_id,capacity,dir_flag / p,q,40,0", {}, [80, 40]),
    ("from_node_id,to_node_id,VDF_cap1,VDF_cap2 / p,q,40,30", {}, [40, 30]),
    (",p,q,r / p,,40,1 / q,,,2 / r,,,", {}, [43, 86]),
]


@pytest.mark.parametrize(("text", "keys", "capacities"), LINK_DOUBTS)
def test_each_line_of_a_refusal_of_links_gives_its_reading(text, keys, capacities):
    assert [found[0] for found in with_each_line(scenario_of(text, **keys))] == capacities


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        *(
            (f"from,to,demand,{heading} / p,q,5,{cell}", [5])
            for heading, cell in (
                *(("CAGR", "8%"), ("peak factor", 1.4), ("hop limit", 2), ("via", "r")),
                *(("Max latency (ms)", 9), ("bidirectional", "yes"), ("protection", "1+1")),
            )
        ),
        ("from,to,demand,peak demand / p,q,5,8", [5, 8]),
        ("from,to,demand,scenario / p,q,5,dry / p,q,8,wet", [5, 13]),
        ("id,from,to,demand,view / 1,p,q,5,base / 2,p,q,8,high", [5, 13]),
        ("from,to,scenario,7:00,8:00 / p,q,dry,5,1 / p,q,wet,8,1", [13]),
        ("from,to,demand,direction / p,q,5,both", [5]),
        ("from,to,demand,Lauf / p,q,5,x / p,q,8,y", [5, 13]),
        ("demand id,from,to,demand / 3,p,q,5 / 3,p,q,5", [10]),
        ("from,to,demand,comment / p,q,2,750", [2]),
        ("from,to,load / p,q,5", [5]),
        (",p,q,qq / p,,5,3 GB", [5]),
        ("p,q,5,8", [5, 8]),
        ("p_q,q_p,p_z / 5,0,3", [5]),
    ],
)
def test_each_line_of_a_refusal_of_demands_gives_its_reading(text, amounts):
    assert [found[1] for found in with_each_line(scenario_of(demands=text))] == amounts


@pytest.mark.parametrize(
    ("capacity", "demand", "amount", "ratios"),
    [
        ("capacity", "demand (Mbps)", 20, [0.5, 0.0005]),
        ("capacity (Gbps)", "demand", 20000, [500, 0.5]),
        ("capacity (veh/h)", "demand (veh/day)", 20, [0.5]),
        ("hourly capacity", "daily trips", 20, [0.5]),
        ("capacity", "trips per day", 20, [0.5]),
        ("capacity (pcu/h)", "demand (Mbit/s)", 20, [0.5]),
    ],
)
def test_units_that_cannot_be_compared_are_refused(capacity, demand, amount, ratios):
    scenario = scenario_of(f"from,to,{capacity} / p,q,40", f"from,to,{demand} / p,q,{amount}")
    assert [b / a for a, b in with_each_line(scenario)] == pytest.approx(ratios)


def test_traffic_both_ways_over_links_that_state_no_direction():
    scenario = scenario_of("from,to,cap / p,q,4 / q,r,4 / r,p,4", "from,to,demand / p,q,1 / q,p,1")
    kinds = with_each_line(
        scenario, lambda s: RawScenario(s).settle().experiment.problem.network.links
    )
    assert kinds == ["duplex", "shared", "directed"]
    assert (
        "one-way" in RawScenario(scenario_of(demands="from,to,demand / q,p,1")).settle().assumed[0]
    )


@pytest.mark.parametrize(
    ("network", "demands"),
    [
        (TNTP.format(2), TRIPS.format(5)),
        (TNTP.format(1), TRIPS.format(9)),
        ("NODES 2 / 1 0 0 / 2 0 0 / EDGES 1 / e 0 1 1 40 1", "DEMANDS 2 / d 0 1 5"),
        ("LINKS ( / f ( 1 2 ) 20 / )", "DEMANDS ( / d ( 1 2 ) 1 5 3 / )"),
    ],
)
def test_a_file_that_is_cut_short_or_limits_paths_is_refused(network, demands):
    scenario = {
        "network": {"file": save("net.txt", network)},
        "demands": {"file": save("trips.txt", demands)},
    }
    assert with_each_line(scenario) == [(40, 5)]


def test_a_total_that_is_a_few_percent_off_is_an_assumption():
    scenario = load(save("n.tntp", TNTP.format(1)), save("t.tntp", TRIPS.format(5.2)))
    assert "says 5.2" in scenario.assumed[0]


@pytest.mark.parametrize(
    "narrowing", ["lanes / 1,7,1", "capacity / 1,7,9", "r_lanes_added / 1,7,-1"]
)
def test_a_segment_that_narrows_a_link_is_refused(narrowing):
    scenario = scenario_of("link_id,from_node_id,to_node_id,capacity,lanes / 7,p,q,20,2")
    save("segment.csv", "segment_id,link_id,lanes / 1,7,3")
    assert totals(scenario) == (40, 5)
    save("segment.csv", f"segment_id,link_id,{narrowing}")
    assert with_each_line(scenario) == [(40, 5)]


def test_other_refusals_give_each_of_their_readings():
    def demands(scenario):
        return contents(RawScenario(scenario).settle())[1]

    arrows = scenario_of(demands="from → to ↓,p,q / p,,5 / q,,", links="duplex")
    assert with_each_line(arrows, demands) == [[("p", "q", 5)], [("q", "p", 5)]]
    for kind, amount in (("cars", 2), ("vans", 7)):
        save(f"trips_{kind}.csv", f"from,to,demand / p,q,{amount}")
    files = scenario_of() | {"demands": {"file": "trips_*.csv"}}
    assert with_each_line(files) == [(40, 9), (40, 2)]
    street = nx.DiGraph([("p", "q", {"capacity": 40, "oneway": False})])
    assert with_each_line(scenario_of() | {"network": {"graph": street}}) == [(80, 5), (40, 5)]
    Path("node.csv").write_bytes(bytes(range(9)))
    assert with_each_line(scenario_of("from_node_id,to_node_id,capacity / p,q,40")) == [(40, 5)]


def test_a_site_that_is_down_or_has_a_capacity_is_refused():
    for column, cell in (("status", "down"), ("capacity", 3)):
        graph = nx.DiGraph([("p", "q", {"capacity": 40})])
        graph.nodes["q"][column] = cell
        assert with_each_line(scenario_of() | {"network": {"graph": graph}}) == [(40, 5)]


def test_a_priority_is_refused_only_where_some_traffic_must_give_way():
    def worth(scenario):
        return RawScenario(scenario).settle().experiment.problem.demands.worth.tolist()

    for cells, found in ((("gold", "bronze"), [[1, 1]]), ((3, 2), [[3, 2], [1, 1]])):
        text = "from,to,demand,priority / p,q,5,{} / q,p,5,{}".format(*cells)
        assert not RawScenario(scenario_of(demands=text, links="duplex")).settle().assumed
        assert with_each_line(scenario_of(ROAD, text, "most", links="duplex"), worth) == found


@pytest.mark.parametrize(
    ("goal", "columns", "found"),
    [
        ("cheapest", "cost,monthly cost / p,q,40,2,9", [[2], [9]]),
        ("cheapest", "length,price / p,q,40,2,9", [[9], [2]]),
        ("cheapest", "time,toll / p,q,40,2,9", [[9], [11], [2]]),
        ("cheapest", "cost / p,q,40,2 / q,r,40,", [[1, 1]]),
        ("equilibrium", "cost,travel time / p,q,40,2,9", [[2], [9]]),
        ("equilibrium", "cost,length,speed / p,q,40,2,9,3", [[2], [3]]),
    ],
)
def test_each_line_of_a_refusal_of_costs_gives_its_reading(goal, columns, found):
    assert totals(scenario_of(f"from,to,capacity,{columns}"))[1] == 5
    assert with_each_line(scenario_of(f"from,to,capacity,{columns}", goal=goal), costs) == found


def test_even_splits_go_by_a_metric_and_never_by_money():
    def lengths(scenario):
        network = RawScenario(scenario, with_metrics=True).settle().experiment.problem.network
        if "metric" in network.details.faults:
            raise pdrsim.InputError(network.details.faults["metric"])
        return network.path_lengths.tolist()

    both = "from,to,cap,latency,OSPF cost / p,q,40,7,3"
    assert lengths(scenario_of(both, columns={"cost": "latency"})) == [3]
    assert lengths(scenario_of()) == [1]
    assert with_each_line(scenario_of("from,to,cap,cost / p,q,40,7"), lengths) == [[7], [1]]


def test_prices_are_used_or_refused():
    def prices(scenario):
        offers = offers_of(RawScenario(scenario).settle().experiment.problem)
        return offers.prices.tolist() if offers.is_priced else None

    assert prices(scenario_of()) is None
    assert prices(scenario_of("from,to,cap_mbps,Price per Gbps / p,q,40,3000")) == [3]
    assert with_each_line(scenario_of("from,to,cap,capex / p,q,40,7"), prices) == [[7], None]
    setup = "LINKS ( / f ( p q ) 40 0 0 900 ( 10 7 ) / )"
    assert with_each_line(scenario_of() | {"network": {"file": save("n.txt", setup)}}, prices) == [
        [7]
    ]
    blank = "from,to,cap,upgrade cost,ceiling / p,q,40,7, / q,r,9,,{}"
    assert with_each_line(scenario_of(blank.format("")), prices) == [None]
    assert prices(scenario_of(blank.format(9))) == [7]


def test_one_refusal_names_every_doubt_and_keeps_the_keys_that_are_there():
    network = "from,to,size,reserved,lanes,spare,colour / p,q,40,1,2,3,red"
    keys = {"columns": {"capacity": "size"}, "ignore": ["colour"]}
    scenario = scenario_of(network, "from,to,demand,growth / p,q,5,2", **keys)
    said = cli("margin", write(scenario), status=2).stderr
    assert all(f'"{name}"' in said for name in ("reserved", "lanes", "spare", "growth"))
    assert "under network: columns: {capacity: size, lanes: lanes}\n" in said
    assert "under network: ignore: [colour, reserved, spare]\n" in said
    assert "under demands: ignore: [growth]\n" in said


def test_a_role_that_the_format_cannot_take_is_refused():
    with pytest.raises(pdrsim.InputError, match=r"columns\.status cannot be applied"):
        load(save("matrix.csv", ",p,q / p,,4 / q,4,"), columns={"status": "p"})


# What is assumed, and what is harmless.


def test_an_assumption_travels_with_every_answer():
    path = write(
        scenario_of("from,to,capacity,zeta / p,q,40,3") | {"start": "routed", "record": True}
    )
    for command in ("check", "margin", "upgrade", "sweep --each-failure", "run --out run.h5"):
        answer = json.loads(cli(*command.split(), path, "--json").stdout)
        assert "zeta" in json.dumps(
            answer if isinstance(answer, list) else answer.get("assumed", answer)
        )
    assert "zeta" in cli("info", "run.h5").stdout
    assert "zeta" in pdrsim.open("run.h5").summary.assumed[0]
    cli("report", path, "--out", "report.html")
    assert "zeta" in Path("report.html").read_text()


SHEET = {
    "Circuit ID": ["C-1", "C-2", "C-3"],
    "Site A": ["Ely", "Ely", "Rye"],
    "Site B": ["Rye", "Rye", "Bow"],
    "Capacity": [40, 40, 12.5],
    "Owner": ["Us", "Carrier 2", "Us"],
    "Length (km)": [81.5, 90, 7],
    "Install date": ["2019-04-01", "2021-07-15", "2020-01-31"],
    "Date": ["01/04/2019", "15/07/2021", "31/01/2020"],
    "Status date": ["2024-01-05", "2024-01-05", "2024-02-01"],
    "Cost centre": [4711, 4711, 4712],
    "Year built": [2019, 2021, 2020],
    "State": ["TX", "OK", "ON"],
    "A lat": [52.4, 52.4, 50.9],
    "Cable type": ["G.652", "G.655", "G.652"],
    "Remarks": ["renew, 2031", "", "was down in May"],
}
ORDERS = {
    "Order no": [7, 8],
    "From": ["Ely", "Ely"],
    "To": ["Bow", "Bow"],
    "Demand": [3, 4],
    "Customer": ["Mill", "Bank"],
    "Class": ["voice", "data"],
    "Last updated": ["2025-01-03", "2025-02-11"],
    "Notes": ["", "2 sites"],
}


@pytest.mark.parametrize("goal", ["fit", "cheapest"])
def test_an_ordinary_sheet_gets_no_refusal(goal):
    scenario = {"network": {"table": SHEET, "links": "duplex"}, "demands": {"table": ORDERS}}
    found = RawScenario(scenario | {"goal": goal}).settle()
    assert contents(found) == (
        [("Ely", "Rye", 40), ("Ely", "Rye", 40), ("Rye", "Bow", 12.5)],
        [("Ely", "Bow", 7)],
    )
    assert len(found.assumed) == (goal == "cheapest")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.csv", {}),
        ("a.csv.gz", {"index": True, "quoting": 1}),
        ("a.csv", {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"}),
        ("a.txt", {"sep": "\t", "encoding": "utf-16"}),
        ("a.dat", {"sep": "|", "encoding": "utf-8-sig"}),
        ("a.xlsx", {"startrow": 2, "startcol": 1}),
        ("a.parquet", {}),
    ],
)
def test_an_ordinary_sheet_is_the_same_however_it_is_saved(name, options):
    table = pd.DataFrame(SHEET).replace("Bow", "Bodø")
    saver = {"a.xlsx": table.to_excel, "a.parquet": table.to_parquet}.get(name, table.to_csv)
    saver(name, **{"index": False, **options})
    scenario = load(name, links="duplex")
    assert contents(scenario)[0] == [("Ely", "Rye", 40), ("Ely", "Rye", 40), ("Rye", "Bodø", 12.5)]
    assert not scenario.assumed


def test_check_says_nothing_of_what_is_meant():
    offered = check(RawScenario(scenario_of("from,to,cap / p,q,40 / q,r,0")))
    crowded = check(
        RawScenario(
            scenario_of("from,to,cap,free_flow_time,b,power / p,q,1,2,0.1,4", goal="equilibrium")
        )
    )
    assert offered.doubts == offered.assumed == crowded.doubts == crowded.assumed == []


def test_a_table_with_no_header_may_have_no_capacities():
    keys = {"columns": {"cost": "column 3", "capacity": False}, "capacity": 9}
    scenario = scenario_of(
        "Ely,Rye,2 / Rye,Bow,5", "from,to,demand / Ely,Bow,1", "cheapest", **keys
    )
    assert (costs(scenario), totals(scenario)) == ([2, 5], (18, 1))


def test_a_table_under_file_is_pointed_to_table():
    with pytest.raises(pdrsim.InputError, match="table:"):
        load(pd.DataFrame(np.ones((2, 3))))
