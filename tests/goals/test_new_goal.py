"""A goal is one object, which the rest of the package knows only through its interface."""

import json
import re
from dataclasses import replace

import h5py
import pytest

import pdrsim
from pdrsim.goals.catalogue import GOALS
from pdrsim.goals.fit import Fit
from tests.helpers import ROOT, cli, inline, write


class Spare(Fit):
    """Route the traffic with the share `gap` of every capacity to spare."""

    name = "spare"

    def is_reached(self, proof):
        return proof.routing.worst <= 1 - self.gap

    def findings(self, proof):
        verdict = "roomy" if self.is_reached(proof) else "undecided"
        return super().findings(proof) | {"verdict": verdict, "gap": 1 - proof.routing.worst}

    def claims(self, found, proof):
        roomy = found.verdict != "roomy" or proof.worst <= 1 - self.gap
        return super().claims(found, proof) | {"too little is spare": roomy}

    def answer(self, found):
        return f"{found.gap:.0%} of every link is spare"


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


def test_no_code_compares_a_goals_name():
    names = "|".join(GOALS)
    comparison = re.compile(rf'[=!]= "({names})"|"({names})" [=!]=|in \(?"({names})"')
    assert not [p for p in (ROOT / "pdrsim").rglob("*.py") if comparison.search(p.read_text())]
