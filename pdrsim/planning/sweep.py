"""Run many cases of one scenario, on all cores or all ranks."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pdrsim.compiler.threads import one_thread, thread_count
from pdrsim.engine.choice import wants_gpu
from pdrsim.engine.gpu import may_have_gpu
from pdrsim.inputs.scenario.fields import Field
from pdrsim.inputs.scenario.load import Given, RawScenario
from pdrsim.inputs.scenario.overrides import Settings, overrides_of
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.failures import failure_cases, require_each_failure
from pdrsim.planning.intact import Intact, as_far_as_known, contenders
from pdrsim.planning.margin import (
    DEFAULT_GAP,
    at_most_margin,
    find_margin,
    for_study,
    worst_interval,
)
from pdrsim.planning.router.ecmp import ecmp_margin
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.cases import (
    Case,
    CaseSummary,
    interval_cases,
    repeated_cases,
    require_few,
    varied_cases,
    within,
)
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.simulation.run import repeated, start_run
from pdrsim.simulation.summary import Summary
from pdrsim.support.arrays import spans
from pdrsim.support.errors import InputError, RunError, warn
from pdrsim.support.stopwatch import section

QUEUED = 1000  # Cases that wait for a thread at one time.
CASES_PER_MEETING = 8  # For each rank, between exchanges of rows.

_GPU = threading.Lock()  # Cases would compete for its memory.


def sweep(
    scenario: Given,
    *,
    set: Settings | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    each_failure: bool = False,
    of: str | None = None,
    depth: int = 1,
    margin: bool | None = None,
    repeat: int | None = None,
    force: bool = False,
    each_interval: bool = False,
    ecmp: bool = False,
) -> list[CaseSummary]:
    """Run every combination of `vary`, perhaps in each interval, perhaps under each failure.

    Failures and intervals get their margins unless `margin` is False, and other cases only if it
    is True. `repeat` runs each combination with so many seeds for its messages, its churn
    and its agents. `ecmp` adds the
    margin under shortest paths with even splits.
    """
    plan = Plan(vary, each_failure, of, depth, margin, repeat, each_interval, ecmp)
    study = Sweep(
        RawScenario(scenario, overrides_of(set), with_metrics=ecmp), plan, force, RunControl()
    )
    study.run()
    return study.rows()


class Plan(NamedTuple):
    vary: Mapping[str, Sequence[Any]] | None = None
    each_failure: bool = False
    of: str | None = None
    depth: int = 1
    margin: bool | None = None
    repeat: int | None = None
    each_interval: bool = False
    ecmp: bool = False

    def check(self) -> None:
        if self.vary is not None and not isinstance(self.vary, Mapping):
            raise InputError('vary must be a mapping. Write it like {"demands.scale": [1, 1.2]}.')
        if not (self.vary or self.each_failure or self.each_interval or self.repeat is not None):
            raise InputError(
                "A sweep needs cases. Give --vary KEY=A,B, --each-failure or --each-interval."
            )
        require_each_failure(self.of, self.each_failure)
        if self.depth != 1 and not self.each_failure:
            raise InputError("--depth is for failures. Add --each-failure.")
        reseeded = {"seed", "messages.seed", "churn.seed"} & set(self.vary or ())
        if self.repeat is not None and reseeded:
            raise InputError(
                f"--repeat and --vary {min(reseeded)} both set seeds. Give one of them."
            )
        if self.repeat is not None and (self.each_failure or self.margin):
            raise InputError(
                "--repeat sets the seed of the messages, churn and the agents. Leave out "
                "--each-failure and --margin, which the router answers."
            )


class _Follower(Observer):
    """A case's observer, which shows nothing and stops when the sweep does."""

    def __init__(self, leader: Observer) -> None:
        self._leader, self.abandoned = leader, False

    @property
    def interrupted(self) -> bool:  # type: ignore[override]
        return self.abandoned or self._leader.interrupted


