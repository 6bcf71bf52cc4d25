"""The one interface: links, sharing within a step, first values, names, and lanes."""

import ast
import pickle
import shutil
import textwrap
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from pdrsim.compiler.user_code.numpy_functions import SCALARS
from pdrsim.engine.wiring import plan_for
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import RULES
from pdrsim.rules.users.loading import load_rule
from pdrsim.trajectory.old_formats.wave import RETIRED
from tests.helpers import ROOT, ROUGH, assert_same_frames, grid, inline, record, rounds
from tests.rules import mine

EVENTS = [{"round": 7, "fail": [0, 1]}, {"round": 12, "scale": 1.5}]
FAULTY = ROUGH | {"distortion": {"vertices": {"8": 0.5}}}


def copy_of(name):
    shutil.copy(ROOT / f"pdrsim/rules/{name}.py", "copy.py")
    return "copy.py:rule"


@pytest.mark.parametrize("name", ["eso", "wave"])
@pytest.mark.parametrize(
    "keys",
    [
        {"count": 9, "scale": 9},
        {"side": 7, "count": 200, "links": "shared"},
        {"model": {"capacity": "hard", "height": {"gain": 3}}, "on_event": "restart"},
        {"messages": FAULTY},
    ],
    ids=["few commodities", "shared links", "hard", "faulty messages"],
)
def test_a_copy_of_a_built_in_rule_gives_its_flows(name, keys):
    ours, theirs = (
        pdrsim.Simulation(grid(rule=rule, events=EVENTS, **keys)) for rule in (copy_of(name), name)
    )
    ours.step(30), theirs.step(30)
    assert theirs.congestion.any()
    np.testing.assert_allclose(ours.flow, theirs.flow, atol=2e-5)


def test_a_copy_of_wave_takes_its_parameters_reaches_its_verdict_and_replays():
    scenario = grid(scale=0.6, rule={"name": copy_of("wave"), "step": 1.5, "leak": 4})
    ours = record(scenario, every=7)
    theirs = pdrsim.run(scenario, set={"rule.name": "wave"})
    assert (ours.verdict, ours.rounds) == (theirs.verdict, theirs.rounds)
    record(scenario, "dense.h5", every=1)
    assert_same_frames("run.h5", "dense.h5", trust=True)
    with pdrsim.open("run.h5", trust=True) as run:
        (fork := run.fork(3)).step(4)
        np.testing.assert_array_equal(fork.flow, run[7].flow)
    with pytest.raises(pdrsim.InputError, match=r"leak of rule is .0.*\(0, inf"):
        pdrsim.run(scenario, set={"rule.leak": 0})


@pytest.mark.parametrize("name", ["eso", "wave"])
def test_the_rules_that_users_copy_import_only_pdrsim(name):
    tree = ast.parse((ROOT / f"pdrsim/rules/{name}.py").read_text())
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert imports == ["import pdrsim"]


def test_every_built_in_step_is_shared_among_lanes():
    for rule in (*RULES.values(), *RETIRED):
        for agents in rule.agents.values():
            for outline in filter(None, (agents, agents.any_height)):
                assert plan_for(outline, "vertex") and plan_for(outline, "edge").fused


class Signed(pdrsim.Link):
    steps: int

    def step(self):
        self.back.steps += 2
        self.steps += 1
        for k in self.commodities:
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 4


def test_a_link_has_one_signed_flow_and_two_capacities():
    edges, demands = [["a", "b", 2], ["b", "a", 0.5], ["b", "c", 9]], [["a", "b", 4], ["b", "a", 8]]
    rule = pdrsim.Rule(edge=Signed, share="capacity")
    simulation = pdrsim.Simulation(inline(edges, demands, rule=rule))
    simulation.step()
    forth = (4 / 2 + 4 / 3) / 4
    np.testing.assert_allclose(simulation.flow, [[forth, 0], [0, 0.5], [0, 8 / 3 / 4]], atol=1e-6)
    assert simulation.edge_state["steps"].tolist() == [1, 2, 1]


class Reading(mine.Exact):
    seen: pdrsim.Array = pdrsim.state(length=3)
    spoils: bool = False

    def step(self):
        super().step()
        if self.round > 1:
            self.share_capacity()
            self.seen[0], self.seen[1], self.seen[2] = self.load, self.congestion, self.flow[0]
            if self.spoils:
                self.flow[0] = -1.0


def test_a_step_reads_what_sharing_has_left_and_the_level_is_taken_once():
    ours, theirs = (pdrsim.Simulation(grid(rule=r)) for r in (pdrsim.Rule(edge=Reading), "eso"))
    ours.step(9), theirs.step(9)
    np.testing.assert_allclose(ours.flow, theirs.flow, atol=1e-5)
    expected = np.column_stack([theirs.load, theirs.congestion, theirs.flow[:, 0]])
    np.testing.assert_allclose(ours.edge_state["seen"], expected, atol=1e-4)

    spoilt = pdrsim.Simulation(grid(rule={"name": pdrsim.Rule(edge=Reading), "spoils": True}))
    spoilt.step(9)
    assert not spoilt.flow[:, 0].any()
    np.testing.assert_allclose(spoilt.load, spoilt.flow.sum(axis=1), rtol=1e-5)


