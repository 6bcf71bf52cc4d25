"""A planner's report as one page that needs no network, and prints well."""

import html
import io
import math
import re
import textwrap
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pdrsim.planning.report import Report
from pdrsim.problem.network import utilisation
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.fit import share_of_traffic, what_fits, what_is_open
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.simulation.cases import CaseSummary
from pdrsim.support.wording import amount, counted, printable
from pdrsim.version import VERSION
from pdrsim.views import scene
from pdrsim.views.figures.charts import styled
from pdrsim.views.figures.labels import capitalised
from pdrsim.views.figures.network import NetworkMap
from pdrsim.views.page import filled
from pdrsim.views.text import TextColumn, columns_of
from pdrsim.views.text.summary import culprits, ecmp_sentence, headline
from pdrsim.views.text.upgrade import hopeless_sentences, plan_sentence, plan_table

ROWS, MOST_TICKS = 10, 6
TALLEST = 4  # Times the median margin. An interval with almost no traffic must not set the scale.


@styled()
@matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""})  # Names stay text.
def report_page(report: Report) -> str:
    problem, margin = report.scenario.experiment.problem, report.margin
    network, load = problem.network, problem.network.pooled(report.load)
    shares, answer = utilisation(load, problem.capacities), what_fits(margin)
    if margin.verdict == "infeasible":
        answer = f"this traffic does not fit: {answer.replace('this traffic', 'it')}"
    if margin.interval:
        answer = f"in its worst interval, {margin.interval}, {answer}"
    network_map = NetworkMap((figure := Figure((7.6, 6))).add_axes((0, 0, 1, 1)), network)
    network_map.show(shares, problem.capacities)
    network_map.mark(margin.bottleneck or [])
    busiest = [
        (network.edge_name(e), amount(load[e]), amount(problem.capacities[e]), f"{shares[e]:.0%}")
        for e in network.counted_once(np.argsort(-shares, kind="stable"))[:ROWS]
    ]
    stops = [f"{colour} {66.7 * n / 4:.1f}%" for n, colour in enumerate(scene.WITHIN)]
    label, names = culprits(margin, 8)
    return filled(
        "report.html",
        name=_escaped(report.scenario.name),
        verdict=margin.verdict,
        answer=_escaped(f"{capitalised(answer)}."),
        points=_tagged("li", *_points(report)),
        bottleneck=_tagged("p", names and f"{label}: {names}."),
        map=_svg(figure, "The network"),
        ramp=", ".join([*stops, f"{scene.OVER[0]} 66.7%", scene.OVER[1]]),
        series=_series(report),
        shortest=_shortest(report),
        failures=_failures(report),
        plans=_plans(report),
        busiest=_table(columns_of(("Link", "Load", "Capacity", "Utilisation"), busiest, "<>>>")),
        readings=_tagged("li", *map(str, report.scenario.readings), *report.doubts),
        version=VERSION,
    )


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _tagged(tag: str, *texts: str, kind: str = "") -> str:
    """An element for each text that is not empty."""
    return "".join(f'<{tag} class="{kind}">{_escaped(text)}</{tag}>' for text in texts if text)


def _table(columns: Sequence[TextColumn]) -> str:
    cells = [
        [
            f'<{tag} class="{"number" if column.side == ">" else ""}">{_escaped(text)}</{tag}>'
            for tag, text in [("th", column.title), *(("td", cell) for cell in column.cells)]
        ]
        for column in columns
        if any(column.cells)
    ]
    rows = [f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True)]
    return f"<table><thead>{rows[0]}</thead>{''.join(rows[1:])}</table>" if rows else ""


def _svg(figure: Figure, label: str) -> str:
    figure.savefig(text := io.StringIO(), format="svg", bbox_inches="tight")
    box, picture = re.findall(r'(?s)(viewBox=".*?").*?(<g id.*)', text.getvalue())[0]
    return f'<svg {box} role="img" aria-label="{label}">{picture}'


