import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from tests.helpers import RULES, grid, inline, random_problem, read_csv, record, rounds
from tests.oracles import Plain

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from(["soft", "hard"]))
def test_eso_matches_plain_numpy_and_never_raises_z(seed, capacity):
    edges, demands = random_problem(seed, odd=False)
    plain = Plain(edges, [[a, b, 3 * amount] for a, b, amount in demands])
    simulation = pdrsim.Simulation(
        inline(
            edges, demands, scale=3, rule="eso", precision="float64", model={"capacity": capacity}
        )
    )
    flow = plain.zero
    for _ in range(25):
        before, flow = simulation.objective, plain.eso(flow, capacity == "hard")
        simulation.step()
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-11)
        np.testing.assert_allclose(
            simulation.height, plain.imbalance(flow) / plain.degree, atol=1e-11
        )
        assert simulation.objective == pytest.approx(plain.objective(flow), abs=1e-10)
        assert simulation.objective <= before * (1 + 1e-12) + 1e-20


@given(seeds)
def test_accelerated_is_eso_from_a_point_ahead_with_restarts(seed):
    edges, demands = random_problem(seed, odd=False)
    plain = Plain(edges, [[a, b, 3 * amount] for a, b, amount in demands])
    simulation = pdrsim.Simulation(
        inline(edges, demands, scale=3, rule="accelerated", precision="float64")
    )
    flow, earlier, n = plain.zero, plain.zero, 1
    for _ in range(25):
        start = flow + (n - 1) / (n + 2) * (flow - earlier)
        earlier, flow = flow, plain.eso(start)
        n = 1 if ((start - flow) * (flow - earlier)).sum() > 0 else n + 1
        simulation.step()
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-9)


def test_residual_is_the_move_of_one_more_eso_round():
    edges, demands = random_problem(5, odd=False)
    pairs = list({(a, b): [a, b, amount] for a, b, amount in demands}.values())
    summary = record(
        inline(edges, pairs, stop={"when": "stable", "tolerance": 1e-6}, precision="float64")
    )
    with pdrsim.open("run.h5") as trajectory:
        flows = [frame.flow for frame in trajectory]
    moves = [
        np.abs(Plain(edges, pairs).eso(flow) - flow).max() / max(d[2] for d in pairs)
        for flow in flows
    ]
    assert summary.stopped == "stable" and moves[-1] <= 1e-6 < min(moves[:-1])


@pytest.mark.parametrize("name", ["C22", "C904", "Cpl30", "Cgd1"])
def test_iteration_counts_of_the_papers_table(real, data, name):
    (row,) = (row for row in read_csv(data / "table1.csv") if row["instance"] == name)
    for rule in ("eso", "agd", "gdm")[: 2 if name == "Cgd1" else 3]:
        stop = {"when": "change", "tolerance": 1e-6}
        summary = pdrsim.run(real(name, merge="none", rule=rule, precision="float64", stop=stop))
        assert abs(summary.rounds + 1 - int(row[f"{rule}_iterations"])) <= 1
        assert 2 * summary.objective == pytest.approx(float(row[f"{rule}_objective"]), rel=0.3)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("rule", RULES)
def test_hard_capacity_is_never_exceeded(rule, precision):
    for seed in range(12):
        edges, demands = random_problem(seed)
        scenario = inline(
            edges, demands, scale=20, rule=rule, precision=precision, model={"capacity": "hard"}
        )
        simulation = pdrsim.Simulation(scenario)
        for _ in range(60):
            simulation.step()
            assert (simulation.flow.sum(axis=1, dtype=float) <= [edge[2] for edge in edges]).all()
            assert (simulation.flow >= 0).all()


@pytest.mark.parametrize("capacity", ["soft", "hard"])
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_reaches_both_verdicts(rule, capacity):
    for scale, verdict in ((0.3, "feasible"), (2, "infeasible")):
        assert (
            pdrsim.run(grid(scale=scale, rule=rule, model={"capacity": capacity})).verdict
            == verdict
        )


def test_a_rules_parameters_take_effect():
    objectives = {
        pdrsim.run(grid(rule={"name": "gdm", "momentum": m}, stop=rounds(9))).objective
        for m in (0.5, 0.9)
    }
    assert (
        len(objectives) == 2
        and pdrsim.run(grid(rule="gdm", stop=rounds(9))).objective in objectives
    )


def test_one_commodity_does_not_push_the_rate_over_its_ceiling():
    summary = pdrsim.run(inline([["a", "b", 5], ["b", "c", 5]], [["a", "c", 4]], rule="gdm"))
    assert summary.verdict == "feasible" and summary.rounds < 100
