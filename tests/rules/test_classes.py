"""Users' classes of agents: what they see, what they do, and how their state is read."""

import json
import linecache
import pickle
import textwrap
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    MINE,
    ROUGH,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    random_problem,
    record,
    rounds,
    write,
)
from tests.oracles import Plain, highs_limit
from tests.rules import mine

EXAMPLES = f"{SCENARIOS}/rules.py"
EVENTS = [{"round": 7, "fail": [0, 1]}, {"round": 12, "scale": 1.5}]
WITNESS = {"rule": f"{MINE}:witness", "precision": "float64"}


def splitmix(value):
    value = (value + 0x9E3779B97F4A7C15) % 2**64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


def first_draws(seed, round, edges):
    """As docs/method.md defines them."""
    hashes = (splitmix(splitmix(splitmix(seed) ^ round) ^ 2 * edge + 1) for edge in range(edges))
    return np.array([(splitmix(bits) >> 11) / 2**53 for bits in hashes])


def shared_out(plain, wanted, stiffness):
    return np.maximum(wanted - plain.level(wanted, stiffness), 0)


def back_pressure(plain, count):
    """Real queues, which the example never holds. Its flow is the mean of what is sent."""
    queue, all_sent = 0 * plain.supply, plain.zero
    for _ in range(count):
        drops, sent = queue[plain.tails] - queue[plain.heads], 0 * all_sent
        amounts = np.clip(drops.max(axis=1) / plain.degree[plain.tails, 0], 0, plain.capacity)
        sent[np.arange(len(sent)), drops.argmax(axis=1)] = amounts
        queue, all_sent = queue + plain.imbalance(sent), all_sent + sent
    return all_sent / count


def two_hops(plain, count):
    flow, around = plain.zero, 0 * plain.imbalance(plain.zero)
    for _ in range(count):
        height = plain.imbalance(flow) / plain.degree
        drop = (height / 2 + 0.1 * around)[plain.tails] - (height / 2 + 0.1 * around)[plain.heads]
        flow, around = shared_out(plain, flow + drop, 2), 0 * around
        np.add.at(around, plain.tails, height[plain.heads])
        np.add.at(around, plain.heads, height[plain.tails])
        around /= plain.degree
    return flow


def gossip(plain, count):
    flow = plain.zero
    for round in range(1, count + 1):
        height, talks = plain.imbalance(flow) / plain.degree, first_draws(7, round, len(flow)) < 0.5
        wanted = flow + talks[:, None] * (height[plain.tails] - height[plain.heads]) / 2
        flow = shared_out(plain, wanted, 0)
    return flow


def lying(plain, count):
    flow, honesty = plain.zero, np.ones_like(plain.degree, float)
    honesty[1] = -0.25
    for _ in range(count):
        claim = honesty * plain.imbalance(flow) / plain.degree
        flow = shared_out(plain, flow + (claim[plain.tails] - claim[plain.heads]) / 2, 2)
    return flow


@pytest.mark.parametrize("oracle", [back_pressure, two_hops, gossip, lying])
def test_each_example_agrees_with_numpy(oracle):
    rule = {"name": f"{EXAMPLES}:{oracle.__name__}"}
    if oracle is lying:
        rule["honesty"] = {"vertices": {"v1": -0.25}}
    for seed in range(8):
        edges, demands = random_problem(seed, odd=False)
        scenario = inline(edges, demands, scale=3, rule=rule, precision="float64", seed=7)
        simulation = pdrsim.Simulation(scenario)
        simulation.step(12)
        expected = oracle(Plain(edges, [[a, b, 3 * amount] for a, b, amount in demands]), 12)
        assert expected.any()
        np.testing.assert_allclose(simulation.flow, expected, atol=1e-9)


@pytest.mark.parametrize("links", ["duplex", "shared"])
@pytest.mark.parametrize(
    "keys", [{}, {"messages": ROUGH}, {"model": {"capacity": "hard"}}], ids=str
)
def test_a_users_eso_class_is_the_built_in_eso(links, keys):
    keys = {**keys, "events": EVENTS, "precision": "float64", "links": links, "on_event": "restart"}
    ours, theirs = (pdrsim.Simulation(grid(rule=rule, **keys)) for rule in (mine.eso_class, "eso"))
    ours.step(30), theirs.step(30)
    np.testing.assert_allclose(ours.flow, theirs.flow, atol=1e-11)
    np.testing.assert_allclose(ours.congestion, theirs.congestion, atol=1e-10)


