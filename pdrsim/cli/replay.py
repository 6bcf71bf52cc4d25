"""pdrsim replay, and the other commands on a trajectory: info, verify, export, inspect and plot."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdrsim.cli import options
from pdrsim.cli.console import FAILED, json_text
from pdrsim.support.errors import InputError
from pdrsim.support.files import CSV, HTML, Output
from pdrsim.support.team import launched
from pdrsim.support.wording import counted, printable

if TYPE_CHECKING:
    from pdrsim.trajectory.replay import Replay

Writer = tuple[Path | None, tuple[str, ...], Callable[[Path], object]]


def _leave_to_first_rank() -> None:
    """One rank is enough to read a file, and several would compete to write each output."""
    if launched()[1] > 0:
        raise SystemExit(0)


def _open(path: Path, trust: bool = False) -> "Replay":
    """The file stays open until the command ends."""
    from pdrsim.trajectory.reader import StoredRun
    from pdrsim.trajectory.replay import Replay

    _leave_to_first_rank()
    return Replay(click.get_current_context().with_resource(StoredRun(path)), trust)


def _write(writers: Iterable[Writer], runs: Iterable[Path], force: bool, err: bool = False) -> None:
    """A writer is a path if one was given, its proper suffixes, and what fills the file."""
    from pdrsim.cli.progress import shown_progress

    outputs = [(Output(path, True, force, kind), fill) for path, kind, fill in writers if path]
    taken = set(map(os.path.realpath, runs))
    for output, _ in outputs:
        if os.path.realpath(output.path) in taken:
            raise InputError(
                f"{output.path} is named twice in this command. Give each output a name of its own."
            )
        taken.add(os.path.realpath(output.path))
        output.check()
    for output, fill in outputs:
        with shown_progress(), output.writing() as draft:
            fill(draft)
        click.echo(f"Wrote {output.path}", err=err)


@click.command()
@options.trajectory
@click.argument("other", type=options.FILE, required=False)
@options.round
@options.file("--html", "Write a player: one page that needs no network.")
@options.file("--gif", "Write an animation.")
@options.repeated("--commodity", "NAME", "One to put in the player, if not all fit.")
@options.flag("--follow", "Keep up with a run that is still going.")
@options.json
@options.trust
@options.force
def replay(
    run: Path,
    other: Path | None,
    round: int | None,
    html: Path | None,
    gif: Path | None,
    commodity: Sequence[str],
    follow: bool,
    json: bool,
    trust: bool,
    force: bool,
) -> None:
    """Play a run in the terminal, show one round, or write a player for one run or two."""
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.views.page.player import player_page
    from pdrsim.views.text.rounds import play, round_data, round_text

    def write_player(path: Path) -> None:
        path.write_text(player_page(sources, commodity), "utf-8")

    def write_gif(path: Path) -> None:
        from pdrsim.views.figures.network import write_animation

        write_animation(sources[0], path)

    runs, one_round = [run, other] if other else [run], round is not None or json
    if other and (not html or gif or one_round):
        raise InputError("Two runs are compared in a player. Give --html FILE, and no other view.")
    if follow and (html or gif or one_round):
        raise InputError(
            "--follow plays in the terminal. Leave out --html, --gif, --round and --json."
        )
    sources = [_open(path, trust) for path in runs]
    round = sources[0].checked_round(-1 if round is None else round, "--round")
    _write([(html, HTML, write_player), (gif, (".gif",), write_gif)], runs, force, err=json)
    if one_round:
        with shown_progress():
            shown = (round_data if json else round_text)(sources[0], round)
        click.echo(json_text(shown) if json else shown)
    elif not (html or gif):
        with compile_note():
            play(sources[0], follow, trust)


@click.command()
@options.trajectory
@options.json
def info(run: Path, json: bool) -> None:
    """Show the summary of a stored run."""
    from pdrsim.simulation.summary import stored_summary
    from pdrsim.views.text.summary import info_text

    stored = _open(run).stored
    click.echo(json_text(stored_summary(stored).as_dict()) if json else info_text(stored))


@click.command()
@options.trajectory
@options.flag("--trust", "Let a delay function stored in the file run.")
def verify(run: Path, trust: bool) -> None:
    """Check a run's proof against its problem, and its frames' checksums."""
    from pdrsim.cli.progress import shown_progress
    from pdrsim.trajectory.audit import audit

    stored = _open(run).stored
    with shown_progress():
        faults = audit(stored, trust)
    if faults:
        click.echo("\n  ".join([f"{run} FAILED verification:", *map(printable, faults)]))
        raise SystemExit(FAILED)
    proof = "the run has not ended, so it has no proof yet"
    if stored.summary:
        proof = f"the proof ({stored.summary['verdict']}) holds"
    frames = counted(len(stored.frame_rounds), "stored frame")
    click.echo(f"{run} is verified: {proof}. {frames} matched the checksums.")


@click.command()
@options.trajectory
@options.file("--routing", "The proof's paths.")
@options.file("--splits", "How each vertex divides each target's traffic.")
@options.file("--edges", "Each edge's load and price in the proof.")
@options.file("--rounds", "Each round's scalars.")
@options.file("--loads", "Each round's load on every edge.")
@options.file("--demands", "What each demand asks, and what is carried.")
@options.trust
@options.force
def export(run: Path, trust: bool, force: bool, **files: Path | None) -> None:
    """Write a run's routing, splits, edges, demands, rounds or loads as CSV."""
    from pdrsim.simulation.tables import (
        ProvedRouting,
        demand_rows,
        edge_rows,
        path_rows,
        split_rows,
    )
    from pdrsim.views.spreadsheet import load_rows, round_rows, write_csv

    source = _open(run, trust)
    if not any(files.values()):
        raise InputError(
            "There is nothing to export. Give --routing, --splits, --edges, --demands, --rounds or "
            "--loads, with a file name."
        )
    routing = cache(partial(ProvedRouting.of_file, source.stored))
    tables: dict[str, Callable[[Path], None]] = {
        "routing": lambda path: write_csv(path, path_rows(routing())),
        "splits": lambda path: write_csv(path, split_rows(routing())),
        "edges": lambda path: write_csv(path, edge_rows(routing())),
        "demands": lambda path: write_csv(path, demand_rows(routing())),
        "rounds": lambda path: write_csv(path, round_rows(source.stored)),
        "loads": lambda path: write_csv(path, load_rows(source)),
    }
    _write([(files[name], CSV, fill) for name, fill in tables.items()], [run], force)


