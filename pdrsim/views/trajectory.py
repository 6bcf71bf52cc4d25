"""A stored run as Python sees it: frames, scalars, a plot, and the player in a notebook."""

import html
import os
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdrsim.agents import signals
from pdrsim.inputs.scenario.overrides import Settings, overrides_of
from pdrsim.problem.naming import Named
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.trajectory.history import QUANTITIES, quantities, values_of
from pdrsim.trajectory.lookup import find_commodity, find_edge, find_vertex
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Frames, Replay
from pdrsim.views.axes import axes_of

if TYPE_CHECKING:
    from pdrsim.simulation.interactive import Simulation

SCALARS = ("delivered", "objective", "worst_imbalance", "worst_overload", "residual")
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

    @property
    def delivered(self) -> Array:
        """The share of the traffic that the agents' own flow carries, in each round."""
        return self._replay.delivered.copy()

    @property
    def residual(self) -> Array:
        """A Simulation's `residual` in each round. It is worked out, unless it was recorded."""
        return self._residual.copy()

    @cached_property
    def _residual(self) -> Array:
        return self._replay.residuals_in(np.arange(len(self)))

    def history(
        self, name: str, *, vertex: Any = None, edge: Any = None, commodity: Any = None
    ) -> Array:
        """The load, congestion, capacity, flow, height, imbalance or named state in every round.

        Naming a vertex, an edge or a commodity drops that axis. An edge is its two ends, or its
        number. One commodity's load is its flow. A metric, `delivered` and the other scalars have
        one value for each frame, which for a metric is NaN where it was not taken.
        """
        known: dict[str, tuple[str, ...]] = dict.fromkeys((*SCALARS, *self._stored.metrics), ())
        known |= quantities(self._stored.experiment.algorithm)
        side = "vertex" if vertex is not None else "" if edge is None else "edge"
        if (
            not side
            and commodity is None
            and isinstance(name, str)
            and name in self._stored.metrics
        ):
            return self._stored.metrics[name].copy()  # The rule's state may have its name too.
        if known[name := _quantity(name, known, side)]:
            return self._by_agent(name, vertex, edge, commodity)
        if side or commodity is not None:
            raise InputError(
                f"history: {name} is one number for each round. Leave out {side or 'commodity'}=."
            )
        return getattr(self, name)

    def _by_agent(self, name: str, vertex: Any, edge: Any, commodity: Any) -> Array:
        problem, network = self._problem, self._problem.network
        axes = axes_of(self._stored)[
            name := "flow" if name == "load" and commodity is not None else name
        ]
        side = "vertex" if "vertex" in axes else "edge"
        if commodity is not None and "commodity" not in axes and name not in QUANTITIES:
            raise InputError(f"history: {name} does not go by commodity. Leave out commodity=.")
        if (edge if side == "vertex" else vertex) is not None:
            raise InputError(f"history: the {name} goes by {side}. Name one with {side}=.")
        chosen: dict[str, Array] = {axis: np.arange(length) for axis, length in axes.items()}
        if vertex is not None:
            chosen["vertex"] = np.array(find_vertex(network, vertex, "history"))
        if edge is not None:
            chosen["edge"] = np.array(find_edge(network, edge, "history", "edge="))
        if commodity is not None:
            chosen["commodity"] = np.array(find_commodity(problem, commodity, "history"))
        numbers = [chosen[axis] for axis in axes]
        values = values_of(self._replay, name, *map(np.atleast_1d, numbers))
        return values.reshape([length for axis in numbers for length in axis.shape])

    def to_xarray(self) -> Any:
        """A dataset by round, edge, vertex and commodity. It reads lazily, while this is open."""
        try:
            from pdrsim.views.dataset import dataset_of
        except ImportError as error:
            raise InputError(
                f"to_xarray needs xarray ({error}). "
                'Run pip install ".[xarray]" in the folder of pdrsim.'
            ) from None
        return dataset_of(self._replay)

    def fork(self, round: int, *, set: Settings | None = None) -> "Simulation":
        """A simulation that goes on from this round, to the run's own bits unless `set` is given.

        `set` changes dotted keys. The flow is then kept, and the agents' memory starts afresh,
        unless the keys are only parameters of the rule or the functions, or are of stop, record,
        backend, events, churn, metrics and seed.
        """
        from pdrsim.simulation.fork import forked
        from pdrsim.simulation.interactive import Simulation

        round = self._replay.checked_round(round, "fork: round")
        return Simulation(forked(self._replay, round, overrides_of(set)))

    def plot(self, *, y: str | None = None) -> Any:
        """A Matplotlib figure of the final utilisation and the convergence, or of `y` by round."""
        from pdrsim.views.figures.runs import draw

        return draw([self._replay], y)

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self) - 1:,} rounds in {self._stored.path}>"

    def _repr_html_(self) -> str:
        """The frame keeps the page's styles and scripts apart from the notebook's."""
        from pdrsim.views.page.player import player_page

        try:
            page = player_page([self._replay])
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


def _quantity(name: Any, known: dict[str, Any], side: str) -> str:
    """`side` is that of the agent that was named, if one was."""
    if isinstance(name, str) and (found := [n for n in (f"{side}_{name}", name) if n in known]):
        return found[0]
    if both := [f"{side}_{name}" for side in ("vertex", "edge") if f"{side}_{name}" in known]:
        raise InputError(
            f"history: {quote(name)} could mean two things. Ask for {' or '.join(both)}."
        )
    raise InputError(f"history: {quote(name)} is not known. {suggest(str(name), known)}")


def open(path: str | os.PathLike[str], *, trust: bool = False) -> Trajectory:
    """Open a trajectory. With `trust`, recomputing a round may run the functions stored in it."""
    return Trajectory(path, trust)