class Distant(pdrsim.Vertex):
    distance: pdrsim.Row = pdrsim.state(np.inf)
    gain: float = pdrsim.state(7.0)  # The class's own name wins over ours.
    kept: int = pdrsim.state(100, lasts=True)

    def step(self):
        self.gain, self.kept = self.gain + 1, self.kept + 1
        for k in self.commodities:
            for edge in self.edges:
                self.distance[k] = min(self.distance[k], edge.through[k])
            if self.imbalance[k] < 0:
                self.distance[k] = 0


class Relaying(pdrsim.Edge):
    through: pdrsim.Row = pdrsim.state(np.inf)
    stiffness: float = 1.0

    def step(self):
        for k in self.commodities:
            self.through[k] = self.head.distance[k] + self.stiffness


@pytest.mark.parametrize("delay", [0, 2])
def test_state_starts_at_its_first_value_and_returns_there_at_a_restart(delay):
    edges = [["a", "b", 1], ["b", "c", 1], ["c", "d", 1]]
    keys = {"on_event": "restart", "messages": {"delay": delay}, "stop": rounds(22)}
    rule = pdrsim.Rule(vertex=Distant, edge=Relaying, name="distance vector")
    events = [{"round": 20, "scale": 2}]
    summary = record(inline(edges, [["a", "d", 1]], rule=rule, events=events, **keys), every=6)
    assert summary.rule == "distance vector"
    with pdrsim.open("run.h5", trust=True) as run:
        distances = run.history("distance")[:, :, 0]
        assert distances[1, :2].tolist() == [np.inf] * 2 and distances[20].tolist() == [3, 2, 1, 0]
        assert run.history("gain", vertex="a")[[0, 20, 21]].tolist() == [8, 28, 9]
        assert run.history("kept", vertex="a")[21] == 123


def test_a_rule_is_called_by_the_name_under_which_it_was_found():
    assert pdrsim.run(grid(rule=f"{mine.__file__}:eso_class", stop=rounds(1))).rule == "eso_class"


NATURAL_LOOPS = """
import math, pdrsim
class V(pdrsim.Vertex):
    net: pdrsim.Row
    widest: pdrsim.Row
    found: pdrsim.Array = pdrsim.state(length=6)
    def step(self):
        moved, top, best, low, worst, least = 0.0, -1.0, -1, math.inf, -1, 0.0
        for k in self.commodities:
            net, widest = 0, 0.0
            for edge in self.edges:
                if edge.load == 0:
                    continue
                net += edge.flow[k] if edge.outgoing else -edge.flow[k]
                widest = max(widest, edge.flow[k])
                moved += edge.flow[k]
            self.net[k], self.widest[k] = net, widest
        for k in self.commodities:
            if k % 3 and self.asked[k] == 0:
                if abs(self.net[k]) > top:
                    best, top = k, abs(self.net[k])
            if low > self.widest[k]:
                low = self.widest[k]
                worst = k
            if self.net[k] < least:
                least = self.net[k]
        for place, value in enumerate((moved, top, 1.0 * best, low, 1.0 * worst, least)):
            self.found[place] = value
        {}
class E(pdrsim.Edge):
    def step(self):
        for k in self.commodities:
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2
rule = pdrsim.Rule(vertex=V, edge=E)
"""


@pytest.mark.filterwarnings("ignore:.*runs as plain Python")
def test_swapped_loops_and_searches_give_what_python_gives():
    states = []
    for last_line in ("pass", "sum(0 for _ in ())"):
        Path("own.py").write_text(NATURAL_LOOPS.format(last_line))
        simulation = pdrsim.Simulation(grid(7, 200, rule="own.py:rule", precision="float64"))
        simulation.step(3)
        states.append(dict(simulation.vertex_state))
        if last_line == "pass":
            assert (
                plan_for(load_rule("own.py:rule", {}, Path()).user_code, "vertex").spare_rows == 2
            )
    for name, values in states[0].items():
        np.testing.assert_allclose(values, states[1][name], atol=1e-12, err_msg=name)


def plan(step):
    Path("own.py").write_text(
        "import pdrsim\ndef first(row): return row[0]\ndef at(row, k): return row[k]\n"
        "class E(pdrsim.Edge):\n    x: float\n    few: pdrsim.Array = pdrsim.state(length=2)\n"
        "    def peek(self): return self.x\n"
        f"    def step(self):\n{textwrap.indent(step, ' ' * 8)}\n"
        "rule = pdrsim.Rule(edge=E)"
    )
    return plan_for(load_rule("own.py:rule", {}, Path()).user_code, "edge")


LOOP = "for k in self.commodities:\n    "


