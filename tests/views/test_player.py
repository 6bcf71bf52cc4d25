"""What the player draws, checked against the trajectory as Python reads it."""

import json
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from pdrsim.trajectory.few_commodities import NotSeparable, last_separable_round, separate_rounds
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import whole_part
from tests.helpers import CHURN, ROUGH, cli, grid, inline, record, rounds
from tests.views.pages import assert_quiet, choose, find, hover, show

MINE = Path(__file__).parent / "rules_with_state.py"
EDGES = [["Århus", "Bergen", 4], ["Bergen", "Berg", 4], ["Århus", "Berg", 2], ["Berg", "Oslo", 9]]
DEMANDS = [["Århus", "Oslo", 5], ["Bergen", "Berg", 0.5]]
METRICS = {"backlog": f"{MINE}:backlog", "peak": {"name": f"{MINE}:peak_load", "every": 5}}
# After its failure this does not fit, and the agents carry less of it than the proof routes.
TIGHT = inline(
    [["s", "a", 10], ["a", "t", 6], ["s", "t", 5]],
    [["s", "t", 7]],
    events=[{"round": 30, "fail": ["s", "t"]}],
)


def middle(edge):
    return f"(([a, b, c, d]) => [(a + c) / 2, (b + d) / 2])(player.map.segments[{edge}])"


def drawn(browser):
    """The arguments with which the map is drawn, and the width that each edge gets."""
    return browser.execute_script(
        """const { map } = player, found = { widths: [] };
        map.draw = (edges, vertices, marked) => {
          Object.assign(found, { edges: edges.shades, vertices: vertices?.shades, marked });
          NetworkMap.prototype.draw.call(map, edges, vertices, marked, -1);
        };
        map.widthOf = (edge, ...rest) =>
          (found.widths[edge] = NetworkMap.prototype.widthOf.call(map, edge, ...rest));
        player.draw();
        return found"""
    )


def in_page(browser, key, layer):
    script = "return [...player.runs[0].values(arguments[0], player.frame, arguments[1])]"
    return np.array(browser.execute_script(script, key, layer), float)


def assert_follows(shades, values):
    in_order = np.array(shades)[np.argsort(values)]
    assert (np.diff(in_order) >= 0).all() and in_order[-1] > in_order[0]


def test_names_are_found_as_they_are_typed(browser):
    record(inline(EDGES, DEMANDS, stop=rounds(9)))
    element = show(browser)
    assert find(browser, "agent", "berg")[:3] == ["Berg", "Bergen", "Bergen → Berg (edge 1)"]
    assert element("agent-name").text == "Berg"
    element("agent").send_keys("e")
    assert element("agent-name").text == "Bergen"
    element("agent").send_keys("\n")
    assert find(browser, "agent", "arhus->berg ")[0] == "Århus → Bergen (edge 0)"
    element("agent").send_keys("\n")
    assert find(browser, "agent", "Rome 0") == ["No name matches."]
    assert element("play").text == "Play"  # The space was typed, and was no shortcut.
    element("agent").send_keys("\n")
    assert find(browser, "commodity", "gen") == ["Bergen"]
    assert "Flow of Bergen" in hover(browser, middle(1))
    assert_quiet(browser)


def test_a_commodity_is_drawn_by_its_own_flow(browser):
    record(inline(EDGES, DEMANDS, merge="destination", stop=rounds(60)))
    with pdrsim.open("run.h5") as run:
        flow = run[-1].flow[:, run.commodity_names.index("Oslo")]
    show(browser)
    by_capacity = drawn(browser)["widths"]
    find(browser, "commodity", "Oslo\n")
    assert_follows(by_capacity, [edge[2] for edge in EDGES])
    for values in ("edges", "widths"):
        assert_follows(drawn(browser)[values], flow)
    assert browser.execute_script("return player.page.ends[0]") == {"sources": [0], "targets": [3]}


