"""Any round of a stored run. One that was not stored is recomputed from the keyframe before it."""

import operator
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, overload

import numpy as np

from pdrsim.agents import signals
from pdrsim.agents.declaration import StatePiece
from pdrsim.engine.gpu import is_usable
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import after_events
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, warn
from pdrsim.support.timing import show_progress
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import Frame, visible_parts
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import NamedState, as_shown, present_state, restore, whole_part

LARGEST_BATCH = 200
LARGE, BATCH_IF_LARGE = 10**7, 48  # With so many flow values, the display needs shorter batches.
# A recomputed round is exact if the first scalars are equal. Otherwise the second give its drift.
EXACT = [signals.FINGERPRINT, signals.WORST_IMBALANCE, signals.WORST_OVERLOAD]
MEASURED = [signals.OBJECTIVE, signals.WORST_IMBALANCE, signals.WORST_OVERLOAD]
# Ranks, or another build of a kernel, may add up z in another order. No flow depends on that.
REORDERING = {"float32": 1e-6, "float64": 1e-11}


class Replay:
    """A replay moves a stepper to any round, and checks its rounds against the recording."""

    def __init__(self, stored: StoredRun, trust: bool) -> None:
        self.stored, self.goal, self._trust = stored, stored.experiment.goal, trust
        self._stepper: Stepper | None = None
        self.drift = self._worst_drift = 0.0
        self._problem = 0, stored.experiment.problem  # The last asked for, after so many events.

    @property
    def may_recompute(self) -> bool:
        return self._trust or not self.stored.experiment.algorithm.users_function_names

    def problem_at(self, round: int) -> Problem:
        """The problem as the frame of this round sees it."""
        experiment, (done, problem) = self.stored.experiment, self._problem
        count = bisect_left(experiment.events, round, key=operator.attrgetter("round"))
        if count < done:
            done, problem = 0, experiment.problem
        if count > done:
            problem = after_events(problem, experiment.events[done:count])
        self._problem = count, problem
        return problem

    def stored_frame(self, round: int) -> int | None:
        frame = int(np.searchsorted(self.stored.frame_rounds, round, "right")) - 1
        return frame if self.stored.frame_rounds[frame] == round else None

    def seek(self, round: int) -> Stepper:
        """The stepper after this round. It steps on, unless a keyframe is nearer."""
        stored = self.stored
        frame = int(stored.keyframes[stored.frame_rounds[stored.keyframes] <= round][-1])
        # The stepper is unusable if this is interrupted.
        stepper, self._stepper = self._stepper, None
        if stepper is None or not stored.frame_rounds[frame] <= stepper.round <= round:
            stepper = stepper or self._new_stepper(round)
            restore(stepper, stored, frame)
            self.drift = 0.0
        while stepper.round < round:
            show_progress("Recomputing rounds", stepper.round, round)
            is_large = stepper.engine.expansion.edge_count * stepper.engine.commodities > LARGE
            end = min(round, stepper.round + (BATCH_IF_LARGE if is_large else LARGEST_BATCH))
            recorded = stored.scalars[stepper.round + 1 : end + 1]
            log = stepper.advance(len(recorded), streaks=recorded[:, signals.SINCE_RESTART])
            self.drift = max(self.drift, self._drift(log, recorded[: len(log)]))
        if self.drift > 10 * self._worst_drift:
            self._worst_drift = self.drift
            drawing = stored.experiment.algorithm.foreign_randomness
            cause = f"because {drawing}" if drawing else "as on other hardware it may"
            warn(
                f"{stored.path}: recomputed round {round} is not exact. It drifts from the "
                f"recording by {self.drift:.1e} of its scalars, {cause}."
            )
        self._stepper = stepper
        return stepper

    def before(self, round: int) -> tuple[Stepper, int]:
        """The stepper as this round begins, after any events, and the rounds since a restart."""
        stepper = self.seek(round - 1)
        if any(event.round == round - 1 for event in self.stored.experiment.events):
            self._stepper = None  # Going on from here would let the events act twice.
            return stepper, stepper.take_events()
        return stepper, int(self.stored.scalars[round - 1, signals.SINCE_RESTART])

    def require_trust(self, action: str) -> None:
        if not self.may_recompute:
            custom = ", ".join(self.stored.experiment.algorithm.users_function_names)
            raise InputError(
                f"{self.stored.path}: {action} would run code from the file ({custom}). If you "
                "trust the file, pass --trust, or trust=True in Python."
            )

    def checked_round(self, round: int, place: str) -> int:
        """A negative round counts from the end."""
        length = self.stored.length
        if not hasattr(round, "__index__") or not -length <= round < length:
            raise InputError(
                f"{place} {round}: {self.stored.path} has no such round. Choose from 0 to "
                f"{length - 1}."
            )
        return operator.index(round) % length

    def _new_stepper(self, round: int) -> Stepper:
        self.require_trust(f"round {round} is not stored, and recomputing it")
        experiment = self.stored.experiment
        # Only a GPU gives a GPU's bits again.
        on_gpu = self.stored.settings.get("backend") == "cuda" and is_usable()
        backend = "cuda" if on_gpu else "cpu"
        return Stepper(experiment.problem, experiment.algorithm, experiment.events, backend)

    def _drift(self, log: Array, recorded: Array) -> float:
        sizes = np.maximum(np.abs(log), np.abs(recorded))[:, MEASURED]
        gaps = np.abs(log - recorded)[:, MEASURED] / np.where(sizes > 0, sizes, 1)
        precision = self.stored.experiment.algorithm.precision
        if (log[:, EXACT] == recorded[:, EXACT]).all() and (gaps <= REORDERING[precision]).all():
            return 0.0
        least = np.finfo(precision).eps
        return float(max(np.nan_to_num(gaps, nan=np.inf).max(), least))

    @property
    def has_residuals(self) -> bool:
        recorded = self.stored.scalars[:, signals.RESIDUAL]
        return self.may_recompute or bool(np.isfinite(recorded).any())

    def residuals(self, most: int) -> tuple[Array, Array]:
        """Rounds and their residuals: those recorded, or else of so many stored frames."""
        stored, recorded = self.stored, self.stored.scalars[:, signals.RESIDUAL]
        if np.isfinite(recorded).any():
            return np.arange(stored.length), recorded
        if not self.may_recompute:
            return np.empty(0), np.empty(0)
        rounds = stored.frame_rounds[stored.keyframes]
        places = np.searchsorted(rounds, np.linspace(0, rounds[-1], most))
        rounds = rounds[np.unique(places)]
        return rounds, self.residuals_in(rounds)

    def residuals_in(self, rounds: Array) -> Array:
        if np.isfinite(recorded := self.stored.scalars[rounds, signals.RESIDUAL]).all():
            return recorded
        self.require_trust("the residual was not recorded, and working it out")
        return np.array([self.seek(int(round)).engine.residual() for round in rounds])

    @cached_property
    def delivered(self) -> Array:
        """The share in each round. Formats before 5 lack it, so their rounds are recomputed."""
        shares = self.stored.scalars[:, signals.DELIVERED].copy()
        for round in np.flatnonzero(np.isnan(shares)).tolist():
            self.require_trust("delivered was not recorded, and working it out")
            shares[round] = self.seek(round).engine.delivered
        return shares

    def frame(self, round: int) -> Frame:
        stored, problem, index = self.stored, self.problem_at(round), self.stored_frame(round)
        if index is None:
            stepper = self.seek(round)
            parts = {name: whole_part(stepper, name) for name in visible_parts(problem)}
        else:
            parts = {name: stored.read(name, index) for name in visible_parts(problem)}
        algorithm, read = stored.experiment.algorithm, partial(self._state_in, round)
        return Frame(
            objective=stored.scalars.item(round, signals.OBJECTIVE),
            delivered=stored.scalars.item(round, signals.DELIVERED),
            round=round,
            stored=index is not None,
            drift=self.drift if index is None else 0.0,
            vertex_state=NamedState("vertex", algorithm.shown_state("vertex"), read),
            edge_state=NamedState("edge", algorithm.shown_state("edge"), read),
            _problem=problem,
            _parts=parts,
            _sets_supply=algorithm.agents.sets_supply,
        )

    def _state_in(self, round: int, piece: StatePiece) -> Array:
        """A frame may outlive the open file, which is then opened again."""
        if self.stored.is_open:
            return self.state(piece, round)
        with StoredRun(self.stored.path) as again:
            known = self.stored.scalars[: round + 1]
            if not np.array_equal(again.scalars[: round + 1], known, equal_nan=True):
                raise InputError(
                    f"{again.path} has changed since this frame was read. Open it again."
                )
            return Replay(again, self._trust).state(piece, round)

    def supply_change(self, round: int, vertices: Array) -> Array | float:
        """How far these vertices have set their supplies from those that are asked."""
        piece = self.stored.experiment.algorithm.supply_change
        return self.state(piece, round, vertices) if piece else 0.0

    def can_read(self, piece: StatePiece, round: int) -> bool:
        return self.may_recompute or self._frame_with(piece, round) is not None

    def _frame_with(self, piece: StatePiece, round: int) -> int | None:
        frame, part = self.stored_frame(round), layout.part_of(piece)
        return frame if frame is not None and self.stored.holds(part)[frame] else None

    def state(self, piece: StatePiece, round: int, agents: Array | None = None) -> Array:
        """One piece of state of some of the user's agents, or of all."""
        if (frame := self._frame_with(piece, round)) is None:
            return present_state(self.seek(round), piece, agents)
        read = partial(self.stored.read_rows, layout.part_of(piece), slice(frame, frame + 1))
        return as_shown(piece, self.stored.experiment.problem, agents, lambda rows: read(rows)[0])


class Frames(Sequence[Frame]):
    """Some of a run's frames, each read when it is asked for."""

    def __init__(self, replay: Replay, rounds: range) -> None:
        self._replay, self._rounds = replay, rounds

    def __len__(self) -> int:
        return len(self._rounds)

    @overload
    def __getitem__(self, index: int) -> Frame: ...

    @overload
    def __getitem__(self, index: slice) -> "Frames": ...

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Frames(self._replay, self._rounds[index])
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no frame {index}. They run from 0 to {len(self) - 1}.")
        return self._replay.frame(self._rounds[index])

    def __iter__(self) -> Iterator[Frame]:
        return map(self._replay.frame, self._rounds)
