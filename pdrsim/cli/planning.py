"""The commands that end a planner's study."""

import warnings
from pathlib import Path

import click

from pdrsim.cli import options
from pdrsim.cli.console import INTERRUPTED, print_json, say
from pdrsim.cli.run import raw_scenario_of
from pdrsim.support.errors import PdrsimWarning, counted, warn
from pdrsim.support.files import HTML, Output


@click.command()
@options.scenario
@click.option("--each-failure", is_flag=True, help="The traffic must fit under every failure.")
@options.of
@options.settings
@options.as_json
@click.option("--out", type=options.FILE, help="Write the network with its new capacities.")
@options.force
def upgrade(
    scenario: Path,
    each_failure: bool,
    of: str | None,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Find the cheapest extra capacity with which the traffic fits."""
    from pdrsim.cli.progress import controlled
    from pdrsim.planning.failures import failure_cases, require_each_failure
    from pdrsim.planning.upgrade import plan_upgrade
    from pdrsim.views.links_file import LinksFile
    from pdrsim.views.text.upgrade import upgrade_text

    require_each_failure(of, each_failure)
    with controlled() as (control, display):
        settled = control.team.together(lambda: raw_scenario_of(scenario, settings).settle())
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
    if as_json:
        print_json(plan.as_dict())
    else:
        click.echo(upgrade_text(plan, problem))
    if output and control.team.leads and plan.cost.upper is not None:
        click.echo(output.write(plan), err=as_json)
    elif output and plan.cost.upper is None:
        say(f"There is no plan, so {out} was not written.")
    if display.interrupted:
        raise SystemExit(INTERRUPTED)


@click.command()
@options.scenario
@click.option("--out", required=True, type=options.FILE, help="The .html file to write.")
@options.of
@options.settings
@options.force
def report(
    scenario: Path, out: Path, of: str | None, settings: tuple[str, ...], force: bool
) -> None:
    """Write one page: the answer, the worst failures, and what to buy."""
    from pdrsim.cli.progress import controlled, shown_progress
    from pdrsim.planning.report import prepare_report
    from pdrsim.views.page.report import report_page

    output = Output(out, True, force, HTML)
    with controlled() as (control, _):
        control.team.lead(output.check)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PdrsimWarning)
            draft = control.team.together(
                lambda: raw_scenario_of(scenario, (*settings, "record=false"))
            )
            settled = control.team.together(draft.settle)
        for doubt in (doubts := [str(item.message) for item in caught]):
            warn(doubt)
        say(settled.understood)
        found = prepare_report(draft, settled, doubts, control, of)
    if control.team.leads:
        with output.writing() as page, shown_progress():
            page.write_text(report_page(found), "utf-8")
    if found.no_plan:
        say(f"The report has no plan. {found.no_plan}")
    click.echo(f"Wrote {out}")


COMMANDS = (upgrade, report)
