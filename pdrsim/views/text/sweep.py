"""A sweep's rows, for a terminal or a spreadsheet."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import Any

from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.cases import CaseSummary, repeats_of, shown
from pdrsim.simulation.tables import Table
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned, amount, percent, rounded
from pdrsim.views.text.summary import (
    agents_text,
    assumed_lines,
    culprits,
    verdict_counts,
    what_differs,
)

NUMERIC: tuple[str, ...] = (
    "Rounds",
    "Under ECMP",
    "Median rounds",
    "Least",
    "Most",
    "Recovery",
    "Imbalance",
)
NUMERIC += ("Delivered",)
OPTIONAL: tuple[str, ...] = ("interval", "carried_lower", "carried_upper", "ecmp_margin")
OPTIONAL += ("recovery_rounds", "mean_imbalance")
CUT_OFF = "A * marks a run that a limit cut off before it met its stop test, so it needs more."
MEANINGS = {
    "Delivered": "Delivered is what the agents' flow carries. A proof routes the rest centrally.",
    "Imbalance": (
        "The imbalance is the worst, as a share of the largest demand, averaged under churn."
    ),
    "Margin": "A margin is the factor by which all demands, scaled alike, just fit.",
}


def sweep_rows(rows: Sequence[CaseSummary]) -> Table:
    """A column that only some sweeps have is left out of the others."""
    names = _metric_names(rows)
    records = [_record(row) | {name: row.metrics.get(name) for name in names} for row in rows]
    for key in OPTIONAL:
        if all(record[key] is None for record in records):
            records = [{k: v for k, v in record.items() if k != key} for record in records]
    yield list(records[0] if records else _record(CaseSummary(failed=[])))
    yield from (list(record.values()) for record in records)


def _metric_names(rows: Sequence[CaseSummary]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.metrics))


def _metric(name: str, row: CaseSummary) -> float | None:
    return row.metrics.get(name)


def _record(row: CaseSummary) -> dict[str, Any]:
    def numbers(edges: list[int] | None) -> str:
        return " ".join(map(str, edges or ()))

    values = {
        k: v if isinstance(v, int | float) else shown(v) for k, v in (row.values or {}).items()
    }
    return {
        **values,
        "interval": row.interval,
        **({"case": row.case, "failed": numbers(row.failed)} if row.failed is not None else {}),
        **{name: getattr(row, name) for name in ("verdict", "stopped", "rounds", "objective")},
        **row.bounds,
        "overloaded": numbers(row.overloaded),
        "bottleneck": numbers(row.bottleneck),
        "stranded": "; ".join(" → ".join(pair) for pair in row.stranded or ()),
        "seconds": row.seconds and row.seconds.total - row.seconds.compile,
        "error": row.error,
        "rule": values.get("rule", row.rule),
        "seed": values.get("seed", row.seed),
        "overloaded_names": "; ".join(row.overloaded_names or ()),
        "bottleneck_names": "; ".join(row.bottleneck_names or ()),
        **{f"cost_{side}": row.cost and row.cost[side] for side in ("lower", "upper")},
        "mean_cost": row.mean_cost,
        "agents": agents_text(row.agents or {}),
        **{f"carried_{side}": row.carried and row.carried[side] for side in ("lower", "upper")},
        **{
            name: getattr(row, name)
            for name in ("ecmp_margin", "recovery_rounds", "mean_imbalance")
        },
        "rule_name": row.rule,
        "cut_off": row.cut_off,
        "delivered": row.delivered,
    }


def sweep_text(rows: Sequence[CaseSummary], total: int) -> str:
    failures = bool(rows) and rows[0].failed is not None
    repeats = bool(rows) and (
        rows[0].seed is not None or len(repeats_of(rows)) < len({row.case for row in rows})
    )
    shared, own = what_differs([row if row.rounds else CaseSummary() for row in rows])
    table = _repeats_table(rows) if repeats else _cases_table(rows, own)
    numeric = {*NUMERIC, *(title for row in rows for title in answer_of(row).figures())}
    numeric |= set(_metric_names(rows))
    sides = "".join(">" if title in numeric else "<" for title in table[0])
    lines = aligned(table, sides)
    if shared:
        lines.append(printable(f"All agents: {shared}."))
    lines += _legend(rows, table[0], repeats)
    lines += assumed_lines(sentence for row in rows for sentence in row.assumed)
    done = counted(total, "failure" if failures else "run" if repeats else "case")
    done = done if len(rows) == total else f"Interrupted after {len(rows):,} of {done}"
    return "\n".join([f"{done}: {_verdicts(rows) or 'nothing to show'}.", *lines])


def _legend(rows: Sequence[CaseSummary], titles: Sequence[str], repeats: bool) -> list[str]:
    lines = [CUT_OFF] if any(row.cut_off for row in rows) else []
    lines += [meaning for title, meaning in MEANINGS.items() if title in titles]
    if repeats and {*MEANINGS, "Recovery"} & set(titles):
        lines.append("A figure is the median over the seeds, with their range in brackets.")
    return lines


def _verdicts(rows: Sequence[CaseSummary]) -> str:
    return verdict_counts("in error" if row.error else row.verdict for row in rows)


def _repeats_table(rows: Sequence[CaseSummary]) -> list[tuple[str, ...]]:
    groups = repeats_of(rows)
    by_agents = any(row.rounds for row in rows)

    def rounds(pick: Callable[[Any], float]) -> list[str]:
        cells = []
        for runs in groups.values():
            counts = [run.rounds for run in runs if not run.error]
            if_finished = [math.inf if run.cut_off else run.rounds for run in runs if not run.error]
            is_lower_bound = counts and pick(counts) != pick(if_finished)
            cells.append(f"{pick(counts):,.0f}{'*' if is_lower_bound else ''}" if counts else "–")
        return cells if by_agents else []

    def spread(value: Callable[[CaseSummary], Any], text: Callable[[float], str]) -> list[str]:
        found = ([v for v in map(value, runs) if v is not None] for runs in groups.values())
        return [f"{text(median(v))} ({text(min(v))} to {text(max(v))})" if v else "" for v in found]

    columns = {
        "Case": [label or "as it is" for label in groups],
        "Verdicts": list(map(_verdicts, groups.values())),
        "Median rounds": rounds(median),
        "Least": rounds(min),
        "Most": rounds(max),
        "Delivered": spread(lambda run: run.delivered, percent),
        "Recovery": spread(lambda run: run.recovery_rounds, "{:,.0f}".format),
        "Imbalance": spread(lambda run: run.mean_imbalance, _percent),
    }
    answers = {title: answer for answer in map(answer_of, rows) for title in answer.figures()}
    for title, answer in answers.items():
        if answer.is_total or not by_agents:  # The agents' bounds on a margin are loose.
            columns[title] = spread(partial(_figure, title), answer.shown)
    errors = [next((run.error for run in runs if run.error), "") for runs in groups.values()]
    metrics = [(name, spread(partial(_metric, name), amount)) for name in _metric_names(rows)]
    shown = ([title, *cells] for title, cells in (*columns.items(), *metrics) if any(cells))
    return list(zip(*shown, ["", *errors], strict=True))


def _figure(title: str, row: CaseSummary) -> float | None:
    return answer_of(row).figures().get(title)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _cases_table(rows: Sequence[CaseSummary], agents: list[str]) -> list[tuple[str, ...]]:
    def column(value: Callable[[CaseSummary], Any], text: Callable[[Any], str]) -> list[str]:
        return ["" if found is None else text(found) for found in map(value, rows)]

    cells = [{} if row.error else answer_of(row).columns() for row in rows]
    columns = {
        "Verdict": ["error" if row.error else row.verdict for row in rows],
        "Rounds": list(map(_rounds_cell, rows)),
        "Delivered": column(lambda row: row.delivered, percent),
        "Recovery": column(lambda row: row.recovery_rounds, "{:,}".format),
        "Imbalance": column(lambda row: row.mean_imbalance, _percent),
        **{title: [own.get(title, "") for own in cells] for titles in cells for title in titles},
        "Under ECMP": column(lambda row: row.ecmp_margin, lambda x: rounded(x, 4, False)),
        "Worst interval": column(lambda row: None if _is_of_interval(row) else row.interval, str),
    }
    metrics = [(name, column(partial(_metric, name), amount)) for name in _metric_names(rows)]
    titled = *columns.items(), *metrics, ("Agents", agents)
    shown = ([title, *cells] for title, cells in titled if any(cells))
    cases = [_title_of_cases(rows), *(row.case for row in rows)]
    return list(zip(cases, *shown, ["", *map(_note, rows)], strict=True))


def _title_of_cases(rows: Sequence[CaseSummary]) -> str:
    if rows and rows[0].case == rows[0].interval:
        return "Interval"
    return "Failure" if rows and rows[0].failed is not None and not rows[0].values else "Case"


def _rounds_cell(row: CaseSummary) -> str:
    return (f"{row.rounds:,}" if row.rounds else "") + ("*" if row.cut_off else "")


def _note(row: CaseSummary) -> str:
    label, names = culprits(row, 2)
    return row.error or (f"{label}: {names}" if names else answer_of(row).remark())


def _is_of_interval(row: CaseSummary) -> bool:
    return f", {row.interval}, " in f", {row.case}, " and (row.failed is None or ", " in row.case)