def test_verdicts_under_a_class_agree_with_highs():
    for seed in range(6):
        edges, demands = random_problem(seed, odd=False)
        limit = highs_limit(edges, demands, "duplex")
        for factor, verdict in ((0.8, "feasible"), (1.2, "infeasible")):
            scenario = inline(edges, demands, "duplex", factor * limit, rule=f"{EXAMPLES}:gossip")
            assert pdrsim.run(scenario).verdict == verdict


def test_agents_see_all_that_the_manual_lists():
    edges, demands = random_problem(3, odd=False)
    edges, plain = [[*edge, 1.5 + n] for n, edge in enumerate(edges)], Plain(edges, demands)
    weights, offsets = 1.0 + np.arange(len(plain.degree)), 10 * np.arange(len(edges))
    rule = {"name": WITNESS["rule"], "weight": weights.tolist(), "offset": offsets.tolist()}
    simulation = pdrsim.Simulation(inline(edges, demands, **WITNESS | {"rule": rule, "seed": 4}))
    simulation.step(4)
    before, load_before = simulation.imbalance, simulation.load
    simulation.step()
    at_vertex, at_edge, flow = simulation.vertex_state, simulation.edge_state, simulation.flow
    ends = np.concatenate([plain.tails, plain.heads])

    def over_edges(combine, values):
        found = np.zeros(len(plain.degree))
        combine.at(found, ends, np.tile(values, 2))
        return found

    out_flow = 0 * before
    np.add.at(out_flow, plain.tails, flow)
    for name, expected in {
        "steps": 6,
        "last_round": 5,
        "is_odd": True,
        "own_number": np.arange(len(weights)),
        "own_degree": plain.degree[:, 0],
        "queue": weights[:, None] * simulation.imbalance,
        "own_height": simulation.height,
        "out_flow": out_flow,
        "busiest": over_edges(np.maximum, simulation.load),
        "dearest": over_edges(np.maximum, simulation.congestion),
        "room": over_edges(np.add, plain.capacity),
        "marks": over_edges(np.add, at_edge["mark"]),
    }.items():
        np.testing.assert_allclose(at_vertex[name], expected, atol=1e-12, err_msg=name)
    for name, expected in {
        "mark": 11 * np.arange(len(edges)) + 0.5,
        "heard_round": 4,
        "load_before": load_before,
        "own_cost": [edge[3] for edge in edges],
        "draw": first_draws(4, 5, len(edges)),
        "heard": (weights[:, None] * before)[plain.tails] - (before / plain.degree)[plain.heads],
    }.items():
        np.testing.assert_allclose(at_edge[name], expected, atol=1e-12, err_msg=name)
    assert [at_vertex[name].dtype.kind for name in ("steps", "is_odd", "room")] == list("ibf")


def test_random_numbers_are_uniform_and_follow_the_seed_alone():
    def draws(seed, **keys):
        simulation = pdrsim.Simulation(grid(12, **WITNESS, seed=seed, **keys))
        for _ in range(10):
            simulation.step()
            state = simulation.vertex_state
            yield from (*state["draw"], *state["second_draw"], *simulation.edge_state["draw"])

    first = np.array(list(draws(0)))
    assert len(set(first)) == len(first) and first.min() >= 0 and first.max() < 1
    assert np.abs(np.sort(first) - np.linspace(0, 1, len(first))).max() < 0.02
    assert list(draws(0, count=7, scale=2)) == list(first) and not set(draws(1)) & set(first)


@pytest.mark.parametrize("way", ["local", "restart"])
def test_changed_is_true_in_the_first_step_after_an_event_has_touched_the_agent(way):
    edges = [["a", "b", 1], ["b", "c", 1], ["c", "d", 1], ["d", "e", 1]]
    simulation = pdrsim.Simulation(inline(edges, [["a", "d", 1]], **WITNESS, on_event=way))

    def touches():
        return [state["touches"] for state in (simulation.vertex_state, simulation.edge_state)]

    def touched(event, count=3):
        kept = [counts * (way == "local") for counts in touches()]
        simulation.apply(event)
        simulation.step(count)
        return [(now - before).tolist() for now, before in zip(touches(), kept, strict=True)]

    assert touched({"capacity": ["b", "c", 2]}) == [[0, 1, 1, 0, 0], [0, 1, 0, 0]]
    assert touched({"demand": ["a", "d", 2]}) == [[1, 0, 0, 1, 0], [0, 0, 0, 0]]
    assert touched({"fail": ["d", "e"]}) == [[0, 0, 0, 1, 1], [0, 0, 0, 0]]
    assert touched({"restore": ["d", "e"]}) == [[0, 0, 0, 1, 1], [0, 0, 0, 1]]


