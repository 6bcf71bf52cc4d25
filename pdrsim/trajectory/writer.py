"""Write a trajectory so that a reader, or a crash, at any moment finds every committed frame.

All datasets exist before HDF5's single-writer mode begins. Data is flushed first, and then a row
in `commits` says how much of it is whole.
"""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pdrsim.agents.signals import SCALARS
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.proofs.proof import OriginFlows
from pdrsim.support.arrays import Array, slab_rows
from pdrsim.support.errors import RunError
from pdrsim.support.files import Output, mark_in_use, open_file, room_to_grow
from pdrsim.support.wording import byte_size
from pdrsim.trajectory import layout

SMALL_CHUNK = 1024  # Values. Tiny frames share a chunk of about this size.
HISTORY_ROUNDS, HISTORY_EDGES = 32, 512  # In a chunk. Reading a round or an edge is then quick.
MOST_PENDING = 8e6  # Bytes of small frames that wait to be written together.
LARGE_ARRAY = 200e3
SPARE_ROOM = 300e3  # For HDF5's own records, and a new chunk in every dataset.
RENAMES_OPEN_FILES = os.name != "nt"
OPTIONS = {"libver": ("v110", "v110"), "rdcc_nbytes": 0}


class Writer:
    """The file is a hidden draft until its first commit, so an earlier one is safe until then."""

    def __init__(self, output: Output, scenario: Scenario, metrics: dict[str, Any]) -> None:
        """`metrics` describes each metric that gets a column."""
        problem = scenario.experiment.problem
        self._metrics, self._output, self._published = metrics, output, False
        self.path: Path = output.draft()
        self._shapes = layout.frame_shapes(problem, scenario.experiment.algorithm)
        self._pending: dict[str, list[Array]] = defaultdict(list)
        self._pending_size = self._frames = self._routed = 0
        self._helper = ThreadPoolExecutor(1)  # This thread sums a large array while HDF5 writes it.
        self._datasets: dict[str, Any] = {}
        self._file: Any = None
        self._checksums: dict[str, int] = {}
        try:
            size = sum(values.nbytes for values in layout.problem_arrays(problem).values())
            with self._room_for(size + 60 * (problem.network.edge_count + len(problem.demands))):
                self._file = open_file(self.path, "w", **OPTIONS)
                self._create(scenario)
                self._admit_readers()
        except BaseException:
            self.close()
            raise
        self.append("events", layout.event_rows(scenario.experiment.events))

    def _admit_readers(self) -> None:
        self._file.swmr_mode = True
        mark_in_use(self._file.id.get_vfd_handle())

    def _create(self, scenario: Scenario) -> None:
        file, problem = self._file, scenario.experiment.problem
        file.attrs["format"], file.attrs["version"] = layout.FORMAT, layout.FORMAT_VERSION
        file["settings"] = json.dumps(layout.settings_of(scenario) | {"metrics": self._metrics})
        for name, values in layout.problem_arrays(problem).items():
            file[f"problem/{name}"] = values
        for name, labels in layout.labels(problem).items():
            file.create_dataset(name, data=np.array(labels, object), dtype=h5py.string_dtype())
        file["problem/positions"] = problem.network.positions
        if problem.network.costs is not None:
            file["problem/costs"] = problem.network.costs

        precision, edges = scenario.experiment.algorithm.precision, problem.network.edge_count
        for name, shape in self._shapes.items():
            self._growing(name, layout.part_type(name, scenario.experiment.algorithm), shape)
        width = math.ceil(edges / math.ceil(edges / HISTORY_EDGES)) if edges else 1
        chunk = max(HISTORY_ROUNDS * width, SMALL_CHUNK)
        for name in layout.HISTORY.values():
            self._growing(name, precision, (edges,), chunk, width)
        for name in SCALARS:
            self._growing(f"rounds/{name}", "f8", chunk=256)
        if self._metrics:
            self._growing(layout.METRICS, "f8", (len(self._metrics),))
        large = problem.network.edge_count * len(problem.demands.outbound.origins) > 1e6
        for name, kind in {**layout.PROOF, layout.TREES: "i4"}.items():
            self._growing(name, kind, chunk=32768 if large else 256)
        for name in ("rounds/round", "frames/round", *layout.SUMMED):
            self._growing(name, "i8", chunk=128)
        self._growing("frames/checksum", "i8", (len(self._shapes),), chunk=256)
        self._growing("events", "f8", (5,), chunk=40)
        for name in ("summary", layout.OUTCOMES):
            self._growing(name, "u1")
        self._growing("commits", "i8", (len(layout.COMMITTED),), chunk=128, fillvalue=-1)
        self._label_axes()

    def _label_axes(self) -> None:
        scales = {axis: self._file[name] for axis, name in layout.SCALES.items()}
        for axis, scale in scales.items():
            scale.make_scale(axis)
        for name, axes in layout.AXES.items():
            for dimension, axis in zip(self._datasets[name].dims, axes, strict=True):
                dimension.label = axis
                dimension.attach_scale(scales[axis])

    def _growing(
        self,
        name: str,
        kind: str,
        shape: tuple[int, ...] = (),
        chunk: int = SMALL_CHUNK,
        rows: int | None = None,
        **options: Any,
    ) -> None:
        """A chunk has about `chunk` values, and `rows` or else a slab of the second axis."""
        part = [max(length, 1) for length in shape]
        if rows or len(shape) == 2:
            part[0] = rows or slab_rows(*shape)
        self._datasets[name] = self._file.create_dataset(
            name,
            (0, *shape),
            kind,
            maxshape=(None, *(length or None for length in shape)),
            chunks=(max(chunk // math.prod(part), 1), *part),
            **options,
        )

    @contextmanager
    def _room_for(self, size: float) -> Iterator[None]:
        """HDF5 cannot recover from a failed write, so look before each one."""
        remedy = "Free some space, record less, or write to another disk."
        if self._published:
            kept = f"{self.path} holds what was recorded before, and --resume continues it."
            remedy = f"{kept} {remedy}"
        if room_to_grow(self.path) < size + SPARE_ROOM:
            cause = f"there is no space for {byte_size(size + SPARE_ROOM)} more: the disk is full"
            raise RunError(f"{self._output.path} cannot grow, because {cause}. {remedy}")
        try:
            yield
        except (OSError, RuntimeError) as error:
            cause = os.strerror(number) if (number := getattr(error, "errno", None)) else str(error)
            raise RunError(f"{self._output.path} could not be written: {cause}. {remedy}") from None

    def append(self, name: str, values: Array) -> None:
        values = np.asarray(values, self._datasets[name].dtype)
        self._pending[name].append(values)
        self._pending_size += values.nbytes
        if self._pending_size > MOST_PENDING:
            self._write_pending()

    def add_rounds(self, scalars: Array, metrics: Mapping[str, Array] | None = None) -> None:
        self._pending["rounds"].append(scalars)
        if self._metrics and len(scalars):
            values = np.full((len(scalars), len(self._metrics)), np.nan)
            for column, name in enumerate(self._metrics):
                values[:, column] = (metrics or {}).get(name, np.nan)
            self._pending[layout.METRICS].append(values)

    def set_metrics(self, values: Mapping[str, float]) -> None:
        """Give the last round these values."""
        waiting = self._pending.get(layout.METRICS)
        rows = waiting[-1] if waiting else self._datasets[layout.METRICS]
        with nullcontext() if waiting else self._room_for(0):
            for name, value in values.items():
                rows[-1, list(self._metrics).index(name)] = value

    def add_history(self, loads: Array, congestions: Array) -> None:
        for name, values in zip(layout.HISTORY.values(), (loads, congestions), strict=True):
            self.add_summed(name, values)

    @contextmanager
    def _summing(self, name: str, values: Array) -> Iterator[None]:
        work = partial(layout.checksum, [values], self._checksums.get(name, layout.BLANK))
        result = self._helper.submit(work).result if values.nbytes > LARGE_ARRAY else work
        yield
        self._checksums[name] = result()

    def add_to_frame(self, slabs: Iterable[tuple[str, int, Array]]) -> None:
        """Add rows to the parts of the next frame, in order. Each slab names its first row."""
        for name, first, given in slabs:
            dataset = self._datasets[name]
            values = given.astype(dataset.dtype, copy=False)  # Old formats had ints as floats.
            with self._summing(name, values):
                if values.shape == self._shapes[name]:
                    self.append(name, values[np.newaxis])
                    continue
                with self._room_for(values.nbytes):
                    if first == 0:
                        dataset.resize(self._frames + 1, axis=0)
                    if not layout.is_blank(values):  # What is never written reads as 0.
                        dataset[self._frames, first : first + len(values)] = values

    def end_frame(self, round: int, given: Mapping[str, int]) -> None:
        """The `given` checksums mark omitted parts, or keep a copied frame's damage in view."""
        self._checksums |= given
        checksums = [self._checksums.pop(name) for name in self._shapes]
        self.append("frames/round", np.array([round]))
        self.append("frames/checksum", np.array([checksums]))
        self._frames += 1

    def add_frames(self, first_round: int, parts: Mapping[str, Array]) -> None:
        """Whole frames of rounds that follow each other. Each part has those as its first axis."""
        checksums = np.array([layout.checksum_of_each(parts[name]) for name in self._shapes]).T
        for name, values in parts.items():
            self.append(name, values)
        self.append("frames/round", first_round + np.arange(len(checksums)))
        self.append("frames/checksum", checksums)
        self._frames += len(checksums)

    def add_summed(self, name: str, values: Array) -> None:
        values = np.ascontiguousarray(values, self._datasets[name].dtype)
        with self._summing(name, values):
            self.append(name, values)
            if values.nbytes > LARGE_ARRAY and name in layout.PROOF:
                self._write_pending()

    def add_routing(self, edge_of_arc: Array, slabs: Iterable[OriginFlows | None]) -> None:
        for slab in filter(None, slabs):
            self.add_summed("proof/routing_start", self._routed + slab.starts[1:])
            self.add_summed("proof/routing_edge", edge_of_arc[slab.arcs])
            self.add_summed("proof/routing_amount", slab.amounts)
            self._routed += len(slab.arcs)

    def add_summary(self, summary: dict[str, Any]) -> None:
        for sums, names in layout.SUMMED.items():
            self.append(sums, np.array([self._checksums.get(name, layout.BLANK) for name in names]))
        summary = summary | {"trajectory": self.path.name}  # A user's folders stay private.
        self.append("summary", np.frombuffer(json.dumps(summary).encode(), np.uint8))

    def _write_pending(self) -> None:
        if rounds := self._pending.pop("rounds", None):
            scalars, first = np.concatenate(rounds), len(self._datasets["rounds/round"])
            self._pending["rounds/round"].append(first + np.arange(len(scalars)))
            for name, column in zip(SCALARS, scalars.T, strict=True):
                self._pending[f"rounds/{name}"].append(column)
        size = sum(part.nbytes for parts in self._pending.values() for part in parts)
        # A history may begin new chunks.
        for name in set(layout.HISTORY.values()) & set(self._pending):
            size += HISTORY_ROUNDS * self._pending[name][0][:1].nbytes
        with self._room_for(size):
            for name, parts in self._pending.items():
                dataset = self._datasets[name]
                values = parts[0] if len(parts) == 1 else np.concatenate(parts)
                dataset.resize(len(dataset) + len(values), axis=0)
                if values.size:
                    dataset[-len(values) :] = values
        self._pending.clear()
        self._pending_size = 0

    def commit(self) -> None:
        self._flush()
        self.append("commits", np.array([[len(self._datasets[name]) for name in layout.COMMITTED]]))
        self._flush()
        if not self._published:
            self._publish()

    def _flush(self) -> None:
        self._write_pending()
        with self._room_for(0):
            self._file.flush()

    def _publish(self) -> None:
        with self._room_for(0):
            if not RENAMES_OPEN_FILES:
                self._file.close()
            self.path, self._published = self._output.publish(self.path), True
            if not RENAMES_OPEN_FILES:
                self._file = open_file(self.path, "r+", **OPTIONS)
                self._datasets = {name: self._file[name] for name in self._datasets}
                self._admit_readers()

    def size(self) -> int:
        return self.path.stat().st_size + self._pending_size

    def close(self) -> None:
        self._helper.shutdown()
        with suppress(OSError, RuntimeError):
            if self._file is not None:
                self._file.close()
        if not self._published:
            self.path.unlink(missing_ok=True)
