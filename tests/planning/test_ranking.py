"""A large study of failures closes in only on the worst, and every row's bounds are still true."""

import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning import failures
from pdrsim.planning.sweep import Sweep, SweepOptions
from pdrsim.simulation.control import Observer, RunControl
from tests.helpers import grid


@pytest.mark.parametrize(("links", "load"), [("duplex", 0.8), ("shared", 1.1)])
def test_the_worst_are_those_of_a_full_study(monkeypatch, links, load):
    scenario = grid(6, 150, (4, 30), links)
    scenario["demands"]["scale"] = load * pdrsim.margin(scenario).bounds.lower
    monkeypatch.setattr(failures, "LARGE_STUDY", 0)
    monkeypatch.setattr(failures, "WORST", 5)
    rows = pdrsim.sweep(scenario, each_failure=True)
    full = pdrsim.sweep(scenario, each_failure=True, margin=True)
    assert all(row.bounds.upper <= 1.001 * row.bounds.lower for row in [*full, *rows[:5]])
    for row, other in zip(rows[:5], full, strict=False):
        assert row.bounds.lower == pytest.approx(other.bounds.lower, 2e-3) and row.bottleneck
    exact = {row.case: row for row in full}
    for row in rows:
        assert row.verdict == exact[row.case].verdict
        assert row.bounds.lower <= exact[row.case].bounds.upper * (1 + 1e-9)
        assert exact[row.case].bounds.lower <= row.bounds.upper * (1 + 1e-9)
    rough = [row for row in rows if row.bounds.upper > 1.01 * row.bounds.lower]
    assert len(rough) > len(rows) / 4 and not any(row.bottleneck for row in rough)
    assert max(rough[0].edge_table()["utilisation"]) <= (1 + 1e-9) / rough[0].bounds.lower


def test_a_study_says_what_it_is_doing_before_its_first_row():
    shown, observer = [], Observer()
    observer.show = lambda activity, *_: shown.append(activity)
    Sweep(
        RawScenario(grid(2, 3)), SweepOptions(each_failure=True), False, RunControl(observer)
    ).run()
    assert shown[:3] == ["Routing the intact network", "0 of 4 cases", "1 of 4 cases"]