def test_all_that_an_edge_reads_of_an_end_arrives_together_and_late():
    simulation = pdrsim.Simulation(grid(**WITNESS, messages={"delay": 3, "loss": 0.4}))
    queues, imbalances = [], []
    for _ in range(25):
        queues.append(simulation.vertex_state["queue"]), imbalances.append(simulation.imbalance)
        simulation.step()
    heard, when = simulation.edge_state["heard"], simulation.edge_state["heard_round"]
    assert when.max() == 24 and when.min() < 20
    names, degrees = simulation.vertex_names, simulation.vertex_state["own_degree"]
    for edge, ends in enumerate(simulation.edge_ends):
        tail, head = map(names.index, ends)
        of_head = (queues[when[edge]][tail] - heard[edge]) * degrees[head]
        assert any(np.allclose(of_head, imbalance[head]) for imbalance in imbalances)


@pytest.mark.parametrize("keys", [{}, {"messages": ROUGH, "links": "shared"}], ids=str)
def test_state_is_the_same_however_it_is_read_and_after_resuming_and_forking(keys):
    scenario = grid(4, 12, **WITNESS, **keys, events=EVENTS, seed=3, stop=rounds(20))
    record(scenario, every=6)
    record(scenario | {"stop": rounds(14)}, "resumed.h5", every=6)
    pdrsim.run(scenario | {"record": {"file": "resumed.h5", "every": 6}}, resume=True)
    assert_same_frames("run.h5", "resumed.h5", trust=True)
    simulation = pdrsim.Simulation(scenario)
    with pdrsim.open("run.h5", trust=True) as run:
        dataset, fork = run.to_xarray(), run.fork(10)
        for round, frame in enumerate(run):
            for side in ("vertex", "edge"):
                for name, values in getattr(simulation, f"{side}_state").items():
                    np.testing.assert_array_equal(getattr(frame, f"{side}_state")[name], values)
                    key = name if name in dataset else f"{side}_{name}"
                    np.testing.assert_array_equal(dataset[key][round], values)
            simulation.step(round < 20)
        fork.step(10)
        for name, values in simulation.vertex_state.items():
            np.testing.assert_array_equal(fork.vertex_state[name], values)
        vertex, commodity = run.vertex_names[5], run.commodity_names[2]
        history = run.history("queue", vertex=vertex, commodity=commodity)
        np.testing.assert_array_equal(history, dataset["queue"][:, 5, 2])
        np.testing.assert_array_equal(run.history("draw", edge=3), dataset["edge_draw"][:, 3])
        with pytest.raises(pdrsim.InputError, match="vertex_draw or edge_draw"):
            run.history("draw")
        with pytest.raises(pdrsim.InputError, match=r"Did you mean .?queue"):
            frame.vertex_state["qeue"]
    assert frame.vertex_state.get("nothing") is None
    for copy in (frame, pickle.loads(pickle.dumps(frame))):  # The file is closed by now.
        np.testing.assert_array_equal(copy.edge_state["heard"], simulation.edge_state["heard"])


def test_stored_state_needs_no_trust_and_shows_in_inspect():
    record(grid(4, 12, **WITNESS, stop=rounds(7)), every=5)
    with pdrsim.open("run.h5") as run:
        assert [run[round].vertex_state["steps"][0] for round in (0, 5, 7)] == [1, 6, 8]
        name, queue = run.vertex_names[2], run[5].vertex_state["queue"][2]
    arguments = "inspect", "run.h5", "--round", 5
    state = json.loads(cli(*arguments, "--vertex", name, "--json").stdout)["state"]
    assert state["queue"] == queue.tolist() and state["is_odd"] is True
    assert all(word in cli(*arguments, "--vertex", name).stdout for word in ("steps = 6", "queue"))
    text = " ".join(cli(*arguments, "--edge", 0, 1, "--trust").stdout.split())
    assert "it heard last_round = 4" in text and "tail.queue" in text


@pytest.mark.parametrize(
    ("keys", "vertex", "edge"),
    [
        (
            {},
            ["last_imbalance", "remembered_height", "age", "last_event"],
            ["last_event", "highest_level", "faded_rounds"],
        ),
        ({"rule": "eso"}, ["height"], []),
        ({"rule": "gdm"}, ["height"], ["rate", "velocity"]),
        ({"rule": "accelerated"}, ["present", "forecast"], ["last_flow"]),
        ({"goal": "most"}, ["last_imbalance", "potential", "lead"], ["squared_gradient"]),
    ],
    ids=str,
)
def test_built_in_rules_have_named_state_too(keys, vertex, edge):
    record(scenario := grid(**keys, stop=rounds(9)), every=4)
    simulation = pdrsim.Simulation(scenario)
    assert (list(simulation.vertex_state), list(simulation.edge_state)) == (vertex, edge)
    with pdrsim.open("run.h5") as run:
        for frame in run:
            for side in ("vertex_state", "edge_state"):
                for name, values in getattr(simulation, side).items():
                    np.testing.assert_array_equal(getattr(frame, side)[name], values)
            simulation.step()
        if "last_imbalance" in vertex:
            np.testing.assert_allclose(
                run.history("last_imbalance"), run.history("imbalance"), atol=1e-4
            )


