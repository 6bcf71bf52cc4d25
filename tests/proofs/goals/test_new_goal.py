"""A goal is one object, which the rest of the package knows only through its interface."""

import json
import re
from dataclasses import replace

import h5py
import pytest

import pdrsim
from pdrsim.planning.router.goals import pursue
from pdrsim.proofs.goals.catalogue import GOALS
from pdrsim.proofs.goals.findings import Answer, JsonObject
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from tests.helpers import ROOT, cli, inline, write


class Room(Answer):
    quantity = "room"

    @property
    def limits(self):
        return JsonObject(lower=self.found.gap, upper=1)

    def words(self):
        return f"{self.found.gap:.0%} of every link is spare"

    def figures(self):
        return {"Room": self.found.gap}

    def rank(self):
        return -self.found.gap  # This is the reverse of the margin's order.


class Spare(Goal):
    """Route the traffic with the share `gap` of every capacity to spare. A routing proves it."""

    name, agents_goal, reads, optimises = "spare", "fit", ("functions",), True

    def prove(self, prover, engine, since=None):
        routing = prover.routing(engine, prover.graph.per_capacity, True)
        return Proof(prover.graph, routing, prover.unpriced, 0.0)

    def is_reached(self, proof):
        return proof.routing.worst <= 1 - self.gap

    def findings(self, proof):
        verdict = "roomy" if self.is_reached(proof) else "undecided"
        return {"verdict": verdict, "gap": 1 - proof.routing.worst}

    def claims(self, found, proof):
        return {"too little is spare": found.verdict != "roomy" or proof.worst <= 1 - self.gap}

    def answer(self, found):
        return Room(found)


@pursue.register
def route_with_room(goal: Spare, solver):
    return solver.to_margin(0.01, 0.0, 1 - goal.gap)


@pytest.fixture
def scenario(monkeypatch):
    monkeypatch.setitem(GOALS, "spare", Spare(0.25))
    return inline([["a", "b", 10], ["b", "c", 8]], [["a", "c", 4]], goal="spare", record=True)


def test_a_toy_goal_runs_records_and_verifies(scenario):
    said = cli("run", write(scenario), "--out", "run.h5").stdout
    assert said.startswith("Roomy, proved") and "50% of every link is spare" in said
    assert "(roomy) holds" in cli("verify", "run.h5").stdout
    assert "50% of every link is spare" in cli("info", "run.h5").stdout
    with pdrsim.open("run.h5") as run:
        assert (run.summary.goal, run.summary.gap) == ("spare", pytest.approx(0.5))

    with h5py.File("run.h5", "r+") as file:
        settings = json.loads(file.pop("settings")[()])
        file["settings"] = json.dumps({**settings, "stop": {**settings["stop"], "gap": 0.6}})
    assert "too little is spare" in cli("verify", "run.h5", status=1).stdout


def test_the_goal_decides_when_a_run_is_over(scenario):
    GOALS["spare"] = replace(GOALS["spare"], gap=0.6)
    summary = pdrsim.run(scenario, set={"stop.max_rounds": 30})
    assert (summary.verdict, summary.stopped) == ("undecided", "max_rounds")


def test_a_sweep_takes_its_columns_and_its_order_from_the_answer(scenario):
    edges = [["a", "b", 40], ["a", "b", 20], ["a", "b", 10]]
    path = write(inline(edges, [["a", "b", 3]], goal="spare"))
    said = cli("sweep", path, "--each-failure").stdout
    assert "Room" in said and "Margin" not in said
    rows = pdrsim.sweep(path, each_failure=True)
    assert [row.gap for row in rows] == sorted((row.gap for row in rows), reverse=True)
    assert "room" in repr(rows[0])


def test_no_code_compares_a_goals_name():
    names = "|".join(GOALS)
    comparison = re.compile(rf'[=!]= "({names})"|"({names})" [=!]=|in \(?"({names})"')
    assert not [p for p in (ROOT / "pdrsim").rglob("*.py") if comparison.search(p.read_text())]
