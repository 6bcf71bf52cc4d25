"""pdrsim.plot: one figure of a sweep's cases, or of some runs."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pdrsim.simulation.cases import CaseSummary
from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import InputError, quote
from pdrsim.views.figures.runs import Plot, draw
from pdrsim.views.figures.sweeps import draw_sweep
from pdrsim.views.sweep_points import points_of, read_sweep
from pdrsim.views.trajectory import Trajectory


def plot(things: Any, *, y: str | None = None, trust: bool = False) -> Plot:
    """A Matplotlib figure of what `sweep` returned, or of one or several trajectories.

    A trajectory may be open, a path, or the result of a recorded run. A path may also lead to a
    sweep's CSV or JSON. With `trust`, working out the residual may run a file's stored functions.

    `y` names one quantity to draw, such as delivered or a metric: by round for trajectories, and
    against the varied setting for a sweep. Runs that differ only in their seeds make a band.
    """
    if not isinstance(y, str | None):
        raise InputError(f'plot: y is {quote(y)}. Give one name, such as "delivered".')
    single = isinstance(things, str | Trajectory) or not isinstance(things, Iterable)
    things = [things] if single else list(things)
    if not things:
        raise InputError("plot: there is nothing to draw. Give a sweep's cases, or trajectories.")
    if all(isinstance(thing, CaseSummary) for thing in things):
        if not (points := points_of(case.as_dict() for case in things)):
            raise InputError("plot: these cases are failures or errors. Give a sweep with vary=.")
        return draw_sweep(points, y)
    if all(sweeps := list(map(_is_file_of_sweep, things))):
        return draw_sweep([point for path in things for point in read_sweep(Path(path))], y)
    if any(sweeps):
        raise InputError("A picture shows either runs or sweeps. Name files of one kind.")
    with ExitStack() as opened:
        runs = [
            thing if isinstance(thing, Trajectory) else opened.enter_context(_open(thing, trust))
            for thing in things
        ]
        return draw([run._replay for run in runs], y)


def _is_file_of_sweep(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike) and Path(thing).suffix.lower() in (".csv", ".json")


def _open(thing: Any, trust: bool) -> Trajectory:
    if isinstance(thing, Summary) and not thing.trajectory:
        raise InputError("plot: this run was not recorded. Run it again with record.file.")
    if not isinstance(thing, Summary | str | os.PathLike):
        raise InputError(
            f"plot: a {type(thing).__name__} cannot be drawn. Give a sweep's cases, or "
            "trajectories. A Simulation can save() one."
        )
    return Trajectory(str(thing.trajectory) if isinstance(thing, Summary) else thing, trust)