def test_a_zones_state_follows_its_commodities():
    edges = [["a", "b", 5], ["b", "c", 5], ["a", "z", 9], ["z", "c", 9]]
    scenario = inline(edges, [["a", "c", 2], ["z", "a", 1], ["c", "z", 1]], "duplex", **WITNESS)
    Path("nodes.csv").write_text("id,x,y,centroid\na,0,0,0\nb,1,1,0\nc,2,0,0\nz,1,-1,1\n")
    scenario["network"]["positions"] = "nodes.csv"
    record(scenario | {"stop": rounds(4)})
    with pdrsim.open("run.h5") as run:
        np.testing.assert_allclose(run.history("queue"), run.history("imbalance"), atol=1e-12)
        assert run[4].vertex_state["own_number"].tolist() == [0, 1, 2, 3]
        assert run[4].vertex_state["own_degree"].tolist() == [4, 4, 4, 2]  # The zone has halves.


def test_parameters_differ_by_agent_by_name_by_column_and_by_side():
    Path("links.csv").write_text("from,to,capacity,lag\na,b,1,30\nb,c,1,40\n")
    shared = {"default": 0.25, "edges": [["b", "c", 0.75]], "vertices": {"a": 9}}
    rule = {"name": WITNESS["rule"], "offset": {"column": "lag"}, "shared": shared}
    scenario = inline([], [["a", "c", 1]], **WITNESS | {"rule": rule})
    simulation = pdrsim.Simulation(
        scenario | {"network": {"file": "links.csv", "links": "directed"}}
    )
    simulation.step()
    assert simulation.edge_state["mark"].tolist() == [30.25, 41.75]
    for wrong, words in (
        ({"offset": 0.5}, "offset of .* is .0.5.. Give a whole number"),
        ({"shared": [1, 2]}, "^the scenario: rule.shared: both the vertices and the edges"),
        ({"wieght": 2}, "Did you mean .?weight"),
        ({"weight": {"vertices": {"x": 2}}}, "rule.weight.vertices"),
    ):
        rule = {"name": WITNESS["rule"], **wrong}
        with pytest.raises(pdrsim.InputError, match=words):
            pdrsim.Simulation(inline([["a", "b", 1], ["b", "c", 1]], [["a", "c", 1]], rule=rule))


CELL = """
class Tank(pdrsim.Vertex):
    level: pdrsim.Row
    HALF = 0.5

    @property
    def twice(self):
        return 2 * self.degree

    @staticmethod
    def same(x):
        return np.abs(x) * np.sign(x)

    def step(self):
        for k in self.commodities:
            self.level[k] = self.same(self.imbalance[k]) / self.twice / self.HALF
            self.level[k] += 0 * self.random()

class Pipe(pdrsim.Edge):
    def step(self):
        for k in self.commodities:
            self.flow[k] += (self.tail.level[k] - self.head.level[k]) / 2
"""


@pytest.mark.parametrize("has_source", [True, False], ids=["a notebook's cell", "a prompt"])
def test_a_class_needs_no_file(has_source):
    scope, name = {"pdrsim": pdrsim, "np": np, "__name__": "__main__"}, f"<cell {has_source}>"
    if has_source:  # IPython keeps a cell's text so.
        linecache.cache[name] = len(CELL), None, CELL.splitlines(True), name
    exec(compile(CELL, name, "exec"), scope)
    keys = {"precision": "float64", "stop": rounds(8)}
    record(grid(rule=pdrsim.Rule(vertex=scope["Tank"], edge=scope["Pipe"]), **keys), every=5)
    record(grid(rule="eso", **keys), "eso.h5")
    with pdrsim.open("run.h5", trust=True) as run, pdrsim.open("eso.h5") as eso:
        assert not run[7].stored and run[7].drift == 0
        np.testing.assert_allclose(run[7].flow, eso[7].flow, atol=1e-12)


