"""Capacities and demands in different units."""

import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.inputs.formats.reading import contents, load, save

MEGABITS = "from,to,demand_mbps / a,b,500"


def ratio(links, demands, **keys):
    found = contents(load(save("links.csv", links), save("demands.csv", demands), **keys))
    return found[0][0][2] / found[1][0][2]


@pytest.mark.parametrize(
    "links",
    [
        *(f"from,to,cap / a,b,{text}" for text in ("2G", "2 Gbps", "2 Gb/s", "2GbE", "250 MB/s")),
        "from;to;cap / a;b;0,002 Tbit/s / b;c;1,5 Gbit/s",
        "from,to,Capacity (Gbit/s) / a,b,2",
        "from,to,capacityKbps / a,b,2000000",
        "from,to,cap,unit / a,b,2,Gbps / b,c,100,Mbps",
        "from,to,cap / ,,Gbit/s / a,b,2",
        "from,to,cap_gbps / a,b,2 / b,c,100M",
        "a b 2 Gbps / b c 100 Mbps",
        "Gbit/s,a,b / a,0,2 / b,2,0",
    ],
)
def test_units_are_converted_wherever_they_stand(links):
    assert ratio(links, MEGABITS) == pytest.approx(4)


def test_a_number_with_no_unit_is_never_guessed_in_silence():
    bare, mixed = "from,to,demand / a,b,500", "from,to,cap / a,b,2G / b,c,100M"
    with pytest.raises(pdrsim.InputError, match="network: unit: Mbit/s"):
        ratio("from,to,cap / a,b,2G", bare)
    alike = load(save("links.csv", "from,to,cap / a,b,800G"), "demands.csv")
    assert "taken to be in Gbit/s" in alike.assumed[0]
    for links, demands in ((mixed, bare), ("from,to,cap / a,b,2G / b,c,100", MEGABITS)):
        with pytest.raises(pdrsim.InputError, match=r"network(\.|: )unit"):
            ratio(links, demands)
        assert ratio(links, demands, unit="Mbps") == 4
    with pytest.raises(pdrsim.InputError, match="cannot be converted"):
        ratio("from,to,capacity (veh/h) / a,b,2", "from,to,trips (veh/day) / a,b,5")


@pytest.mark.parametrize("scale", [0.001, 0.03, 2, 1000])
def test_demands_are_converted_and_then_scaled(scale):
    network = save("links.csv", "from,to,cap_gbps / a,b,2")
    demands = {"file": save("demands.csv", MEGABITS), "scale": scale}
    problem = RawScenario({"network": network, "demands": demands}).settle().experiment.problem
    assert problem.amounts == pytest.approx([0.5 * scale])


def test_a_scenario_may_write_units_too():
    network = {"edges": [["a", "b", "2G"], ["b", "c"]], "capacity": "100 Mbps"}
    scenario = RawScenario({"network": network, "demands": {"list": [["a", "b", "500M"]]}}).settle()
    assert contents(scenario) == ([("a", "b", 2), ("b", "c", 0.1)], [("a", "b", 0.5)])
