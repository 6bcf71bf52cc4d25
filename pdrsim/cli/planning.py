"""pdrsim margin, sweep, upgrade and report."""

import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from pdrsim.cli import options
from pdrsim.cli.console import INTERRUPTED, json_text, say
from pdrsim.cli.run import answer, read_scenario
from pdrsim.support.errors import PdrsimWarning, warn
from pdrsim.support.files import CSV, HTML, Output
from pdrsim.support.wording import counted

SAVE_SECONDS = 2  # Between rewrites of a sweep's output.
GAP_HELP = "How far upper / lower may exceed 1."
VARY_HELP = "Run each value, or each of a range such as 1..20. Several give every combination."
MARGIN_HELP = "Find each case's margin, as for failures and intervals, or stop at its first proof."


@click.command()
@options.scenario
@click.option("--gap", default="1e-3", metavar="NUMBER", show_default=True, help=GAP_HELP)
@options.ecmp
@options.settings
@options.file("--out", "Record the routing and both proofs in this trajectory.")
@options.json
@options.force
def margin(gap: str, ecmp: bool, force: bool, **given: Any) -> None:
    """Find the factor by which all demands, scaled alike, just fit, and the bottleneck."""
    from pdrsim.planning.margin import checked_gap, find_margin

    work = partial(find_margin, gap=checked_gap(gap, "--gap"), force=force, ecmp=ecmp)
    answer(work, ecmp=ecmp, by_router=True, **given)


@click.command()
@options.scenario
@options.repeated("--vary", "KEY=A,B,...", VARY_HELP)
@options.flag("--each-failure", "Fail one thing at a time, and list the worst first.")
@options.flag("--each-interval", "Take each interval of a series by itself.")
@options.ecmp
@options.of
@click.option("--depth", default=1, show_default=True, help="2 fails every two at once.")
@click.option("--margin/--quick", default=None, help=MARGIN_HELP)
@options.number("--repeat", "Run each case with N seeds for its messages, churn and agents.")
@options.settings
@options.json
@options.file("--out", "Write the rows as CSV, or as JSON if the name ends in .json.")
@options.force
def sweep(
    scenario: Path, set: Sequence[str], json: bool, out: Path | None, force: bool, **given: Any
) -> None:
    """Run many cases: every failure, every interval, or combinations of settings."""
    from pdrsim.cli.progress import controlled
    from pdrsim.inputs.scenario.document import parse_setting
    from pdrsim.planning.sweep import Sweep, SweepOptions
    from pdrsim.views.spreadsheet import write_csv
    from pdrsim.views.text.sweep import sweep_rows, sweep_text

    saved = time.monotonic()

    def save(is_last: bool = False) -> None:
        nonlocal saved
        if out and control.team.leads and (is_last or time.monotonic() > saved + SAVE_SECONDS):
            with Output(out, force=True).writing() as draft:
                if out.suffix.lower() == ".json":
                    draft.write_text(json_text([row.as_dict() for row in study.rows()]))
                else:
                    write_csv(draft, sweep_rows(study.rows()))
            saved = time.monotonic()

    with controlled() as (control, display):
        varied: dict[str, Any] = {}
        for key, values in (parse_setting(setting, "--vary") for setting in given.pop("vary")):
            varied.setdefault(key, []).extend(values)
        if out:
            control.team.lead(lambda: Output(out, True, force, (*CSV, ".json")).draft().unlink())
        raw = control.team.together(lambda: read_scenario(scenario, set, ecmp=given["ecmp"]))
        study = Sweep(raw, SweepOptions(varied, **given), force, control)
        if out and not force:  # Every save replaces the file, so no other command may get it.
            control.team.lead(Output(out).claim)
        say(f"{study.scenario.understood}\nRunning {counted(len(study.cases), 'case')}.")
        display.catch_signals()
        try:
            study.run(save)
        finally:
            save(is_last=True)
    rows, total = study.rows(), len(study.cases)
    click.echo(json_text([row.as_dict() for row in rows]) if json else sweep_text(rows, total))
    if display.interrupted:
        raise SystemExit(INTERRUPTED)


@click.command()
@options.scenario
@options.flag("--each-failure", "The traffic must fit under every failure.")
@options.of
@options.settings
@options.json
@options.file("--out", "Write the network with its new capacities.")
@options.force
def upgrade(
    scenario: Path,
    each_failure: bool,
    of: str | None,
    set: Sequence[str],
    json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Find the cheapest extra capacity with which the traffic fits."""
    from pdrsim.cli.progress import controlled
    from pdrsim.planning.failures import failure_cases, require_each_failure
    from pdrsim.planning.upgrades.study import plan_upgrade
    from pdrsim.views.links_file import LinksFile
    from pdrsim.views.text.upgrade import upgrade_text

    require_each_failure(of, each_failure)
    with controlled() as (control, display):
        settled = control.team.together(lambda: read_scenario(scenario, set).settle())
        say(settled.understood)
        problem, source = settled.experiment.final_problem, settled.readings[0].source
        output = out and LinksFile(Output(out, True, force), problem, source)
        if output:
            control.team.lead(output.check)
        failures = failure_cases(problem.network, of) if each_failure else []
        if failures:
            say(f"Planning for {counted(len(failures), 'failure')}.")
        display.catch_signals()
        plan = plan_upgrade(settled, failures, control)
    click.echo(json_text(plan.as_dict()) if json else upgrade_text(plan, problem))
    if output and plan.cost.upper is None:
        say(f"There is no plan, so {out} was not written.")
    elif output and control.team.leads:
        click.echo(output.write(plan), err=json)
    if display.interrupted:
        raise SystemExit(INTERRUPTED)


@click.command()
@options.scenario
@options.file("--out", "The .html file to write.", required=True)
@options.of
@options.settings
@options.force
def report(scenario: Path, out: Path, of: str | None, set: Sequence[str], force: bool) -> None:
    """Write one page: the answer, the worst failures, and what to buy."""
    from pdrsim.cli.progress import controlled, shown_progress
    from pdrsim.planning.report import prepare_report
    from pdrsim.views.page.report import report_page

    output = Output(out, True, force, HTML)
    with controlled() as (control, _):
        control.team.lead(output.check)
        with warnings.catch_warnings(record=True, action="always", category=PdrsimWarning) as seen:
            raw = control.team.together(lambda: read_scenario(scenario, (*set, "record=false")))
            settled = control.team.together(raw.settle)
        doubts = [str(warning.message) for warning in seen]
        for doubt in doubts:
            warn(doubt)
        say(settled.understood)
        found = prepare_report(raw, settled, doubts, control, of)
    if control.team.leads:
        with shown_progress(), output.writing() as page:
            page.write_text(report_page(found), "utf-8")
    if found.no_plan:
        say(f"The report has no plan. {found.no_plan}")
    click.echo(f"Wrote {out}")
