"""A link's delay at a load: BPR's curve with the link's own terms, or a user's function."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from pdrsim.compiler.kernels import linked
from pdrsim.compiler.linker import Function
from pdrsim.model.checks import explain_failure
from pdrsim.model.model import Curve
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.precision import Real, real

# The rows of an array of terms. BPR's delay is cost + growth × (load / capacity)^power.
COST, GROWTH, POWER, CAPACITY = range(4)
PANELS, NODES, SAMPLES = 64, 8, 200


def delay(load: Real, edge: int, terms: Array) -> Real:
    if terms[CAPACITY, edge] == 0:
        return real(0)
    return curve(max(load, real(0)), edge, terms)


def curve(load: Real, edge: int, terms: Array) -> Real:
    """A user's function takes its place."""
    share, power = load / terms[CAPACITY, edge], terms[POWER, edge]
    rise = (share * share) * (share * share) if power == real(4) else share**power
    return terms[COST, edge] + (terms[GROWTH, edge] * rise if terms[GROWTH, edge] else real(0))


def slope(load: float, value: float, edge: int, terms: Array) -> float:
    """Of the delay, whose `value` at this load is known."""
    return terms[POWER, edge] * (value - terms[COST, edge]) / load if load > 0 else 0.0


def _slope_by_difference(load: float, value: float, edge: int, terms: Array) -> float:
    step = 1e-6 * load
    return (value - delay(load - step, edge, terms)) / step if step > 0 else 0.0


def delay_bindings(chosen: Curve) -> dict[Function, Any]:
    if not chosen.custom:
        return {}
    function = chosen.function()

    def of_terms(load: Real, edge: int, terms: Array) -> Real:
        return function(load, terms[CAPACITY, edge], terms[COST, edge])

    return {curve: of_terms, slope: _slope_by_difference}


def delay_terms(problem: Problem, chosen: Curve) -> Array:
    """By edge. The curve's parameters are for links that have none of their own."""
    cost, free_flow, b, power = problem.network.cost_terms
    parameters = {} if chosen.custom else chosen.parameters
    b = np.where(np.isnan(b), parameters.get("alpha", 0), b)
    power = np.where(np.isnan(power), parameters.get("beta", 0), power)
    return np.array([cost, free_flow * b, power, problem.capacities])


def _tabulate(loads: Array, terms: Array, values: Array) -> None:
    for row in range(len(loads)):
        for edge in range(loads.shape[1]):
            values[row, edge] = delay(loads[row, edge], edge, terms)


def delay_variant(chosen: Curve) -> str:
    return json.dumps(asdict(chosen) if chosen.custom else {"role": "delay"})


def delays_at(chosen: Curve, loads: Array, terms: Array) -> Array:
    """The last axis of `loads` goes by edge."""
    rows = np.array(loads, float, order="C", ndmin=2)
    values = np.empty_like(rows)
    try:
        key = delay_variant(chosen)
        kernel = linked(_tabulate, key, lambda: {**delay_bindings(chosen), real: np.float64})
        kernel(rows, np.ascontiguousarray(terms), values)
    except InputError:
        raise
    except Exception as error:  # Numba has many kinds, and the function may raise its own.
        if not chosen.custom:
            raise
        raise InputError(explain_failure(chosen, error)) from None
    return values.reshape(loads.shape)


def beckmann(chosen: Curve, load: Array, terms: Array) -> float:
    """The sum over links of the delay's integral up to the load."""
    if not chosen.custom:
        rise = np.where(load > 0, delays_at(chosen, load, terms) - terms[COST], 0)
        return float(load @ (terms[COST] + rise / (terms[POWER] + 1)))
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    points = ((np.arange(PANELS)[:, np.newaxis] + (1 + nodes) / 2) / PANELS).ravel()
    values = delays_at(chosen, np.outer(points, load), terms)
    return float(np.tile(weights, PANELS) @ values @ load / (2 * PANELS))


def check_delay(chosen: Curve, problem: Problem) -> None:
    """Try a user's function on every link, at loads up to all of the traffic."""
    terms, total = delay_terms(problem, chosen), float(problem.amounts.sum()) or 1.0
    distinct, edges = np.unique(terms, axis=1, return_index=True)
    points = np.union1d(np.geomspace(1e-6 * total, total, SAMPLES), np.linspace(0, total, SAMPLES))
    values = delays_at(chosen, np.repeat(points[:, np.newaxis], len(edges), axis=1), distinct)
    with np.errstate(invalid="ignore"):
        falls = np.diff(values, axis=0, prepend=values[:1]) < -1e-12 * np.abs(values)
    for fault, found in (
        ("is not finite", ~np.isfinite(values)),
        ("is negative", values < 0),
        ("falls", falls),
    ):
        if found.any():
            point, link = np.argwhere(found)[0]
            raise InputError(
                f"The delay {chosen.name} {fault} on {problem.network.edge_name(edges[link])}: "
                f"load {points[point]:.6g} with capacity {distinct[CAPACITY, link]:g} and cost "
                f"{distinct[COST, link]:g} gives {values[point, link]:.6g}. Make it finite "
                "and 0 or more at every load, and never let it fall."
            )
