"""A stored run as Python sees it: frames, scalars, a plot, and the player in a notebook."""

import html
import os
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.problem.problem import Named
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest
from pdrsim.trajectory.history import QUANTITIES, named_state, quantities, values_of
from pdrsim.trajectory.inspection import find_commodity, find_edge, find_vertex
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Frames, Replay
from pdrsim.views.scene import scalars_of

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
        return scalars_of(self._replay)["objective"].copy()

    @property
    def worst_imbalance(self) -> Array:
        return scalars_of(self._replay)["worst_imbalance"].copy()

    @property
    def worst_overload(self) -> Array:
        return scalars_of(self._replay)["worst_overload"].copy()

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
        given = {"vertex": vertex, "edge": edge, "commodity": commodity}
        given = {axis: value for axis, value in given.items() if value is not None}
        metrics, known, first = self._stored.metrics, axes_of(self._stored), next(iter(given), "")
        if not given and isinstance(name, str) and name in metrics:
            return metrics[name].copy()  # The rule's state may have its name too.
        name = _quantity(name, [*SCALARS, *metrics, *known], first)
        if name in known:
            name = "flow" if name == "load" and "commodity" in given else name
            return self._by_agent(name, known[name], given)
        if first:
            raise InputError(f"history: {name} is one number for each round. Leave out {first}=.")
        return getattr(self, name)

    def _by_agent(self, name: str, axes: dict[str, int], given: dict[str, Any]) -> Array:
        problem, network = self._problem, self._problem.network
        side, other = ("vertex", "edge") if "vertex" in axes else ("edge", "vertex")
        if "commodity" in given and "commodity" not in axes and name not in QUANTITIES:
            raise InputError(f"history: {name} does not go by commodity. Leave out commodity=.")
        if other in given:
            raise InputError(f"history: the {name} goes by {side}. Name one with {side}=.")
        chosen: dict[str, Array] = {axis: np.arange(length) for axis, length in axes.items()}
        if "vertex" in given:
            chosen["vertex"] = np.array(find_vertex(network, given["vertex"], "history"))
        if "edge" in given:
            chosen["edge"] = np.array(find_edge(network, given["edge"], "history", "edge="))
        if "commodity" in given:
            chosen["commodity"] = np.array(find_commodity(problem, given["commodity"], "history"))
        numbers = [chosen[axis] for axis in axes]
        values = values_of(self._replay, name, *map(np.atleast_1d, numbers))
        return values.reshape([length for axis in numbers for length in axis.shape])

    def to_xarray(self) -> Any:
        """A dataset by round, edge, vertex and commodity, read lazily while this is open."""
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
        from pdrsim.views.figures.plot import plot

        return plot(self, y=y)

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


def axes_of(stored: StoredRun) -> dict[str, dict[str, int]]:
    """For each quantity of the agents, the length of each axis by its name, in order."""
    problem, algorithm = stored.experiment.problem, stored.experiment.algorithm
    lengths = {"round": stored.length, "commodity": problem.demands.commodity_count}
    lengths |= {"vertex": problem.network.vertex_count, "edge": problem.network.edge_count}
    found = {
        name: {axis: lengths[axis] for axis in ("round", *axes)}
        for name, axes in quantities(algorithm).items()
    }
    for name, piece in named_state(algorithm).items():
        if piece.length:  # State that is an array has a last axis of its own.
            found[name][f"{name}_entry"] = piece.length
    return found


def _quantity(name: Any, known: list[str], side: str) -> str:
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
