"""One seed for a scenario, repeats over it, and the rest of a study's work in a notebook."""

import json
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    CHURN,
    MINE,
    ROUGH,
    SCENARIOS,
    cli,
    grid,
    inline,
    random_problem,
    read_csv,
    record,
    rounds,
    write,
)
from tests.oracles import highs_limit


def flow_after(scenario, **keys):
    (simulation := pdrsim.Simulation(scenario, set=keys)).step(20)
    return simulation.flow.tolist()


def test_the_seed_is_the_default_of_every_other():
    scenario = grid(messages=ROUGH, churn=CHURN)
    others = ("network.generator.seed", "demands.generator.seed", "messages.seed", "churn.seed")
    assert flow_after(scenario, seed=7) == flow_after(scenario, **dict.fromkeys(others, 7))
    for key in others:
        assert flow_after(scenario, seed=7) != flow_after(scenario, seed=7, **{key: 8})


def test_a_range_of_seeds_gives_repeats_of_each_case():
    path = write(grid(4, 10, scale=0.5, churn=CHURN))
    flags = "--vary", "seed=1..3,9", "--vary", "rule=wave,eso", "--out", "study.csv"
    text, rows = cli("sweep", path, *flags).stdout, read_csv("study.csv")
    assert [row["seed"] for row in rows[::2]] == ["1", "2", "3", "9"]
    (line,) = (line for line in text.splitlines() if line.startswith("rule=eso"))
    counts = [int(row["rounds"]) for row in rows if row["rule"] == "eso"]
    assert f"{np.median(counts):.0f} {min(counts)} {max(counts)}" in " ".join(line.split())

    for things in (
        "study.csv",
        pdrsim.sweep(path, vary={"seed": [1, 2, 3, 9], "rule": ["wave", "eso"]}),
    ):
        axes = pdrsim.plot(things).axes[0]
        means = [
            [float(r["mean_imbalance"]) for r in rows if r["rule"] == n] for n in ("wave", "eso")
        ]
        assert axes.get_xlabel() == "Rule"
        np.testing.assert_allclose(axes.lines[0].get_ydata(), np.median(means, axis=1))
    for wrong in ("seed=5..1", "demands.scale=0.5..1.5", "seed=1..99999999"):
        assert wrong.partition("=")[2] in cli("sweep", path, "--vary", wrong, status=2).stderr


def test_a_legend_of_many_lines_leaves_room_for_the_chart():
    vary = {
        "demands.scale": [0.1, 0.2],
        "rule": ["wave", "eso"],
        "stop.slack": [1e-3 * n for n in range(1, 7)],
    }
    figure = pdrsim.plot(pdrsim.sweep(grid(3, 4), vary=vary | {"model.capacity": ["soft", "hard"]}))
    figure.savefig("many.png")
    assert sum(axes.get_position().width * axes.get_position().height for axes in figure.axes) > 0.5


def test_repeat_reseeds_chance_but_not_the_problem():
    gossip = {"rule": f"{SCENARIOS}/rules.py:gossip"}
    for keys in ({"churn": CHURN}, {"messages": {"sleep": 0.3}}, gossip):
        cases = pdrsim.sweep(grid(**keys, stop=rounds(20)), repeat=3)
        assert len({case.objective for case in cases}) == 3
        assert cases[0].objective == pdrsim.run(grid(**keys, stop=rounds(20))).objective
    with pytest.warns(pdrsim.PdrsimWarning, match="all repeats will be the same"):
        assert len({case.objective for case in pdrsim.sweep(grid(), repeat=3)}) == 1


def test_a_case_that_was_cut_off_is_marked():
    path = write(grid(scale=0.1, stop={"when": "stable", "max_rounds": 400}))
    lines = cli(
        "sweep", path, "--vary", "stop.max_rounds=9,400", "--out", "cut.csv"
    ).stdout.splitlines()
    assert "9*" in lines[2] and "*" not in lines[3]
    assert "cut off by a limit" in [
        text.get_text() for text in pdrsim.plot("cut.csv").legends[0].texts
    ]
    assert not pdrsim.sweep(grid(stop=rounds(5)), vary={"rule": ["wave"]})[0].cut_off


