"""The commands that take a trajectory."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pdrsim.cli import options
from pdrsim.cli.console import FAILED, print_json
from pdrsim.support.errors import InputError, counted, printable
from pdrsim.support.files import CSV, HTML, Output
from pdrsim.support.launcher import launched

if TYPE_CHECKING:
    from pdrsim.trajectory.reader import StoredRun
    from pdrsim.trajectory.replay import Replay

PLAYED_FRAMES, FRAME_SECONDS = 150, 0.08

trajectory = click.argument("run", type=options.FILE)


def _open(path: Path) -> "StoredRun":
    """The file stays open until the command ends."""
    from pdrsim.trajectory.reader import StoredRun

    if launched()[1] > 0:  # One rank is enough to read a file.
        raise SystemExit(0)
    return click.get_current_context().with_resource(StoredRun(path))


def _outputs(
    paths: Iterable[tuple[Path | None, tuple[str, ...]]], force: bool, runs: Iterable[Path]
) -> list[Output]:
    """Each path that is given comes with the suffixes that suit it."""
    outputs = [Output(path, force=force, suffixes=suffixes) for path, suffixes in paths if path]
    taken = set(map(os.path.realpath, runs))
    for output in outputs:
        if os.path.realpath(output.path) in taken:
            raise InputError(
                f"{output.path} is named twice in this command. Give each output a name of its own."
            )
        taken.add(os.path.realpath(output.path))
        output.check()
    return outputs


@click.command()
@trajectory
@options.as_json
def info(run: Path, as_json: bool) -> None:
    """Show the summary of a stored run."""
    from pdrsim.simulation.summary import stored_summary
    from pdrsim.views.summary import agents_text, summary_text

    stored = _open(run)
    if as_json:
        print_json(stored_summary(stored).as_dict())
        return
    routed = stored.settings["start"] == "routed"
    click.echo(summary_text(stored_summary(stored), routed))
    dynamics = stored.experiment.dynamics
    agents, goal = agents_text(dynamics.labels()), stored.experiment.goal
    click.echo(printable(f"{'Agents':<17} {agents}, {dynamics.precision}, goal {goal.name}"))
    click.echo(
        f"{'Frames':<17} {len(stored.frame_rounds):,} of {stored.length:,} are stored in full"
    )


@click.command()
@trajectory
@click.option("--routing", type=options.FILE, help="The proof's paths.")
@click.option("--edges", type=options.FILE, help="Each edge's load and price in the proof.")
@click.option("--rounds", type=options.FILE, help="Each round's scalars.")
@options.force
def export(
    run: Path, routing: Path | None, edges: Path | None, rounds: Path | None, force: bool
) -> None:
    """Write a run's routing, edges or rounds as CSV."""
    from pdrsim.simulation.tables import Evidence, edge_rows, path_rows
    from pdrsim.views.spreadsheet import round_rows, write_csv

    stored = _open(run)
    if not (routing or edges or rounds):
        raise InputError(
            "There is nothing to export. Give --routing, --edges or --rounds, with a file name."
        )
    asked = [(rounds, round_rows(stored))] if rounds else []
    if routing or edges:
        evidence = Evidence.of_file(stored)
        asked[:0] = [
            (p, rows(evidence)) for p, rows in ((routing, path_rows), (edges, edge_rows)) if p
        ]
    outputs = _outputs([(path, CSV) for path, _ in asked], force, [run])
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

    stored = _open(run)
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
@trajectory
@click.option(
    "--round",
    "round_",
    type=int,
    metavar="N",
    help="Show one round. A negative N counts from the end.",
)
@click.option("--html", type=options.FILE, help="Write a player: one page that needs no network.")
@click.option("--gif", type=options.FILE, help="Write an animation.")
@click.option(
    "--commodity", multiple=True, metavar="NAME", help="One to put in the player, if not all fit."
)
@options.as_json
@click.option(
    "--trust", is_flag=True, help="Let the functions stored in the file run, to recompute rounds."
)
@options.force
def replay(
    run: Path,
    round_: int | None,
    html: Path | None,
    gif: Path | None,
    commodity: tuple[str, ...],
    as_json: bool,
    trust: bool,
    force: bool,
) -> None:
    """Play a run in the terminal, show one round, or write a player."""
    from pdrsim.cli.progress import compile_note
    from pdrsim.trajectory.replay import Replay

    source = Replay(_open(run), trust)
    length = source.stored.length
    if round_ is not None and not -length <= round_ < length:
        raise InputError(
            f"--round {round_}: {run} has no such round. Choose from 0 to {length - 1}."
        )
    outputs = _outputs([(html, HTML), (gif, (".gif",))], force, [run])
    with compile_note():
        for output in outputs:
            with output.writing() as draft:
                if output.path == html:
                    from pdrsim.views.player import player_page

                    draft.write_text(player_page(source, commodity), "utf-8")
                else:
                    from pdrsim.views.animation import write_animation

                    write_animation(source, draft)
            click.echo(f"Wrote {output.path}", err=as_json)
        if round_ is not None or as_json:
            _show(source, (-1 if round_ is None else round_) % length, as_json)
        elif not outputs:
            _play(source)


