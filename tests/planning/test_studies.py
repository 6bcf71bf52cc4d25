import json
import math
from functools import partialmethod

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.report import prepare_report
from pdrsim.planning.router.router import CentralSolver
from pdrsim.planning.sweep import Sweep, SweepOptions
from pdrsim.simulation.control import Observer, RunControl
from tests.helpers import SCENARIOS, cli, grid, inline, random_problem, read_csv, write
from tests.oracles import highs_limit


def assert_encloses(summary, limit, gap=1e-3):
    lower, upper = summary.bounds.lower, summary.bounds.upper
    assert lower <= limit * (1 + 1e-8) and upper >= limit * (1 - 1e-8) and upper / lower <= 1 + gap


def test_margin_encloses_every_known_limit(real, limits):
    for name, (_, _, limit) in limits.items():
        if not math.isnan(limit):
            assert_encloses(pdrsim.margin(real(name)), limit)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["directed", "duplex", "shared"]),
    st.sampled_from([1e-3, 1e-6]),
)
def test_margin_agrees_with_highs(seed, links, gap):
    edges, demands = random_problem(seed)
    limit = highs_limit(edges, demands, links)
    summary = pdrsim.margin(inline(edges, demands, links), gap=gap)
    if limit == math.inf:
        assert summary.bounds.upper is None and summary.verdict == "feasible"
    else:
        assert_encloses(summary, limit, gap)
        assert summary.verdict == ("feasible" if limit > 1 else "infeasible")


@pytest.mark.parametrize("seed", range(6))
def test_a_planted_cut_is_named_exactly(seed):
    sides = [
        [f"{side}{r}{c}", f"{side}{r + d}{c + 1 - d}", 500]
        for side in "LR"
        for r in range(5)
        for c in range(5)
        for d in (0, 1)
    ]
    cut = [[f"L{row}5", f"R{row}0", capacity] for row, capacity in ((0, 1), (2, 7), (4, 3))]
    demands = [
        [f"L{(n * seed) % 5}{n % 4}", f"R{n % 5}{(n + seed) % 3}", 1 + n % 3] for n in range(12)
    ]
    summary = pdrsim.margin(
        inline(sides + cut, [*demands, ["R11", "L11", 5], ["L00", "L44", 90]], "duplex")
    )
    assert summary.bottleneck == [2 * (len(sides) + link) for link in (1, 2, 0)]


def test_the_agents_close_a_gap_that_routing_leaves(monkeypatch):
    limit = pdrsim.margin(grid(), gap=1e-8).bounds.lower
    monkeypatch.setattr(CentralSolver, "to_margin", partialmethod(CentralSolver.to_margin, most=1))
    summary = pdrsim.margin(grid(record={"file": "run.h5", "every": 500}))
    assert_encloses(summary, limit)
    with pdrsim.open("run.h5") as trajectory:
        assert summary.rounds > 0 and trajectory[-7].drift == 0
    cli("verify", "run.h5")


def test_margin_out_of_time_gives_the_bounds_that_it_has():
    summary = pdrsim.margin(grid(stop={"max_seconds": 0}))
    assert summary.stopped == "max_seconds" and summary.trajectory is None
    assert_encloses(summary, pdrsim.margin(grid(), gap=1e-8).bounds.lower, math.inf)


@pytest.mark.parametrize(
    ("name", "scale"), [("repetita/Abilene.graph", 0.7), ("tntp/SiouxFalls_net.tntp", 0.4)]
)
def test_every_single_failure_agrees_with_highs(real, name, scale):
    problem = RawScenario(real(name)).settle().experiment.problem
    edges = list(zip(problem.network.tails, problem.network.heads, problem.rated, strict=True))
    demands = list(
        zip(problem.demands.sources, problem.demands.targets, problem.amounts, strict=True)
    )
    rows = pdrsim.sweep(real(name, scale), each_failure=True)
    for row in rows:
        limit = highs_limit(
            [(a, b, 0 if [n] == row.failed else u) for n, (a, b, u) in enumerate(edges)], demands
        )
        assert row.verdict == ("feasible" if limit > scale else "infeasible")
    verdicts = [row.verdict for row in rows]
    assert (
        len(rows) == len(edges)
        and len(set(verdicts)) == 2
        and verdicts == sorted(verdicts, reverse=True)
    )


def test_failures_of_pairs_and_vertices_with_margins():
    scenario = inline([["a", "b", 4], ["b", "a", 4], ["a", "b", 1], ["b", "c", 9]], [["a", "c", 2]])
    by_edge = pdrsim.sweep(scenario, each_failure=True, margin=True)
    assert [(row.failed, round(row.bounds.upper, 2)) for row in by_edge] == [
        ([3], 0),
        ([0], 0.5),
        ([2], 2),
        ([1], 2.5),
    ]
    assert by_edge[0].stranded == [["a", "c"]]
    assert [row.failed for row in pdrsim.sweep(scenario, each_failure=True, of="pair")] == [
        [0, 1, 2],
        [3],
    ]
    assert [row.failed for row in pdrsim.sweep(scenario, each_failure=True, of="vertex")] == [
        [0, 1, 2],
        [0, 1, 2, 3],
        [3],
    ]


def test_vary_runs_every_combination_and_survives_a_bad_case():
    flags = (
        "--vary",
        "rule=eso,nonsense,{name: gdm, momentum: 0.8}",
        "--vary",
        "demands.scale=0.3,2",
    )
    rows = json.loads(
        cli(
            "sweep", write(grid(stop={"when": "stable"})), *flags, "--json", "--out", "rows.csv"
        ).stdout
    )
    assert [row["verdict"] for row in rows] == [
        "feasible",
        "infeasible",
        "undecided",
        "undecided",
        "feasible",
        "infeasible",
    ]
    assert (
        rows[4]["values"] == {"rule": {"name": "gdm", "momentum": 0.8}, "demands.scale": 0.3}
        and "nonsense" in rows[2]["error"]
    )
    assert (
        rows[0]["rounds"] == pdrsim.run(grid(scale=0.3, rule="eso", stop={"when": "stable"})).rounds
    )
    assert [row["demands.scale"] for row in read_csv("rows.csv")] == ["0.3", "2"] * 3
    assert "no key" in cli("sweep", "scenario.yaml", "--vary", "demands.scael=1,2", status=2).stderr


def test_an_interrupted_sweep_keeps_its_finished_rows():
    observer = Observer()
    plan = SweepOptions({"stop.max_rounds": [5, 10**12, 10**12]})
    study = Sweep(RawScenario(grid(stop={"when": "rounds"})), plan, False, RunControl(observer))
    study.run(lambda: setattr(observer, "interrupted", True))
    assert [row.rounds for row in study.rows()] == [5]


def test_the_planners_commands_print_names():
    text = cli("margin", SCENARIOS / "overloaded.yaml").stdout
    assert "only 75.84%" in text and "Houston → Atlanta" in text.split("\n")[1]
    assert "14 failures" in cli("sweep", SCENARIOS / "default.yaml", "--each-failure").stdout


def test_a_report_ranks_its_failures_by_loads_that_every_rank_has(monkeypatch):
    """Under MPI each rank keeps only the flows of its own origins, which may be none."""
    monkeypatch.setattr(CentralSolver, "to_margin", partialmethod(CentralSolver.to_margin, most=1))
    monkeypatch.setattr("pdrsim.simulation.tables.flows_by_origin", lambda proof, engine: list)
    raw = RawScenario(grid(3, 6, stop={"max_rounds": 10}))
    report = prepare_report(raw, raw.settle(), [], RunControl())
    assert report.margin.rounds and report.load.any()