def rule_file(vertex="pass", edge="pass", declared="total: float"):
    """The declaration is on line 6, the vertex's code begins on line 8, and the edge's on 13."""
    vertex, edge = (textwrap.indent(code, " " * 8) for code in (vertex, edge))
    Path("own.py").write_text(
        "import random, os, numpy as np, pdrsim\nrng = np.random.default_rng()\n\n"
        f"class V(pdrsim.Vertex):\n    queue: pdrsim.Row\n    {declared}\n"
        f"    def step(self):\n{vertex}\n"
        f"\nclass E(pdrsim.Edge):\n    mark: float\n    def step(self):\n{edge}\n"
        "rule = pdrsim.Rule(vertex=V, edge=E)\n"
    )
    return write(grid(3, 4, rule="own.py:rule", stop=rounds(3)))


@pytest.mark.parametrize(
    ("code", "line", "words"),
    [
        ({"vertex": "self.totl = 1"}, 8, "Did you mean"),
        ({"vertex": "self.total = self.load"}, 8, "a vertex has no field"),
        ({"vertex": "self.queue = 0"}, 8, "whole row"),
        ({"vertex": "self.imbalance[0] = 0"}, 8, "may only read"),
        ({"vertex": "self.edges[0].mark = 1"}, 8, "may only read"),
        ({"vertex": "self.edges[0].flow[0] = 1"}, 8, "may only read"),
        ({"vertex": "self.rate = 2", "declared": "rate: float = 1.0"}, 8, "To make it state"),
        ({"vertex": "self.count += 0.5", "declared": "count: int"}, 8, "the int count to a float"),
        ({"edge": "return self.flow[0] + 1"}, 13, "returns a value"),
        ({"edge": "self.flow[0] += self.tail.height"}, 13, "Index a row by a k"),
        ({"edge": "self.tail.queue[0] += 1"}, 13, "may only read"),
        ({"edge": "self.head.total = 1"}, 13, "may only read"),
        ({"edge": "self.mark = self.tail.qeue[0]"}, 13, "queue"),
        ({"edge": "self.mark = self.tail.edges[0].load"}, 13, "an edge's end has no field"),
        ({"edge": "self.load = 0"}, 13, "may only read"),
        ({"edge": "self.mark = unknown"}, 13, "NameError"),
        ({"edge": "self.mark = random.random()"}, 13, "self.random()"),
        ({"edge": "self.mark = np.random.rand()"}, 13, "self.random()"),
        ({"edge": "self.mark = rng.uniform()"}, 13, "self.random()"),
        ({"edge": "self.mark = os.urandom(1)[0]"}, 13, "self.random()"),
        ({"edge": "import secrets"}, 13, "self.random()"),
        ({"declared": "names: list"}, 6, "Make it a float"),
        ({"declared": "height: float"}, 6, "another name"),
        ({"declared": "start: pdrsim.Row = 1"}, 6, "starts at 0"),
        ({"declared": "rate: float = 'fast'"}, 6, "fast"),
        ({"declared": "limit: int = float('inf')"}, 6, "a whole number"),
        ({"declared": "def __init__(self): pass"}, 6, "never be called"),
    ],
    ids=lambda value: next(iter(value.values())) if isinstance(value, dict) else "",
)
def test_a_mistake_is_refused_by_its_file_and_line(code, line, words):
    error = " ".join(cli("run", rule_file(**code), status=2).stderr.split())
    assert f"own.py, line {line}" in error and words in error, error


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ({"edge": "self.flow[1000 * (self.round // 2)] = 0"}, "Round 2 failed at the edge"),
        (
            {"vertex": "self.total = self.edges[100 * self.round].load"},
            "Round 1 failed at the vertex",
        ),
    ],
)
def test_an_index_out_of_range_stops_the_run_and_names_the_line(code, words):
    error = " ".join(cli("run", rule_file(**code), status=1).stderr.split())
    assert words in error and "IndexError (own.py, line" in error, error


@pytest.mark.filterwarnings("ignore:.*runs as plain Python")
def test_what_numba_cannot_compile_runs_as_python():
    rule_file(
        "self.total = sorted({edge.load: 0 for edge in self.edges}, key=str)[0] * 0 + 1",
        "for k in self.commodities:\n"
        "    self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2",
    )
    with pytest.warns(pdrsim.PdrsimWarning, match="vertex class V runs as plain Python.*line 8"):
        ours = pdrsim.Simulation(grid(3, 4, rule="own.py:rule"))
    theirs = pdrsim.Simulation(grid(3, 4, rule="eso"))
    ours.step(5), theirs.step(5)
    np.testing.assert_allclose(ours.flow, theirs.flow, atol=1e-5)
    assert (ours.vertex_state["total"] == 1).all()
