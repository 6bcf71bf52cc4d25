from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.document import parse_setting
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import cli, grid, inline

GOOD = (
    "network:\n  edges:\n    - [Denver, b, 5]\n    - [b, c, 5]\ndemands:\n  list: [[Denver, c, "
    "1]]\n"
)


def settle(text, *settings):
    Path("s.yaml").write_bytes(text.encode())
    return RawScenario("s.yaml", map(parse_setting, settings)).settle()


def test_names_stay_as_typed_and_numbers_are_numbers():
    text = (
        "\ufeffnetwork:\r\n  edges: [[07, 7, 1e10], [NO, Zürich, .inf], [1e3, null, 2]]\r\n"
        "demands: {list: [[07, 7, 1]]}\r\n"
    )
    network = settle(text).experiment.problem.network
    assert network.vertex_names == ("07", "7", "NO", "Zürich", "1e3", "null")
    assert network.capacities.tolist() == [1e10, np.inf, 2]


@pytest.mark.parametrize(
    "path", [r"data\net.csv", r'"data\net.csv"', r'"data\links\..\net.csv"', r"'data\net.csv'"]
)
def test_backslashes_in_paths(path):
    Path("data/links").mkdir(parents=True)
    Path("data/net.csv").write_text("a,b,1\n")
    assert (
        settle(
            f"network:\n  file: {path}\ndemands: {{list: []}}"
        ).experiment.problem.network.edge_count
        == 1
    )


def test_set_reaches_into_every_kind_of_value():
    text = GOOD + "rule: gdm\nrecord: false\nevents: [{round: 3, scale: 2}]\n"
    scenario = settle(
        text,
        "rule.momentum=0.8",
        "demands.scale=1.2",
        "record.budget=2 MB",
        "events.0.round=9",
        "model.height={name: power, exponent: 3}",
    )
    algorithm = scenario.experiment.algorithm
    assert (
        algorithm.rule.name,
        algorithm.given,
        algorithm.model.height.parameters["exponent"],
    ) == (
        "gdm",
        {"momentum": 0.8},
        3,
    )
    assert (
        scenario.experiment.problem.scale,
        scenario.record.budget,
        scenario.experiment.events[0].round,
    ) == (1.2, 2e6, 9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "stop: {when: [\n", "s.yaml, line 8: this is not valid YAML"),
        (
            GOOD + "stop:\n  max_round: 5\n",
            's.yaml, line 8: there is no key "max_round" in stop. Did you mean "max_rounds"? The '
            "choices",
        ),
        (GOOD + "rule: eos\n", 'line 7: rule: "eos" is not known. Did you mean "eso"?'),
        (GOOD + "rule: eso\nrule: agd\n", 'line 8: the key "rule" is repeated'),
        (GOOD + "rule: {name: gdm, momentum: 1}\n", "below 1"),
        (GOOD + "model: {height: {name: power, exponent: -1}}\n", "Give a number above 0"),
        (GOOD + "start: rooted\n", 'Did you mean "routed"?'),
        (GOOD + "record: {every: 0}\n", "a whole number that is 1 or more"),
        (GOOD + "backend: !!python/object/apply:os.system [ls]\n", "tag"),
        (
            GOOD.replace("[[Denver", "[[Dnever"),
            'line 6: demands.list[0]: no vertex is called "Dnever". Did you mean "Denver"?',
        ),
        (
            GOOD.replace("c, 5", "c, -5"),
            'line 4: network.edges[1]: the capacity "-5" is negative. Give a number',
        ),
        (GOOD.replace("c, 1", "c, .nan"), "is not a number"),
        (GOOD.replace("c, 1", "c, .inf"), "is not finite"),
        (GOOD.replace("c, 1", "c, 1e-30"), "precision: float64"),
        (
            GOOD.split("demands")[0],
            "demands: it is missing. Give exactly one of file, list, generator",
        ),
        (
            "network: {file: nowhere.csv}\ndemands: {list: []}",
            "line 1: network.file: nowhere.csv: no such file",
        ),
        (
            "network: {generator: {name: grid, rows: 1e6, columns: 1e6}}\ndemands: {list: []}",
            "of memory",
        ),
        (
            "network: {generator: {name: grid, rows: 400, columns: 400}}\ndemands: {generator: "
            "{name: random, count: 3e6}, merge: none}",
            "of memory, and",
        ),
        ("- a\n- b\n", "this is not a scenario"),
        (GOOD + "events: [{round: 1, fail: [Denver, c]}]\n", "there is no link from Denver to c"),
        (
            GOOD.replace("[b, c, 5]", "[b, c, 5]\n    - [b, c, 2]")
            + "events: [{round: 1, fail: [b, c]}]\n",
            "ambiguous",
        ),
    ],
)
def test_bad_input_exits_2_and_harms_nothing(text, message):
    Path("s.yaml").write_text(text)
    Path("run.h5").write_text("earlier")
    error = cli("run", "s.yaml", "--out", "run.h5", "--force", status=2).stderr
    assert message in error
    assert Path("run.h5").read_text() == "earlier" and len(list(Path().iterdir())) == 2


