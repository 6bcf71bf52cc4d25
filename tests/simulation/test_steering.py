import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from pdrsim.trajectory.reader import StoredRun
from tests.helpers import ROOT, assert_same_frames, cli, grid, inline, read_csv, record, rounds
from tests.oracles import Plain

EDGES = [["a", "b", 4], ["b", "c", 4], ["a", "c", 2], ["c", "a", 3]]
DEMANDS = [["a", "c", 5], ["b", "a", 1]]
EVENTS = [
    {"round": 0, "scale": 0.9},
    {"round": 5, "fail": ["a", "c"], "edge": 4},
    {"round": 5, "demand": ["b", "a", 2]},
    {"round": 11, "capacity": ["a", "b", 9]},
]


@pytest.mark.parametrize(
    "keys", [{}, {"rule": "accelerated", "start": "routed"}, {"links": "shared"}]
)
def test_a_steered_simulation_saves_as_the_scenario_with_those_events(keys):
    keys = {"links": "duplex", **keys}
    simulation = pdrsim.Simulation(inline(EDGES, DEMANDS, **keys))
    for event in EVENTS:
        simulation.step(event["round"] - simulation.round)
        simulation.apply({key: value for key, value in event.items() if key != "round"})
        simulation.prove(), simulation.residual
    simulation.step(9)
    simulation.save("by-hand.h5")
    whole = record(inline(EDGES, DEMANDS, events=EVENTS, stop=rounds(20), **keys))
    assert_same_frames("by-hand.h5", "run.h5")
    assert simulation.prove().bounds == whole.bounds
    with pdrsim.open("by-hand.h5") as trajectory:
        for field in ("flow", "imbalance", "capacity"):
            np.testing.assert_array_equal(
                getattr(trajectory[-1], field), getattr(simulation, field)
            )
    cli("verify", "by-hand.h5")
    cli("replay", "by-hand.h5", "--html", "page.html")
    with pytest.raises(pdrsim.InputError, match="already exists"):
        simulation.save("by-hand.h5")


