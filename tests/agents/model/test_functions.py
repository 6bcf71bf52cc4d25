import functools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize

import pdrsim
from pdrsim.agents.model.model import CONGESTIONS
from tests.helpers import cli, grid, inline, random_problem, record, rounds, write
from tests.oracles import Plain

CUBIC, ROOT, SQUARE = ({"name": "power", "exponent": exponent} for exponent in (3, 0.5, 2))


def polynomial(imbalance, degree):
    x = imbalance / degree
    return x + x**3


def mixture(x, seed):
    """An increasing function with a kink, whose shape is drawn from the number `seed`."""
    a, b, c = 1.1 + math.sin(7 * seed), 1 + np.sin(11 * seed), 1 + math.cos(13 * seed)
    return a * np.tanh(x) + 0.1 * x + b * x**3 + c * np.sign(x) * max(abs(x) - a, 0)


def mixed_height(imbalance, degree):
    """Each degree has a function of its own, so one compiled kernel tries many."""
    return mixture(imbalance / degree, degree)


def mixed_congestion(overload, capacity):
    return mixture(overload, capacity)


MIXED = {
    "model": {"height": mixed_height, "congestion": mixed_congestion},
    "precision": "float64",
    "rule": "eso",
}


def integral(function, end, other):
    return quad(
        function, 0, end, (other,), epsabs=1e-13, epsrel=1e-11, limit=200, full_output=True
    )[0]


def true_objective(plain, flow):
    heights = (
        integral(mixed_height, x, d[0])
        for row, d in zip(plain.imbalance(flow), plain.degree, strict=True)
        for x in row
    )
    return sum(heights) + sum(
        map(functools.partial(integral, mixed_congestion), plain.overload(flow), plain.capacity)
    )


@pytest.mark.parametrize(
    ("height", "congestion"),
    [
        *((height, "linear") for height in (CUBIC, ROOT, "asinh", polynomial)),
        *(("linear", congestion) for congestion in (SQUARE, ROOT, "exponential")),
        (CUBIC, SQUARE),
    ],
    ids=[
        "cubic",
        "root",
        "asinh",
        "polynomial",
        "-square",
        "-root",
        "-exponential",
        "cubic-square",
    ],
)
def test_verdicts_under_other_functions(real, limits, height, congestion):
    for name in ("C22", "Cgd1", "Cgd2", "Cpl30"):
        for share, verdict in ((0.9, "feasible"), (1.1, "infeasible")):
            scale = share * limits[f"paper/{name}.txt"][2]
            summary = pdrsim.run(
                real(name, scale, model={"height": height, "congestion": congestion})
            )
            assert summary.verdict == verdict and summary.rounds < 3000, (
                name,
                share,
                summary.rounds,
            )


@given(st.integers(0, 10**6))
def test_eso_never_raises_z_and_z_is_the_sum_of_integrals(seed):
    edges, demands = random_problem(seed, odd=False)
    demands = [[a, b, 4 * amount] for a, b, amount in demands]
    simulation = pdrsim.Simulation(inline(edges, demands, **MIXED))
    for _ in range(15):
        before = simulation.objective
        simulation.step()
        assert simulation.objective <= before * (1 + 1e-8) + 1e-20
    assert simulation.objective == pytest.approx(
        true_objective(Plain(edges, demands), simulation.flow), rel=1e-6
    )