def test_generators_are_seeded():
    def generated(seed):
        scenario = {
            "network": {
                "generator": {"name": "planar", "vertices": 40, "capacity": [1, 9], "seed": seed}
            },
            "demands": {"generator": {"name": "gravity", "total": 50, "spread": 1, "seed": seed}},
        }
        problem = RawScenario(scenario).settle().experiment.problem
        assert problem.amounts.sum() == pytest.approx(50) and len(problem.demands) == 40 * 39
        assert len(problem.network.link_edges) <= 3 * 40 - 6
        return problem.rated.tolist(), problem.amounts.tolist()

    assert generated(1) == generated(1) != generated(2)
    assert len(pdrsim.Simulation(grid(4)).edge_ends) == 48


def test_a_frame_shows_the_users_own_edges_and_vertices():
    simulation = pdrsim.Simulation(
        inline([["b", "a", 9], ["a", "c", 9]], [["c", "b", 2], ["b", "a", 1]], "shared")
    )
    simulation.step(400)
    assert (simulation.vertex_names, simulation.commodity_names) == (["b", "a", "c"], ["c", "b"])
    assert simulation.edge_ends == [("b", "a"), ("a", "b"), ("a", "c"), ("c", "a")]
    assert (
        simulation.flow.shape == (4, 2)
        and simulation.height.shape == (3, 2)
        and simulation.flow[3, 0] > 1.99
    )


@pytest.mark.parametrize(
    ("generator", "vertices", "links", "degrees"),
    [
        ({"name": "ring", "vertices": 9}, 9, 9, {2}),
        ({"name": "torus", "rows": 3, "columns": 5}, 15, 30, {4}),
        ({"name": "expander", "vertices": 30, "degree": 3}, 30, 45, {3}),
        ({"name": "small_world", "vertices": 30, "rewiring": 0.5}, 30, 60, None),
        ({"name": "barbell", "clique": 4, "bridge": 3}, 10, 15, {2, 3, 4}),
        ({"name": "leaf_spine", "leaves": 6, "spines": 2}, 8, 12, {2, 6}),
    ],
)
def test_generated_networks_are_simple_connected_and_placed(generator, vertices, links, degrees):
    def generated(seed):
        scenario = {"network": {"generator": {**generator, "seed": seed}}, "demands": {"list": []}}
        return RawScenario(scenario).settle().experiment.problem.network

    network = generated(1)
    graph = nx.Graph(network.edge_ends())
    assert (len(graph), graph.number_of_edges(), network.edge_count) == (vertices, links, 2 * links)
    assert nx.is_connected(graph) and len(np.unique(network.positions.round(6), axis=0)) == vertices
    assert degrees in (None, {degree for _, degree in graph.degree})
    random = generator["name"] in ("expander", "small_world")
    assert generated(1).edge_ends() == network.edge_ends()
    assert (generated(2).edge_ends() != network.edge_ends()) == random


RULE_WITH_A_GAIN = """\
import pdrsim


class Pipe(pdrsim.Edge):
    gain: float = 0.5

    def step(self):
        for k in self.commodities:
            self.flow[k] += self.gain * (self.tail.height[k] - self.head.height[k])


rule = pdrsim.Rule(edge=Pipe)
"""


@pytest.mark.parametrize(
    "text",
    [
        "events: [{round: 1, set: {rule.stp: 1}}]",
        "events: [{round: 1, set: {model.height.gin: 1}}]",
        "rule: mine.py:rule\nevents: [{round: 1, set: {rule.gin: 1}}]",
        "rule: mine.py:rule\nevents: [{round: 1, set: {rule.gain: fast}}]",
        "rule:\n  name: mine.py:rule\n  gain: {edges: [[Denver, nowhere, 1]]}",
    ],
)
def test_an_error_names_its_place_once(text):
    Path("mine.py").write_text(RULE_WITH_A_GAIN)
    with pytest.raises(pdrsim.InputError, match=r"^s\.yaml, line \d+: ") as caught:
        settle(GOOD + text)
    assert str(caught.value).count("s.yaml") == 1


@pytest.mark.parametrize(("gain", "changed"), [("2", 2), ("{edges: [[b, c, 2]]}", [None, 2])])
def test_setting_a_rules_parameter_leaves_a_functions_of_that_name_alone(gain, changed):
    Path("mine.py").write_text(RULE_WITH_A_GAIN)
    text = f"rule: mine.py:rule\nevents: [{{round: 1, set: {{rule.gain: {gain}}}}}]"
    assert settle(GOOD + text).experiment.events[0].changes == {"edge": {"gain": changed}}


def test_a_colon_with_no_space_after_it_is_named():
    with pytest.raises(pdrsim.InputError, match=r"line 1.*file:links.csv.*space after the colon"):
        settle("network: {file:links.csv}\ndemands: {generator: gravity}\n")