def test_the_map_takes_the_colours_of_any_state_and_the_page_has_the_metrics(browser):
    scenario = inline(EDGES, DEMANDS, rule=f"{MINE}:rule", metrics=METRICS, stop=rounds(12))
    record(scenario, every=4)
    element = show(browser)  # Without --trust, state is in the stored frames.
    with pdrsim.open("run.h5") as run:
        frame, delivered, peak = run[8], run.delivered, run.history("peak")
        browser.execute_script("player.seekRound(7)")
        assert element("round").text == "Round 7 of 12" and "--trust" in element("subset").text
        figures = element("measures").text.split("\n")
        assert figures[::2] == ["Delivered by the agents", "backlog", "peak"]
        assert float(figures[1].rstrip("%")) == pytest.approx(100 * delivered[7], abs=0.01)
        assert float(figures[5]) == pytest.approx(peak[5], rel=1e-3)

        choose(browser, "edge-colour", "State: trust")
        assert element("round").text == "Round 8 of 12"
        assert_follows(drawn(browser)["edges"], frame.edge_state["trust"])
        choose(browser, "vertex-colour", "State: starved")
        assert_follows(drawn(browser)["vertices"], frame.vertex_state["starved"])
        assert element("vertex-ticks").text.split() == ["false", "true"]
        choose(browser, "vertex-colour", "State: steps")
        steps = frame.vertex_state["steps"][0]
        assert hover(browser, "player.map.points[0]") == f"Århus\nsteps {steps}"
        choose(browser, "vertex-colour", "State: queue")
        find(browser, "commodity", "Bergen\n")
        queue = frame.vertex_state["queue"][:, 1]
        assert_follows(drawn(browser)["vertices"], queue)
        np.testing.assert_array_equal(in_page(browser, "vertex/queue", 2), queue)
    assert_quiet(browser)


def test_the_proofs_routing_is_told_from_the_agents_flow(browser):
    result = record(TIGHT)
    element = show(browser)
    with pdrsim.open("run.h5") as run:
        own, proved = run[-1].load[1], result.edge_table()["load"][1]
    assert own < proved == 7
    assert "in the proof's routing" in element("culprits").text
    assert "agents' own flow" in element("whose").text and drawn(browser)["marked"] == []
    assert f"Load {own:.4g} of 6" in hover(browser, middle(1))
    element("switch").click()
    assert "proof's routing" in element("whose").text and drawn(browser)["marked"] == [1]
    assert f"Load {proved:.4g} of 6 in the proof's routing" in hover(browser, middle(1))
    browser.execute_script("player.seekRound(5)")
    assert "agents' own flow" in element("whose").text
    assert_quiet(browser)


@pytest.mark.parametrize(
    ("model", "overload"),
    [
        ({}, lambda congestion: congestion),
        ({"congestion": {"name": "linear", "gain": 3}}, lambda congestion: congestion / 3),
        ({"congestion": {"name": "power", "exponent": 0.5}}, np.square),
        ({"capacity": "hard"}, lambda congestion: 0),
    ],
)
def test_a_congestion_below_capacity_is_put_down_to_the_headroom(model, overload):
    rule = {"name": "wave", "headroom": 0.4, "fading": 1e9}
    record(inline([["s", "t", 6]], [["s", "t", 4]], model=model, rule=rule, stop=rounds(40)))
    seen = json.loads(cli("inspect", "run.h5", "--edge", "s", "t", "--json").stdout)
    assert seen["congestion"] > 0 and seen["load"] < 6
    assert seen["headroom"] == pytest.approx(0.4 * 6, rel=1e-3)
    assert seen["load"] - overload(seen["congestion"]) == pytest.approx(3.6, rel=1e-3)
    assert "headroom of 2.4, or 40.0%" in cli("inspect", "run.h5", "--edge", "s", "t").stdout
    assert "headroom" in cli("inspect", "run.h5", "--vertex", "s").stdout
    assert "headroom" in cli("replay", "run.h5", "--round", 40).stdout


