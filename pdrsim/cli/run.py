"""The commands that take a scenario."""

import json
import shlex
import time
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdrsim.cli import options
from pdrsim.cli.console import INTERRUPTED, print_json, say
from pdrsim.support.errors import InputError, counted
from pdrsim.support.files import CSV, Output
from pdrsim.support.launcher import launched

if TYPE_CHECKING:
    from pdrsim.inputs.scenario.load import RawScenario

SAVE_SECONDS = 2  # Between rewrites of a sweep's output.


def raw_scenario_of(
    path: Path, settings: tuple[str, ...], out: Path | None = None, with_metrics: bool = False
) -> "RawScenario":
    from pdrsim.inputs.scenario.load import RawScenario
    from pdrsim.inputs.scenario.overrides import parse_setting

    overrides = [*map(parse_setting, settings), *([("record.file", out)] if out else [])]
    return RawScenario(path, overrides, with_metrics=with_metrics)


def _answer(
    path: Path, settings: tuple[str, ...], out: Path | None, as_json: bool, work: "partial[Any]"
) -> None:
    from pdrsim.cli.progress import controlled
    from pdrsim.views.text.summary import summary_text

    with controlled() as (control, display):
        ecmp = work.keywords.get("ecmp", False)
        scenario = control.team.together(
            lambda: raw_scenario_of(path, settings, out, ecmp).settle()
        )
        say(scenario.understood)
        display.catch_signals()
        summary = work(scenario, control=control)
    if as_json:
        print_json(summary.as_dict())
    else:
        routed = scenario.start == "routed" or work.func.__name__ == "find_margin"
        words = [str(path), *(word for setting in settings for word in ("--set", setting))]
        click.echo(summary_text(summary, routed, shlex.join(words)))
    if summary.stopped == "interrupted" or display.interrupted:
        raise SystemExit(INTERRUPTED)


@click.command()
@options.scenario
@options.settings
@click.option(
    "--out", type=options.FILE, help="The trajectory to write.  [default: outputs/NAME.h5]"
)
@options.as_json
@options.force
@click.option("--resume", is_flag=True, help="Continue the trajectory from its last stored frame.")
def run(
    scenario: Path,
    settings: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
    resume: bool,
) -> None:
    """Run a scenario to a proved verdict, and record it."""
    from pdrsim.simulation.run import resume_run, start_run

    work = resume_run if resume else start_run
    _answer(scenario, settings, out, as_json, partial(work, force=force))


@click.command()
@options.scenario
@click.option(
    "--gap",
    default="1e-3",
    metavar="NUMBER",
    show_default=True,
    help="How far upper / lower may exceed 1.",
)
@options.ecmp
@options.settings
@click.option(
    "--out", type=options.FILE, help="Record the routing and both proofs in this trajectory."
)
@options.as_json
@options.force
def margin(
    scenario: Path,
    gap: str,
    ecmp: bool,
    settings: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    force: bool,
) -> None:
    """Find the factor by which all demands, scaled alike, just fit, and the bottleneck."""
    from pdrsim.planning.margin import checked_gap, find_margin

    work = partial(find_margin, gap=checked_gap(gap, "--gap"), force=force, ecmp=ecmp)
    _answer(scenario, settings, out, as_json, work)


@click.command()
@options.scenario
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,...",
    help="Run each value, or each of a range such as 1..20. Several give every combination.",
)
@click.option(
    "--each-failure", is_flag=True, help="Fail one thing at a time, and list the worst first."
)
@click.option("--each-interval", is_flag=True, help="Take each interval of a series by itself.")
@options.ecmp
@options.of
@click.option("--depth", default=1, show_default=True, help="2 fails every two at once.")
@click.option(
    "--margin/--quick",
    "with_margin",
    default=None,
    help="Find each case's margin, as for failures and intervals, or stop at its first proof.",
)
@click.option(
    "--repeat",
    type=int,
    metavar="N",
    help="Run each case with N seeds for its messages, churn and agents.",
)
@options.settings
@options.as_json
@click.option(
    "--out", type=options.FILE, help="Write the rows as CSV, or as JSON if the name ends in .json."
)
@options.force
def sweep(
    scenario: Path,
    vary: tuple[str, ...],
    each_failure: bool,
    each_interval: bool,
    ecmp: bool,
    of: str | None,
    depth: int,
    with_margin: bool | None,
    repeat: int | None,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Run many cases: every failure, every interval, or combinations of settings."""
    from pdrsim.cli.progress import controlled
    from pdrsim.inputs.scenario.overrides import parse_setting
    from pdrsim.planning.sweep import Plan, Sweep
    from pdrsim.views.spreadsheet import write_csv
    from pdrsim.views.text.sweep import sweep_rows, sweep_text

    saved = time.monotonic()

    def save(finally_: bool = False) -> None:
        nonlocal saved
        if out and control.team.leads and (finally_ or time.monotonic() > saved + SAVE_SECONDS):
            with Output(out, force=True).writing() as draft:
                if out.suffix.lower() == ".json":
                    draft.write_text(json.dumps([row.as_dict() for row in study.rows()], indent=2))
                else:
                    write_csv(draft, sweep_rows(study.rows()))
            saved = time.monotonic()

    with controlled() as (control, display):
        varied: dict[str, Any] = {}
        for key, values in (parse_setting(setting, "--vary") for setting in vary):
            varied[key] = [*varied.get(key, []), *values]
        if out:
            control.team.lead(lambda: Output(out, True, force, (*CSV, ".json")).draft().unlink())
        draft = control.team.together(lambda: raw_scenario_of(scenario, settings, None, ecmp))
        study = Sweep(
            draft,
            Plan(varied, each_failure, of, depth, with_margin, repeat, each_interval, ecmp),
            force,
            control,
        )
        if out and not force:  # Every save replaces the file, so no other command may get it.
            control.team.lead(Output(out).claim)
        say(study.scenario.understood)
        say(f"Running {counted(len(study.cases), 'case')}.")
        display.catch_signals()
        try:
            study.run(save)
        finally:
            save(True)
    if as_json:
        print_json([row.as_dict() for row in study.rows()])
    else:
        click.echo(sweep_text(study.rows(), len(study.cases)))
    if display.interrupted:
        raise SystemExit(INTERRUPTED)


@click.command()
@click.argument("directory", type=options.FILE, default=".")
@options.force
def init(directory: Path, force: bool) -> None:
    """Write a commented scenario that runs, and a sample function file."""
    if launched()[1] > 0:
        return
    if directory.is_file():
        raise InputError(f"{directory} is a file. Name a folder.")
    outputs = [Output(directory / name, force=force) for name in ("scenario.yaml", "functions.py")]
    for output in outputs:
        output.check()
    for output in outputs:
        with output.writing() as draft:
            draft.write_bytes((files("pdrsim.cli") / "starter" / output.path.name).read_bytes())
    click.echo(f"Wrote {outputs[0].path} and {outputs[1].path}.")
    click.echo(f"Next: pdrsim run {shlex.quote(str(outputs[0].path))}")


@click.command()
@options.scenario
@options.settings
@options.as_json
def check(scenario: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Show how the inputs are understood, and what in them looks wrong."""
    from pdrsim.cli.progress import shown_progress
    from pdrsim.inputs import check as study
    from pdrsim.views.check import check_text

    with shown_progress():
        found = study.check(raw_scenario_of(scenario, settings))
    if as_json:
        print_json(found.as_dict())
    else:
        click.echo(check_text(found))


COMMANDS = (init, check, run, margin, sweep)
