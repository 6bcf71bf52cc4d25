"""What a trajectory file holds. Nothing here computes a round or runs stored code."""

import json
import math
import os
from collections import ChainMap
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdrsim.agents.signals import SCALARS
from pdrsim.inputs.scenario.settings import Experiment, Stop
from pdrsim.problem.events import INTERVAL, Churn, problem_at
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import GOALS
from pdrsim.proofs.goals.findings import Findings, JsonObject, nested
from pdrsim.proofs.tree_routing import origin_flows
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import RULES, RuleDefinition
from pdrsim.support.arrays import Array, slab_spans, spans
from pdrsim.support.errors import InputError
from pdrsim.support.files import drop_reading_lock, open_file, outside_reference
from pdrsim.support.wording import quote
from pdrsim.trajectory import layout

SUMMED_VALUES = 1 << 20  # So many values are read at once for a checksum.


class StoredRun(AbstractContextManager["StoredRun"]):
    """The file as of its last commit when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file, self.path = _open(path), Path(path)
        try:
            with self._reading():
                self._version = _version_of(self._file, self.path)
                self._read_header()
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> None:
        file, commits = self._file, self._file["commits"][:]
        self.length, frames, events, summary = map(int, commits[(commits >= 0).all(axis=1)][-1])
        self.settings = json.loads(file["settings"][()])
        self._datasets = ChainMap[str, Any]({}, file)  # An old format adds stand-ins at the front.
        if self._version < layout.FORMAT_VERSION:
            from pdrsim.trajectory.old_formats import migration

            self.settings = migration.newest_settings(self.settings, self._version)
            self._datasets.update(migration.missing_scalars(file, self.length))
        problem = layout.read_problem(file["problem"], self.settings)
        happenings = layout.read_events(file["events"][:events], self.settings["changes"])
        goal = GOALS[self.settings["goal"]]
        retired = _retired_rules(self.settings["rule"])
        algorithm = Algorithm.restore(self.settings, goal.agents_goal, goal.limits_load, retired)
        churn = self.settings["churn"] and Churn(**self.settings["churn"])
        self.experiment = Experiment(problem, algorithm, happenings, goal, churn)
        _ = self.experiment.final_algorithm  # This finds a damaged `set` event now.
        self.shapes = layout.frame_shapes(problem, algorithm)

        rounds = slice(self.length)
        self.scalars = np.column_stack([self.read(f"rounds/{name}", rounds) for name in SCALARS])
        self.metrics = {  # The user's own, with NaN for a round in which one was not taken.
            name: file[layout.METRICS][rounds, column]
            for column, name in enumerate(self.settings["metrics"])
        }
        lengths = (len(file.get(name, ())) for name in layout.HISTORY.values())
        self.history_length = min(self.length, *lengths)  # Rounds whose loads are stored.
        self.summary = json.loads(file["summary"][:summary].tobytes()) if summary else None
        self.frame_rounds = file["frames/round"][:frames]
        checksums = file["frames/checksum"][:frames]
        is_whole = len(self.scalars) == self.length and len(self.frame_rounds) == frames
        if not is_whole or self.frame_rounds[0]:
            raise ValueError("committed data is missing")

        self._moved_to: dict[str, str] = {}  # The dataset that holds a part, if it is another.
        if self._version > 3:
            self._checksums = dict(zip(self.shapes, checksums.T, strict=True))
        else:  # Such a file lacks the last of its parts if its rule had no need of them.
            self._checksums = dict(zip(migration.UNNAMED_PARTS, checksums.T, strict=False))
            for name, part in migration.moved_parts(file, algorithm, self.shapes).items():
                self._datasets[name], self._moved_to[name] = part, part.dataset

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

    def read(self, name: str, selection: Any = slice(None)) -> Array:
        with self._reading():
            return self._datasets[name][selection]

    def read_rows(self, name: str, span: slice, rows: Array) -> Array:
        """Read these rows of some frames or rounds. The flow's rows must be in order, and those
        after the user's edges are the helpers'."""
        edges = self.shapes[layout.FLOW][0]
        if name == layout.FLOW and (is_helper := rows >= edges).any():
            helpers = self.read_rows(layout.HELPER_FLOW, span, rows[is_helper] - edges)
            return np.concatenate([self.read_rows(name, span, rows[~is_helper]), helpers], axis=1)
        first, last = (rows.min(), rows.max() + 1) if len(rows) else (0, 0)
        if 8 * len(rows) >= last - first:  # HDF5 is slow to pick many single rows.
            return self.read(name, (span, slice(first, last)))[:, rows - first]
        wanted, places = np.unique(rows, return_inverse=True)
        return self.read(name, (span, wanted))[:, places]

    def slabs(self, name: str, frame: int) -> Iterator[tuple[int, Array]]:
        """One part of a stored frame, as first rows and the values from there."""
        for first, last in layout.row_spans(self.shapes[name]):
            yield first, self.read(name, (frame, slice(first, last)))

    def flow_of(self, commodities: Array, frame: int) -> Array:
        """Some commodities' flow in a stored frame, on all edges, the helpers included."""
        slabs = (values for name in layout.FLOWS for _, values in self.slabs(name, frame))
        return np.concatenate([values[:, commodities] for values in slabs])

    def holds(self, part: str) -> Array:
        """Which of the stored frames have this part."""
        blank = np.zeros(len(self.frame_rounds))
        checksums = self._checksums.get(self._moved_to.get(part, part), blank)
        return (checksums != layout.OMITTED) & (part in self.shapes)

    def _checksum(self, name: str, *frame: int) -> int:
        """Sum a dataset as it was written, or one frame of it."""
        with self._reading():
            data = self._file[name]
            rows, *rest = data.shape[len(frame) :]
            pieces = spans(rows, max(SUMMED_VALUES // max(math.prod(rest), 1), 1))
            return layout.checksum(data[(*frame, slice(*span))] for span in pieces)

    def intact_frames(self) -> Array:
        """Which of the stored frames match their checksums."""
        intact = np.ones(count := len(self.frame_rounds), bool)
        for name, stored in self._checksums.items():
            with self._reading():
                shape, found = self._file[name].shape[1:], np.full(count, layout.BLANK)
                for first, last in slab_spans(count, math.prod(shape)) if all(shape) else ():
                    if last - first > 1:  # Reading a small frame costs more than its checksum.
                        found[first:last] = layout.checksum_of_each(self._file[name][first:last])
                    else:
                        found[first] = self._checksum(name, first)
                is_omitted = (stored == layout.OMITTED) & layout.may_be_omitted(name, shape)
                intact &= is_omitted | (found == stored)
        return intact

    def altered_parts(self, within: str = "") -> list[str]:
        """The datasets of a finished run's proof and history that do not match their checksums."""
        return [
            name
            for sums, names in layout.SUMMED.items()
            if sums in self._file
            for name, stored in zip(names, self.read(sums), strict=False)
            if name.startswith(within) and self._checksum(name) != stored
        ]

    def checksums_to_keep(self, frame: int) -> dict[str, int]:
        """A copy of a frame keeps its checksums, but for the intact parts that are converted."""
        kept = {}
        for part in self.shapes:
            if (name := self._moved_to.get(part, part)) in self._checksums:
                stored = self._checksums[name][frame]
                kind = layout.part_type(part, self.experiment.algorithm)
                is_converted = part in self._moved_to or self._file[name].dtype != kind
                if not is_converted or self._checksum(name, frame) != stored:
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
        fork = self.settings["fork"] or {}
        return self.settings["start"] == "routed" or fork.get("routed", False)

    @property
    def findings(self) -> dict[str, Any]:
        return Findings.fields_in(self.summary or {})

    @cached_property
    def outcomes(self) -> list[JsonObject]:
        """Each interval's outcome but the last is written with the next interval's event."""
        count = sum(event.kind == INTERVAL for event in self.experiment.events)
        with self._reading():
            lines = self.read(layout.OUTCOMES).tobytes().split(b"\n")[: count + bool(self.summary)]
            return [nested(json.loads(line), JsonObject) for line in lines]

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
            problem = self.proved_problem
            last_flow = partial(self.flow_of, frame=len(self.frame_rounds) - 1)
            if self._version == 3:
                from pdrsim.trajectory.old_formats import tree_routing

                return tree_routing.origin_flows(problem, plan, last_flow)
            size = 2 * problem.network.split_vertex_count + problem.network.edge_count
            return origin_flows(problem, plan.reshape(-1, size), last_flow)
        starts = self.read("proof/routing_start").tolist()
        if len(starts) != len(self.experiment.problem.demands.outbound.origins) + 1:
            raise InputError(
                f"{self.path}: the routing does not match the demands. Repeat the run."
            )
        return (
            (self.read("proof/routing_edge", span), self.read("proof/routing_amount", span))
            for span in map(slice, starts, starts[1:])
        )

    def close(self) -> None:
        self._file.close()

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(path: Any) -> Any:
    if not isinstance(path, str | os.PathLike):
        hint = " A run with record: false has none." if path is None else ""
        raise InputError(
            f"{quote(path)} is no path.{hint} Name a trajectory that pdrsim run wrote."
        )
    if not os.path.isfile(path := Path(path)):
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


def _version_of(file: Any, path: Path) -> int:
    """Refuse a file that this release cannot read, or that is not safe to."""
    if fault := outside_reference(file):
        raise InputError(f"{path} is refused: {fault}. pdrsim never writes that.")
    if str(file.attrs.get("format")) != layout.FORMAT:
        raise InputError(
            f"{path} is HDF5, but not a trajectory. Name a file that pdrsim run wrote."
        )
    if (version := int(file.attrs["version"])) > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the "
            f"{layout.FORMAT_VERSION} that this pdrsim reads. Upgrade pdrsim."
        )
    return version


def _retired_rules(rule: dict[str, Any]) -> Iterator[RuleDefinition]:
    """A resumed or forked run keeps its rule, so a file of any format may name a retired one."""
    if (rule["name"], rule["version"]) not in {(own.name, own.version) for own in RULES.values()}:
        from pdrsim.trajectory.old_formats.wave import RETIRED

        yield from RETIRED


def _damaged(path: Path, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError(f"{path} may not be read. Change its permissions.")
    cause = "truncated" if "truncated" in str(error) else "damaged or truncated"
    return InputError(f"{path} is {cause} ({error}). Copy it again, or repeat the run.")