def test_of_limit_is_a_share_of_what_highs_finds():
    for seed in range(5):
        edges, demands = random_problem(seed, odd=False)
        limit, total = highs_limit(edges, demands, "duplex"), sum(d[2] for d in demands)
        for share, verdict in ((0.99, "feasible"), (1.01, "infeasible")):
            result = pdrsim.run(inline(edges, demands, "duplex"), set={"demands.of_limit": share})
            assert result.verdict == verdict
            assert sum(result.demand_table()["asked"]) == pytest.approx(share * limit * total, 2e-3)
    day = pdrsim.margin(SCENARIOS / "day.yaml", set={"demands.of_limit": 0.5})
    assert day.bounds.lower == pytest.approx(2, 5e-3)
    both = grid()
    both["demands"]["of_limit"] = 0.5
    with pytest.raises(pdrsim.InputError, match="both scale and of_limit"):
        pdrsim.run(both)
    with pytest.raises(pdrsim.InputError, match="has no path"):
        pdrsim.run(inline([["a", "b", 1]], [["b", "a", 1]]), set={"demands.of_limit": 0.5})


@pytest.mark.parametrize("links", ["duplex", "shared"])
def test_a_run_starts_from_an_array(links):
    scenario = grid(links=links, rule="eso", stop=rounds(3))
    flow = np.random.default_rng(0).random(pdrsim.Simulation(scenario).flow.shape)
    record(scenario | {"start": flow})
    with pdrsim.open("run.h5") as run:
        np.testing.assert_allclose(run[0].flow, flow, atol=1e-7)
    for wrong, words in ((flow.T, "has the shape"), (-flow, r"at \[0, 0\]"), ([["a"]], "no array")):
        with pytest.raises(pdrsim.InputError, match=words):
            pdrsim.run(scenario | {"start": wrong})


def test_reprs_are_short_and_say_what_matters():
    result, simulation = record(grid(stop=rounds(7))), pdrsim.Simulation(grid())
    (case,) = pdrsim.sweep(grid(), vary={"rule": ["eso"]})
    with pdrsim.open("run.h5") as run:
        shown = {run[3]: "round 3", simulation: "wave at round 0"}.items()
        for thing, words in (*shown, (result, "after 7 rounds"), (case, "rule=eso: infeasible")):
            assert words in repr(thing) and len(repr(thing)) < 100
        assert len(pdrsim.plot([run, result, "run.h5"]).legends[0].texts) == 3
    for wrong in ([], simulation, pdrsim.run(grid())):
        with pytest.raises(pdrsim.InputError, match="plot: "):
            pdrsim.plot(wrong)


def test_a_forks_parameters_go_by_name_and_a_new_agent_takes_the_default():
    edges = [["a", "b", 10], ["b", "c", 10], ["a", "c", 1]]
    keys = {
        "model": {
            "congestion": {"name": "linear", "gain": {"default": 2, "edges": [["b", "c", 9]]}}
        },
        "rule": {
            "name": f"{SCENARIOS}/rules.py:lying",
            "honesty": {"default": 0.9, "vertices": {"a": 0.5}},
        },
        "messages": {"sleep": {"edges": [["a", "c", 0.5]]}, "distortion": {"vertices": {"b": 0.9}}},
    }
    demands, changed = (
        [["a", "c", 8], ["b", "c", 8]],
        [*edges[1:], edges[0], ["a", "d", 1], ["d", "c", 1]],
    )
    record(inline(edges, demands, **keys, stop=rounds(10)))
    with (
        pdrsim.open("run.h5", trust=True) as run,
        pytest.warns(pdrsim.PdrsimWarning, match="start empty"),
    ):
        fork = run.fork(10, set={"network.edges": changed})
    fresh = pdrsim.Simulation(inline(changed, demands, **keys))
    fork.step(2000), fresh.step(2000)
    np.testing.assert_allclose(fork.load, fresh.load, rtol=1e-3)