class Sweep:
    """`failures` replaces those of the plan."""

    def __init__(
        self,
        raw_scenario: RawScenario,
        plan: Plan,
        force: bool,
        control: RunControl,
        failures: list[Case] | None = None,
    ) -> None:
        plan.check()
        self._raw_scenario, self._plan, self._force, self._control = (
            raw_scenario,
            plan,
            force,
            control,
        )
        self._follower = _Follower(control.observer)
        self._finished: dict[int, CaseSummary] = {}
        self._intact: Intact | None = None
        self._latest: tuple[object, Scenario] | None = None  # Some overrides, and their scenario.
        self.cases = varied_cases(plan.vary or {})
        self.scenario = control.team.together(self._first_valid)
        self._starts = [0]  # Of the cases that share an intact network.
        if plan.each_interval:
            self.cases = control.team.together(lambda: self._split(interval_cases))
            self._starts = [0]
        if plan.repeat is not None:
            self._warn_if_nothing_is_random()
            seed = self.scenario.experiment.algorithm.messages.seed
            self.cases = repeated_cases(
                self.cases, Field(plan.repeat, "repeat", "sweep").count(least=1), seed
            )
        if plan.each_failure:
            self.cases = control.team.together(
                lambda: self._split(partial(self._failures, failures))
            )

    def __getstate__(self) -> dict[str, Any]:
        """A pickled row takes along what would repeat its case, and nothing of the other rows."""
        return {
            key: vars(self)[key] for key in ("_raw_scenario", "_plan", "_force", "cases", "_latest")
        }

    def _first_valid(self) -> Scenario:
        """If no case makes sense, the fault is the sweep's."""
        errors = []
        for case in self.cases:
            try:
                return self._raw_scenario.settle(case.overrides)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _warn_if_nothing_is_random(self) -> None:
        for case in self.cases:
            with suppress(InputError):
                if self._settled(case).experiment.draws_numbers:
                    return
        warn(
            "--repeat: no message is late or lost, no edge sleeps, there is no churn, and no agent "
            "calls random(), so all repeats will be the same. To draw new networks or demands, "
            "use --vary seed=1..20."
        )

    def _failures(self, chosen: list[Case] | None, problem: Problem) -> list[Case]:
        plan = self._plan
        return failure_cases(problem.network, plan.of, plan.depth) if chosen is None else chosen

    def _split(self, parts_of: Callable[[Problem], list[Case]]) -> list[Case]:
        """Each case so far becomes one for each of its parts."""
        cases: list[Case] = []
        self._starts.clear()
        for variant in self.cases:
            parts = parts_of(self._settled(variant).experiment.problem)
            left = len(self.cases) - len(self._starts)
            require_few(len(cases) + len(parts) * left, "Ask for fewer values or intervals.")
            self._starts.append(len(cases))
            cases += [within(variant, part) for part in parts]
        return cases

    def _settled(self, case: Case) -> Scenario:
        """The intervals of one series share its reading."""
        if case.seed is not None:
            scenario = self._raw_scenario.settle(case.overrides, reseed=case.seed)
        elif (latest := self._latest) and latest[0] is case.overrides:
            scenario = latest[1]
        else:
            self._latest = case.overrides, (scenario := self._raw_scenario.settle(case.overrides))
        series = scenario.experiment.problem.demands.series
        return (
            scenario.only(series.numbers[case.interval]) if series and case.interval else scenario
        )

    def run(self, on_row: Callable[[], None] = lambda: None) -> None:
        for start, end in zip(self._starts, [*self._starts[1:], len(self.cases)], strict=True):
            gaps: tuple[float, ...] = (DEFAULT_GAP,)
            if self._plan.each_failure and end > start:
                self._intact = self._routed_intact(start)
                gaps = self._intact.gaps(end - start)
            for gap in gaps:
                self._run_all(contenders(range(start, end), self._finished, gap), gap, on_row)
                if self._control.reason_to_stop(None):
                    return

    def _run_all(self, numbers: list[int], gap: float, on_row: Callable[[], None]) -> None:
        team, count = self._control.team, len(self.cases)
        is_again = bool(numbers) and numbers[0] in self._finished
        closer = f", and closing in on the worst {len(numbers):,}" if is_again else ""

        def show() -> None:
            done = len(self._finished)
            self._control.observer.show(f"{done:,} of {count:,} cases{closer}", done, count)

        show()
        at_once = CASES_PER_MEETING * team.size if team.size > 1 else QUEUED
        for first, last in spans(len(numbers), at_once):
            rows = self._run_cases(numbers[first + team.rank : last : team.size], gap)
            for part in team.share(list(rows)) if team.size > 1 else ([row] for row in rows):
                self._finished.update(part)
                show()
                on_row()
            if self._control.reason_to_stop(None):
                return

    def _routed_intact(self, number: int) -> Intact:
        self._control.observer.show("Routing the intact network")
        intact = Intact(self._settled(self.cases[number]), self._plan.margin)
        intact.route(self._follower)
        return intact

    def _run_cases(self, numbers: list[int], gap: float) -> Iterator[tuple[int, CaseSummary]]:
        answers: dict[object, Summary] = {}
        with ThreadPoolExecutor(thread_count()) as pool:
            try:
                futures = {
                    pool.submit(self._guarded, number, gap, answers): number for number in numbers
                }
                for future in as_completed(futures):
                    if (row := future.result()).stopped != "interrupted":
                        yield futures[future], row
            except BaseException:
                self._follower.abandoned = True
                raise

    def _guarded(self, number: int, gap: float, answers: dict[object, Summary]) -> CaseSummary:
        """`answers` holds the one that all harmless failures share."""
        case, intact = self.cases[number], self._intact
        control = RunControl(self._follower, self._control.team.apart())
        summary, error = Summary(stopped="interrupted"), None
        implied = intact is not None and intact.implies(case)
        try:
            if implied and intact in answers:
                summary = answers[intact]
            elif not self._follower.interrupted:
                with one_thread(), control.stopwatch.running():
                    summary = self._run_case(number, intact, implied, gap, control)
                if implied:
                    answers[intact] = summary
        except (InputError, RunError, MemoryError) as failure:
            summary, error = Summary(), str(failure) or "out of memory"
        if self._plan.ecmp and not error and summary.stopped != "interrupted":
            scenario = intact.scenario if intact else for_study(self._settled(case))
            even = ecmp_margin(case.applied_to(scenario.experiment.problem))
            summary = replace(summary, ecmp_margin=at_most_margin(even, summary))
        limited = summary.stopped in ("max_rounds", "max_seconds")
        by_design = summary.stopped == "max_rounds" and self._settled(case).stop.when == "rounds"
        row = case.summarised(summary, error, limited and not by_design)
        if error or row.trajectory:
            return row
        # The paths of an implied case are worked out only if somebody asks for them.
        work = partial(self._run_case, number, intact, False, gap)
        return row.with_evidence(partial(repeated, work, None if implied else row.bounds))

    def _run_case(
        self, number: int, intact: Intact | None, implied: bool, gap: float, control: RunControl
    ) -> Summary:
        case, router, margin = self.cases[number], None, self._plan.margin
        if intact is not None:
            (scenario, router), margin, planning = (
                intact.after(None if implied else case),
                intact.margin,
                True,
            )
        else:
            scenario = self._settled(case)
            planning = scenario.start is None and _is_planning(case, scenario)
            if planning:
                scenario = replace(scenario, start="routed")
            if margin is None and case.interval:
                margin = planning and not scenario.goal.optimises
        record = scenario.record
        if record and record.file:
            record = replace(record, file=record.file.with_stem(f"{record.file.stem}-{number}"))
        scenario = replace(scenario, record=record if record and record.file else None)
        varies = planning and scenario.follows
        if margin or (varies and not scenario.goal.optimises):
            found = find_margin(scenario, gap, control, self._force, router)
            return found if gap == DEFAULT_GAP else as_far_as_known(found)
        if varies:
            scenario, label, _ = worst_interval(for_study(scenario), DEFAULT_GAP, control)
            return replace(start_run(scenario, control, self._force), interval=label)
        with ExitStack() as held:
            if router is None and _takes_gpu(scenario):
                with section("load"):  # Waiting counts towards no limit.
                    held.enter_context(_GPU)
            return start_run(scenario, control, self._force, router)

    def rows(self) -> list[CaseSummary]:
        """The finished cases: settings in the order given, and under each the worst first."""
        rows: list[CaseSummary] = []
        for start, end in zip(self._starts, [*self._starts[1:], len(self.cases)], strict=True):
            part = [
                self._finished[number] for number in range(start, end) if number in self._finished
            ]
            rows += sorted(part, key=_standing) if self._plan.each_failure else part
        return rows


def _takes_gpu(scenario: Scenario) -> bool:
    problem, backend = scenario.experiment.problem, scenario.backend
    values = problem.network.edge_count * problem.demands.commodity_count
    by_agents = (
        scenario.start != "routed" or scenario.stop.when != "verdict" or scenario.experiment.events
    )
    return bool(by_agents) and (
        backend == "cuda" or (wants_gpu(backend, values) and may_have_gpu())
    )


def _is_planning(case: Case, scenario: Scenario) -> bool:
    """Cases that are about how the agents behave are compared from zero."""
    algorithm = scenario.experiment.algorithm
    unsteady = scenario.experiment.churn or not algorithm.messages.perfect
    if case.seed is not None or unsteady or algorithm.rule.user_code or scenario.metrics:
        return False
    series = scenario.experiment.problem.demands.series
    if scenario.stop.when != "verdict" or (series and series.rounds):
        return False
    return all(key.startswith(("network", "demands", "goal")) for key, _ in case.overrides)


def _standing(row: CaseSummary) -> tuple[int, float, int]:
    rank = 3 if row.error else {"infeasible": 0, "undecided": 1}.get(row.verdict, 2)
    return rank, answer_of(row).rank(), -len(row.stranded or ())