@pytest.mark.parametrize(
    "step",
    [
        LOOP + "self.x += at(self.flow, k)",
        "t = 0\n" + LOOP + "t = max(t, self.flow[k])\nself.few[1] = t",
        "a, b = self.flow, 2\n" + LOOP + "c = a[k] * b\n    a[k] = c + self.few[0] + self.peek()",
        "top, best = 0.0, 0\n" + LOOP + "if self.flow[k] > top: top, best = self.flow[k], k\n"
        "self.flow[best] += top",
        "while self.random() < 0.5:\n    for k in self.commodities: self.flow[k] /= 2",
    ],
)
def test_these_steps_are_shared_among_lanes(step):
    assert plan(step)


@pytest.mark.parametrize(
    "step",
    [
        "self.x = first(self.flow)",
        "self.x = sum(self.flow)",
        "for k in range(3): self.flow[k] = 0",
        "for value in self.flow: self.x += value",
        LOOP + "self.flow[k] = self.flow[k - 1]",
        LOOP + "self.x = self.flow[k]",
        LOOP + "self.x += self.peek()",
        LOOP + "self.few[0] += self.flow[k]",
        LOOP + "self.flow[k] = self.random()",
        LOOP + "if self.flow[k]: break",
        LOOP + "last = self.flow[k]\nself.x = last",
        LOOP + "k += 1\n    self.flow[k] = 0",
        "t = 0\n" + LOOP + "t += self.flow[k]\n    self.flow[k] = t",
        "t = 0\n" + LOOP + "if self.flow[k]: t = k\n    self.flow[k] = t",
        LOOP + "for j in self.commodities: self.flow[k] += self.flow[j]",
    ],
)
def test_these_steps_need_one_lane(step):
    assert plan(step) is None


@pytest.mark.parametrize(
    ("step", "ends_shared"),
    [
        ("self.share_capacity()\nself.x = self.load", True),
        ("if self.x: self.share_capacity()", False),
        ("if self.x: return\nself.share_capacity()", False),
        ("self.x and self.share_capacity()", False),
        ("for _ in range(self.round): self.share_capacity()", False),
        ("row = self.flow\nself.share_capacity()\n" + LOOP + "row[k] = -1", False),
    ],
)
def test_the_engine_looks_again_at_any_flow_that_may_be_left_unshared(step, ends_shared):
    assert plan(step).ends_shared == ends_shared


class Banded(pdrsim.Edge):
    edges = (1.0, 2.0)  # The name does not make this a vertex's loop over its edges.

    def step(self):
        for k in self.commodities:
            self.flow[k] = 0.0
            for band in self.edges:
                self.flow[k] += band
        self.share_capacity()


def test_a_loop_within_the_last_loop_does_not_hide_the_load():
    rule = pdrsim.Rule(edge=Banded, share="capacity")
    simulation = pdrsim.Simulation(inline([["a", "b", 2]], [["a", "b", 1]], rule=rule))
    simulation.step()
    assert simulation.load == pytest.approx([2])


class Slow(pdrsim.Vertex):
    rate: float = pdrsim.state(pdrsim.parameter(0.25))


class Slower(Slow):
    rate = 0.125


class Quick(pdrsim.Edge):
    rate: float = pdrsim.state(pdrsim.parameter(4.0))
    push: float = 9.0

    def step(self):
        self.flow[0] = self.push


def at_most_one(values, run):
    return values | {"push": min(values["push"], 1.0)}


def test_each_side_starts_from_its_own_parameter_and_defaults_may_change_any():
    rule = pdrsim.Rule(vertex=Slower, edge=Quick, defaults=at_most_one)
    scenario = inline([["a", "b", 2]], [["a", "b", 1]], rule=rule)

    def after_a_round(**changes):
        simulation = pdrsim.Simulation(scenario, set=changes)
        simulation.step()
        rates = simulation.vertex_state["rate"], simulation.edge_state["rate"]
        return rates[0][0], rates[1][0], simulation.load[0]

    assert after_a_round() == (0.125, 4, 1)
    assert after_a_round(**{"rule.rate": 2}) == (2, 2, 1)
    with pytest.raises(pdrsim.InputError, match="first value of its state"):
        after_a_round(**{"rule.rate": {"vertices": {"a": 1}}})


@pytest.mark.parametrize("name", ["fmax", "fmin", "maximum", "minimum", "heaviside", "logaddexp"])
def test_numpys_functions_keep_their_meaning_at_infinity_and_nan(name):
    function, values = getattr(np, name), [np.nan, -np.inf, -1.0, 0.0, 2.0, np.inf]
    found = [[SCALARS[function](x, y) for y in values] for x in values]
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(found, function.outer(values, values))


@pytest.mark.parametrize(
    "rule", [*RULES.values(), *RETIRED], ids=lambda rule: f"{rule.name} {rule.version}"
)
def test_every_version_of_a_rule_survives_a_pickle_and_a_change_of_parameters(rule):
    algorithm = pickle.loads(pickle.dumps(Algorithm(rule)))
    assert algorithm.rule is rule
    assert algorithm.with_changes({"height": {"gain": 2.0}}).rule is rule
