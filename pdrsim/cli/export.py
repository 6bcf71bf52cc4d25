"""The commands that sum up, export and verify a trajectory."""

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
    from pdrsim.views.text.summary import agents_text, summary_text

    stored = open_run(run)
    if as_json:
        print_json(stored_summary(stored).as_dict())
        return
    click.echo(summary_text(stored_summary(stored), stored.routed))
    if stored.settings["fork"]:
        click.echo(printable(f"{'Forked from':<17} {stored.settings['start']}"))
    algorithm = stored.experiment.algorithm
    agents, goal = agents_text(algorithm.labels()), stored.experiment.goal
    is_steady = algorithm.labels() == stored.experiment.final_algorithm.labels()
    heading = "Agents" if is_steady else "Before any event"
    click.echo(printable(f"{heading:<17} {agents}, {algorithm.precision}, goal {goal.name}"))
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
    from pdrsim.cli.progress import shown_progress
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
        with shown_progress(), output.writing() as draft:
            write_csv(draft, table)
        click.echo(f"Wrote {output.path}")


@click.command()
@trajectory
@click.option("--trust", is_flag=True, help="Let a delay function stored in the file run.")
def verify(run: Path, trust: bool) -> None:
    """Check a run's proof against its problem, and its frames' checksums."""
    from pdrsim.cli.progress import shown_progress
    from pdrsim.trajectory.audit import audit

    stored = open_run(run)
    with shown_progress():
        faults = audit(stored, trust)
    if faults:
        click.echo(f"{run} FAILED verification:")
        for fault in faults:
            click.echo(f"  {printable(fault)}")
        raise SystemExit(FAILED)
    proof = "the run has not ended, so it has no proof yet"
    if stored.summary:
        proof = f"the proof ({stored.summary['verdict']}) holds"
    frames = counted(len(stored.frame_rounds), "stored frame")
    click.echo(f"{run} is verified: {proof}. {frames} matched the checksums.")


COMMANDS = (info, export, verify)
