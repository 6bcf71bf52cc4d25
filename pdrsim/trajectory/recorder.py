"""Record a run as it goes. In a team all members take part, and the leader alone writes."""

import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.metrics import FunctionError
from pdrsim.inputs.scenario.settings import Record, Scenario
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.proofs.proof import Proof
from pdrsim.support.arrays import Array, slab_rows, spans
from pdrsim.support.deadline import checkpoint, lone_checkpoint
from pdrsim.support.errors import RunError, byte_size, warn
from pdrsim.support.files import HDF5, Output
from pdrsim.support.stopwatch import section
from pdrsim.support.team import Team
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import frame_parts, is_copied_at_once, parts_of_batch
from pdrsim.trajectory.keyframes import Keyframes
from pdrsim.trajectory.meter import Meter
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.writer import Writer

COMMIT_SECONDS, COMMIT_BYTES = 0.5, 1e6  # About the most that a crash or a full disk can lose.
# The loads and prices that the engine holds between two writes, and the rounds that they span.
TRACED_VALUES, FEWEST_TRACED, MOST_TRACED = 1 << 19, 16, 4096
ROUTING_BYTES = 7  # For each edge and origin: an acyclic flow uses about half of the edges.


class Recorder:
    """This base takes the metrics and writes nothing, so a run need not ask if it has a file."""

    next_keyframe: float = math.inf
    keeps = False
    path: str | None = None  # Once something has been committed there.

    def __init__(self, scenario: Scenario) -> None:
        self.meter = Meter(scenario)

    def begin(self, stepper: Stepper) -> None:
        self._measure(stepper)

    def log(self, scalars: Array, stepper: Stepper, failing: bool = False) -> None:
        if not failing:
            self._measure(stepper)

    def _measure(self, stepper: Stepper, every_metric: bool = False) -> None:
        with section("record"), self.keeping(stepper):
            self.meter.take(stepper, every_metric)

    def keeping(self, stepper: Stepper) -> AbstractContextManager[None]:
        """If a user's function of a frame fails within it, the rounds so far are kept."""
        return nullcontext()

    def add_event(self, event: Event) -> None: ...

    def add_outcome(self, outcome: dict[str, Any]) -> None: ...

    def end(self, stepper: Stepper, stopped: str) -> None:
        self._measure(stepper, every_metric=True)

    def store_proof(self, proof: Proof) -> None: ...

    def finish(self, summary: dict[str, Any]) -> None: ...

    def close(self) -> None: ...


