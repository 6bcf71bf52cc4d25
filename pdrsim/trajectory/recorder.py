"""Record a run as it goes: `FileRecorder.log` is called after each batch of rounds.

In a team all members take part, and the leader alone writes.
"""

import bisect
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.metrics import FunctionError
from pdrsim.inputs.scenario.settings import Record, Scenario
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.proofs.proof import Proof
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.errors import RunError, warn
from pdrsim.support.files import HDF5, Output
from pdrsim.support.team import Team
from pdrsim.support.timing import checkpoint, lone_checkpoint, section
from pdrsim.support.wording import byte_size
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import MetricSampler
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import frame_parts, is_copied_at_once, parts_of_batch
from pdrsim.trajectory.writer import Writer

COMMIT_SECONDS, COMMIT_BYTES = 0.5, 1e6  # About the most that a crash or a full disk can lose.
# The loads and prices that the engine holds between two writes, and the rounds that they span.
TRACED_VALUES, FEWEST_TRACED, MOST_TRACED = 1 << 19, 16, 4096
ROUTING_BYTES = 7  # For each edge and origin: an acyclic flow uses about half of the edges.

CHEAP = 64e6  # Bytes that may go on storing every round.
FEWEST_DENSE = 32
# Writing a large frame costs about as much as 15 rounds. The first comes after half of this gap,
# because a city's run often ends within it, and would otherwise be replayed from its start.
LARGE_GAP = 400
LEAST_GROWTH, MOST_GROWTH = 1.1, 4.0  # From one gap between keyframes to the next.
HORIZON = 10**6  # The round that keyframes should reach before the budget is spent.
MOST_KEYFRAMES = 200
FRAME_OVERHEAD = 200  # Bytes that a frame takes beside its values.
SCALARS_SHARE = 1 / 20  # Of the budget.
HISTORY_SHARE = 1 / 3  # Half of the room may go on the first rounds, and keyframes need the rest.


