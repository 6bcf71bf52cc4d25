"""Run many cases of one scenario, on all cores or all ranks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pdrsim.compiler.threads import one_thread, thread_count
from pdrsim.paths.arcs import ArcGraph
from pdrsim.router.router import Router
from pdrsim.scenario.fields import Field
from pdrsim.scenario.load import Draft, Given
from pdrsim.scenario.overrides import Settings, overrides_of
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.simulation.run import repeated, start_run
from pdrsim.simulation.summary import Summary
from pdrsim.studies.cases import FAILURES, CaseSummary, failure_cases, repeated_cases, varied_cases
from pdrsim.studies.margin import DEFAULT_GAP, find_margin, for_study, route_to_gap
from pdrsim.support.arrays import spans
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.stopwatch import section

INTACT_GAP = 0.05  # A well-spread routing leaves most failures room to pass at once.
QUEUED = 1000  # Cases that wait for a thread at one time.
CASES_PER_MEETING = 8  # For each rank, between exchanges of rows.


def sweep(
    scenario: Given,
    *,
    set: Settings | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    each_failure: bool = False,
    of: str = "edge",
    margin: bool = False,
    repeat: int | None = None,
    force: bool = False,
) -> list[CaseSummary]:
    """Run every combination of `vary`, or fail each edge, pair or vertex in turn, worst first.

    `repeat` runs each combination with so many seeds for its messages.
    """
    plan = Plan(vary, each_failure, of, margin, repeat)
    study = Sweep(Draft(scenario, overrides_of(set)), plan, force, RunControl())
    study.run()
    return study.rows()


class _Follower(Observer):
    """A case's observer, which shows nothing and stops when the sweep does."""

    def __init__(self, leader: Observer) -> None:
        self._leader, self.abandoned = leader, False

    @property
    def interrupted(self) -> bool:  # type: ignore[override]
        return self.abandoned or self._leader.interrupted


class Plan(NamedTuple):
    vary: Mapping[str, Sequence[Any]] | None
    each_failure: bool
    of: str
    margin: bool
    repeat: int | None


