"""What transport planners keep: GMNS, AequilibraE's tables, TNTP's factors and OMX's lookups."""

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.inputs.formats.reading import contents, links, load, save

ENDS = "from_node_id,to_node_id"


def costs(text, goal="equilibrium", demands=None, name="link.csv", **keys):
    scenario = {"network": {"file": save(name, text), **keys}, "demands": demands or {"list": []}}
    return RawScenario({**scenario, "goal": goal}).settle().experiment.problem.network.costs


@pytest.mark.parametrize(
    ("heading", "uses", "keys", "kept"),
    [
        ("allowed_uses", ["auto", '"walk, bike"', "", "ALL", "NaN"], {}, [1, 3, 4, 5]),
        ("allowed_uses", ["bike;auto", "WALK", "sov"], {}, [1, 3]),
        ("allowed_uses", ["auto", "walk;bike", ""], {"use": "bike"}, [2, 3]),
        ("allowed_uses", ["auto", "walk"], {"use": "all"}, [1, 2]),
        ("allowed_uses", ["", "walk"], {}, [1]),
        ("modes", ["ct", "wb", "tcw", "T"], {}, [1, 3]),
        ("modes", ["ct", "wb", "T"], {"use": "t"}, [1]),
    ],
)
def test_traffic_keeps_to_the_links_that_allow_it(heading, uses, keys, kept):
    rows = " / ".join(f"0,{n},{n},{use}" for n, use in enumerate(uses, 1))
    for ends in (ENDS, "a_node,b_node"):
        found = links(f"{ends},capacity,{heading} / {rows}", **keys)
        assert [capacity for *_, capacity in found] == kept


def test_uses_that_are_not_understood_are_not_guessed():
    text = f"{ENDS},capacity,allowed_uses / 1,2,5,motor / 2,3,6,pedal"
    with pytest.raises(pdrsim.InputError, match="use: motor"):
        links(text)
    with pytest.raises(pdrsim.InputError, match='Did you mean "motor"'):
        links(text, use="motr")
    save("use_group.csv", 'use_group,uses / motor,"auto, truck" / pedal,bike')
    assert links(text) == [("1", "2", 5)]


def test_a_footpath_needs_no_numbers():
    text = (
        f"{ENDS},length,lanes,capacity,free_speed,allowed_uses / 1,2,6,1,9,30,auto / 2,1,6,,,,walk"
    )
    assert costs(text)[0].tolist() == [0.2]


def test_centroids_are_closed_even_if_that_strands_traffic():
    save("node.csv", "node_id,node_type / 1,centroid / 2,centroid / 3,centroid / 4,")
    trips = save("demand.csv", "o_zone_id,d_zone_id,volume / 1,3,5")

    def zones(rows, **keys):
        scenario = load(save("link.csv", f"{ENDS},capacity / {rows}"), trips, **keys)
        return scenario.experiment.problem.network.zones.sum(), scenario.understood

    through, around = "1,2,9 / 2,3,9", "1,2,9 / 2,3,9 / 1,4,1 / 4,3,1"
    assert zones(around)[0] == zones(through)[0] == zones(through, through_zones=False)[0] == 3
    assert zones(around, through_zones=True)[0] == 0
    stranded = pdrsim.margin(
        {"network": save("link.csv", f"{ENDS},capacity / {through}"), "demands": trips}
    ).stranded
    assert stranded == [["1", "3"]]


def test_the_vdf_columns_give_the_whole_links_delay():
    text = (
        f"{ENDS},length,lanes,capacity,free_speed,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1"
        " / 1,2,4,3,700,60,7,900,0.5,2 / 2,3,4,2,400,60,,,NaN,NaN"
    )
    assert links(text) == [("1", "2", 900), ("2", "3", 800)]
    np.testing.assert_equal(costs(text), [[7, 4], [7, 4], [0.5, np.nan], [2, np.nan]])
    with pytest.raises(pdrsim.InputError, match="capacity: VDF_cap2"):
        links(f"{ENDS},VDF_cap1,VDF_cap2 / 1,2,5,6")


@pytest.mark.parametrize("placeholder", ["0", "", "NaN"])
def test_an_empty_cost_column_is_no_cost(placeholder):
    text = f"{ENDS},capacity,length,free_speed,cost,toll / 1,2,9,5,20,{placeholder},NaN"
    assert costs(text, toll_weight=2)[0].tolist() == [0.25]
    assert costs(f"from,to,cap,cost,time / a,b,1,{placeholder},3")[0].tolist() == [3]


def test_lengths_and_speeds_follow_the_config():
    text = f"{ENDS},capacity,length,free_speed / 1,2,9,5000,20"
    assert costs(text)[0].tolist() == [250]
    save("config.csv", "long_length,speed / meter,kph")
    assert costs(text)[0].tolist() == [0.25]
    save("config.csv", "long_length,speed / furlong,kph")
    with pytest.raises(pdrsim.InputError, match="furlong"):
        costs(text)


def test_the_lanes_of_a_street_are_those_of_its_narrowest_stretch():
    text = """u,v,lanes / a,b,"['4', '2']" / b,c,3;5"""
    assert links(text, capacity=10, columns={"lanes": "lanes"}) == [("a", "b", 20), ("b", "c", 30)]


def test_tntp_states_its_cost_factors_in_either_file():
    net = (
        "<NUMBER OF NODES> 2 / <NUMBER OF LINKS> 1 / {} / <END OF METADATA> / 1 2 9 4 5 1 1 0 30 ;"
    )
    trips = {"file": save("t.tntp", "<TOLL FACTOR> 0.1 / <END OF METADATA> / Origin 1 / 2 : 1;")}

    def cost(tag, **keys):
        return costs(net.format(tag), "cheapest", trips, "n.tntp", **keys)[0, 0]

    assert cost("<DISTANCE FACTOR> 0.5") == 5 + 3 + 2
    assert cost("<DISTANCE FACTOR> 0.5", toll_weight=0) == 5 + 2
    with pytest.raises(pdrsim.InputError, match=r"network\.toll_weight"):
        cost("<TOLL FACTOR> 0.2")


def test_omx_zones_with_no_names_of_their_own():
    with h5py.File("trips.omx", "w") as file:
        file["data/am"], file["lookup/district"] = [[np.nan, 5], [0, 0]], [2, 2]
    network = save("link.csv", f"{ENDS},capacity / 8,1,9 / 1,2,9 / 2,9,9")
    assert contents(load(network, "trips.omx"))[1] == [("1", "2", 5)]
    save("node.csv", "node_id,zone_id / 8,8 / 9,9")
    with pytest.raises(pdrsim.InputError, match="demands: names: zones"):
        load(network, "trips.omx")
    assert contents(load(network, {"file": "trips.omx", "names": "zones"}))[1] == [("8", "9", 5)]


def test_sioux_falls_has_one_equilibrium_in_both_formats(data):
    for network, demands in (
        ("gmns/SiouxFalls/link.csv", "gmns/SiouxFalls/demand.csv"),
        ("tntp/SiouxFalls_net.tntp", "tntp/SiouxFalls_trips.tntp"),
    ):
        scenario = {"network": data / network, "demands": data / demands, "goal": "equilibrium"}
        result = pdrsim.run({**scenario, "start": "routed", "record": False, "stop": {"gap": 1e-6}})
        assert result.mean_cost == pytest.approx(20.74, abs=0.005)