def test_the_stable_state_is_what_scipy_minimises():
    edges = [["a", "b", 2], ["b", "c", 1], ["a", "c", 1.5], ["c", "a", 1]]
    demands = [["a", "c", 5], ["b", "a", 2]]
    plain, simulation = Plain(edges, demands), pdrsim.Simulation(inline(edges, demands, **MIXED))
    simulation.step(3000)

    def prices(flow):
        return np.vectorize(mixed_height)(plain.imbalance(flow), plain.degree), np.vectorize(
            mixed_congestion
        )(plain.overload(flow), plain.capacity)

    def objective(flat):
        height, congestion = prices(flow := flat.reshape(plain.zero.shape))
        return true_objective(plain, flow), (
            plain.incidence.T @ height + congestion[:, None]
        ).ravel()

    found = minimize(
        objective,
        plain.zero.ravel(),
        jac=True,
        bounds=[(0, None)] * 8,
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    height, congestion = prices(found.x.reshape(plain.zero.shape))
    assert simulation.objective == pytest.approx(found.fun, rel=1e-7) and congestion.max() > 0.1
    np.testing.assert_allclose(simulation.height, height, atol=1e-5)
    np.testing.assert_allclose(simulation.congestion, congestion, atol=1e-5)


@pytest.mark.parametrize("name", CONGESTIONS)
@pytest.mark.parametrize("x", [1e-7, 0.01, 0.7, 9.0])
def test_closed_form_means_match_quadrature(name, x):
    family = CONGESTIONS[name]
    values = [1.3 * value for value in family.defaults.values()]
    area = integral(lambda t, capacity: family.value(t, capacity, *values), x, 2.0)
    assert x * family.mean(x, 2.0, *values) == pytest.approx(area, rel=1e-8, abs=0)


@pytest.mark.parametrize("capacity", ["soft", "hard"])
def test_a_restated_linear_model_gives_the_built_ins_flows(capacity):
    own = {"height": lambda imbalance, degree: imbalance / degree}
    flows = []
    for model in ({}, own):
        simulation = pdrsim.Simulation(
            grid(rule="eso", precision="float64", model={**model, "capacity": capacity})
        )
        simulation.step(40)
        flows.append(simulation.flow)
    np.testing.assert_allclose(*flows, atol=1e-9)


@pytest.mark.parametrize("rule", ["accelerated", "agd", "gdm"])
def test_every_rule_and_capacity_mode_works_with_a_custom_height(rule):
    for capacity in ("soft", "hard"):
        for scale, verdict in ((0.3, "feasible"), (2, "infeasible")):
            model = {"height": polynomial, "capacity": capacity}
            assert pdrsim.run(grid(scale=scale, rule=rule, model=model)).verdict == verdict


def test_an_edit_to_a_helper_takes_effect_and_its_source_is_stored():
    Path("mine.py").write_text(
        "from neighbour import gain\ndef jam(o, u, *, times=1):\n    return times * gain() * o\n"
    )
    scenario = grid(
        scale=3, model={"congestion": {"name": "mine.py:jam", "times": 2}}, stop=rounds(30)
    )
    for gain in (1, 3):
        Path("neighbour.py").write_text(f"def gain():\n    return {gain}\n")
        record(scenario, every=20)
        with pdrsim.open("run.h5") as trajectory:
            frame = trajectory[-1]
            assert frame.congestion.max() == pytest.approx(
                2 * gain * trajectory.worst_overload[-1], rel=1e-5
            )
    assert b"return times * gain() * o" in Path("run.h5").read_bytes()

    Path("mine.py").unlink()
    Path("neighbour.py").unlink()
    assert "--trust" in cli("inspect", "run.h5", "--round", 7, "--vertex", 0, status=2).stderr
    assert "recomputed exactly" in cli("replay", "run.h5", "--round", 7, "--trust").stdout
    assert "stored" in cli("replay", "run.h5", "--round", 20).stdout


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(x, d): return x + 1", "is not 0 at 0: imbalance 0 with degree 4 gives 1"),
        ("def f(x, d): return x * x", "is not increasing"),
        ("def f(x, d): return min(x, 2.0)", "is not increasing"),
        ("def f(x, d): return x if abs(x) > 0.5 else 0.0", "is not increasing"),
        ("def f(x, d): return x ** 0.5", "is not finite"),
        ("def f(x, d):\n    if x >= 0:\n        return x", "returns nothing on some path"),
        ("def f(x, d, vertex): return x", "a parameter that differs by agent"),
        ("def f(x, d, round): return x", "pdrsim.Rule"),
        ("def f(x): return x", "line 1, takes the arguments (x)"),
        ("def f(x, d, gain): return x", "needs a value for its argument gain"),
        (
            "import json\ndef f(x, d):\n    return open('a').read()",
            "raised FileNotFoundError (mine.py, line 3)",
        ),
        ("def f(x, d):\n    return missing * x", "raised NameError (mine.py, line 2)"),
        ("def f(x, d) return x", "line 1, failed to load with SyntaxError"),
        ("def ff(x, d): return x", 'Did you mean "ff"?'),
    ],
)
def test_a_bad_function_is_refused_with_its_fault(source, message):
    Path("mine.py").write_text(source)
    error = cli("run", write(grid(model={"height": "mine.py:f"})), status=2).stderr
    assert message in error and "mine.py" in error and "Traceback" not in error
    assert error.splitlines()[-1] in cli("check", "scenario.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("congestion", "message"),
    [
        (lambda o, u: math.tanh(o), r"flat from rounding.*Scale it.*f\(x / 1"),
        (lambda o, u: np.expm1(o), "overflows far out"),
    ],
)
def test_rounding_at_the_far_end_is_only_a_warning(congestion, message):
    from pdrsim.inputs.scenario.reader import RawScenario

    with pytest.warns(pdrsim.PdrsimWarning, match=message):
        RawScenario(grid(model={"congestion": congestion})).settle()


def test_a_function_with_no_source_file_still_runs():
    from pdrsim.agents.model.loading import load_curve

    namespace = {}
    exec("def outer(k):\n    return lambda o, u: k * o", namespace)
    curve = load_curve("congestion", namespace["outer"](3), {}, Path())
    assert curve.formula()(2.0, [1.0]) == 6


def walled(overload, capacity):
    return 1e-3 * overload if overload < 5.5 else math.nan


def test_a_value_that_is_not_finite_stops_the_run_and_keeps_the_record():
    # Momentum near 1 carries the flow far past the range that was checked.
    rule = {"name": "gdm", "rate": 0.4, "max_rate": 0.4, "momentum": 0.99}
    scenario = inline(
        [["a", "b", 0.1]], [["a", "b", 5]], rule=rule, stop=rounds(99), model={"congestion": walled}
    )
    with pytest.raises(pdrsim.RunError, match=r"Round [1-9].*not finite") as error:
        record(scenario)
    with pdrsim.open("run.h5") as trajectory:
        assert (
            f"Round {len(trajectory)} " in str(error.value)
            and np.isfinite(trajectory.objective).all()
        )
