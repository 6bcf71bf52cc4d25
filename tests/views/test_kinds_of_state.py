"""Counts, arrays and ports' state are shown as they are held, whatever the commodities number."""

import json
import math

import numpy as np
import pytest

import pdrsim
from tests.helpers import SCENARIOS, cli, inline, record, rounds
from tests.views.pages import assert_quiet, choose, find, hover, show

LARGE = 2**40 + 1  # A float32 cannot hold it.


class Exit(pdrsim.Port):
    visits: int
    offer: pdrsim.Row
    pair: pdrsim.Array = pdrsim.state(0.0, length=2)


class Host(pdrsim.Vertex):
    count: int = pdrsim.state(LARGE)
    distance: pdrsim.Row = pdrsim.state(math.inf)
    recent: pdrsim.Array = pdrsim.state(0.0, length=2)  # There are two commodities too.

    def step(self):
        self.count += 1
        self.recent[0], self.recent[1] = self.degree, -self.round
        for edge in self.edges:
            edge.port.visits += 1 + edge.outgoing
            edge.port.pair[1] = edge.capacity
            for k in self.commodities:
                edge.port.offer[k] = self.height[k]


class Wire(pdrsim.Edge):
    window: pdrsim.Array = pdrsim.state(0.5, length=3)

    def step(self):
        self.window[2] = self.tail.recent[1] + (self.tail.count - self.head.count)
        for k in self.commodities:
            if self.tail.distance[k] > 0:
                self.flow[k] += (self.tail.port.offer[k] - self.head.port.offer[k]) / 2


@pytest.fixture
def frame():
    edges, demands = [["a", "b", 4], ["b", "c", 3], ["a", "c", 1]], [["a", "c", 2], ["b", "c", 1]]
    rule = pdrsim.Rule(vertex=Host, edge=Wire, port=Exit)
    record(inline(edges, demands, rule=rule, stop=rounds(8)), every=4)
    with pdrsim.open("run.h5", trust=True) as run:
        return run[6]


def test_histories_and_datasets_give_an_array_an_axis_of_its_own(frame):
    with pdrsim.open("run.h5", trust=True) as run:
        dataset = run.to_xarray()
        for name, values in {**frame.vertex_state, **frame.edge_state}.items():
            for history in (run.history(name), dataset[name].values):
                np.testing.assert_array_equal(history[6], values, strict=True)
        assert dataset["recent"].dims == ("round", "vertex", "recent_entry")
        assert dataset["tail_offer"].dims == ("round", "edge", "commodity")
        assert dataset["window"].isel(round=6, edge=1, window_entry=2) == -5
        assert run.history("head_pair", edge=("b", "c"))[6].tolist() == [0, 3]
        with pytest.raises(pdrsim.InputError, match="does not go by commodity"):
            run.history("recent", commodity="a")


def test_inspect_keeps_arrays_out_of_the_table_of_commodities(frame):
    def words(*agent):
        return " ".join(cli("inspect", "run.h5", "--round", 6, "--trust", *agent).stdout.split())

    count, visits = frame.vertex_state["count"][1], frame.edge_state["tail_visits"][1]
    assert count > LARGE and f"count = {count}, recent = [2, -6]" in words("--vertex", "b")
    text = words("--edge", "b", "c")
    for part in ("window = [0.5, 0.5, -5]", f"tail_visits = {visits}", "head_pair = [0, 3]"):
        assert part in text
    assert f"From b it heard count = {count - 1}, recent = [2, -5]" in text
    table = text.partition("Commodity")[2]
    assert "tail_offer" in table and "pair" not in table and "recent" not in table
    state = json.loads(words("--edge", "b", "c", "--json"))["state"]
    assert state == {name: values[1].tolist() for name, values in frame.edge_state.items()}


def test_the_player_shows_every_kind(browser, frame):
    element = show(browser, "--trust")
    browser.execute_script("player.seekRound(6)")
    for name, value in (
        ("count", frame.vertex_state["count"][0]),
        ("recent[1]", -6),
        ("distance", "∞"),
    ):
        choose(browser, "vertex-colour", f"State: {name}")
        assert hover(browser, "player.map.points[0]") == f"a\n{name} {value}"
    choose(browser, "edge-colour", "State: head_pair[1]")
    assert element("edge-ticks").text.split() == ["0", "2", "4"]
    find(browser, "commodity", "b\n")
    find(browser, "agent", "b->c\n")
    lines = element("moves").text.split("\n")
    assert f"tail_offer (b) {frame.edge_state['tail_offer'][1, 1]:.4g}" in lines
    assert "window[2] -5" in lines
    assert_quiet(browser)


def test_a_supply_that_the_vertices_set_is_in_the_players_imbalances(browser):
    keys = {"record": {"file": "run.h5", "every": 10}, "stop": rounds(30)}
    pdrsim.run(SCENARIOS / "kelly.yaml", set=keys)
    show(browser)
    shown = browser.execute_script(
        "return [...player.runs[0].values('imbalances', player.frame, 1)]"
    )
    with pdrsim.open("run.h5") as run:
        np.testing.assert_array_equal(np.float32(shown), run[-1].imbalance[:, 0])


def test_inspect_shows_each_port_of_a_vertex(frame):
    text = cli("inspect", "run.h5", "--round", 6, "--vertex", "b", "--trust").stdout
    heading, *rows = text.partition("\nEdge ")[2].splitlines()
    assert "port.visits" in heading and "port.offer (" in heading and "port.pair (" not in heading
    for edge, end, name, pair in ((0, "head", "a → b", "[0, 4]"), (1, "tail", "b → c", "[0, 3]")):
        (row,) = (row for row in rows if row.startswith(name))
        assert str(frame.edge_state[f"{end}_visits"][edge]) in row.split() and pair in row


def test_inspect_shows_what_is_asked_of_a_vertex_that_sets_its_supply():
    pdrsim.run(SCENARIOS / "kelly.yaml", set={"record.file": "run.h5", "stop": rounds(30)})
    assert "Asked" in cli("inspect", "run.h5", "--vertex", "a", "--trust").stdout
    record(inline([["a", "b", 2]], [["a", "b", 1]], stop=rounds(3)), "plain.h5")
    assert "Asked" not in cli("inspect", "plain.h5", "--vertex", "a").stdout