def _show(source: "Replay", round: int, as_json: bool) -> None:
    from rich.console import Console

    from pdrsim.views.scene import scene_at
    from pdrsim.views.terminal import round_data, round_view

    scene = scene_at(source, round)
    if as_json:
        print_json(round_data(source, scene))
    else:
        console = Console()
        console.width = console.width if console.is_terminal else 160
        console.print(round_view(source, scene))


def _play(source: "Replay") -> None:
    """Into a pipe, each round is one line."""
    from rich.console import Console
    from rich.live import Live

    from pdrsim.simulation.summary import stored_summary
    from pdrsim.views.scene import scene_at, shown_rounds
    from pdrsim.views.summary import headline
    from pdrsim.views.terminal import round_line, round_view

    with ExitStack() as exits:
        live = exits.enter_context(Live(auto_refresh=False)) if Console().is_terminal else None
        for round in shown_rounds(source, PLAYED_FRAMES):
            scene = scene_at(source, round)
            if live is None:
                click.echo(round_line(source, scene))
            else:
                live.update(round_view(source, scene), refresh=True)
                time.sleep(FRAME_SECONDS)
    click.echo(headline(stored_summary(source.stored)))


@click.command()
@click.argument("runs", nargs=-1, required=True, type=options.FILE, metavar="RUN...")
@click.option("--out", required=True, type=options.FILE, help="A .png, .svg or .pdf file.")
@click.option("--trust", is_flag=True, help="Let stored functions run, to work out the residual.")
@options.force
def plot(runs: tuple[Path, ...], out: Path, trust: bool, force: bool) -> None:
    """Draw a run, compare several, or draw a sweep's results from its CSV or JSON."""
    from pdrsim.cli.progress import compile_note
    from pdrsim.trajectory.replay import Replay
    from pdrsim.views.plots import PICTURES, draw
    from pdrsim.views.sweep_plot import draw_sweep, read_sweep

    kind, sweeps = out.suffix.lower()[1:], [run.suffix.lower() in (".csv", ".json") for run in runs]
    if any(sweeps) != all(sweeps):
        raise InputError("A picture shows either runs or sweeps. Name files of one kind.")
    if kind not in PICTURES:
        raise InputError(
            f"--out {out}: that kind of picture is not known. End the name in .png, .svg or .pdf."
        )
    with _outputs([(out, ())], force, runs)[0].writing() as draft, compile_note():
        if all(sweeps):
            figure = draw_sweep([point for run in runs for point in read_sweep(run)])
        else:
            figure = draw([Replay(_open(run), trust) for run in runs])
        figure.savefig(draft, format=kind, dpi=150)
    click.echo(f"Wrote {out}")


COMMANDS = (info, export, verify, replay, plot)
