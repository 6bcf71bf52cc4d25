"""A stored run as Python sees it: frames, scalars, a plot, and the player in a notebook."""

import html
import os
from contextlib import AbstractContextManager
from typing import Any

from pdrsim.agents import signals
from pdrsim.problem.naming import Named
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Frames, Replay

PLAYER_HEIGHT = 640  # Pixels.


class Trajectory(Frames, Named, AbstractContextManager["Trajectory"]):
    """A stored run, with a frame for the start and one for each round."""

    def __init__(self, path: str | os.PathLike[str], trust: bool = False) -> None:
        self._stored = StoredRun(path)
        self._problem = self._stored.experiment.problem
        super().__init__(Replay(self._stored, trust), range(self._stored.length))

    @property
    def summary(self) -> Summary:
        return stored_summary(self._stored)

    @property
    def stored_rounds(self) -> list[int]:
        return self._stored.frame_rounds.tolist()

    @property
    def objective(self) -> Array:
        return self._stored.scalars[:, signals.OBJECTIVE].copy()

    @property
    def worst_imbalance(self) -> Array:
        return self._stored.scalars[:, signals.WORST_IMBALANCE].copy()

    @property
    def worst_overload(self) -> Array:
        return self._stored.scalars[:, signals.WORST_OVERLOAD].copy()

    def plot(self) -> Any:
        """A matplotlib figure of the final utilisation and the convergence."""
        from pdrsim.views.plots import draw

        return draw([self._replay])

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self) - 1:,} rounds in {self._stored.path}>"

    def _repr_html_(self) -> str:
        """The frame keeps the page's styles and scripts apart from the notebook's."""
        from pdrsim.views.player import player_page

        try:
            page = player_page(self._replay)
        except InputError as error:
            return f"<p>{html.escape(str(error))}</p>"
        style = f"width: 100%; height: {PLAYER_HEIGHT}px; border: 0"
        return (
            f'<div><iframe title="pdrsim player" sandbox="allow-scripts" style="{style}" '
            f'srcdoc="{html.escape(page)}"></iframe></div>'
        )

    def close(self) -> None:
        self._stored.close()

    def __exit__(self, *_: object) -> None:
        self.close()


def open(path: str | os.PathLike[str], *, trust: bool = False) -> Trajectory:
    """Open a trajectory. With `trust`, recomputing a round may run the functions stored in it."""
    return Trajectory(path, trust)