class Sweep:
    def __init__(self, draft: Draft, plan: Plan, force: bool, control: RunControl) -> None:
        vary, each_failure, of, margin, repeat = plan
        if vary is not None and not isinstance(vary, Mapping):
            raise InputError('vary must be a mapping. Write it like {"demands.scale": [1, 1.2]}.')
        if repeat is not None and (each_failure or margin or "messages.seed" in (vary or ())):
            raise InputError(
                "--repeat sets the seed of the agents' messages. Leave out --each-failure and "
                "--margin, which the router answers, and do not vary messages.seed too."
            )
        if bool(vary or repeat is not None) == each_failure:
            raise InputError(
                "A sweep needs one kind of case. Give either --vary KEY=A,B or --each-failure."
            )
        self._draft, self._margin, self._force, self._control = draft, margin, force, control
        self._follower = _Follower(control.observer)
        self._finished: dict[int, CaseSummary] = {}
        self._intact: Router | None = None
        if not each_failure:
            self.cases = varied_cases(vary or {})
            self.scenario = control.team.together(self._first_valid)
            if repeat is not None:
                messages = self.scenario.experiment.dynamics.messages
                count = Field(repeat, "repeat", "sweep").count(least=1)
                self.cases = repeated_cases(self.cases, count, messages.seed)
        else:
            self.scenario = control.team.together(lambda: for_study(draft.settle()))
            network = self.scenario.experiment.problem.network
            self.cases = failure_cases(network, Field(of, "of", "sweep").choice(FAILURES))

    def _first_valid(self) -> Scenario:
        """If no case makes sense, the fault is the sweep's."""
        errors = []
        for case in self.cases:
            try:
                return self._draft.settle(case.overrides)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def run(self, on_row: Callable[[], None] = lambda: None) -> None:
        team, count = self._control.team, len(self.cases)
        if self.cases and self.cases[0].failed is not None:
            self._route_intact()
        for first, last in spans(count, CASES_PER_MEETING * team.size if team.size > 1 else QUEUED):
            rows = self._run_cases(range(first + team.rank, last, team.size))
            for part in team.share(list(rows)) if team.size > 1 else ([row] for row in rows):
                self._finished.update(part)
                self._control.observer.show(
                    f"{len(self._finished):,} of {count:,} cases", len(self._finished), count
                )
                on_row()
            if self._control.reason_to_stop(None):
                return

    def _route_intact(self) -> None:
        """Whatever it has routed when its time is up, each failure begins from."""
        control, stop = RunControl(self._follower), self.scenario.stop
        with suppress(Overdue), control.stopwatch.running(), control.limited(stop.max_seconds):
            self._intact = Router(ArcGraph(self.scenario.experiment.problem))
            route_to_gap(self._intact, INTACT_GAP, stop, control)

    def _run_cases(self, numbers: range) -> Iterator[tuple[int, CaseSummary]]:
        workers = 1 if self.scenario.backend == "cuda" else thread_count()
        with ThreadPoolExecutor(workers) as pool:
            try:
                futures = {pool.submit(self._guarded, number): number for number in numbers}
                for future in as_completed(futures):
                    if (row := future.result()).stopped != "interrupted":
                        yield futures[future], row
            except BaseException:
                self._follower.abandoned = True
                raise

    def _guarded(self, number: int) -> CaseSummary:
        case, control = self.cases[number], RunControl(self._follower)
        summary, error = Summary(stopped="interrupted"), None
        try:
            if not self._follower.interrupted:
                with one_thread(), control.stopwatch.running():
                    summary = self._run_case(number, control)
        except (InputError, RunError, MemoryError) as failure:
            summary, error = Summary(), str(failure) or "out of memory"
        failed = None if case.failed is None else list(case.failed)
        row = CaseSummary(
            **vars(summary),
            case=case.label,
            values=case.values,
            failed=failed,
            error=error,
            seed=case.seed,
        )
        if error or row.trajectory:
            return row
        return row.with_evidence(partial(repeated, partial(self._run_case, number), row.bounds))

    def _run_case(self, number: int, control: RunControl) -> Summary:
        case, router = self.cases[number], None
        if self._intact is not None:
            experiment = self.scenario.experiment
            problem = experiment.problem.with_failed(list(case.failed or ()))
            scenario = replace(self.scenario, experiment=replace(experiment, problem=problem))
            with section("proof"):
                router = self._intact.fork(self._intact.graph.with_problem(problem))
        else:
            seed = [] if case.seed is None else [("messages.seed", case.seed)]
            scenario = self._draft.settle([*case.overrides, *seed])
            # Cases that differ in how the agents behave are compared from zero.
            planning = all(key.startswith(("network", "demands")) for key, _ in case.overrides)
            planning &= not seed and scenario.experiment.dynamics.messages.perfect
            planning &= not scenario.experiment.dynamics.rule.source
            if scenario.start is None and planning and scenario.stop.when == "verdict":
                scenario = replace(scenario, start="routed")
        record = scenario.record
        if record and record.file:
            record = replace(record, file=record.file.with_stem(f"{record.file.stem}-{number}"))
        scenario = replace(scenario, record=record if record and record.file else None)
        if self._margin:
            return find_margin(scenario, DEFAULT_GAP, control, self._force, router)
        return start_run(scenario, control, self._force, router)

    def rows(self) -> list[CaseSummary]:
        """The finished cases: failures worst first, and settings in the order given."""
        rows = [self._finished[number] for number in sorted(self._finished)]
        return sorted(rows, key=_badness) if self._intact is not None else rows


def _badness(row: CaseSummary) -> tuple[int, float, int]:
    rank = 3 if row.error else ("infeasible", "undecided", "feasible").index(row.verdict)
    lower = math.inf if row.bounds.lower is None else row.bounds.lower
    return rank, lower, -len(row.stranded or ())
