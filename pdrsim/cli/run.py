"""pdrsim run, and the commands that come before it: init, check and gpu."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdrsim.cli import options
from pdrsim.cli.console import INTERRUPTED, json_text, say
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.files import Output
from pdrsim.support.team import launched
from pdrsim.support.wording import byte_size

if TYPE_CHECKING:
    from pdrsim.inputs.scenario.reader import RawScenario


@click.command()
@options.scenario
@options.settings
@options.file("--out", "The trajectory to write.  [default: outputs/NAME.h5]")
@options.json
@options.force
@options.flag("--resume", "Continue the trajectory from its last stored frame.")
def run(force: bool, resume: bool, **given: Any) -> None:
    """Run a scenario to a proved verdict, and record it."""
    from pdrsim.simulation.run import resume_run, start_run

    answer(partial(resume_run if resume else start_run, force=force), **given)


def answer(
    work: Callable[..., Any],
    scenario: Path,
    set: Sequence[str],
    out: Path | None,
    json: bool,
    ecmp: bool = False,
    by_router: bool = False,
) -> None:
    """Read the scenario, do the work of `run` or `margin` on it, and print the summary."""
    from pdrsim.cli.progress import controlled
    from pdrsim.views.text.summary import summary_text

    with controlled() as (control, display):
        settled = control.team.together(lambda: read_scenario(scenario, set, out, ecmp).settle())
        say(settled.understood)
        display.catch_signals()
        summary = work(settled, control=control)
    if json:
        click.echo(json_text(summary.as_dict()))
    else:
        words = [str(scenario), *(word for setting in set for word in ("--set", setting))]
        click.echo(summary_text(summary, by_router or settled.start == "routed", shlex.join(words)))
    if summary.stopped == "interrupted" or display.interrupted:
        raise SystemExit(INTERRUPTED)


def read_scenario(
    path: Path, settings: Sequence[str], out: Path | None = None, ecmp: bool = False
) -> "RawScenario":
    from pdrsim.inputs.scenario.document import parse_setting
    from pdrsim.inputs.scenario.reader import RawScenario

    overrides = [*map(parse_setting, settings), *([("record.file", out)] if out else [])]
    return RawScenario(path, overrides, with_metrics=ecmp)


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
@options.json
def check(scenario: Path, set: Sequence[str], json: bool) -> None:
    """Show how the inputs are understood, and what in them looks wrong."""
    from pdrsim.cli.progress import shown_progress
    from pdrsim.inputs import check as study
    from pdrsim.views.text.summary import check_text

    with shown_progress():
        found = study.check(read_scenario(scenario, set))
    click.echo(json_text(found.as_dict()) if json else check_text(found))


@click.command()
@click.argument("scenario", type=options.FILE, required=False)
def gpu(scenario: Path | None) -> None:
    """Check this machine's GPU against the CPU, measure a round, and print a report.

    It uses a set of small networks, unless you give a scenario.
    """
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.simulation.gpu_check import agreements, machine, speed

    checks = []
    with compile_note():
        for check in agreements(scenario):
            checks.append(check)
            click.echo(
                f"{check.case}: the GPU {'agrees with' if check.agrees else 'DIFFERS from'} the "
                f"CPU, by {check.rounds_gap:.1e} in the rounds and {check.proofs_gap:.1e} in the "
                "proofs."
            )
    wrong = [check.case for check in checks if not check.agrees]
    report = machine() | {"Checks": f"{len(checks) - len(wrong)} of {len(checks)} agree"}
    if wrong:
        report["Differing"] = "; ".join(wrong)
    else:
        say("Timing.")
        with shown_progress():
            found = speed(scenario)
        report["A round"] = (
            f"{1e3 * found.round_seconds:.3g} ms on {byte_size(found.size)} of arrays, which is "
            f"{found.round_seconds / found.copy_seconds:.2f} times a copy of them at the device's "
            f"bandwidth of {byte_size(found.bandwidth)} a second"
        )
    click.echo("\nPlease send this report to pdrsim's maintainers:")
    for label, text in report.items():
        click.echo(f"  {label:<10} {text}")
    if wrong:
        raise RunError("This GPU's answers cannot be trusted. Set backend: cpu.")
