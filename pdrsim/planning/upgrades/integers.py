"""A small integer programme, solved by HiGHS."""

from typing import Any, NamedTuple

import numpy as np

from pdrsim.support.arrays import Array

# On a small programme, restarts and searches within the search take most of HiGHS's time. SciPy's
# own interface to HiGHS cannot turn them off.
QUICK = dict.fromkeys(
    (
        "output_flag",
        "mip_allow_restart",
        "mip_heuristic_run_rins",
        "mip_heuristic_run_rens",
        "mip_heuristic_run_root_reduced_cost",
        "mip_heuristic_run_feasibility_jump",
    ),
    False,
)


class Solution(NamedTuple):
    values: Array | None  # The best values that were found, if any were.
    bound: float  # No values cost less.
    is_finished: bool


def minimise(
    costs: Array,
    whole: Array,
    rows: Any,
    lower: Array,
    upper: Array,
    start: Array | None = None,
    **options: float,
) -> Solution:
    """The values are 0 or more, and have lower ≤ rows @ values ≤ upper. `rows` is in CSR form."""
    import highspy

    solver, count = highspy.Highs(), len(costs)
    for name, value in (QUICK | options).items():
        solver.setOptionValue(name, value)
    columns = np.arange(count, dtype=np.int32)
    solver.addVars(count, np.zeros(count), np.full(count, np.inf))
    solver.changeColsCost(count, columns, costs)
    solver.changeColsIntegrality(count, columns, whole.astype(np.uint8))
    solver.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if start is not None:
        solver.setSolution(count, columns, start)
    solver.run()
    found, values = solver.getInfo(), np.maximum(solver.getSolution().col_value, 0)
    return Solution(
        np.where(whole, np.round(values), values) if found.primal_solution_status == 2 else None,
        found.mip_dual_bound,
        solver.getModelStatus() == highspy.HighsModelStatus.kOptimal,
    )
