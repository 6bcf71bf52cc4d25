"""A sweep: which cases it has, and whether the agents or the router answer each."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pdrsim.compiler.threads import one_thread
from pdrsim.engine.choice import wants_gpu
from pdrsim.engine.gpu import may_have_gpu
from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.reader import Given, RawScenario
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.ecmp import ecmp_margin
from pdrsim.planning.failures import IntactNetwork, contenders, failure_cases, require_each_failure
from pdrsim.planning.margin import (
    DEFAULT_GAP,
    at_most_margin,
    find_margin,
    for_study,
    worst_interval,
)
from pdrsim.planning.routed import RoutedRun
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.findings import FAILING
from pdrsim.proofs.goals.fit import is_tight
from pdrsim.simulation import cases
from pdrsim.simulation.cases import Case, CasePool, CaseSummary
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.run import routing_by_repeating, start_run
from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import InputError, RunError, warn
from pdrsim.support.timing import section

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
    is True. `repeat` runs each combination with so many seeds for its messages, its churn and its
    agents. `ecmp` adds the margin under shortest paths with even splits.
    """
    options = SweepOptions(vary, each_failure, of, depth, margin, repeat, each_interval, ecmp)
    raw_scenario = RawScenario(scenario, overrides_of(set), with_metrics=ecmp)
    study = Sweep(raw_scenario, options, force, RunControl())
    study.run()
    return study.rows()


class SweepOptions(NamedTuple):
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


class Sweep:
    def __init__(
        self,
        raw_scenario: RawScenario,
        options: SweepOptions,
        force: bool,
        control: RunControl,
        failures: list[Case] | None = None,
    ) -> None:
        """`failures` replaces those that the options would give."""
        options.check()
        self._options, self._control, self._failures = options, control, failures
        self._solver = CaseSolver(raw_scenario, options.margin, force)
        self._pool = CasePool(control)
        self._finished: dict[int, CaseSummary] = {}
        self.cases = cases.varied_cases(options.vary or {})
        self.scenario = control.team.together(self._first_valid)
        if options.each_interval:
            control.team.together(partial(self._split, cases.interval_cases))
        if options.repeat is not None:
            self._warn_if_nothing_is_random()
            count = Entry(options.repeat, "repeat", "sweep").count(least=1)
            seed = self.scenario.experiment.algorithm.messages.seed
            self.cases = cases.repeated_cases(self.cases, count, seed)
        self._groups = [range(len(self.cases))]  # The failures of one network are a group.
        if options.each_failure:
            self._groups = control.team.together(partial(self._split, self._failures_of))

    def _first_valid(self) -> Scenario:
        """If no case makes sense, the fault is the sweep's."""
        errors = []
        for case in self.cases:
            try:
                return self._solver.scenario_of(case)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _warn_if_nothing_is_random(self) -> None:
        for case in self.cases:
            with suppress(InputError):
                if self._solver.scenario_of(case).experiment.draws_numbers:
                    return
        warn(
            "--repeat: no message is late or lost, no edge sleeps, there is no churn, and no agent "
            "calls random(), so all repeats will be the same. To draw new networks or demands, "
            "use --vary seed=1..20."
        )

    def _failures_of(self, problem: Problem) -> list[Case]:
        if self._failures is not None:
            return self._failures
        return failure_cases(problem.network, self._options.of, self._options.depth)

    def _split(self, parts_of: Callable[[Problem], list[Case]]) -> list[range]:
        """Replace each case by one for each of its parts, and return the numbers of those."""
        variants, self.cases, groups = self.cases, [], list[range]()
        for variant in variants:
            parts = parts_of(self._solver.scenario_of(variant).experiment.problem)
            count = len(self.cases)
            expected = count + len(parts) * (len(variants) - len(groups))
            cases.require_few(expected, "Ask for fewer values or intervals.")
            self.cases += [cases.within(variant, part) for part in parts]
            groups.append(range(count, len(self.cases)))
        return groups

    def run(self, on_row: Callable[[], None] = lambda: None) -> None:
        for group in filter(None, self._groups):
            intact = None
            if self._options.each_failure:
                self._control.observer.show("Routing the intact network")
                scenario = self._solver.scenario_of(self.cases[group[0]])
                (intact := IntactNetwork(scenario, self._options.margin)).route(self._pool)
            for gap in intact.gaps(len(group)) if intact else [DEFAULT_GAP]:
                numbers = contenders(group, self._finished, gap)
                self._run_cases(numbers, partial(self._row, intact, gap, []), on_row)
                if self._control.reason_to_stop(None):
                    return

    def _run_cases(
        self, numbers: list[int], row_of: Callable[[int], CaseSummary], on_row: Callable[[], None]
    ) -> None:
        is_again = bool(numbers) and numbers[0] in self._finished  # At a closer gap than before.
        closer = f", and closing in on the worst {len(numbers):,}" if is_again else ""

        def show() -> None:
            done, count = len(self._finished), len(self.cases)
            self._control.observer.show(f"{done:,} of {count:,} cases{closer}", done, count)

        show()
        for rows in self._pool.rows(numbers, row_of):
            self._finished |= rows
            show()
            on_row()

    def _row(
        self, intact: IntactNetwork | None, gap: float, harmless: list[Summary], number: int
    ) -> CaseSummary:
        """`harmless` holds the one answer of all failures that leave the margin as it is."""
        case, control = self.cases[number], RunControl(self._pool, self._control.team.apart())
        solve = partial(self._solver.solve, case, number, intact, gap)
        summary = Summary(stopped="interrupted")
        implied = intact is not None and intact.implies(case)
        try:
            if implied and harmless:
                summary = harmless[0]
            elif not self._pool.interrupted:
                with one_thread(), control.stopwatch.running():
                    summary = solve(control, as_intact=implied)
                if implied:
                    harmless.append(summary)
        except (InputError, RunError, MemoryError) as error:
            return case.summarised(Summary(), str(error) or "out of memory", False)
        if self._options.ecmp and summary.stopped != "interrupted":
            scenario = intact.scenario if intact else for_study(self._solver.scenario_of(case))
            even = ecmp_margin(case.applied_to(scenario.experiment.problem))
            summary = replace(summary, ecmp_margin=at_most_margin(even, summary))
        cut_off = summary.stopped == "max_seconds" or (
            summary.stopped == "max_rounds" and self._solver.scenario_of(case).stop.when != "rounds"
        )
        row = case.summarised(summary, None, cut_off)
        if row.trajectory:
            return row
        # The paths of an implied case are worked out only if somebody asks for them.
        bounds = None if implied else row.bounds
        return row.with_routing(partial(routing_by_repeating, solve, bounds))

    def rows(self) -> list[CaseSummary]:
        """The finished cases: settings in the order given, and under each the worst first."""
        rows: list[CaseSummary] = []
        for group in self._groups:
            part = [self._finished[number] for number in group if number in self._finished]
            rows += sorted(part, key=_standing) if self._options.each_failure else part
        return rows


