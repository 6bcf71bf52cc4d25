"""A sweep's rows, for a terminal or a spreadsheet."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.cases import CaseSummary, repeats_of, shown
from pdrsim.simulation.tables import Table
from pdrsim.support.wording import amount, counted, percent, printable, rounded
from pdrsim.views.text import TextColumn, assumed_lines, table_lines
from pdrsim.views.text.summary import agents_text, culprits, verdict_counts

Cases = Sequence[CaseSummary]
# The columns of the CSV, between the varied settings and the metrics.
COLUMNS = (
    *("interval", "case", "failed", "verdict", "stopped", "rounds", "objective", "lower", "upper"),
    *("overloaded", "bottleneck", "stranded", "seconds", "error", "rule", "seed"),
    *("overloaded_names", "bottleneck_names", "cost_lower", "cost_upper", "mean_cost", "agents"),
    *("carried_lower", "carried_upper", "ecmp_margin", "recovery_rounds", "mean_imbalance"),
    *("rule_name", "cut_off", "delivered"),
)
# These columns are written only if they have values.
OPTIONAL = {"interval", "carried_lower", "carried_upper", "ecmp_margin"}
OPTIONAL |= {"case", "failed", "recovery_rounds", "mean_imbalance"}
LISTS = {"failed": " ", "overloaded": " ", "bottleneck": " "}  # What stands between their items.
LISTS |= {"overloaded_names": "; ", "bottleneck_names": "; "}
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
    cells = {**vars(row), **row.bounds, "rule_name": row.rule}
    cells["agents"] = agents_text(row.agents or {})
    for name, separator in LISTS.items():
        cells[name] = separator.join(map(str, cells[name] or ()))
    for name in ("cost", "carried"):
        cells |= {f"{name}_{side}": value for side, value in (cells[name] or {}).items()}
    if row.failed is None:
        cells["case"] = cells["failed"] = None
    cells["stranded"] = "; ".join(" → ".join(pair) for pair in row.stranded or ())
    cells["seconds"] = row.seconds and row.seconds.total - row.seconds.compile
    values = row.values or {}
    varied = {k: v if isinstance(v, int | float) else shown(v) for k, v in values.items()}
    return varied | {name: cells.get(name) for name in COLUMNS if name not in varied}


def sweep_text(rows: Cases, total: int) -> str:
    """A line for each case. Of a case that is repeated with other seeds, it has the medians."""
    groups, shared = repeats_of(rows), _shared_agents(rows)
    repeats = any(row.seed is not None for row in rows) or len(groups) < len({r.case for r in rows})
    columns = list(_repeats_table(groups, rows) if repeats else _cases_table(rows, shared))
    noun = "failure" if rows and rows[0].failed is not None else "run" if repeats else "case"
    done = counted(total, noun)
    if len(rows) < total:
        done = f"Interrupted after {len(rows):,} of {done}"
    lines = [f"{done}: {_verdicts(rows) or 'nothing to show'}.", *table_lines(columns)]
    if shared:
        lines.append(printable(f"All agents: {agents_text(shared)}."))
    return "\n".join([*lines, *_legend(rows, columns, repeats)])


def _legend(rows: Cases, columns: list[TextColumn], repeats: bool) -> Iterator[str]:
    titles = {column.title for column in columns if any(column.cells)}
    if any(row.cut_off for row in rows):
        yield "A * marks a run that a limit cut off before it met its stop test, so it needs more."
    yield from (meaning for title, meaning in MEANINGS.items() if title in titles)
    if repeats and titles & {*MEANINGS, *MEASURES}:
        yield "A figure is the median over the seeds, with their range in brackets."
    yield from assumed_lines(sentence for row in rows for sentence in row.assumed)


def _shared_agents(rows: Cases) -> dict[str, str]:
    """The labels of the rule and the functions that all runs of the agents have in common."""
    labels = [dict(row.agents) for row in rows if row.rounds and row.agents] or [{}]
    return {k: v for k, v in labels[0].items() if all(own.get(k) == v for own in labels)}


def _own_agents(row: CaseSummary, shared: dict[str, str]) -> str:
    labels = row.agents.items() if row.agents and row.rounds else ()
    return agents_text({role: text for role, text in labels if role not in shared})


def _verdicts(rows: Cases) -> str:
    return verdict_counts("in error" if row.error else row.verdict for row in rows)


def _cases_table(rows: Cases, shared: dict[str, str]) -> Iterator[TextColumn]:
    yield TextColumn(_title_of_cases(rows), [row.case for row in rows], "<")
    yield TextColumn("Verdict", ["error" if row.error else row.verdict for row in rows], "<")
    yield TextColumn("Rounds", [_rounds([r], max) if r.rounds or r.cut_off else "" for r in rows])
    yield from _measures([[row] for row in rows])
    answers = [{} if row.error else answer_of(row).columns() for row in rows]
    numeric = {title for row in rows for title in answer_of(row).figures()}
    for title in dict.fromkeys(title for answer in answers for title in answer):
        cells = [answer.get(title, "") for answer in answers]
        yield TextColumn(title, cells, ">" if title in numeric else "<")
    margins = ([row.ecmp_margin] for row in rows)
    yield _medians("Under ECMP", margins, lambda margin: rounded(margin, 4, False))
    yield TextColumn("Worst interval", list(map(_worst_interval, rows)), "<")
    yield from _metrics([[row] for row in rows])
    yield TextColumn("Agents", [_own_agents(row, shared) for row in rows], "<")
    yield TextColumn("", list(map(_note, rows)), "<")


def _repeats_table(groups: Mapping[str, Cases], rows: Cases) -> Iterator[TextColumn]:
    cases, by_agents = list(groups.values()), any(row.rounds for row in rows)
    yield TextColumn("Case", [label or "as it is" for label in groups], "<")
    yield TextColumn("Verdicts", list(map(_verdicts, cases)), "<")
    if by_agents:
        for title, pick in (("Median rounds", median), ("Least", min), ("Most", max)):
            yield TextColumn(title, [_rounds(runs, pick) for runs in cases])
    yield from _measures(cases)
    answers = {title: answer for answer in map(answer_of, rows) for title in answer.figures()}
    for title, answer in answers.items():
        if answer.is_total or not by_agents:  # The agents' bounds on a margin are loose.
            figures = ([answer_of(run).figures().get(title) for run in runs] for runs in cases)
            yield _medians(title, figures, answer.shown)
    yield from _metrics(cases)
    yield TextColumn("", [next((r.error for r in runs if r.error), "") for runs in cases], "<")


def _measures(cases: Sequence[Cases]) -> Iterator[TextColumn]:
    for title, (field, text) in MEASURES.items():
        yield _medians(title, ([getattr(run, field) for run in runs] for runs in cases), text)


def _metrics(cases: Sequence[Cases]) -> Iterator[TextColumn]:
    for name in dict.fromkeys(name for runs in cases for run in runs for name in run.metrics):
        yield _medians(name, ([run.metrics.get(name) for run in runs] for runs in cases), amount)


def _medians(title: str, cases: Iterable[list[Any]], text: Callable[[Any], str]) -> TextColumn:
    """Each case has a value for each of its runs. If it has several, their range is shown too."""
    cells = []
    for values in cases:
        known = sorted(value for value in values if value is not None)
        cells.append(text(median(known)) if known else "")
        if known and len(values) > 1:
            cells[-1] += f" ({text(known[0])} to {text(known[-1])})"
    return TextColumn(title, cells)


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
