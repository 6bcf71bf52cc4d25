"""A sweep's rows, for a terminal or a spreadsheet."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import median

from pdrsim.problem.network import Network
from pdrsim.simulation.tables import Table
from pdrsim.studies.cases import CaseSummary, shown
from pdrsim.support.errors import counted, printable
from pdrsim.views.summary import culprits, rounded


def sweep_rows(rows: Sequence[CaseSummary]) -> Table:
    keys = list(rows[0].values or {}) if rows else []
    lists = ("overloaded", "bottleneck")
    yield (
        *(keys or ["case", "failed"]),
        "verdict",
        "stopped",
        "rounds",
        "objective",
        "lower",
        "upper",
        *lists,
        "stranded",
        "seconds",
        "error",
        *(name for name in ("rule", "seed") if name not in keys),
    )
    for row in rows:
        values = [
            value if isinstance(value, int | float) else shown(value)
            for value in (row.values or {}).values()
        ]
        yield (
            *(values or [row.case, " ".join(map(str, row.failed or ()))]),
            *(
                row.verdict,
                row.stopped,
                row.rounds,
                row.objective,
                row.bounds.lower,
                row.bounds.upper,
            ),
            *(" ".join(map(str, getattr(row, name) or ())) for name in lists),
            "; ".join(" → ".join(pair) for pair in row.stranded or ()),
            row.seconds and row.seconds.total - row.seconds.compile,
            row.error,
            *[row.rule] * ("rule" not in keys),
            row.seed,
        )


def sweep_text(rows: Sequence[CaseSummary], total: int, network: Network | None) -> str:
    """`network` names the edges, if all cases share one."""
    failures = bool(rows) and rows[0].failed is not None
    repeats = bool(rows) and rows[0].seed is not None
    table = _repeats_table(rows) if repeats else _cases_table(rows, network)
    cells = [[printable(text) for text in line] for line in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            f"{text:{side}{width}}"
            for text, side, width in zip(line, "<<>>><", widths, strict=True)
        ).rstrip()
        for line in cells
    ]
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


def _cases_table(rows: Sequence[CaseSummary], network: Network | None) -> list[tuple[str, ...]]:
    first = "Failure" if rows and rows[0].failed is not None else "Case"
    table: list[tuple[str, ...]] = [(first, "Verdict", "Rounds", "Fits up to", "Cannot above", "")]
    for row in rows:
        label, names = culprits(row, network, 2) if network else ("", "")
        sides = ((row.bounds.lower, False), (row.bounds.upper, True))
        bounds = ["–" if bound is None else rounded(bound, 4, upwards) for bound, upwards in sides]
        note = row.error or (f"{label}: {names}" if names else "")
        table.append(
            (
                row.case,
                "error" if row.error else row.verdict,
                f"{row.rounds:,}",
                bounds[0],
                bounds[1],
                note,
            )
        )
    return table
