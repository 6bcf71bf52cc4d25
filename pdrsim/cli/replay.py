"""The commands that go through a trajectory's rounds."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pdrsim.cli import options
from pdrsim.cli.console import print_json
from pdrsim.cli.stored import checked_outputs, open_run, trajectory, trust_option
from pdrsim.support.errors import InputError
from pdrsim.support.files import HTML, in_use

if TYPE_CHECKING:
    from pdrsim.trajectory.replay import Replay

PLAYED_FRAMES, FRAME_SECONDS = 150, 0.08
POLL_SECONDS = 0.5  # A run commits about as often.

round_option = click.option(
    "--round", "round_", type=int, metavar="N", help="One round. A negative N counts from the end."
)


@click.command()
@trajectory
@round_option
@click.option("--vertex", metavar="NAME", help="The vertex to inspect.")
@click.option("--edge", nargs=2, metavar="FROM TO", help="The edge to inspect.")
@click.option("--edge-number", type=int, metavar="N", help="The edge, if it has a parallel one.")
@options.as_json
@trust_option
def inspect(
    run: Path,
    round_: int | None,
    vertex: str | None,
    edge: tuple[str, str] | None,
    edge_number: int | None,
    as_json: bool,
    trust: bool,
) -> None:
    """Show what a vertex or an edge heard and did in one round, by default the last."""
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.trajectory.inspection import inspect_edge, inspect_vertex
    from pdrsim.trajectory.lookup import find_edge, find_vertex
    from pdrsim.trajectory.replay import Replay
    from pdrsim.views.text.rounds import edge_text, vertex_text

    source = Replay(open_run(run), trust)
    network = source.stored.experiment.problem.network
    if (vertex is None) == (edge is None and edge_number is None):
        raise InputError("inspect shows one agent. Give either --vertex NAME or --edge FROM TO.")
    round = source.checked_round(-1 if round_ is None else round_, "--round")
    with shown_progress(), compile_note():
        if vertex is not None:
            figures = inspect_vertex(source, round, find_vertex(network, vertex, "--vertex"))
        else:
            given = edge if edge_number is None else edge_number
            number = find_edge(network, given, "--edge", "--edge-number")
            figures = inspect_edge(source, round, number)
    if as_json:
        print_json(figures)
    else:
        click.echo((edge_text if vertex is None else vertex_text)(figures))


@click.command()
@trajectory
@click.argument("other", type=options.FILE, required=False)
@round_option
@click.option("--html", type=options.FILE, help="Write a player: one page that needs no network.")
@click.option("--gif", type=options.FILE, help="Write an animation.")
@click.option(
    "--commodity", multiple=True, metavar="NAME", help="One to put in the player, if not all fit."
)
@click.option("--follow", is_flag=True, help="Keep up with a run that is still going.")
@options.as_json
@trust_option
@options.force
def replay(
    run: Path,
    other: Path | None,
    round_: int | None,
    html: Path | None,
    gif: Path | None,
    commodity: tuple[str, ...],
    follow: bool,
    as_json: bool,
    trust: bool,
    force: bool,
) -> None:
    """Play a run in the terminal, show one round, or write a player for one run or two."""
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.trajectory.replay import Replay

    runs, one_round = [run, other] if other else [run], round_ is not None or as_json
    if other and (not html or gif or one_round):
        raise InputError("Two runs are compared in a player. Give --html FILE, and no other view.")
    if follow and (html or gif or one_round):
        raise InputError(
            "--follow plays in the terminal. Leave out --html, --gif, --round and --json."
        )
    sources = [Replay(open_run(path), trust) for path in runs]
    round = sources[0].checked_round(-1 if round_ is None else round_, "--round")
    outputs = checked_outputs([(html, HTML), (gif, (".gif",))], force, runs)
    with compile_note():
        for output in outputs:
            with output.writing() as draft, shown_progress():
                if output.path == html:
                    from pdrsim.views.page.player import player_page

                    draft.write_text(player_page(sources, commodity), "utf-8")
                else:
                    from pdrsim.views.figures.animation import write_animation

                    write_animation(sources[0], draft)
            click.echo(f"Wrote {output.path}", err=as_json)
        if one_round:
            _show(sources[0], round, as_json)
        elif not outputs:
            _play(sources[0], follow, trust)


def _show(source: "Replay", round: int, as_json: bool) -> None:
    from rich.console import Console

    from pdrsim.cli.progress import shown_progress
    from pdrsim.views.scene import is_light, scene_at
    from pdrsim.views.terminal import round_data, round_view

    light = is_light(source) and source.stored_frame(round) is None
    with shown_progress():
        scene = scene_at(source, round, light and (as_json or not source.may_recompute))
    if as_json:
        print_json(round_data(source, scene))
    else:
        console = Console()
        console.width = console.width if console.is_terminal else 160
        console.print(round_view(source, scene))


@contextmanager
def _screen() -> Iterator[Callable[["Replay", int, bool], None]]:
    """What shows a round. Into a pipe, each is one line."""
    from rich.console import Console
    from rich.live import Live

    from pdrsim.views.scene import scene_at
    from pdrsim.views.terminal import round_line, round_view

    if not Console().is_terminal:
        yield lambda source, *view: click.echo(round_line(source, scene_at(source, *view)))
        return
    with Live(auto_refresh=False) as live:

        def show(source: "Replay", round: int, light: bool) -> None:
            live.update(round_view(source, scene_at(source, round, light)), refresh=True)
            time.sleep(FRAME_SECONDS)

        yield show


def _play(source: "Replay", follow: bool, trust: bool) -> None:
    from pdrsim.simulation.summary import stored_summary
    from pdrsim.trajectory.reader import StoredRun
    from pdrsim.trajectory.replay import Replay
    from pdrsim.views.scene import is_light, shown_rounds, watchable
    from pdrsim.views.text.summary import headline

    path, shown = source.stored.path, -1
    with _screen() as show:
        if not follow or stored_summary(source.stored).stopped != "running":
            light = is_light(source)
            for round in shown_rounds(source, PLAYED_FRAMES, light):
                show(source, round, light)
            summary, follow = stored_summary(source.stored), False
        source.stored.close()  # HDF5 would show every later reader what this one saw.
        while follow:
            running = in_use(path)  # Asked first, so that the last look sees the whole run.
            with StoredRun(path) as stored:
                source, summary = Replay(stored, trust), stored_summary(stored)
                if (latest := watchable(source, [stored.length - 1], True)[0]) != shown:
                    show(source, shown := latest, True)
            follow = running and stored.summary is None
            time.sleep(POLL_SECONDS * follow)
    click.echo(headline(summary))


@click.command()
@click.argument("runs", nargs=-1, required=True, type=options.FILE, metavar="RUN...")
@click.option("--out", required=True, type=options.FILE, help="A .png, .svg or .pdf file.")
@click.option("--y", metavar="NAME", help="Draw only this, such as delivered or a metric.")
@click.option("--trust", is_flag=True, help="Let stored functions run, to work out the residual.")
@options.force
def plot(runs: tuple[Path, ...], out: Path, y: str | None, trust: bool, force: bool) -> None:
    """Draw a run, compare several, or draw a sweep's results from its CSV or JSON."""
    from pdrsim.cli.progress import compile_note, shown_progress
    from pdrsim.views.figures import plot as figures
    from pdrsim.views.figures.runs import PICTURES

    kind = out.suffix.lower()[1:]
    if kind not in PICTURES:
        raise InputError(
            f"--out {out}: that kind of picture is not known. End the name in .png, .svg or .pdf."
        )
    (output,) = checked_outputs([(out, ())], force, runs)
    with output.writing() as draft, shown_progress(), compile_note():
        figures.plot(runs, y=y, trust=trust).savefig(draft, format=kind, dpi=200 if y else 150)
    click.echo(f"Wrote {out}")


COMMANDS = (replay, inspect, plot)