@dataclass
class CaseSolver:
    """All that it takes to answer one case. A pickled row takes it along, to find its routing."""

    raw_scenario: RawScenario
    margin: bool | None
    force: bool
    _latest: tuple[object, Scenario] | None = None  # Some overrides, and their scenario.

    def scenario_of(self, case: Case) -> Scenario:
        """The intervals of one series share its reading."""
        if case.seed is not None:
            scenario = self.raw_scenario.settle(case.overrides, reseed=case.seed)
        elif (latest := self._latest) and latest[0] is case.overrides:
            scenario = latest[1]
        else:
            self._latest = case.overrides, (scenario := self.raw_scenario.settle(case.overrides))
        series = scenario.experiment.problem.demands.series
        if series and case.interval:
            return scenario.only(series.numbers[case.interval])
        return scenario

    def solve(
        self,
        case: Case,
        number: int,
        intact: IntactNetwork | None,
        gap: float,
        control: RunControl,
        as_intact: bool = False,
    ) -> Summary:
        if intact:
            scenario, router = intact.after(None if as_intact else case)
            by_router, margin = True, intact.margin
        else:
            scenario, router = self.scenario_of(case), None
            by_router = scenario.start is None and _is_planning(case, scenario)
            scenario = replace(scenario, start="routed") if by_router else scenario
            usually = by_router and bool(case.interval) and not scenario.goal.optimises
            margin = usually if self.margin is None else self.margin
        scenario, of_series = _numbered(scenario, number), by_router and scenario.follows
        if margin or (of_series and not scenario.goal.optimises):
            found = find_margin(scenario, gap, control, self.force, router)
            return found if gap == DEFAULT_GAP else _as_far_as_known(found)
        if of_series:
            scenario, label, _ = worst_interval(for_study(scenario), DEFAULT_GAP, control)
            return start_run(scenario, control, self.force).amended(interval=label)
        if router:
            return RoutedRun(scenario, control, self.force, router).complete()
        with ExitStack() as held:
            if _takes_gpu(scenario):
                with section("load"):  # Waiting counts towards no limit.
                    held.enter_context(_GPU)
            return start_run(scenario, control, self.force)


def _numbered(scenario: Scenario, number: int) -> Scenario:
    """A case is recorded only if the scenario names a file, whose name then gets its number."""
    if not scenario.record or not (file := scenario.record.file):
        return replace(scenario, record=None)
    file = file.with_stem(f"{file.stem}-{number}")
    return replace(scenario, record=replace(scenario.record, file=file))


def _as_far_as_known(summary: Summary) -> Summary:
    """The prices behind a rough bound are often the intact network's, and name no bottleneck."""
    if is_tight(summary) or summary.stranded:
        return summary
    return summary.amended(bottleneck=None, bottleneck_names=None)


def _takes_gpu(scenario: Scenario) -> bool:
    problem, backend = scenario.experiment.problem, scenario.backend
    values = problem.network.edge_count * problem.demands.commodity_count
    is_routed = scenario.start == "routed" and scenario.stop.when == "verdict"
    if is_routed and not scenario.experiment.events:
        return False
    return backend == "cuda" or (wants_gpu(backend, values) and may_have_gpu())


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
    rank = 3 if row.error else FAILING.get(row.verdict, 2)
    return rank, answer_of(row).rank(), -len(row.stranded or ())
