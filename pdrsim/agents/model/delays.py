"""A link's delay at a load: BPR's curve with the link's own terms, or a user's function."""

import numpy as np

from pdrsim.agents.model.calling import Callee, LinkDelay, evaluate, separate, value_by_address
from pdrsim.agents.model.model import Curve
from pdrsim.compiler.kernels import Kernel, few_values, routine
from pdrsim.compiler.linker import Linker
from pdrsim.compiler.user_code.separate import compile_alone, raised
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, Real, real
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.timing import Overdue

# A link's terms. BPR's delay is cost + growth × (load / capacity)^power. Under a user's function,
# its parameters follow the cost instead.
CAPACITY, COST, GROWTH, POWER = range(4)
FAINT = 1e-12  # A growth so small goes with a power of the load that may overflow.
PANELS, NODES, SAMPLES = 64, 8, 200


def delay(load: Real, own: LinkDelay) -> Real:
    terms, load = own.arguments, max(load, real(0))
    if terms[CAPACITY] == 0:  # The edge is a helper, or is closed.
        return real(0)
    if own.callee.built_in:
        return bpr(load, terms)
    return value_by_address(load, own.callee.address, terms, False)


def bpr(load: Real, terms: Array) -> Real:
    share, power = load / terms[CAPACITY], terms[POWER]
    rise = (share * share) * (share * share) if power == real(4) else share**power
    return terms[COST] + (terms[GROWTH] * rise if terms[GROWTH] else real(0))


def slope(load: float, value: float, own: LinkDelay) -> float:
    """The slope of the delay, whose `value` at this load is known."""
    if not load > 0:
        return 0.0
    if own.callee.built_in:
        return own.arguments[POWER] * (value - own.arguments[COST]) / load
    return (value - delay(load - 1e-6 * load, own)) / (1e-6 * load)


def delay_terms(problem: Problem, curve: Curve) -> Array:
    """A row for each edge. BPR's parameters are for links that have none of their own."""
    cost, free_flow, b, power = problem.network.cost_terms
    terms = curve.arguments(np.arange(len(cost)), problem.capacities, cost)
    if not curve.custom:
        terms[:, GROWTH] = free_flow * np.where(np.isnan(b), terms[:, GROWTH], b)
        terms[:, POWER] = np.where(np.isnan(power), terms[:, POWER], power)
    return terms


def rescaled(terms: Array, curve: Curve) -> Array:
    """The same curves in terms that float32 can hold: some files have capacity 1 and b = 1e-70."""
    if curve.custom:
        return terms
    terms = terms.copy()
    steep = (terms[:, GROWTH] > 0) & (terms[:, GROWTH] < FAINT) & (terms[:, POWER] > 1)
    terms[steep, CAPACITY] *= terms[steep, GROWTH] ** (-1 / terms[steep, POWER])
    terms[steep, GROWTH] = 1
    return terms


def delay_callee(curve: Curve) -> Callee:
    """The delay in float64, for the router and the proofs."""
    address = compile_alone(separate(curve), "float64").address if curve.custom else 0
    return Callee(address, built_in=not curve.custom)


def _tabulate(loads: Array, terms: Array, callee: Callee, values: Array) -> None:
    for row in range(len(loads)):
        for edge in range(loads.shape[1]):
            values[row, edge] = delay(loads[row, edge], LinkDelay(terms[edge], callee))


_TABULATE = Kernel(_tabulate, Linker(routine, {real: np.float64}), small=few_values, _nrt=False)


def delays_at(curve: Curve, loads: Array, terms: Array) -> Array:
    """The last axis of `loads` goes by edge."""
    rows, callee = np.array(loads, float, order="C", ndmin=2), delay_callee(curve)
    values = np.empty_like(rows)
    try:
        _TABULATE(rows, np.ascontiguousarray(terms), callee, values)
    except Exception as error:  # The function may raise anything.
        if not curve.custom or isinstance(error, InputError | RunError | Overdue):
            raise
        raise InputError(raised(curve.title, curve.recipe or [], error)) from None
    return values.reshape(loads.shape)


def beckmann(curve: Curve, load: Array, terms: Array) -> float:
    """The sum over links of the delay's integral up to the load."""
    if not curve.custom:
        rise = np.where(load > 0, delays_at(curve, load, terms) - terms[:, COST], 0)
        return float(load @ (terms[:, COST] + rise / (terms[:, POWER] + 1)))
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    points = ((np.arange(PANELS)[:, np.newaxis] + (1 + nodes) / 2) / PANELS).ravel()
    values = delays_at(curve, np.outer(points, load), terms)
    return float(np.tile(weights, PANELS) @ values @ load / (2 * PANELS))


def check_delay(curve: Curve, problem: Problem) -> None:
    """Try a user's function on every link, at loads up to all of the traffic."""
    terms, total = delay_terms(problem, curve), float(problem.amounts.sum()) or 1.0
    distinct, edges = np.unique(terms, axis=0, return_index=True)
    points = np.union1d(np.geomspace(1e-6 * total, total, SAMPLES), np.linspace(0, total, SAMPLES))
    # Python tries a few values first, because it can name the line of a fault.
    evaluate(curve, points[:: SAMPLES // 10], distinct[distinct[:, CAPACITY] > 0][:3])
    values = delays_at(curve, np.repeat(points[:, np.newaxis], len(edges), axis=1), distinct)
    with np.errstate(invalid="ignore"):
        falls = np.diff(values, axis=0, prepend=values[:1]) < -1e-12 * np.abs(values)
    faults = {"is not finite": ~np.isfinite(values), "is negative": values < 0, "falls": falls}
    for fault, found in faults.items():
        if found.any():
            point, link = np.argwhere(found)[0]
            raise InputError(
                f"{curve.title} {fault} on {problem.network.edge_name(edges[link])}: "
                f"load {points[point]:.6g} with capacity {distinct[link, CAPACITY]:g} and cost "
                f"{distinct[link, COST]:g} gives {values[point, link]:.6g}. Make it finite "
                "and 0 or more at every load, and never let it fall."
            )
