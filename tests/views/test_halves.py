"""An edge's figures are those of the half of a zone, or the helper, to which it is attached."""

import json
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.helpers import cli, record, rounds
from tests.views.pages import assert_quiet, find, show

# The vertices 1 to 3 are zones.
EDGES = [(1, 4), (4, 1), (2, 5), (5, 2), (3, 4), (5, 3), (4, 5), (5, 4), (1, 2)]
DEMANDS = [[1, 2, 3000], [2, 1, 4], [3, 1, 2], [1, 3, 5]]
FORMS = [{}, {"merge": "destination"}, {"links": "shared"}]
PORTS = """
import pdrsim


class Ticket(pdrsim.Port):
    mark: float


class Host(pdrsim.Vertex):
    def step(self):
        for edge in self.edges:
            edge.port.mark = self.degree


class Idle(pdrsim.Edge):
    def step(self):
        pass


rule = pdrsim.Rule(vertex=Host, edge=Idle, port=Ticket)
"""


def record_roads(links="directed", merge="origin", every=1, **keys):
    lines = ["<NUMBER OF NODES> 5", "<FIRST THRU NODE> 4", "<END OF METADATA>"]
    lines += [f"{tail} {head} 2000 1 1 0.15 4 0 0 1 ;" for tail, head in EDGES]
    Path("roads_net.tntp").write_text("\n".join(lines))
    network = {"file": "roads_net.tntp", "links": links}
    if links == "shared":
        network["columns"] = {"direction": False}
    demands = {"list": DEMANDS, "merge": merge}
    record({"network": network, "demands": demands, "stop": rounds(12), **keys}, every=every)


def inspected(*agent, round=8):
    return json.loads(cli("inspect", "run.h5", "--round", round, *agent, "--json").stdout)


def heights_of_ends(run, round):
    """For directed edges, where a height is the imbalance over the degree of the same half."""
    names, frame = run.vertex_names, run[round]
    tails, heads = np.array([[names.index(str(end)) for end in edge] for edge in EDGES]).T
    is_zone = np.array([int(name) < 4 for name in names])
    heads = heads + len(names) * is_zone[heads]
    asked = frame.asked
    imbalance = np.vstack([np.maximum(asked, 0), np.minimum(asked, 0)])
    np.add.at(imbalance, heads, frame.flow)
    np.subtract.at(imbalance, tails, frame.flow)
    degrees = np.bincount(np.append(tails, heads))
    return [imbalance[ends] / degrees[ends, np.newaxis] for ends in (tails, heads)]


def drops_in_page(browser, key, round):
    script = """const [run] = player.runs, { page } = player;
    const frame = page.rounds.indexOf(arguments[1]);
    return page.tails.map((_, edge) => page.commodities.map((_, k) =>
      String(+run.drop(arguments[0], edge, frame, k + 1))))"""
    return np.array(browser.execute_script(script, key, round), float)


@pytest.mark.parametrize("merge", ["origin", "destination", "none"])
@pytest.mark.parametrize("every", [1, 5])
def test_an_edge_has_the_heights_of_its_own_halves(browser, merge, every):
    record_roads(merge=merge, every=every)
    with pdrsim.open("run.h5") as run:
        (at_tails, at_heads), congestion = heights_of_ends(run, 7), run[7].congestion
    for edge, ends in enumerate(EDGES):
        seen, difference = inspected("--edge", *ends), at_tails[edge] - at_heads[edge]
        assert seen["tail_height"] == pytest.approx(at_tails[edge], abs=1e-3)
        assert seen["head_height"] == pytest.approx(at_heads[edge], abs=1e-3)
        expected = difference - congestion[edge]
        assert seen["potential_difference"] == pytest.approx(expected, abs=1e-3)
    show(browser)
    np.testing.assert_allclose(drops_in_page(browser, "heights", 7), at_tails - at_heads, atol=1e-3)
    assert_quiet(browser)


