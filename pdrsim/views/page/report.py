"""A report as one page that needs no network, and prints well."""

import html
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files

import numpy as np

from pdrsim.planning.report import Report
from pdrsim.planning.upgrade import Upgrade
from pdrsim.problem.network import utilisation
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.margin import share_of_traffic, what_fits, what_is_open
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.simulation.cases import CaseSummary
from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import amount
from pdrsim.version import VERSION
from pdrsim.views import scene
from pdrsim.views.figures.network import svg_map
from pdrsim.views.margin_chart import svg_margins
from pdrsim.views.text.summary import culprits, ecmp_sentence, headline
from pdrsim.views.text.upgrade import hopeless_sentences, plan_rows, plan_sentence

ROWS = 10


def _text(value: str) -> str:
    return html.escape(printable(value))


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_text(text)}</p>' if text else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[int]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        kinds = (' class="number"' * (n in numeric) for n in range(len(cells)))
        return "<tr>{}</tr>".format(
            "".join(
                f"<{tag}{kind}>{_text(cell)}</{tag}>"
                for kind, cell in zip(kinds, cells, strict=True)
            )
        )

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead>{body}</table>"


def report_page(report: Report) -> str:
    problem, margin = report.scenario.experiment.problem, report.margin
    network, fits = problem.network, what_fits(report.margin)
    shares = utilisation(network.pooled(report.load), problem.capacities)
    label, names = culprits(margin, 8)
    answer = fits[0].upper() + fits[1:]
    if margin.verdict == "infeasible":
        answer = f"This traffic does not fit: {fits.replace('this traffic', 'it')}"
    if margin.interval:
        answer = f"In its worst interval, {margin.interval}, {answer[0].lower()}{answer[1:]}"
    stops = [f"{colour} {66.7 * n / 4:.1f}%" for n, colour in enumerate(scene.WITHIN)]
    parts = {
        "name": _text(report.scenario.name),
        "verdict": margin.verdict,
        "answer": _text(f"{answer}."),
        "points": "".join(f"<li>{_text(point)}</li>" for point in _points(report) if point),
        "bottleneck": _paragraph(f"{label}: {names}." if names else ""),
        "map": svg_map(network, shares, problem.capacities, margin.bottleneck or []),
        "ramp": ", ".join([*stops, f"{scene.OVER[0]} 66.7%", scene.OVER[1]]),
        "series": _series(report),
        "shortest": _shortest(report),
        "failures": _failures(report),
        "plans": _plans(report),
        "busiest": _busiest(report, shares),
        "readings": "".join(
            f"<li>{_text(str(item))}</li>" for item in (*report.scenario.readings, *report.doubts)
        ),
        "version": VERSION,
    }
    template = (files("pdrsim.views") / "page" / "report.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template)


def _points(report: Report) -> list[str]:
    unknown = what_is_open(report.margin)
    plan, even = report.to_fit or report.to_survive, ecmp_sentence(report.margin)
    when = " in the worst interval" if report.margin.interval else ""
    network = report.scenario.experiment.problem.network
    metric = "hops" if network.metrics is None else "the routing metric"
    plans = filter(None, (report.to_fit, report.to_survive))
    assumed = [*report.margin.assumed, *(text for plan in plans for text in plan.assumed)]
    return [
        f"Not yet known: {unknown}." if unknown else "",
        _unfit_intervals(report),
        f"If some demands give way{when}, {answer_of(report.most).words()}." if report.most else "",
        _risk(report),
        plan_sentence(plan, report.scenario.experiment.problem)
        if plan and (plan.added or plan.blocking)
        else "",
        headline(report.costed) if report.costed and answer_of(report.costed).is_total else "",
        f"Going by {metric}, {even}." if even else "",
        *(f"Assumed: {text}." for text in dict.fromkeys(assumed)),
    ]


def _risk(report: Report) -> str:
    if report.margin.verdict != "feasible" or not report.failures:
        return ""
    cutting = sum(bool(row.stranded) for row in report.failures)
    overloading = sum(row.verdict == "infeasible" for row in report.failures) - cutting
    tried = counted(len(report.failures), "failure")
    if len(report.failures) < report.possible_failures:
        tried += " that were tried"
    counts = {"overload the network": overloading, "cut some traffic off": cutting}
    effects = [f"{count:,} would {effect}" for effect, count in counts.items() if count]
    if effects:
        return f"Of the {tried}, {' and '.join(effects)}."
    return f"It still fits under each of the {tried}."


def _unfit_intervals(report: Report) -> str:
    if report.margins is None:
        return ""
    lower, upper = report.margins
    unfit = int((upper < INFEASIBLE_BELOW).sum())
    close = int((lower * (1 + report.scenario.stop.slack) < 1).sum()) - unfit
    if not unfit and close <= 0:
        return f"It fits in each of the {counted(len(lower), 'interval')}."
    unsure = f", and {close:,} more are too close to call" if close > 0 else ""
    return f"It does not fit in {unfit:,} of the {counted(len(lower), 'interval')}{unsure}."


def _series(report: Report) -> str:
    series = report.scenario.experiment.problem.demands.series
    if report.margins is None or series is None:
        return ""
    note = _paragraph(
        "The margin is the factor by which all demands, scaled alike, just fit. Below 1 they do "
        "not. The map and the busiest links are those of the worst interval.",
        "note",
    )
    worst = series.numbers[report.margin.interval or ""]
    chart = svg_margins(series.labels, report.margins[0], worst)
    return f"<h2>The margin over time</h2><figure>{chart}</figure>{note}"


def _shortest(report: Report) -> str:
    if not (report.most and report.most.shortest):
        return ""
    rows = (
        (f"{d.source} → {d.target}", *map(amount, (d.asked, d.carried, d.asked - d.carried)))
        for d in report.most.shortest
    )
    alike = (report.scenario.experiment.problem.demands.worth == 1).all()
    note = (
        f"These lose the most in a routing that carries the {'most' if alike else 'greatest value'}"
        " in all. Other such routings may share the loss differently."
    )
    if alike:
        note += " Every unit of traffic counts alike here."
    table = _table(("Demand", "Asked", "Carried", "Short"), rows, [1, 2, 3])
    return f"<h2>Who goes short</h2>{table}{_paragraph(note, 'note')}"


def _failures(report: Report) -> str:
    rows, possible = report.failures, report.possible_failures
    if not rows:
        return _paragraph("No failures were studied, because some demands have no path already.")

    def outcome(row: CaseSummary) -> tuple[str, str]:
        if row.stranded or row.error:
            return "–", row.error or f"Cuts off {counted(len(row.stranded or ()), 'demand')}"
        fits = (
            "any" if row.bounds.lower is None else share_of_traffic(row, False).removesuffix(" of")
        )
        limit = culprits(row, 2)[1]
        return fits, f"{limit}, in {row.interval}" if row.interval else limit

    # Links that lead to a dead end would otherwise fill the table.
    cutting = [row for row in rows if row.stranded]
    others = [row for row in rows if not row.stranded][: ROWS - min(len(cutting), ROWS // 3)]
    shown = cutting[: ROWS - len(others)] + others
    scope = f"Each of {counted(possible, 'failure')} was tried in turn."
    if len(rows) < possible:
        scope = (
            f"Of {possible:,} failures, the {len(rows):,} that matter most as routed were tried. "
            "The command pdrsim sweep --each-failure tries all."
        )
    if len(cutting) > ROWS - len(others):
        scope += f" {len(cutting):,} failures cut some traffic off, and only the worst are listed."
    table = _table(
        ("If this fails", "What fits, all scaled alike", "What limits it then"),
        ((row.case, *outcome(row)) for row in shown),
        [1],
    )
    return _paragraph(scope) + table


def _plan(title: str, plan: Upgrade, report: Report) -> str:
    header, *rows = plan_rows(plan, report.scenario.experiment.problem)
    numeric = [n for n, title in enumerate(header) if title not in ("Link", "Modules")]
    table = _table(header, rows[: 2 * ROWS], numeric) if rows else ""
    others = len(rows) - 2 * ROWS
    more = f"The command pdrsim upgrade lists the other {others:,}." if others > 0 else ""
    sentence = plan_sentence(plan, report.scenario.experiment.problem)
    notes = _paragraph(more, "note") + _paragraph(" ".join(hopeless_sentences(plan)))
    return f"<h3>{title}</h3>{_paragraph(sentence)}{table}{notes}"


def _plans(report: Report) -> str:
    if report.no_plan:
        return "".join(map(_paragraph, f"No plan was made. {report.no_plan}".splitlines()))
    plans = ("To carry the traffic", report.to_fit), ("To survive a failure", report.to_survive)
    text = "".join(_plan(title, plan, report) for title, plan in plans if plan)
    return text or _paragraph("Nothing needs to be bought.")


def _busiest(report: Report, shares: np.ndarray) -> str:
    problem = report.scenario.experiment.problem
    network, load = problem.network, problem.network.pooled(report.load)
    edges = network.counted_once(np.argsort(-shares, kind="stable"))[:ROWS]
    rows = (
        (network.edge_name(e), amount(load[e]), amount(problem.capacities[e]), f"{shares[e]:.0%}")
        for e in edges
    )
    return _table(("Link", "Load", "Capacity", "Utilisation"), rows, [1, 2, 3])