@click.command()
@options.trajectory
@options.round
@click.option("--vertex", metavar="NAME", help="The vertex to inspect.")
@click.option("--edge", nargs=2, metavar="FROM TO", help="The edge to inspect.")
@options.number("--edge-number", "The edge, if it has a parallel one.")
@options.json
@options.trust
def inspect(run: Path, round: int | None, json: bool, trust: bool, **agent: Any) -> None:
    """Show what a vertex or an edge heard and did in one round, by default the last."""
    from pdrsim.cli.progress import shown_progress
    from pdrsim.trajectory.inspection import find_edge, find_vertex, inspect_edge, inspect_vertex
    from pdrsim.views.text.inspection import edge_text, vertex_text

    source, vertex = _open(run, trust), agent["vertex"]
    network = source.stored.experiment.problem.network
    edge = agent["edge"] if agent["edge_number"] is None else agent["edge_number"]
    if (vertex is None) == (edge is None):
        raise InputError("inspect shows one agent. Give either --vertex NAME or --edge FROM TO.")
    round = source.checked_round(-1 if round is None else round, "--round")
    with shown_progress():
        if vertex is None:
            found = inspect_edge(source, round, find_edge(network, edge, "--edge", "--edge-number"))
        else:
            found = inspect_vertex(source, round, find_vertex(network, vertex, "--vertex"))
    text = edge_text if vertex is None else vertex_text
    click.echo(json_text(found) if json else text(found))


@click.command()
@click.argument("runs", nargs=-1, required=True, type=options.FILE, metavar="RUN...")
@options.file("--out", "A .png, .svg or .pdf file.", required=True)
@click.option("--y", metavar="NAME", help="Draw only this, such as delivered or a metric.")
@options.flag("--trust", "Let stored functions run, to work out the residual.")
@options.force
def plot(runs: Sequence[Path], out: Path, y: str | None, trust: bool, force: bool) -> None:
    """Draw a run, compare several, or draw a sweep's results from its CSV or JSON."""
    from pdrsim.views.figures.plot import plot as figure_of

    def write_figure(path: Path) -> None:
        figure_of(runs, y=y, trust=trust).savefig(path, format=kind, dpi=200 if y else 150)

    _leave_to_first_rank()
    kind = out.suffix.lower()[1:]
    if kind not in ("png", "svg", "pdf"):
        raise InputError(
            f"--out {out}: that kind of picture is not known. End the name in .png, .svg or .pdf."
        )
    _write([(out, (), write_figure)], runs, force)