@pytest.mark.parametrize("keys", FORMS)
@pytest.mark.parametrize("is_large", [False, True])
def test_the_player_has_the_drops_that_an_edge_heard(browser, monkeypatch, keys, is_large):
    record_roads(every=6, **keys)
    if is_large:
        monkeypatch.setattr("pdrsim.views.scene.LARGE_FRAME", 1)
    show(browser)
    drops = {name: drops_in_page(browser, f"{name}s", 7) for name in ("height", "message")}
    for edge in range(len(drops["height"])):
        seen = inspected("--edge-number", edge)
        for name, own in drops.items():
            ends = np.array([seen[f"{end}_{name}"] for end in ("tail", "head")])
            allowed = 1e-3 + is_large * (np.abs(ends).sum(axis=0) / 256 + 1)
            assert (np.abs(own[edge] - (ends[0] - ends[1])) <= allowed).all()


def test_a_zone_says_which_half_it_shows_and_what_the_other_carries():
    record_roads(stop=rounds(40))
    with pdrsim.open("run.h5") as run:
        flows, own = np.array([frame.flow for frame in run]), np.array(run.commodity_names) == "1"
    outflows, inflows = (flows[:, np.array(EDGES)[:, end] == 1].sum(axis=1) for end in (0, 1))
    others = np.where(own, inflows, outflows)
    round = others.max(axis=1).argmax()
    zone = inspected("--vertex", 1, round=round)["zone"]
    assert zone["half"] == np.where(own, "leaving", "arriving").tolist()
    assert zone["flow_at_other_half"] == pytest.approx(others[round])
    assert max(zone["flow_at_other_half"]) > 0
    assert "It is a zone" in cli("inspect", "run.h5", "--vertex", 1).stdout
    assert "zone" not in cli("inspect", "run.h5", "--vertex", 4).stdout


def test_a_height_that_is_not_stored_is_unknown_without_trust(browser):
    record_roads(rule=f"{Path(__file__).parent / 'rules_with_state.py'}:rule")
    assert inspected("--edge", 1, 4)["potential_difference"] is None
    assert "heights would need --trust" in cli("inspect", "run.h5", "--edge", 1, 4).stdout
    with pdrsim.open("run.h5") as run:
        expected, own = np.subtract(*heights_of_ends(run, 7)), np.array(run.commodity_names) == "1"
    show(browser)
    drops = drops_in_page(browser, "heights", 7)
    np.testing.assert_allclose(drops[0], np.where(own, expected[0], np.nan), atol=1e-3)


def test_a_vertex_of_shared_links_shows_its_own_ports():
    Path("ports.py").write_text(PORTS)
    record_roads(links="shared", rule="ports.py:rule")
    seen = inspected("--vertex", 4, "--trust")
    assert {edge["port"]["mark"] for edge in seen["edges"]} == {seen["degree"]}
    assert "helper" in cli("inspect", "run.h5", "--edge-number", 0).stdout


def test_a_rounded_page_claims_no_change_that_it_does_not_know(browser, monkeypatch):
    monkeypatch.setattr("pdrsim.views.scene.LARGE_FRAME", 1)
    record_roads(every=50, stop=rounds(50))
    show(browser)
    find(browser, "agent", "4->5\n")
    with pdrsim.open("run.h5") as run:
        flows, names = [frame.flow[EDGES.index((4, 5))] for frame in run], run.commodity_names
    for round in range(5, 51, 5):
        browser.execute_script(f"player.seekRound({round})")
        for row in browser.find_elements("css selector", "#moves table:first-child tr")[1:]:
            name, text = (cell.text for cell in row.find_elements("tag name", "td")[:2])
            value, _, error = text.partition(" ± ")
            change = (flows[round] - flows[round - 1])[names.index(name)]
            assert float(value) == pytest.approx(change, rel=0.1, abs=1.5 * float(error or 1e-4))
