"""What a trajectory file holds. Nothing here computes a round or runs stored code."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdrsim.agents.signals import SCALARS
from pdrsim.inputs.scenario.settings import Experiment, Stop
from pdrsim.problem.churn import Churn
from pdrsim.problem.events import INTERVAL, problem_at
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import GOALS
from pdrsim.proofs.goals.findings import Findings, Numbers, nested
from pdrsim.proofs.tree_routing import origin_flows
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, slab_spans, spans
from pdrsim.support.errors import InputError, quote
from pdrsim.support.files import drop_reading_lock
from pdrsim.support.hdf5 import open_file, outside_reference
from pdrsim.trajectory import layout
from pdrsim.trajectory.old_formats.migration import (
    UNNAMED_PARTS,
    moved_parts,
    newest_settings,
    stored_scalar,
)
from pdrsim.trajectory.old_formats.tree_routing import routed_in_format_3


class StoredRun(AbstractContextManager["StoredRun"]):
    """The file as of its last commit when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            hint = " A run with record: false has none." * (path is None)
            raise InputError(
                f"{quote(path)} is no path.{hint} Name a trajectory that pdrsim run wrote."
            )
        self.path = Path(path)
        self._file = _open(self.path)
        try:
            with self._reading():
                self._read_header()
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> None:
        file = self._file
        if fault := outside_reference(file):
            raise InputError(f"{self.path} is refused: {fault}. pdrsim never writes that.")
        if str(file.attrs.get("format")) != layout.FORMAT:
            raise InputError(
                f"{self.path} is HDF5, but not a trajectory. Name a file that pdrsim run wrote."
            )
        if (version := int(file.attrs["version"])) > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, which is newer than the "
                f"{layout.FORMAT_VERSION} that this pdrsim reads. Upgrade pdrsim."
            )
        commits = file["commits"][:]
        self.length, frames, events, summary = map(int, commits[(commits >= 0).all(axis=1)][-1])
        self.settings = newest_settings(json.loads(file["settings"][()]), version)
        problem = layout.read_problem(file["problem"], self.settings)
        happenings = layout.read_events(file["events"][:events], self.settings["changes"])
        goal = GOALS[self.settings["goal"]]
        algorithm = Algorithm.restore(self.settings, goal.agents_goal, goal.limits_load)
        churn = self.settings["churn"] and Churn(**self.settings["churn"])
        self.experiment = Experiment(problem, algorithm, happenings, goal, churn)
        _ = self.experiment.final_algorithm  # This finds a damaged `set` event now.
        self.scalars = np.column_stack(
            [stored_scalar(file, name, self.length, version) for name in SCALARS]
        )
        self.metrics = {  # The user's own, with NaN for a round in which one was not taken.
            name: file[layout.METRICS][: self.length, column]
            for column, name in enumerate(self.settings["metrics"])
        }
        lengths = (len(file[name]) if name in file else 0 for name in layout.HISTORY.values())
        self.history_length = min(self.length, *lengths)  # Rounds whose loads are stored.
        self.frame_rounds = file["frames/round"][:frames]
        # An older format lacks the last of its parts if its rules had no need of them.
        parts, checksums = (
            self.shapes if version > 3 else UNNAMED_PARTS,
            file["frames/checksum"][:frames],
        )
        self._checksums = dict(zip(parts, checksums.T, strict=version > 3))
        self._moved = {} if version > 3 else moved_parts(algorithm, self.shapes)
        self.summary = json.loads(file["summary"][:summary].tobytes()) if summary else None
        if (
            len(self.scalars) != self.length
            or len(self.frame_rounds) != frames
            or self.frame_rounds[0]
        ):
            raise ValueError("committed data is missing")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        if not self._file:
            raise InputError(f"{self.path} has been closed. Read it inside the with block.")
        try:
            yield
        except InputError:
            raise
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
            raise _damaged(self.path, error) from None

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return layout.frame_shapes(self.experiment.problem, self.experiment.algorithm)

    def read(self, name: str, selection: Any = slice(None)) -> Array:
        with self._reading():
            if name not in self._moved:
                return self._file[name][selection]
            frames, rows = selection if isinstance(selection, tuple) else (selection, slice(None))
            algorithm, frames = self.experiment.algorithm, np.arange(len(self.frame_rounds))[frames]
            rounds, moved = self.frame_rounds + algorithm.first_round, self._moved[name]
            found = [
                moved.read(self._file, int(f), rounds[f], rows, algorithm.precision)
                for f in frames.flat
            ]
            return np.array(found) if frames.ndim else found[0]

    def slabs(self, name: str, frame: int, as_written: bool = False) -> Iterator[tuple[int, Array]]:
        """One part of a stored frame, some rows at a time. `as_written`, it is not migrated."""
        with self._reading():
            shape = self._file[name].shape[1:] if as_written else self.shapes[name]
        if not shape[0]:
            yield 0, np.empty(shape, self.experiment.algorithm.precision)
            return
        for first, last in slab_spans(*shape) if len(shape) == 2 else [(0, shape[0])]:
            with self._reading():
                rows = frame, slice(first, last)
                values = self._file[name][rows] if as_written else self.read(name, rows)
            yield first, values

    def _dataset_of(self, part: str) -> str:
        return self._moved[part].dataset if part in self._moved else part

    def holds(self, part: str) -> Array:
        """Which of the stored frames have this part."""
        checksums = self._checksums.get(self._dataset_of(part), np.zeros(len(self.frame_rounds)))
        return (checksums != layout.OMITTED) & (part in self.shapes)

    def _are_intact(self, dataset: str, frames: range) -> Array:
        """Small frames are read many at a time, since each read costs more than its checksum."""
        with self._reading():
            shape = self._file[dataset].shape[1:]
        stored = self._checksums[dataset][frames.start : frames.stop]
        intact = (stored == layout.OMITTED) & layout.may_be_omitted(dataset, shape)
        if not math.prod(shape):
            return intact | (stored == layout.checksum([]))
        for first, last in slab_spans(len(frames), math.prod(shape)):
            if last - first > 1:
                with self._reading():
                    values = self._file[dataset][frames.start + first : frames.start + last]
                intact[first:last] |= layout.checksum_of_each(values) == stored[first:last]
            elif not intact[first]:
                slabs = self.slabs(dataset, frames[first], True)
                intact[first] = layout.checksum(values for _, values in slabs) == stored[first]
        return intact

    def intact_frames(self) -> Array:
        """Which of the stored frames match their checksums."""
        frames = range(len(self.frame_rounds))
        return np.all([self._are_intact(dataset, frames) for dataset in self._checksums], axis=0)

    def checksums_to_keep(self, frame: int) -> dict[str, int]:
        """For a copy of the frame. A converted part gets a new one, unless it is damaged."""
        kept = {}
        for part in self.shapes:
            if (dataset := self._dataset_of(part)) in self._checksums:
                stored = self._checksums[dataset][frame]
                kind = layout.part_type(part, self.experiment.algorithm)
                if (
                    (part not in self._moved and self._file[dataset].dtype == kind)
                    or stored == layout.OMITTED
                    or not self._are_intact(dataset, range(frame, frame + 1))[0]
                ):
                    kept[part] = stored
        return kept

    @cached_property
    def keyframes(self) -> Array:
        """The frames from which rounds can go on."""
        return np.union1d(0, np.flatnonzero(np.all([self.holds(part) for part in self.shapes], 0)))

    @property
    def is_open(self) -> bool:
        return bool(self._file)

    @property
    def last_keyframe(self) -> int:
        return int(self.keyframes[-1])

    @property
    def stop(self) -> Stop:
        """A user's own test is not stored, so the limits alone stand for it."""
        stored = self.settings["stop"]
        when = "rounds" if stored["when"] == "function" else stored["when"]
        return Stop(**stored | {"when": when, "function": None})

    @property
    def routed(self) -> bool:
        """Whether the router made the first flow, or that of a run from which this one forked."""
        return self.settings["start"] == "routed" or (self.settings["fork"] or {}).get(
            "routed", False
        )

    def altered_parts(self, within: str = "") -> list[str]:
        """Of a finished run's proof and history, those that do not match their checksums."""
        return [
            name
            for sums, names in layout.SUMMED.items()
            if sums in self._file
            for name, stored in zip(names, self.read(sums), strict=False)
            if name.startswith(within) and self._checksum(name) != stored
        ]

    def _checksum(self, name: str) -> int:
        with self._reading():
            rows, *rest = self._file[name].shape
        pieces = spans(rows, max((1 << 22) // max(math.prod(rest), 1), 1))
        return layout.checksum(self.read(name, slice(*span)) for span in pieces)

    @property
    def findings(self) -> dict[str, Any]:
        return Findings.fields_in(self.summary or {})

    @cached_property
    def outcomes(self) -> list[Numbers]:
        """Of the intervals that have ended. Each but the last comes with the next one's event."""
        count = sum(event.kind == INTERVAL for event in self.experiment.events)
        with self._reading():
            lines = self.read(layout.OUTCOMES).tobytes().split(b"\n")
            return [
                nested(json.loads(line), Numbers) for line in lines[: count + bool(self.summary)]
            ]

    @cached_property
    def proved_problem(self) -> Problem:
        """What the stored proof is about."""
        experiment = self.experiment
        if not self.settings["follows"]:
            return experiment.final_problem
        return problem_at(experiment.problem, experiment.events, self.length - 1)

    def charges(self) -> tuple[Array, Array]:
        """By the proof, what a unit of traffic pays on each edge, and each edge's toll."""
        found, experiment = Findings(**self.findings), self.experiment
        costs = experiment.problem.network.cost_terms[0]
        return experiment.goal.charges(found, costs, self.read("proof/prices"))

    def require_proof(self) -> None:
        if self.summary is None:
            raise InputError(
                f"{self.path} has no proof yet, because its run has not ended. "
                "Let it finish, or continue it with pdrsim run --resume."
            )

    def routing(self) -> Iterator[tuple[Array, Array]]:
        """Each origin's edges and amounts."""
        if layout.TREES in self._file and len(plan := self.read(layout.TREES)):
            problem, is_old = self.proved_problem, self._file.attrs["version"] == 3
            size = 2 * problem.network.split_vertex_count + problem.network.edge_count * (
                not is_old
            )
            method = routed_in_format_3 if is_old else None
            yield from origin_flows(problem, plan.reshape(-1, size), self._last_flow, method)
            return
        starts = self.read("proof/routing_start").tolist()
        if len(starts) != len(self.experiment.problem.demands.outbound.origins) + 1:
            raise InputError(
                f"{self.path}: the routing does not match the demands. Repeat the run."
            )
        for first, last in itertools.pairwise(starts):
            span = slice(first, last)
            yield self.read("proof/routing_edge", span), self.read("proof/routing_amount", span)

    def _last_flow(self, columns: Array) -> Array:
        slabs = (
            slab for name in layout.FLOWS for slab in self.slabs(name, len(self.frame_rounds) - 1)
        )
        return np.concatenate([values[:, columns] for _, values in slabs])

    def close(self) -> None:
        self._file.close()

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(path: Path) -> Any:
    if not os.path.isfile(path):
        cause = "is a folder" if os.path.isdir(path) else "does not exist"
        raise InputError(f"{path} {cause}. Name a trajectory that pdrsim run wrote.")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(
                f"{path} is not an HDF5 trajectory. Name the .h5 file that pdrsim run wrote."
            )
        try:
            file = open_file(path, "r")
        except OSError as error:
            if "truncated" in str(error):
                raise
            # A writer is at work, or was killed. This mode would not have noticed truncation.
            file = open_file(path, "r", swmr=True)
        drop_reading_lock(file.id.get_vfd_handle())
        return file
    except OSError as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError(f"{path} may not be read. Change its permissions.")
    cause = "truncated" if "truncated" in str(error) else "damaged or truncated"
    return InputError(f"{path} is {cause} ({error}). Copy it again, or repeat the run.")
