"""The commands that sum up, export, verify and plot a trajectory."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import click

from pdrsim.cli import options
from pdrsim.cli.console import FAILED, print_json
from pdrsim.cli.stored import checked_outputs, open_run, trajectory, trust_option
from pdrsim.support.errors import InputError, counted, printable
from pdrsim.support.files import CSV


@click.command()
@trajectory
@options.as_json
def info(run: Path, as_json: bool) -> None:
    """Show the summary of a stored run."""
    from pdrsim.simulation.summary import stored_summary
    from pdrsim.views.summary import agents_text, summary_text

    stored = open_run(run)
    if as_json:
        print_json(stored_summary(stored).as_dict())
        return
    click.echo(summary_text(stored_summary(stored), stored.routed))
    if stored.settings["fork"]:
        click.echo(printable(f"{'Forked from':<17} {stored.settings['start']}"))
    dynamics = stored.experiment.dynamics
    agents, goal = agents_text(dynamics.labels()), stored.experiment.goal
    click.echo(printable(f"{'Agents':<17} {agents}, {dynamics.precision}, goal {goal.name}"))
    click.echo(
        f"{'Frames':<17} {len(stored.frame_rounds):,} of {stored.length:,} are stored in full, "
        f"and the loads of {max(stored.history_length, len(stored.frame_rounds)):,}"
    )


@click.command()
@trajectory
@click.option("--routing", type=options.FILE, help="The proof's paths.")
@click.option("--splits", type=options.FILE, help="How each vertex divides each target's traffic.")
@click.option("--edges", type=options.FILE, help="Each edge's load and price in the proof.")
@click.option("--rounds", type=options.FILE, help="Each round's scalars.")
@click.option("--loads", type=options.FILE, help="Each round's load on every edge.")
@click.option("--demands", type=options.FILE, help="What each demand asks, and what is carried.")
@trust_option
@options.force
def export(run: Path, trust: bool, force: bool, **files: Path | None) -> None:
    """Write a run's routing, splits, edges, demands, rounds or loads as CSV."""
    from pdrsim.simulation.tables import Evidence, demand_rows, edge_rows, path_rows, split_rows
    from pdrsim.trajectory.replay import Replay
    from pdrsim.views.spreadsheet import load_rows, round_rows, write_csv

    stored = open_run(run)
    evidence = cache(partial(Evidence.of_file, stored))
    tables: dict[str, Callable[[], Any]] = {
        "routing": lambda: path_rows(evidence()),
        "splits": lambda: split_rows(evidence()),
        "edges": lambda: edge_rows(evidence()),
        "demands": lambda: demand_rows(evidence()),
        "rounds": lambda: round_rows(stored),
        "loads": lambda: load_rows(Replay(stored, trust)),
    }
    if not (asked := [(files[name], rows()) for name, rows in tables.items() if files[name]]):
        raise InputError(
            "There is nothing to export. Give --routing, --splits, --edges, --demands, --rounds or "
            "--loads, with a file name."
        )
    outputs = checked_outputs([(path, CSV) for path, _ in asked], force, [run])
    for output, (_, table) in zip(outputs, asked, strict=True):
        with output.writing() as draft:
            write_csv(draft, table)
        click.echo(f"Wrote {output.path}")


@click.command()
@trajectory
@click.option("--trust", is_flag=True, help="Let a delay function stored in the file run.")
def verify(run: Path, trust: bool) -> None:
    """Check a run's proof against its problem, and its frames' checksums."""
    from pdrsim.trajectory.audit import audit

    stored = open_run(run)
    if faults := audit(stored, trust):
        click.echo(f"{run} FAILED verification:")
        for fault in faults:
            click.echo(f"  {printable(fault)}")
        raise SystemExit(FAILED)
    proof = "the run has not ended, so it has no proof yet"
    if stored.summary:
        proof = f"the proof ({stored.summary['verdict']}) holds"
    frames = counted(len(stored.frame_rounds), "stored frame")
    click.echo(f"{run} is verified: {proof}. {frames} matched the checksums.")


@click.command()
@click.argument("runs", nargs=-1, required=True, type=options.FILE, metavar="RUN...")
@click.option("--out", required=True, type=options.FILE, help="A .png, .svg or .pdf file.")
@click.option("--trust", is_flag=True, help="Let stored functions run, to work out the residual.")
@options.force
def plot(runs: tuple[Path, ...], out: Path, trust: bool, force: bool) -> None:
    """Draw a run, compare several, or draw a sweep's results from its CSV or JSON."""
    from pdrsim.cli.progress import compile_note
    from pdrsim.views import figures
    from pdrsim.views.plots import PICTURES

    kind = out.suffix.lower()[1:]
    if kind not in PICTURES:
        raise InputError(
            f"--out {out}: that kind of picture is not known. End the name in .png, .svg or .pdf."
        )
    with checked_outputs([(out, ())], force, runs)[0].writing() as draft, compile_note():
        figures.plot(runs, trust=trust).savefig(draft, format=kind, dpi=150)
    click.echo(f"Wrote {out}")


COMMANDS = (info, export, verify, plot)
