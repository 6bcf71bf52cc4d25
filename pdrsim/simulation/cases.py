"""The cases of a sweep, such as combinations of settings, and the pool that runs them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrsim.compiler.threads import thread_count
from pdrsim.inputs.scenario.document import Override
from pdrsim.inputs.scenario.entry import Entry, typed
from pdrsim.problem.problem import Problem
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.simulation.summary import Summary
from pdrsim.support.arrays import spans
from pdrsim.support.errors import InputError

MOST_CASES = 100_000
QUEUED = 1000  # Cases that wait for a thread at one time.
CASES_PER_MEETING = 8  # For each rank, between exchanges of rows.
SEED_IN_LABEL = re.compile(r"(?:^|(?<=, ))(?:\w+\.)*seed=\d+, ")


@dataclass(frozen=True)
class Case:
    label: str
    overrides: tuple[Override, ...] = ()
    failed: tuple[int, ...] | None = None
    seed: int | None = None  # Of the messages, the churn and the agents, if cases are repeated.
    sites: tuple[int, ...] = ()  # Vertices whose own demands go with the failure.
    interval: str | None = None  # The only one of a series that it is about.

    def applied_to(self, problem: Problem) -> Problem:
        problem, demands = problem.with_failed(list(self.failed or ())), problem.demands
        if not self.sites:
            return problem
        gone = np.isin(demands.sources, self.sites) | np.isin(demands.targets, self.sites)
        return problem.with_demands(demands.times(np.where(gone, 0.0, 1.0)))

    def summarised(self, summary: Summary, error: str | None, cut_off: bool) -> "CaseSummary":
        values = {str(key): typed(value) for key, value in self.overrides}
        return CaseSummary(
            **vars(replace(summary, interval=self.interval or summary.interval)),
            case=self.label,
            values=values if values or self.failed is None else None,
            failed=None if self.failed is None else list(self.failed),
            error=error,
            seed=self.seed,
            cut_off=cut_off,
        )


@dataclass(frozen=True, repr=False)
class CaseSummary(Summary):
    """A summary with `values`, `failed` or both. A case that could not run has an `error`."""

    case: str = ""
    values: dict[str, Any] | None = None
    failed: list[int] | None = None
    error: str | None = None
    seed: int | None = None
    cut_off: bool = False  # A limit ended it before it met its stop test.

    def __repr__(self) -> str:
        seed = f", seed {self.seed}" if self.seed is not None else ""
        outcome = f"error: {self.error}" if self.error else self._in_short()
        end = ", cut off" if self.cut_off else ""
        return f"<Case {self.case or 'as it is'}{seed}: {outcome}{end}>"

    def as_dict(self) -> dict[str, Any]:
        unused = [key for key in ("values", "failed", "seed") if getattr(self, key) is None]
        return {key: value for key, value in super().as_dict().items() if key not in unused}


def require_few(count: int, remedy: str) -> None:
    if count > MOST_CASES:
        raise InputError(
            f"This sweep has {count:,} cases, and the most that one may have is {MOST_CASES:,}. "
            f"{remedy}"
        )


def varied_cases(vary: Mapping[str, Sequence[Any]]) -> list[Case]:
    count = math.prod(  # The length of a huge range would overflow.
        max(-((v.start - v.stop) // v.step), 0) if isinstance(v, range) else len(v)
        for v in vary.values()
        if isinstance(v, Sized)
    )
    require_few(count, "Vary fewer keys or values, or split it into several sweeps.")
    cases = [Case("")]
    for key, values in vary.items():
        entry = Entry(list(values) if isinstance(values, range) else values, key, "vary")
        if not (values := [item.value for item in entry.items("a list of values")]):
            raise entry.error("the list is empty. Give at least one value.")
        labelled = zip(_distinct_labels(values), values, strict=True)
        choices = [Case(f"{key}={label}", ((key, value),)) for label, value in labelled]
        cases = [within(case, choice) for case in cases for choice in choices]
    return cases


def _distinct_labels(values: Sequence[Any]) -> list[str]:
    """Two functions may have one name, and must not pass for repeats of one case."""
    labels, seen = [], Counter[str]()
    for value in values:
        seen[label := shown(typed(value))] += 1
        is_plain = isinstance(typed(value), int | float | str)
        labels.append(label if is_plain or seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def labels_in(case: str, keys: Sequence[str]) -> dict[str, str]:
    """Each varied key's value, as a case's label shows it."""
    found = re.match(", ".join(f"{re.escape(key)}=(.*)" for key in keys) + "$", case, re.S)
    return dict(zip(keys, found.groups(), strict=True)) if found else {}


def is_seed(key: str) -> bool:
    """Cases that differ only in such a key are repeats of one case."""
    return key.rpartition(".")[2] == "seed"


def repeats_of(rows: Sequence[CaseSummary]) -> dict[str, list[CaseSummary]]:
    """The runs of each case, by its label."""
    found: dict[str, list[CaseSummary]] = {}
    for row in rows:
        label = SEED_IN_LABEL.sub("", f"{row.case}, ").removesuffix(", ")
        found.setdefault(label, []).append(row)
    return found


def within(variant: Case, case: Case) -> Case:
    """A failure, an interval or a setting, under the settings of another case."""
    label = ", ".join(filter(None, (variant.label, case.label)))
    # The parts of a variant keep its very tuple, by which they know that they share a scenario.
    overrides = variant.overrides + case.overrides if case.overrides else variant.overrides
    return replace(
        case, label=label, overrides=overrides, interval=case.interval or variant.interval
    )


def interval_cases(problem: Problem) -> list[Case]:
    if problem.demands.series is None:
        raise InputError(
            "--each-interval is for a series, but the demands are one matrix. Leave it out, or "
            "name the column of times with demands.columns: {time: ...}."
        )
    return [Case(label, interval=label) for label in problem.demands.series.labels]


def repeated_cases(cases: list[Case], repeat: int, first_seed: int) -> list[Case]:
    require_few(len(cases) * repeat, "Repeat less often, or vary fewer values.")
    return [replace(case, seed=first_seed + n) for case in cases for n in range(repeat)]


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {shown(item)}' for key, item in value.items())}}}"
    return str(getattr(value, "__name__", value))


class CasePool(Observer):
    """Runs cases on all cores of all ranks. As their observer, it stops them with the sweep."""

    def __init__(self, control: RunControl) -> None:
        self._control, self._has_failed = control, False

    @property
    def interrupted(self) -> bool:  # type: ignore[override]
        return self._has_failed or self._control.observer.interrupted

    def rows(
        self, numbers: list[int], run_case: Callable[[int], CaseSummary]
    ) -> Iterator[dict[int, CaseSummary]]:
        """Yield rows by their numbers as they finish. Every rank gets them all."""
        team = self._control.team
        at_once = CASES_PER_MEETING * team.size if team.size > 1 else QUEUED
        for first, last in spans(len(numbers), at_once):
            mine = self._on_threads(numbers[first + team.rank : last : team.size], run_case)
            if team.size > 1:
                yield from map(dict, team.share(list(mine)))
            else:
                yield from ({number: row} for number, row in mine)
            if self._control.reason_to_stop(None):
                return

    def _on_threads(
        self, numbers: list[int], run_case: Callable[[int], CaseSummary]
    ) -> Iterator[tuple[int, CaseSummary]]:
        with ThreadPoolExecutor(thread_count()) as threads:
            try:
                futures = {threads.submit(run_case, number): number for number in numbers}
                for future in as_completed(futures):
                    if (row := future.result()).stopped != "interrupted":
                        yield futures[future], row
            except BaseException:
                self._has_failed = True
                raise
