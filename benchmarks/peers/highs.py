"""HiGHS on the origin-merged linear program, for networks with directed or duplex links."""

from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from benchmarks.harness import isolated, problem_of, seconds
from pdrsim.planning.margin import DEFAULT_GAP
from pdrsim.planning.upgrades.offers import offers_of
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array

METHODS = ("ipm", "simplex", "pdlp")
LARGEST_PROGRAM = 8e6  # Variables. It is not built, and counts as out of time.
GAPS = {"margin": DEFAULT_GAP, "cheapest": 1e-3, "most": 1e-3, "upgrade": 3e-2}  # The same as ours.
Limits = tuple[Array, Array]


def program(problem: Problem, question: str) -> Any:
    """The last variable is the scale. It is maximised for a margin, and is otherwise 1."""
    graph, count = Expansion(problem.network), problem.demands.commodity_count
    edges, unit = np.arange(graph.edge_count), problem.largest_demand
    signs, ends = np.repeat([1.0, -1.0], len(edges)), np.concatenate([graph.heads, graph.tails])
    incidence = sparse.coo_array(
        (signs, (ends, np.tile(edges, 2))), (graph.vertex_count, len(edges))
    )
    vertices, commodities, amounts = graph.supplies(problem.demands)
    rows = commodities * graph.vertex_count + vertices
    supply = np.bincount(rows, amounts, count * graph.vertex_count)
    balance = [
        sparse.kron(sparse.eye_array(count), incidence),
        supply[:, None] * problem.scale / unit,
    ]
    loads = sparse.kron(np.ones((1, count)), sparse.eye_array(len(edges)))
    matrix = sparse.block_array([balance, [loads, None]], format="csc")

    flows = np.zeros(matrix.shape[1] - 1)
    prices = np.tile(problem.network.cost_terms[0], count) if question == "cheapest" else flows
    capacities = graph.capacities(problem) / unit
    if question == "upgrade":
        return _upgrade_program(matrix, capacities)
    if question == "modules":
        return _modules_program(problem, matrix, capacities)
    if question == "most":
        return _most_program(problem, matrix[:, :-1], rows, capacities)
    margin = question == "margin"
    return _highs_lp(
        matrix,
        np.append(prices, -1.0 * margin),
        (np.append(flows, 0 if margin else 1), np.append(flows + np.inf, np.inf if margin else 1)),
        (np.append(0 * supply, np.full(len(edges), -np.inf)), np.append(0 * supply, capacities)),
    )


def _most_program(problem: Problem, flows: Any, rows: Array, capacities: Array) -> Any:
    """After the flows comes the share of each demand that is carried. `rows` are the supplies'."""
    demands, asked = problem.demands, problem.amounts / problem.largest_demand
    ends = np.append(rows[demands.commodity_of], rows[demands.commodity_count :])
    supplies = sparse.coo_array(
        (np.append(asked, -asked), (ends, np.tile(np.arange(len(asked)), 2))),
        (flows.shape[0], len(asked)),
    )
    free, balanced = np.zeros(flows.shape[1]), np.zeros(flows.shape[0] - len(capacities))
    return _highs_lp(
        sparse.hstack([flows, supplies], format="csc"),
        np.append(free, -asked),
        (np.append(free, 0 * asked), np.append(free + np.inf, 0 * asked + 1)),
        (np.append(balanced, np.full(len(capacities), -np.inf)), np.append(balanced, capacities)),
    )


def _upgrade_program(matrix: Any, capacities: Array) -> Any:
    """A copy of the flows for each edge's failure, and last what each edge buys, at 1 a unit."""
    edges = len(capacities)
    balances, supply = matrix.shape[0] - edges, -matrix[:-edges, [-1]].toarray().ravel()
    buying = [sparse.diags_array(np.eye(edges)[failed] - 1) for failed in range(edges)]
    nothing = sparse.coo_array((balances, edges))
    bought = sparse.vstack([part for state in buying for part in (nothing, state)])
    flows = sparse.block_diag([matrix[:, :-1]] * edges)
    limits = [np.append(supply, capacities * (1 - failed)) for failed in np.eye(edges)]
    costs = np.append(np.zeros(flows.shape[1]), np.ones(edges))
    return _highs_lp(
        sparse.hstack([flows, bought], format="csc"),
        costs,
        (0 * costs, costs + np.inf),
        (np.tile(np.append(supply, np.full(edges, -np.inf)), edges), np.concatenate(limits)),
    )


def _modules_program(problem: Problem, matrix: Any, capacities: Array) -> Any:
    """After the flows comes the whole number of each module."""
    offers, edges = offers_of(problem), len(capacities)
    supply, flows = -matrix[:-edges, [-1]].toarray().ravel(), matrix.shape[1] - 1
    rows = len(supply) + problem.network.link_edges[offers.links]
    offer = np.repeat(np.arange(len(rows)), rows.shape[1])
    entries = -offers.sizes[offer] / problem.largest_demand, (rows.ravel(), offer)
    costs = np.append(np.zeros(flows), offers.prices)
    lp = _highs_lp(
        sparse.hstack(
            [matrix[:, :-1], sparse.coo_array(entries, (matrix.shape[0], len(rows)))], "csc"
        ),
        costs,
        (0 * costs, costs + np.inf),
        (np.append(supply, np.full(edges, -np.inf)), np.append(supply, capacities)),
    )
    kinds = highspy.HighsVarType
    lp.integrality_ = [kinds.kContinuous] * flows + [kinds.kInteger] * len(rows)
    return lp


def _highs_lp(matrix: Any, costs: Array, columns: Limits, rows: Limits) -> Any:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, (lp.col_lower_, lp.col_upper_) = costs, columns
    lp.row_lower_, lp.row_upper_ = rows
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _solve(scenario: dict[str, Any], question: str, method: str) -> Iterator[Any]:
    solver = highspy.Highs()
    solver.silent()
    solver.passModel(program(problem_of(scenario), question))
    if question in GAPS:
        solver.setOptionValue("ipm_optimality_tolerance", GAPS[question])
        solver.setOptionValue("pdlp_optimality_tolerance", GAPS[question])
    solver.setOptionValue("solver", method)
    solver.setOptionValue("run_crossover", "off")
    yield
    spent = seconds(solver.run)
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    yield spent if status == "optimal" or "infeasible" in status else None


def best_time(
    scenario: dict[str, Any], limit: float, question: str = "fit"
) -> tuple[float, str, float]:
    """The seconds, name and peak memory of the fastest method. Out of time counts as `limit`."""
    problem, best = problem_of(scenario), (limit, "stopped", float("nan"))
    if problem.network.edge_count * problem.demands.commodity_count > LARGEST_PROGRAM:
        return limit, "too large", best[2]
    for method in METHODS:
        spent, memory = isolated(_solve, scenario, question, method, limit=best[0])
        if spent is not None and spent < best[0]:
            best = spent, method, memory
    return best