def test_imbalance_capacity_and_residual_are_as_defined_and_arrays_are_read_only():
    simulation = pdrsim.Simulation(
        inline(EDGES, DEMANDS), set={"precision": "float64", "demands.scale": 2}
    )
    simulation.apply({"demand": ["b", "a", 3]})
    simulation.step(3)
    plain, flow = Plain(EDGES, [["a", "c", 10], ["b", "a", 6]]), simulation.flow
    np.testing.assert_allclose(simulation.imbalance, plain.imbalance(flow), atol=1e-12)
    assert simulation.residual == pytest.approx(abs(plain.eso(flow) - flow).max() / 10)
    for field in ("flow", "height", "load", "congestion", "imbalance", "capacity"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(simulation, field)[...] = -7
        assert (getattr(simulation, field) != -7).all()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"round": 3, "scale": 2}, 'no key "round"'),
        ({"demand": ["c", "b", 1]}, "no demand is listed from c to b"),
        ({"fail": ["b", "a"]}, "no link from b to a"),
        ({"scale": 1e40}, "float64"),
        ("fail", "a mapping"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(pdrsim.InputError, match=message):
        pdrsim.Simulation(inline(EDGES, DEMANDS)).apply(event)


def test_an_event_can_raise_a_demand_that_is_listed_as_zero():
    events = [{"round": 3, "demand": ["c", "b", 4]}, {"round": 3, "demand": ["b", "a", 0]}]
    for merge in ("origin", "none"):
        summary = record(inline(EDGES, [*DEMANDS, ["c", "b", 0]], merge=merge, events=events))
        assert summary.verdict == "infeasible" and set(summary.path_table()["source"]) == {"a", "c"}
        cli("verify", "run.h5")


@pytest.mark.parametrize("study", ["zero", "routed", "margin"])
def test_tables_are_the_exports_with_or_without_a_recording(study):
    work, scenario = (
        pdrsim.margin if study == "margin" else pdrsim.run,
        grid(start="zero" if study == "zero" else "routed"),
    )
    recorded, bare = work(scenario, set={"record.file": "run.h5"}), work(scenario)
    cli("export", "run.h5", "--edges", "edges.csv", "--routing", "paths.csv")
    for name, table in (("edges.csv", bare.edge_table()), ("paths.csv", bare.path_table())):
        rows = [
            dict(zip(table, map(str, row), strict=True))
            for row in zip(*table.values(), strict=True)
        ]
        assert rows == read_csv(name)
    assert recorded.edge_table() == bare.edge_table() and pickle.loads(pickle.dumps(bare)) == bare
    worst = pdrsim.sweep(scenario, set={"demands.scale": 0.3}, each_failure=True)[0]
    assert worst.edge_table()["load"][worst.failed[0]] == 0


@pytest.mark.filterwarnings("ignore:.*is not exact")
@pytest.mark.parametrize("rule", ["accelerated", "eso", "agd", "gdm"])
def test_format_1_opens_replays_and_resumes(rule):
    shutil.copy(ROOT / f"tests/data/format1-{rule}.h5", "old.h5")
    Path("mine.py").write_text(
        "def steep(imbalance, degree, gain=1.0):\n    x = imbalance / degree\n"
        "    return x + gain * x**3\n\n\n"
        "def queue(overload, capacity):\n    return overload + overload * overload\n"
    )
    model = {"height": {"name": "mine.py:steep", "gain": 0.5}, "congestion": "mine.py:queue"}
    scenario = inline(
        [["a", "b", 2], ["b", "Zürich", 3], ["Zürich", "a", 1]],
        [["a", "Zürich", 4], ["b", "a", 1]],
        "shared" if rule == "gdm" else "duplex",
        model=model if rule in ("accelerated", "agd") else {},
        events=[
            {"round": 4, "fail": ["a", "b"]},
            {"round": 9, "restore": ["a", "b"]},
            {"round": 9, "scale": 1.5},
        ],
        precision="float64",
        stop=rounds(30),
    )
    cli("verify", "old.h5")
    record({**scenario, "rule": rule, "on_event": "restart"}, every=1)  # That release had no other.
    for length in (21, 31):
        with pdrsim.open("old.h5", trust=True) as old, pdrsim.open("run.h5") as new:
            assert len(old) == length
            for frame in old:
                np.testing.assert_allclose(frame.flow, new[frame.round].flow, atol=1e-10)
        assert pdrsim.run(scenario, set={"record.file": "old.h5"}, resume=True).rule == rule
    cli("verify", "old.h5")


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
def test_what_a_run_assumed_goes_with_its_forks_and_its_unfinished_file():
    Path("links.csv").write_text("source,target,capacity,zeta\na,b,5,1.5\nb,c,5,7.25\n")
    scenario = inline([], [["a", "c", 1]]) | {"network": "links.csv"}
    with pytest.raises(pdrsim.RunError):
        record(scenario | {"metrics": {"x": lambda frame: 1 / (frame.round - 2)}})
    with pdrsim.open("run.h5") as unfinished:
        results = [unfinished.summary, unfinished.fork(1, set={"rule": "eso"}).prove()]
    results.append(pdrsim.run(scenario, set={"record.file": "run.h5"}, resume=True))
    assert [sum("zeta" in line for line in result.assumed) for result in results] == [1, 1, 1]


def test_a_recorded_result_reads_its_routing_only_for_the_tables_that_need_it(monkeypatch):
    result = pdrsim.run(grid(start="routed"), set={"record.file": "run.h5"})
    reads, routing = [], StoredRun.routing
    monkeypatch.setattr(StoredRun, "routing", lambda run: reads.append(run) or routing(run))
    assert result.edge_table()["load"] and not reads
    assert result.path_table()["path"] and len(reads) == 1


@pytest.mark.parametrize("links", ["duplex", "shared"])
@pytest.mark.parametrize("rule", ["wave", "accelerated"])
def test_arrays_read_between_steps_stay_those_of_their_frame(rule, links):
    names = "flow", "height", "imbalance", "load", "congestion"
    simulation, seen = pdrsim.Simulation(grid(links=links, rule=rule, scale=3)), []
    for _ in range(5):
        simulation.step()
        seen.append({name: getattr(simulation, name) for name in names})
    simulation.save("run.h5")
    with pdrsim.open("run.h5") as run:
        for frame, arrays in zip(run[1:], seen, strict=True):
            for name, values in arrays.items():
                assert values.tobytes() == getattr(frame, name).tobytes(), name
                assert not values.flags.writeable