def _points(report: Report) -> list[str]:
    problem, margin = report.scenario.experiment.problem, report.margin
    unknown, even = what_is_open(margin), ecmp_sentence(margin)
    plans = [plan for plan in (report.to_fit, report.to_survive) if plan]
    when = " in the worst interval" if margin.interval else ""
    metric = "hops" if problem.network.metrics is None else "the routing metric"
    assumed = [*margin.assumed, *(text for plan in plans for text in plan.assumed)]
    return [
        f"Not yet known: {unknown}." if unknown else "",
        _unfit_intervals(report),
        f"If some demands give way{when}, {answer_of(report.most).words()}." if report.most else "",
        _risk(report),
        *(plan_sentence(plan, problem) for plan in plans[:1] if plan.added or plan.blocking),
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
    """A chart of the margin in each interval."""
    series = report.scenario.experiment.problem.demands.series
    if report.margins is None or series is None:
        return ""
    margins, labels = report.margins[0], series.labels
    finite, worst = margins[np.isfinite(margins)], series.numbers[report.margin.interval or ""]
    top = 1.15 * max(min(finite.max(), TALLEST * np.median(finite)) if len(finite) else 1, 1)
    shown, edges = np.minimum(margins, 2 * top), np.arange(len(labels) + 1) - 0.5
    axes = (figure := Figure((7.2, 2.8))).subplots()
    axes.stairs(np.minimum(shown, 1), edges, baseline=1, fill=True, color=scene.OVER[0])
    axes.stairs(shown, edges, baseline=None, color=scene.WITHIN[3], linewidth=1.4)
    axes.axhline(1, color=scene.FAILED, linestyle="--", linewidth=1)
    axes.plot(worst, shown[worst], "o", color=scene.OVER[1], clip_on=False)
    ticks = range(0, len(labels), math.ceil(len(labels) / MOST_TICKS))
    axes.set_xticks(ticks, [textwrap.fill(printable(labels[n])[:36], 12) for n in ticks])
    axes.set(xlim=edges[[0, -1]], ylim=(0, top), ylabel="Margin")
    axes.grid(axis="y")
    return (
        f"<h2>The margin over time</h2><figure>{_svg(figure, 'The margin in each interval')}"
        '</figure><p class="note">The margin is the factor by which all demands, scaled alike, '
        "just fit. Below 1 they do not. The map and the busiest links are those of the worst "
        "interval.</p>"
    )


def _shortest(report: Report) -> str:
    if not (report.most and report.most.shortest):
        return ""
    rows = [
        (f"{d.source} → {d.target}", *map(amount, (d.asked, d.carried, d.asked - d.carried)))
        for d in report.most.shortest
    ]
    alike = (report.scenario.experiment.problem.demands.worth == 1).all()
    note = (
        f"These lose the most in a routing that carries the {'most' if alike else 'greatest value'}"
        " in all. Other such routings may share the loss differently."
    )
    if alike:
        note += " Every unit of traffic counts alike here."
    table = _table(columns_of(("Demand", "Asked", "Carried", "Short"), rows, "<>>>"))
    return f"<h2>Who goes short</h2>{table}{_tagged('p', note, kind='note')}"


def _failures(report: Report) -> str:
    rows, possible = report.failures, report.possible_failures
    if not rows:
        return "<p>No failures were studied, because some demands have no path already.</p>"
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
    titles = "If this fails", "What fits, all scaled alike", "What limits it then"
    return _tagged("p", scope) + _table(columns_of(titles, list(map(_failure, shown)), "<><"))


def _failure(row: CaseSummary) -> tuple[str, str, str]:
    if row.stranded or row.error:
        return row.case, "–", row.error or f"Cuts off {counted(len(row.stranded or ()), 'demand')}"
    fits = "any" if row.bounds.lower is None else share_of_traffic(row, False).removesuffix(" of")
    limit = culprits(row, 2)[1]
    return row.case, fits, f"{limit}, in {row.interval}" if row.interval else limit


def _plans(report: Report) -> str:
    if report.no_plan:
        return _tagged("p", *f"No plan was made. {report.no_plan}".splitlines())
    problem, text = report.scenario.experiment.problem, ""
    plans = ("To carry the traffic", report.to_fit), ("To survive a failure", report.to_survive)
    for title, plan in plans:
        if plan:
            table, others = plan_table(plan, problem, 2 * ROWS)
            text += f"<h3>{title}</h3>{_tagged('p', plan_sentence(plan, problem))}{_table(table)}"
            more = f"The command pdrsim upgrade lists the other {others:,}." if others else ""
            text += _tagged("p", more, kind="note")
            text += _tagged("p", " ".join(hopeless_sentences(plan)))
    return text or "<p>Nothing needs to be bought.</p>"