def test_a_rule_with_no_headroom_names_none():
    record(inline([["s", "t", 3]], [["s", "t", 4]], rule="eso", stop=rounds(40)))
    assert "headroom" not in cli("inspect", "run.h5", "--edge", "s", "t").stdout


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"rule": "eso", "churn": CHURN},
        {"links": "shared", "messages": ROUGH, "merge": "destination"},
        {"start": "routed", "model": {"capacity": "hard"}, "churn": CHURN, "merge": "none"},
    ],
)
def test_a_few_commodities_recomputed_alone_have_the_runs_flow(keys):
    record(grid(4, 14, scale=3, stop=rounds(50), **keys), every=25)
    with StoredRun("run.h5") as stored, pdrsim.open("run.h5") as run:
        assert run.history("congestion").max() > 0.1
        seen = []
        for stepper in separate_rounds(stored, [1, 4], [0, 7, 31, 50]):
            seen.append(stepper.round)
            flow = run[stepper.round].flow[:, [1, 4]]
            np.testing.assert_allclose(whole_part(stepper, "frames/flow"), flow, atol=2e-4)
    assert seen == [0, 7, 31, 50]


def test_commodities_are_recomputed_as_far_as_the_congestions_go_and_no_event_is_unchecked():
    for events, last in (([], 44), ([{"round": 33, "fail": [0, 1]}], 33)):
        record(grid(4, 14, scale=3, events=events, stop=rounds(50)), every=25)
        with StoredRun("run.h5") as stored, pdrsim.open("run.h5") as run:
            stored.history_length = 45
            assert last_separable_round(stored) == last
            (flow,) = (whole_part(s, "frames/flow") for s in separate_rounds(stored, [2], [last]))
            np.testing.assert_allclose(flow, run[last].flow[:, [2]], atol=2e-4)


def test_commodities_that_cannot_be_recomputed_alone_are_found_out():
    record(grid(4, 14, scale=3, rule="gdm", stop=rounds(30)), every=25)
    with StoredRun("run.h5") as stored, pytest.raises(NotSeparable):
        list(separate_rounds(stored, [1], [7]))


@pytest.mark.parametrize(
    ("rule", "flags"), [("wave", ()), ("gdm", ()), ("gdm", ("--commodity", 7))]
)
def test_a_large_runs_page_holds_its_largest_commodities(browser, monkeypatch, rule, flags):
    monkeypatch.setattr("pdrsim.views.scene.LARGE_FRAME", 100)
    monkeypatch.setattr("pdrsim.views.page.player.BUDGET", budget := 6e4)
    result = record(grid(5, 90, rule=rule, stop=rounds(80)), every=50)
    show(browser, *flags)
    page = browser.execute_script("return player.page")
    (packed,) = page["runs"]
    assert sum(map(len, packed["loads"] + packed["details"])) <= budget * 4 / 3
    detailed = [page["rounds"][frame] for frame in page["detailed"]]
    assert (detailed == [0, 50, 80]) == (rule == "gdm" and not flags)

    demands, sent = result.demand_table(), dict.fromkeys(page["commodities"] + page["absent"], 0)
    for source, asked in zip(demands["source"], demands["asked"], strict=True):
        sent[source] += asked
    if not flags:
        assert [sent[name] for name in page["commodities"]] == sorted(sent.values())[:-11:-1]
    assert any("not in this page" in line for line in find(browser, "commodity", page["absent"][0]))
    browser.find_element("id", "commodity").send_keys("\n")
    find(browser, "commodity", f"{page['commodities'][-1]}\n")
    browser.execute_script(f"player.seekRound({detailed[-2]})")
    with pdrsim.open("run.h5") as run:
        frame, column = run[detailed[-2]], run.commodity_names.index(page["commodities"][-1])
    for key, values in (("flows", frame.flow), ("imbalances", frame.imbalance)):
        shown, own = in_page(browser, key, len(page["commodities"])), values[:, column]
        np.testing.assert_allclose(shown, own, rtol=5e-3, atol=1e-3 * np.abs(own).max())
    np.testing.assert_array_equal(in_page(browser, "loads", 0), frame.load)
    assert_quiet(browser)


def test_no_road_of_a_crowded_map_is_thinner_than_a_pixel(browser):
    record(grid(45, 3, capacity=(1, 1000), stop=rounds(3)))
    show(browser)
    assert (
        browser.execute_script("return player.map.crowded") and min(drawn(browser)["widths"]) >= 1
    )