class Keyframes:
    """Which rounds are stored in full.

    The plan does not depend on when a run stops, so a resumed run stores the same rounds.
    """

    def __init__(self, record: Record, frame_size: int, proof_size: int, loads_size: int) -> None:
        self._every = record.every
        frame_size += FRAME_OVERHEAD
        # The first and last frames, the proof and the scalars are always kept.
        self.room = record.budget - 2 * frame_size - proof_size - SCALARS_SHARE * record.budget
        # The rounds whose loads and congestions are stored.
        self.history_rounds = int(max(self.room, 0) * HISTORY_SHARE // max(2 * loads_size, 1))
        cheap = min(self.room / 2, max(CHEAP, record.budget / 16))
        # Every round up to this one is stored.
        self._dense = int(cheap // frame_size) if cheap >= FEWEST_DENSE * frame_size else 0
        count = min(int(self.room // frame_size) - self._dense, MOST_KEYFRAMES)
        self._rounds = _spread_out(self._dense, count, frame_size * FEWEST_DENSE > CHEAP)

    def last_in_a_row(self, round: int) -> float:
        """Every round after this one is stored, up to the one that it returns."""
        if self._every is not None:
            return math.inf if self._every == 1 else round
        return max(self._dense, round)

    def after(self, round: int) -> float:
        """The next round to store."""
        if self._every is not None:
            return (round // self._every + 1) * self._every
        if round < self._dense:
            return round + 1
        index = bisect.bisect_right(self._rounds, round)
        return self._rounds[index] if index < len(self._rounds) else math.inf


def _spread_out(start: int, count: int, is_large: bool) -> list[int]:
    """The start, and so many rounds after it, each further from the last."""
    gap = LARGE_GAP if is_large else max(start / 8, 2.0)
    growth = min(max(LEAST_GROWTH, (HORIZON / gap) ** (1 / max(count, 1))), MOST_GROWTH)
    rounds = [start]
    if is_large and count > 0:
        rounds.append(start + LARGE_GAP // 2)
    while len(rounds) <= count:
        rounds.append(rounds[-1] + math.ceil(gap))
        gap *= growth
    return rounds


class Recorder:
    """This base takes the metrics and writes nothing, so a run need not ask if it has a file."""

    next_keyframe: float = math.inf
    keeps = False
    path: str | None = None  # Once something has been committed there.

    def __init__(self, scenario: Scenario) -> None:
        self.sampler = MetricSampler(scenario)

    def begin(self, stepper: Stepper) -> None:
        self._measure(stepper)

    def log(self, scalars: Array, stepper: Stepper, failing: bool = False) -> None:
        if not failing:
            self._measure(stepper)

    def _measure(self, stepper: Stepper, every_metric: bool = False) -> None:
        with section("record"), self.keeping(stepper):
            self.sampler.take(stepper, every_metric)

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
        problem, algorithm = scenario.experiment.problem, scenario.experiment.algorithm
        self._shapes = layout.frame_shapes(problem, algorithm)
        self._record = scenario.record or Record()
        edges, itemsize = problem.network.edge_count, np.dtype(algorithm.precision).itemsize
        self._frame_size = max(sum(map(math.prod, self._shapes.values())) * itemsize, 1)
        proof_size = ROUTING_BYTES * edges * len(problem.demands.outbound.origins)
        self._keyframes = Keyframes(self._record, self._frame_size, proof_size, edges * itemsize)
        self._writer: Any = None
        # This thread writes a GPU's frame, and what comes after it, while the rounds go on.
        self._background = ThreadPoolExecutor(1)
        self._last_queued: Future[None] | None = None
        self._last_stored_round, self._commit_time, self._commit_size = -1, 0.0, 0.0

    def begin(self, stepper: Stepper) -> None:
        stepper.require_finite()
        with section("record"):
            self._open(stepper)
            self._write(Writer.add_rounds, stepper.scalars[np.newaxis])
            self._store_frame(stepper, whole=self._scenario.start not in (None, "zero"))
            self._plan_next(stepper)
            if self._keyframes.history_rounds:
                self._add_history(stepper, stepper.engine.arrays.edge_values()[:2, np.newaxis])
                self._keep_history(stepper)
            self._measure(stepper)
            self._commit()

    def log(self, scalars: Array, stepper: Stepper, failing: bool = False) -> None:
        """Record a batch of rounds: their scalars, their loads, and any frames that are due.

        If the run is `failing`, its last round is left out, and all is committed at once.
        """
        with section("record"):
            self._write(Writer.add_rounds, scalars)
            if stepper.engine.traced:
                self._add_history(stepper, stepper.engine.arrays.trace(len(scalars)))
            if stepper.engine.takes_snapshots and len(scalars):
                parts = parts_of_batch(stepper, self._shapes, scalars)
                self._write(Writer.add_frames, self._last_stored_round + 1, parts)
                self._last_stored_round += len(scalars)
                self._plan_next(stepper)
            elif stepper.round == self.next_keyframe and not failing:
                if self._has_room():
                    self._store_frame(stepper)
                self._plan_next(stepper)
            super().log(scalars, stepper, failing)
            if failing or (not self._is_busy and self._wait_for(self._commit_is_due)):
                self._commit()

    def add_event(self, event: Event) -> None:
        self._write(Writer.append, "events", layout.event_rows([event]))

    def add_outcome(self, outcome: dict[str, Any]) -> None:
        line = json.dumps(outcome, separators=(",", ":")) + "\n"
        self._write(Writer.append, layout.OUTCOMES, np.frombuffer(line.encode(), np.uint8))

    def end(self, stepper: Stepper, stopped: str) -> None:
        """Store the last frame."""
        with section("record"):
            super().end(stepper, stopped)
            # A run that has met its stop test is rarely continued, so it saves the time.
            self._store_frame(stepper, whole=stopped != self._scenario.stop.when)
            self._commit()

    def store_proof(self, proof: Proof) -> None:
        self._write(Writer.add_summed, "proof/prices", proof.edge_prices)
        self._write(Writer.add_summed, "proof/load", proof.routing.load)
        if proof.routing.trees is not None:
            self._write(Writer.add_summed, layout.TREES, proof.routing.trees.ravel())
            return
        self._write(Writer.add_summed, "proof/routing_start", np.zeros(1))
        mine = {slab.first: slab for slab in proof.routing.slabs}
        edges = proof.graph.topology.edge.astype(np.int32)
        for first, _ in proof.graph.slabs():
            checkpoint()
            self._write(Writer.add_routing, edges, self._team.collect(mine.get(first)))

    def finish(self, summary: dict[str, Any]) -> None:
        self._write(Writer.add_summary, summary)
        self._commit()
        if not self._record.every and (size := self._wait_for(Writer.size)) > self._record.budget:
            warn(
                f"{self.path} takes {byte_size(size)}, which is over record.budget, because the "
                "scalars, the first and last frames and the proof are always kept."
            )

    def close(self) -> None:
        self._background.shutdown()
        if self._writer is not None:
            self._writer.close()

    def take_over(
        self, stored: StoredRun, stepper: Stepper, outcomes: Sequence[dict[str, Any]]
    ) -> None:
        """Copy a stored run up to its last frame. A killed writer's file is never written again."""
        with section("record"):
            self._last_stored_round = int(stored.frame_rounds[stored.last_keyframe])
            self._metrics = stored.settings["metrics"] | self._metrics  # No value is lost.
            self._open(stepper)
            self._write(_copy_run, stored, self._last_stored_round + 1)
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

    @contextmanager
    def keeping(self, stepper: Stepper) -> Iterator[None]:
        try:
            yield
        except FunctionError as error:
            self._store_frame(stepper)
            self._commit()
            kept = f"{self.path} holds the rounds so far, and --resume continues it."
            raise RunError(f"{error} {kept}") from None

    def _measure(self, stepper: Stepper, every_metric: bool = False) -> None:
        super()._measure(stepper, every_metric)
        if values := self.sampler.values_in(stepper.round):
            self._write(Writer.set_metrics, values)

    def _store_frame(self, stepper: Stepper, whole: bool = True) -> None:
        if self._last_stored_round == stepper.round:
            return
        omitted = {}
        # A user's state is always stored, so that reading it needs no trust in their code.
        if not (whole or stepper.algorithm.rule.user_code):
            optional = (n for n, s in self._shapes.items() if s[0] and layout.may_be_omitted(n, s))
            omitted = dict.fromkeys(optional, layout.OMITTED)
        at_once = is_copied_at_once(stepper.engine, self._shapes)
        slabs = frame_parts(stepper, self._shapes, omitted, at_once)
        self._last_stored_round = stepper.round
        if at_once:
            self._catch_up()
            self._queue(Writer.add_to_frame, slabs)
            self._queue(Writer.end_frame, stepper.round, omitted)
            return
        for slab in slabs:
            checkpoint()
            self._wait_for(Writer.add_to_frame, [slab])
        self._wait_for(Writer.end_frame, stepper.round, omitted)

    def _plan_next(self, stepper: Stepper) -> None:
        """Small frames of rounds in a row are stored a batch at a time."""
        round = stepper.round
        end = min(self._keyframes.last_in_a_row(round), round + COMMIT_BYTES // self._frame_size)
        in_a_batch = end > round + 1 and self._team.size == 1 and self._last_stored_round == round
        stepper.engine.takes_snapshots = in_a_batch = in_a_batch and self._has_room()
        self.next_keyframe = end if in_a_batch else self._keyframes.after(round)

    def _keep_history(self, stepper: Stepper) -> None:
        rounds = TRACED_VALUES // (2 * stepper.engine.expansion.edge_count + 1)
        stepper.engine.keep_trace(min(max(rounds, FEWEST_TRACED), MOST_TRACED))

    def _add_history(self, stepper: Stepper, trace: Array) -> None:
        """`trace` ends with the present round. The history ends for good when its room does."""
        limiter = stepper.engine.expansion.limiter
        over = stepper.round + 1 - self._keyframes.history_rounds
        loads, prices = trace[:, : max(trace.shape[1] - max(over, 0), 0)]
        self._write(Writer.add_history, loads[:, : len(limiter)], prices.take(limiter, axis=1))
        if over >= 0 or not (self._is_busy or self._has_room()):
            stepper.engine.keep_trace(0)

    def _has_room(self) -> bool:
        return bool(self._record.every or self._wait_for(Writer.size) <= self._keyframes.room)

    def _open(self, stepper: Stepper) -> None:
        scenario, team = replace(self._scenario, backend=stepper.engine.device.name), self._team
        self._writer = team.together(
            lambda: Writer(self._output, scenario, self._metrics) if team.leads else None
        )

    def _commit_is_due(self, writer: Writer) -> bool:
        return time.monotonic() > self._commit_time or writer.size() > self._commit_size

    def _commit(self) -> None:
        self._wait_for(Writer.commit)
        self.path, size = self._wait_for(lambda writer: (str(writer.path), writer.size()))
        self._commit_time = time.monotonic() + COMMIT_SECONDS
        self._commit_size = size + COMMIT_BYTES

    @property
    def _is_busy(self) -> bool:
        return self._last_queued is not None and not self._last_queued.done()

    def _write(self, method: Callable[..., None], *arguments: Any) -> None:
        """Call a method of the writer: at once, or after the frame that is being written."""
        (self._queue if self._is_busy else self._wait_for)(method, *arguments)

    def _queue(self, method: Callable[..., None], *arguments: Any) -> None:
        def write(earlier: Future[None] | None) -> None:
            if earlier:  # Its error is passed on, because HDF5 cannot recover from a failed write.
                earlier.result()
            method(self._writer, *arguments)

        self._last_queued = self._background.submit(write, self._last_queued)

    def _wait_for(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method of the writer on the leader, and return its result to every member."""
        self._catch_up()
        return self._team.lead(lambda: method(self._writer, *arguments))

    def _catch_up(self) -> None:
        if self._last_queued:
            self._last_queued.result()
            self._last_queued = None


def _copy_run(writer: Writer, stored: StoredRun, length: int) -> None:
    writer.add_rounds(stored.scalars[:length], {k: v[:length] for k, v in stored.metrics.items()})
    if rounds := min(stored.history_length, length):
        for span in slab_spans(rounds, stored.shapes[layout.LOAD][0]):
            lone_checkpoint()
            writer.add_history(*(stored.read(n, slice(*span)) for n in layout.HISTORY.values()))
    for frame, round in enumerate(stored.frame_rounds[: stored.last_keyframe + 1]):
        for name in stored.shapes:
            for slab in stored.slabs(name, frame):
                lone_checkpoint()
                writer.add_to_frame([(name, *slab)])
        writer.end_frame(round, stored.checksums_to_keep(frame))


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
