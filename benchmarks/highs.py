"""HiGHS on the origin-merged linear program, for networks with directed or duplex links."""

from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from benchmarks.harness import isolated, problem_of, seconds
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem

METHODS = ("ipm", "simplex", "pdlp")
LARGEST_PROGRAM = 8e6  # Variables. It is not built, and counts as out of time.


def program(problem: Problem, margin: bool, costs: bool = False) -> Any:
    """The last variable is the scale. It is maximised for a margin, and is otherwise 1."""
    graph, count = Expansion(problem.network), problem.demands.commodity_count
    edges, unit = np.arange(graph.edge_count), problem.largest_demand
    signs, ends = np.repeat([1.0, -1.0], len(edges)), np.concatenate([graph.heads, graph.tails])
    incidence = sparse.coo_array(
        (signs, (ends, np.tile(edges, 2))), (graph.vertex_count, len(edges))
    )
    vertices, commodities, amounts = graph.supplies(problem.demands)
    supply = np.bincount(
        commodities * graph.vertex_count + vertices, amounts, count * graph.vertex_count
    )
    balance = [
        sparse.kron(sparse.eye_array(count), incidence),
        supply[:, None] * problem.scale / unit,
    ]
    loads = sparse.kron(np.ones((1, count)), sparse.eye_array(len(edges)))
    matrix = sparse.block_array([balance, [loads, None]], format="csc")

    lp, flows = highspy.HighsLp(), np.zeros(matrix.shape[1] - 1)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.append(
        np.tile(problem.network.cost_terms[0], count) if costs else flows, -1.0 * margin
    )
    lp.col_lower_ = np.append(flows, 0 if margin else 1)
    lp.col_upper_ = np.append(flows + np.inf, np.inf if margin else 1)
    lp.row_lower_ = np.append(0 * supply, np.full(len(edges), -np.inf))
    lp.row_upper_ = np.append(0 * supply, graph.capacities(problem) / unit)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _solve(scenario: dict[str, Any], margin: bool, method: str) -> Iterator[Any]:
    solver = highspy.Highs()
    solver.silent()
    solver.passModel(program(problem_of(scenario), margin, costs := "goal" in scenario))
    if costs:  # The same gap as ours.
        solver.setOptionValue("ipm_optimality_tolerance", 1e-3)
        solver.setOptionValue("pdlp_optimality_tolerance", 1e-3)
    solver.setOptionValue("solver", method)
    solver.setOptionValue("run_crossover", "off")
    yield
    spent = seconds(solver.run)
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    yield spent if status in ("optimal", "unknown") or "infeasible" in status else None


def best_time(
    scenario: dict[str, Any], limit: float, margin: bool = False
) -> tuple[float, str, float]:
    """The seconds, name and peak memory of the fastest method. Out of time counts as `limit`."""
    problem, best = problem_of(scenario), (limit, "stopped", float("nan"))
    if problem.network.edge_count * problem.demands.commodity_count > LARGEST_PROGRAM:
        return limit, "too large", best[2]
    for method in METHODS:
        spent, memory = isolated(_solve, scenario, margin, method, limit=best[0])
        if spent is not None and spent < best[0]:
            best = spent, method, memory
    return best