class FileRecorder(Recorder):
    keeps = True

    def __init__(self, scenario: Scenario, output: Output, team: Team) -> None:
        super().__init__(scenario)
        self._scenario, self._output, self._team = scenario, output, team
        self._metrics = {metric.name: metric.describe() for metric in scenario.metrics}
        experiment, self._record = scenario.experiment, scenario.record or Record()
        self._shapes = layout.frame_shapes(experiment.problem, experiment.algorithm)
        edges = experiment.problem.network.edge_count
        self._frame_size = max(layout.frame_size(experiment), 1)
        self._keyframes = Keyframes(
            self._record,
            self._frame_size,
            ROUTING_BYTES * edges * len(experiment.problem.demands.outbound.origins),
            edges * np.dtype(experiment.algorithm.precision).itemsize,
        )
        self._writer: Any = None
        # This thread writes a GPU's frame while the rounds go on.
        self._background = ThreadPoolExecutor(1)
        self._storing: Future[None] | None = None
        self._waiting: list[Callable[[], None]] = []
        self._last_stored_round, self._commit_time, self._commit_size = -1, 0.0, 0.0

    def _lead(self, method: Callable[..., Any], *arguments: Any) -> Any:
        self._catch_up()
        return self._team.lead(lambda: method(self._writer, *arguments))

    @property
    def _is_busy(self) -> bool:
        return self._storing is not None and not self._storing.done()

    def _lead_later(self, method: Callable[..., None], *arguments: Any) -> None:
        """While a frame is being written, what comes after it waits in memory."""
        self._waiting.append(partial(method, self._writer, *arguments))
        if not self._is_busy:
            self._catch_up()

    def _catch_up(self) -> None:
        storing, waiting, self._storing, self._waiting = self._storing, self._waiting, None, []
        if storing:
            storing.result()
        for write in waiting:
            self._team.lead(write)

    def _open(self, stepper: Stepper) -> None:
        self._scenario = replace(self._scenario, backend=stepper.engine.device.name)
        self._writer = self._team.together(
            lambda: (
                Writer(self._output, self._scenario, self._metrics) if self._team.leads else None
            )
        )

    def begin(self, stepper: Stepper) -> None:
        stepper.require_finite()
        with section("record"):
            self._open(stepper)
            self._lead(Writer.add_rounds, stepper.scalars[np.newaxis])
            self._store(stepper, whole=self._scenario.start not in (None, "zero"))
            self._plan_next(stepper)
            if self._keyframes.history_rounds:
                self._add_history(stepper, stepper.engine.arrays.edge_values()[:2, np.newaxis])
                self._keep_history(stepper)
            self._measure(stepper)
            self._commit()

    def _measure(self, stepper: Stepper, every_metric: bool = False) -> None:
        super()._measure(stepper, every_metric)
        if values := self.meter.values_in(stepper.round):
            self._lead_later(Writer.set_metrics, values)

    @contextmanager
    def keeping(self, stepper: Stepper) -> Iterator[None]:
        try:
            yield
        except FunctionError as error:
            if self._last_stored_round != stepper.round:
                self._store(stepper)
            self._commit()
            kept = f"{self.path} holds the rounds so far, and --resume continues it."
            raise RunError(f"{error} {kept}") from None

    def _keep_history(self, stepper: Stepper) -> None:
        rounds = TRACED_VALUES // (2 * stepper.engine.expansion.edge_count + 1)
        stepper.engine.keep_trace(min(max(rounds, FEWEST_TRACED), MOST_TRACED))

    def _add_history(self, stepper: Stepper, trace: Array) -> None:
        """`trace` ends with the present round. The history ends for good when its room does."""
        expansion, over = (
            stepper.engine.expansion,
            stepper.round + 1 - self._keyframes.history_rounds,
        )
        loads, prices = trace[:, : max(trace.shape[1] - max(over, 0), 0)]
        edges = expansion.network.edge_count
        self._lead_later(
            Writer.add_history, loads[:, :edges], prices.take(expansion.limiter, axis=1)
        )
        if over >= 0 or not (self._is_busy or self._has_room()):
            stepper.engine.keep_trace(0)

    def _has_room(self) -> bool:
        return bool(self._record.every or self._lead(Writer.size) <= self._keyframes.room)

    def take_over(
        self, stored: StoredRun, stepper: Stepper, outcomes: Sequence[dict[str, Any]]
    ) -> None:
        """Copy a stored run up to its last frame. A killed writer's file is never written again."""

        def copy(writer: Writer) -> None:
            kept = slice(self._last_stored_round + 1)
            writer.add_rounds(stored.scalars[kept], {k: v[kept] for k, v in stored.metrics.items()})
            rounds = min(stored.history_length, self._last_stored_round + 1)
            for span in spans(rounds, slab_rows(rounds, self._shapes[layout.LOAD][0])):
                lone_checkpoint()
                writer.add_history(*(stored.read(n, slice(*span)) for n in layout.HISTORY.values()))
            for frame, round in enumerate(stored.frame_rounds[: stored.last_keyframe + 1]):
                for name in self._shapes:
                    for first, values in stored.slabs(name, frame):
                        lone_checkpoint()
                        writer.add_to_frame(name, first, values)
                writer.end_frame(round, stored.checksums_to_keep(frame))

        with section("record"):
            self._last_stored_round = int(stored.frame_rounds[stored.last_keyframe])
            self._metrics = stored.settings["metrics"] | self._metrics  # No value is lost.
            self._open(stepper)
            self._lead(copy)
            self._plan_next(stepper)
            begun = (event for event in stepper.events if event.kind == INTERVAL)
            for outcome, event in zip(outcomes, begun, strict=True):
                self.add_outcome(outcome)
                self.add_event(event)
            if self._last_stored_round < stored.history_length:
                self._keep_history(stepper)
            stored.close()  # Windows replaces no file that is open.
            self._measure(stepper)
            self._commit()

    def log(self, scalars: Array, stepper: Stepper, failing: bool = False) -> None:
        """If the run is `failing`, its last round is left out, and all is committed at once."""
        with section("record"):
            self._lead_later(Writer.add_rounds, scalars)
            if stepper.engine.traced:
                self._add_history(stepper, stepper.engine.arrays.trace(len(scalars)))
            if stepper.engine.takes_snapshots and len(scalars):
                parts = parts_of_batch(stepper, self._shapes, scalars)
                self._lead(Writer.add_frames, self._last_stored_round + 1, parts)
                self._last_stored_round += len(scalars)
                self._plan_next(stepper)
            elif stepper.round == self.next_keyframe and not failing:
                if self._has_room():
                    self._store(stepper)
                self._plan_next(stepper)
            super().log(scalars, stepper, failing)
            if failing or (not self._is_busy and self._lead(self._commit_is_due)):
                self._commit()

    def _plan_next(self, stepper: Stepper) -> None:
        """Small frames of rounds in a row are stored a batch at a time."""
        round = stepper.round
        end = min(self._keyframes.last_in_a_row(round), round + COMMIT_BYTES // self._frame_size)
        in_a_batch = end > round + 1 and self._team.size == 1 and self._last_stored_round == round
        stepper.engine.takes_snapshots = in_a_batch = in_a_batch and self._has_room()
        self.next_keyframe = end if in_a_batch else self._keyframes.after(round)

    def _commit_is_due(self, writer: Writer) -> bool:
        return time.monotonic() > self._commit_time or writer.size() > self._commit_size

    def add_event(self, event: Event) -> None:
        self._lead(Writer.append, "events", layout.event_rows([event]))

    def add_outcome(self, outcome: dict[str, Any]) -> None:
        line = json.dumps(outcome, separators=(",", ":")) + "\n"
        self._lead(Writer.append, layout.OUTCOMES, np.frombuffer(line.encode(), np.uint8))

    def _store(self, stepper: Stepper, whole: bool = True) -> None:
        # A user's state is always stored, so that reading it needs no trust in their code.
        whole = whole or bool(stepper.algorithm.rule.user_code)
        optional = (
            n for n, shape in self._shapes.items() if shape[0] and layout.may_be_omitted(n, shape)
        )
        omitted = [] if whole else list(optional)
        at_once, round = is_copied_at_once(stepper.engine, self._shapes), stepper.round
        parts = frame_parts(stepper, self._shapes, omitted, at_once)
        self._last_stored_round = round

        def write(writer: Writer) -> None:
            for part in parts:
                writer.add_to_frame(*part)
            writer.end_frame(round, {}, omitted)

        self._catch_up()
        if at_once:
            self._storing = self._background.submit(write, self._writer)
            return
        for part in parts:
            checkpoint()
            self._lead(Writer.add_to_frame, *part)
        self._lead(Writer.end_frame, round, {}, omitted)

    def _commit(self) -> None:
        self._lead(Writer.commit)
        self.path = str(self._lead(lambda writer: writer.path))
        self._commit_time = time.monotonic() + COMMIT_SECONDS
        self._commit_size = self._lead(Writer.size) + COMMIT_BYTES

    def end(self, stepper: Stepper, stopped: str) -> None:
        """Store the last frame."""
        with section("record"):
            super().end(stepper, stopped)
            if self._last_stored_round != stepper.round:
                # A run that has met its stop test is rarely continued, so it saves the time.
                self._store(stepper, whole=stopped != self._scenario.stop.when)
            self._commit()

    def finish(self, summary: dict[str, Any]) -> None:
        self._lead(Writer.add_summary, summary)
        self._commit()
        if self._record.every is None and (size := self._lead(Writer.size)) > self._record.budget:
            warn(
                f"{self.path} takes {byte_size(size)}, which is over record.budget, because the "
                "scalars, the first and last frames and the proof are always kept."
            )

    def store_proof(self, proof: Proof) -> None:
        self._lead(Writer.add_summed, "proof/prices", proof.edge_prices)
        self._lead(Writer.add_summed, "proof/load", proof.routing.load)
        if proof.routing.trees is not None:
            self._lead(Writer.add_summed, layout.TREES, proof.routing.trees.ravel())
            return
        self._lead(Writer.add_summed, "proof/routing_start", np.zeros(1))
        mine, stored = {slab.first: slab for slab in proof.routing.slabs}, 0
        edges = proof.graph.topology.edge.astype(np.int32)
        for first, _ in proof.graph.slabs():
            checkpoint()
            found = [slab for slab in self._team.collect(mine.get(first)) if slab is not None]

            def write(writer: Writer, found: Any = found, offset: int = stored) -> int:
                writer.add_summed("proof/routing_start", offset + found[0].starts[1:])
                writer.add_summed("proof/routing_edge", edges[found[0].arcs])
                writer.add_summed("proof/routing_amount", found[0].amounts)
                return len(found[0].arcs)

            stored += self._lead(write)

    def close(self) -> None:
        self._background.shutdown()
        if self._writer is not None:
            self._writer.close()


def output_of(scenario: Scenario, force: bool) -> Output | None:
    if scenario.record is None:
        return None
    default = Path("outputs") / f"{scenario.name}.h5"
    return Output(scenario.record.file or default, scenario.record.file is not None, force, HDF5)


def recorder_for(scenario: Scenario, force: bool, team: Team, keeps: bool) -> Recorder:
    if (output := output_of(scenario, force)) is None:
        recorder = Recorder(scenario)
        recorder.keeps = keeps
        return recorder
    team.lead(output.check)
    return FileRecorder(scenario, output, team)