def test_a_fork_keeps_a_failed_vertex_down_and_goes_on_through_a_series():
    edges = [["a", "b", 1], ["b", "c", 1], ["a", "c", 1]]
    record(inline(edges, [["a", "c", 1]], events=[{"round": 1, "fail": "b"}], stop=rounds(4)))
    with pdrsim.open("run.h5") as run, pytest.warns(pdrsim.PdrsimWarning, match="start empty"):
        fork = run.fork(3, set={"network.edges": [*edges, ["c", "b", 1], ["c", "a", 1]]})
    assert fork.capacity.tolist() == [0, 0, 1, 0, 1]
    rows = [f"0{hour}:00,a,c,{hour}" for hour in range(1, 5)]
    pdrsim.run(series(rows, edges), set={"demands.rounds_per_interval": 5, "record.file": "day.h5"})
    with pdrsim.open("day.h5") as run:
        (fork := run.fork(7, set={"demands.rounds_per_interval": 2})).step(5)
    assert fork.prove().demand_table()["asked"] == [4]


def test_only_seeds_pass_for_repeats():
    def gain(factor):
        return lambda overload, capacity: factor * overload

    cases = pdrsim.sweep(grid(3, 4), vary={"model.congestion": [gain(1), gain(9)]})
    for things in (cases, pdrsim.sweep(SCENARIOS / "day.yaml", each_interval=True)):
        figure = pdrsim.plot(things)
        assert not figure.get_suptitle() and len(figure.axes[0].lines[0].get_xdata()) == len(things)


def test_a_function_that_draws_its_own_numbers_is_named_as_the_cause():
    rule = pdrsim.Rule(edge=lambda edge: edge.flow + np.random.random())
    with pytest.warns(pdrsim.PdrsimWarning) as caught:
        record(grid(rule=rule, stop=rounds(6)), every=4)
        simulation = pdrsim.Simulation(grid(rule=rule))
    assert "np.random.random, whose numbers no seed fixes" in str(caught[0].message)
    with pytest.raises(pdrsim.InputError, match=r"cannot be run again, because .* uses np\.random"):
        simulation.save("saved.h5")
    with (
        pdrsim.open("run.h5", trust=True) as run,
        pytest.warns(match=r"because .* uses np\.random"),
    ):
        run[5]


def test_a_function_has_no_field_that_a_tuple_happens_to_have():
    def vertex(vertex):
        return 0.0 if vertex.round > 500 and vertex.index == 1 else vertex.height

    with pytest.raises(pdrsim.InputError, match='no field "index"'):
        pdrsim.Simulation(grid(rule=pdrsim.Rule(vertex=vertex, edge=lambda edge: edge.flow)))
    assert pdrsim.Simulation(grid(rule=f"{MINE}:eso")).round == 0


def series(rows, edges, **keys):
    Path("t.csv").write_text("time,source,target,demand\n" + "\n".join(rows))
    demands = {"file": "t.csv", "columns": {"time": "time"}}
    return write({"network": {"edges": edges}, "demands": demands, **keys})


@pytest.mark.parametrize("rest", [[], ["09:00,b,c,0.001"]], ids=["silent", "nearly silent"])
def test_an_origin_that_falls_silent_does_not_slow_the_next_interval(rest):
    rows = ["08:00,a,c,7", "08:00,b,c,9", "09:00,a,c,9", *rest]
    path = series(rows, [["a", "b", 4], ["b", "c", 8], ["c", "a", 9]], goal="most")
    summary = json.loads(cli("run", path, "--json").stdout)
    assert summary["verdict"] == "optimal" and summary["intervals"][1]["rounds"] < 70


def test_a_series_with_events_says_which_network_it_has_judged():
    events = [{"round": 50, "capacity": ["a", "b", 5]}]
    path = series(["08:00,a,b,8", "09:00,a,b,2"], [["a", "b", 10]], events=events)
    assert "on the network as it then stood" in cli("run", path).stdout


def test_dollar_signs_in_a_plot_are_text():
    cli(
        "run", series(["first,a,b,8", "$5 + 10% #2 $6,a,b,12"], [["a", "b", 10]]), "--out", "run.h5"
    )
    figure = pdrsim.plot("run.h5")
    figure.savefig("run.png")
    assert "$5 + 10% #2 $6" in " ".join(figure.get_suptitle().split())
    axes = pdrsim.plot(pdrsim.sweep(grid(), vary={"stop.slack": [1e-6, 1e-2]})).axes[0]
    assert not any("$" in label.get_text() for label in axes.get_xticklabels())
