"""A sweep's rows, for a terminal or a spreadsheet."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import median
from typing import Any

from pdrsim.goals.catalogue import GOALS
from pdrsim.goals.fit import is_tight
from pdrsim.simulation.tables import Table
from pdrsim.studies.cases import CaseSummary, shown
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned, amount, rounded
from pdrsim.views.summary import agents_text, culprits, what_differs


def sweep_rows(rows: Sequence[CaseSummary]) -> Table:
    records = list(map(_record, rows))
    yield list(records[0] if records else _record(CaseSummary(failed=[])))
    yield from (list(record.values()) for record in records)


def _record(row: CaseSummary) -> dict[str, Any]:
    def numbers(edges: list[int] | None) -> str:
        return " ".join(map(str, edges or ()))

    values = {
        k: v if isinstance(v, int | float) else shown(v) for k, v in (row.values or {}).items()
    }
    return {
        **values,
        **({"case": row.case, "failed": numbers(row.failed)} if row.failed is not None else {}),
        **{name: getattr(row, name) for name in ("verdict", "stopped", "rounds", "objective")},
        **row.bounds,
        "overloaded": numbers(row.overloaded),
        "bottleneck": numbers(row.bottleneck),
        "stranded": "; ".join(" → ".join(pair) for pair in row.stranded or ()),
        "seconds": row.seconds and row.seconds.total - row.seconds.compile,
        "error": row.error,
        "rule": values.get("rule", row.rule),
        "seed": row.seed,
        "overloaded_names": "; ".join(row.overloaded_names or ()),
        "bottleneck_names": "; ".join(row.bottleneck_names or ()),
        **{f"cost_{side}": row.cost and row.cost[side] for side in ("lower", "upper")},
        "mean_cost": row.mean_cost,
        "agents": agents_text(row.agents or {}),
    }


def sweep_text(rows: Sequence[CaseSummary], total: int) -> str:
    failures = bool(rows) and rows[0].failed is not None
    repeats = bool(rows) and rows[0].seed is not None
    table = _repeats_table(rows) if repeats else _cases_table(rows)
    shared, own = what_differs([row if row.rounds else CaseSummary() for row in rows])
    if any(own) and not repeats:
        table = [
            (*line[:5], text, line[5]) for line, text in zip(table, ["Agents", *own], strict=True)
        ]
    lines = aligned(table, "<<>>><<") + [printable(f"All agents: {shared}.")] * bool(shared)
    if "Margin" in table[0]:
        lines.append("A margin is the factor by which all demands, scaled alike, just fit.")
    done = counted(total, "failure" if failures else "run" if repeats else "case")
    done = done if len(rows) == total else f"Interrupted after {len(rows):,} of {done}"
    return "\n".join([f"{done}: {_verdicts(rows) or 'nothing to show'}.", *lines])


def _verdicts(rows: Sequence[CaseSummary]) -> str:
    counts = Counter("in error" if row.error else row.verdict for row in rows)
    return ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items())


def _repeats_table(rows: Sequence[CaseSummary]) -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = [("Case", "Verdicts", "Median rounds", "Least", "Most", "")]
    for case, group in groupby(rows, lambda row: row.case):
        runs = list(group)
        rounds = [run.rounds for run in runs if not run.error]
        figures = [f"{f(rounds):,.0f}" if rounds else "–" for f in (median, min, max)]
        error = next((run.error for run in runs if run.error), "")
        table.append((case or "as it is", _verdicts(runs), *figures, error))
    return table


def _cases_table(rows: Sequence[CaseSummary]) -> list[tuple[str, ...]]:
    first = "Failure" if rows and rows[0].failed is not None and not rows[0].values else "Case"
    costs = f"Mean {max((GOALS[row.goal].measure for row in rows), default='')}"
    table: list[tuple[str, ...]] = [(first, "Verdict", "Rounds", "Margin", costs, "")]
    for row in rows:
        label, names = culprits(row, 2)
        note = row.error or (f"{label}: {names}" if names else "")
        cost = "" if row.mean_cost is None else amount(row.mean_cost)
        verdict, rounds = (
            "error" if row.error else row.verdict,
            f"{row.rounds:,}" * bool(row.rounds),
        )
        table.append((row.case, verdict, rounds, "" if row.cost else _margin(row), cost, note))
    empty = [n for n in range(2, 5) if not any(line[n] for line in table[1:])]
    table[0] = tuple("" if n in empty else title for n, title in enumerate(table[0]))
    return table


def _margin(row: CaseSummary) -> str:
    """A range, unless the bounds are one answer."""
    lower, upper = row.bounds.lower, row.bounds.upper
    if lower is None:
        return "" if row.error else "no limit"
    if is_tight(row) or upper == 0:
        return rounded(lower, 4, False)
    return f"{rounded(lower, 4, False)} " + (
        f"to {rounded(upper, 4, True)}" if upper else "or more"
    )
