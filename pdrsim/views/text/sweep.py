"""A sweep's rows, for a terminal or a spreadsheet."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.cases import CaseSummary, repeats_of, shown
from pdrsim.simulation.tables import Table
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import amount, percent, rounded
from pdrsim.views.text import TextColumn, assumed_lines, table_lines
from pdrsim.views.text.summary import agents_text, culprits, verdict_counts

Cases = Sequence[CaseSummary]
# The CSV has these columns only if some row has a value in them.
OPTIONAL = {"interval", "carried_lower", "carried_upper", "ecmp_margin"}
OPTIONAL |= {"recovery_rounds", "mean_imbalance"}
CUT_OFF = "A * marks a run that a limit cut off before it met its stop test, so it needs more."
MEANINGS = {
    "Delivered": "Delivered is what the agents' flow carries. A proof routes the rest centrally.",
    "Imbalance": "The imbalance is the worst, as a share of the largest demand, averaged under "
    "churn.",
    "Margin": "A margin is the factor by which all demands, scaled alike, just fit.",
}
MEASURES: dict[str, tuple[str, Callable[[Any], str]]] = {  # By title, a field and its format.
    "Delivered": ("delivered", percent),
    "Recovery": ("recovery_rounds", "{:,.0f}".format),
    "Imbalance": ("mean_imbalance", lambda share: f"{100 * share:.3g}%"),
}


def sweep_rows(rows: Cases) -> Table:
    records = [_record(row) | row.metrics for row in rows]
    names = dict.fromkeys(key for record in records for key in record)
    used = [n for n in names if n not in OPTIONAL or any(r[n] is not None for r in records)]
    yield used or list(_record(CaseSummary(failed=[])))
    yield from ([record.get(name) for name in used] for record in records)


def _record(row: CaseSummary) -> dict[str, Any]:
    def fields(*names: str) -> dict[str, Any]:
        return {name: getattr(row, name) for name in names}

    def joined(separator: str, *names: str) -> dict[str, str]:
        return {name: separator.join(map(str, getattr(row, name) or ())) for name in names}

    def bounds(name: str, found: Mapping[str, Any] | None) -> dict[str, Any]:
        return {f"{name}_{side}": found and found[side] for side in ("lower", "upper")}

    given = row.values or {}
    values = {key: v if isinstance(v, int | float) else shown(v) for key, v in given.items()}
    return {
        **values,
        "interval": row.interval,
        **({} if row.failed is None else fields("case") | joined(" ", "failed")),
        **fields("verdict", "stopped", "rounds", "objective"),
        **row.bounds,
        **joined(" ", "overloaded", "bottleneck"),
        "stranded": "; ".join(" → ".join(pair) for pair in row.stranded or ()),
        "seconds": row.seconds and row.seconds.total - row.seconds.compile,
        "error": row.error,
        "rule": values.get("rule", row.rule),
        "seed": values.get("seed", row.seed),
        **joined("; ", "overloaded_names", "bottleneck_names"),
        **bounds("cost", row.cost),
        "mean_cost": row.mean_cost,
        "agents": agents_text(row.agents or {}),
        **bounds("carried", row.carried),
        **fields("ecmp_margin", "recovery_rounds", "mean_imbalance"),
        "rule_name": row.rule,
        **fields("cut_off", "delivered"),
    }


def sweep_text(rows: Cases, total: int) -> str:
    """A line for each case. Of a case that is repeated with other seeds, it has the medians."""
    groups, shared = repeats_of(rows), _shared_agents(rows)
    has_seeds = any(row.seed is not None for row in rows)
    repeats = has_seeds or len(groups) < len({row.case for row in rows})
    columns = list(_repeats_table(groups, rows) if repeats else _cases_table(rows, shared))
    titles = {column.title for column in columns if any(column.cells)}
    noun = "failure" if rows and rows[0].failed is not None else "run" if repeats else "case"
    done = counted(total, noun)
    if len(rows) < total:
        done = f"Interrupted after {len(rows):,} of {done}"
    lines = [f"{done}: {_verdicts(rows) or 'nothing to show'}.", *table_lines(columns)]
    if shared:
        lines.append(printable(f"All agents: {agents_text(shared)}."))
    if any(row.cut_off for row in rows):
        lines.append(CUT_OFF)
    lines += [meaning for title, meaning in MEANINGS.items() if title in titles]
    if repeats and titles & {*MEANINGS, *MEASURES}:
        lines.append("A figure is the median over the seeds, with their range in brackets.")
    return "\n".join(lines + assumed_lines(text for row in rows for text in row.assumed))


def _shared_agents(rows: Cases) -> dict[str, str]:
    """The labels of the rule and the functions that all runs of the agents have in common."""
    labels = [dict(row.agents) for row in rows if row.rounds and row.agents] or [{}]
    return {k: v for k, v in labels[0].items() if all(own.get(k) == v for own in labels)}


def _verdicts(rows: Cases) -> str:
    return verdict_counts("in error" if row.error else row.verdict for row in rows)


def _metric_names(rows: Cases) -> dict[str, None]:
    return dict.fromkeys(name for row in rows for name in row.metrics)


def _cases_table(rows: Cases, shared: dict[str, str]) -> Iterator[TextColumn]:
    def column(title: str, values: list[Any], text: Callable[[Any], str] = str) -> TextColumn:
        return TextColumn(title, ["" if value is None else text(value) for value in values])

    def own_agents(row: CaseSummary) -> str:
        return agents_text({k: v for k, v in (row.agents or {}).items() if k not in shared})

    yield TextColumn(_title_of_cases(rows), [row.case for row in rows], "<")
    yield TextColumn("Verdict", ["error" if row.error else row.verdict for row in rows], "<")
    counts = [(f"{r.rounds:,}" if r.rounds else "") + ("*" if r.cut_off else "") for r in rows]
    yield TextColumn("Rounds", counts)
    for title, (field, text) in MEASURES.items():
        yield column(title, [getattr(row, field) for row in rows], text)
    answers = [{} if row.error else answer_of(row).columns() for row in rows]
    numeric = {title for row in rows for title in answer_of(row).figures()}
    for title in dict.fromkeys(title for answer in answers for title in answer):
        cells = [answer.get(title, "") for answer in answers]
        yield TextColumn(title, cells, ">" if title in numeric else "<")
    yield column("Under ECMP", [row.ecmp_margin for row in rows], lambda x: rounded(x, 4, False))
    yield TextColumn("Worst interval", list(map(_worst_interval, rows)), "<")
    for name in _metric_names(rows):
        yield column(name, [row.metrics.get(name) for row in rows], amount)
    yield TextColumn("Agents", [own_agents(row) if row.rounds else "" for row in rows], "<")
    yield TextColumn("", list(map(_note, rows)), "<")


def _repeats_table(groups: Mapping[str, Cases], rows: Cases) -> Iterator[TextColumn]:
    def spread(title: str, values: list[list[Any]], text: Callable[[float], str]) -> TextColumn:
        known = ([value for value in own if value is not None] for own in values)
        cells = [v and f"{text(median(v))} ({text(min(v))} to {text(max(v))})" for v in known]
        return TextColumn(title, [cell or "" for cell in cells])

    cases, by_agents = groups.values(), any(row.rounds for row in rows)
    yield TextColumn("Case", [label or "as it is" for label in groups], "<")
    yield TextColumn("Verdicts", list(map(_verdicts, cases)), "<")
    if by_agents:
        for title, pick in (("Median rounds", median), ("Least", min), ("Most", max)):
            yield TextColumn(title, [_rounds(runs, pick) for runs in cases])
    for title, (field, text) in MEASURES.items():
        yield spread(title, [[getattr(run, field) for run in runs] for runs in cases], text)
    answers = {title: answer for answer in map(answer_of, rows) for title in answer.figures()}
    for title, answer in answers.items():
        if answer.is_total or not by_agents:  # The agents' bounds on a margin are loose.
            figures = [[answer_of(run).figures().get(title) for run in runs] for runs in cases]
            yield spread(title, figures, answer.shown)
    for name in _metric_names(rows):
        yield spread(name, [[run.metrics.get(name) for run in runs] for runs in cases], amount)
    yield TextColumn("", [next((r.error for r in runs if r.error), "") for runs in cases], "<")


def _rounds(runs: Cases, pick: Any) -> str:
    """A star says that the figure would be higher if no run had been cut off."""
    if not (counts := [run.rounds for run in runs if not run.error]):
        return "–"
    if_finished = [math.inf if run.cut_off else run.rounds for run in runs if not run.error]
    return f"{pick(counts):,.0f}{'' if pick(counts) == pick(if_finished) else '*'}"


def _title_of_cases(rows: Cases) -> str:
    if rows and rows[0].case == rows[0].interval:
        return "Interval"
    return "Failure" if rows and rows[0].failed is not None and not rows[0].values else "Case"


def _note(row: CaseSummary) -> str:
    label, names = culprits(row, 2)
    return row.error or (f"{label}: {names}" if names else answer_of(row).remark())


def _worst_interval(row: CaseSummary) -> str:
    """Nothing, if the case is that of one interval, which its label then names."""
    is_named = f", {row.interval}, " in f", {row.case}, "
    return "" if is_named and (row.failed is None or ", " in row.case) else row.interval or ""
