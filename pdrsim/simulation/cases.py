"""The cases of a sweep: failures of one thing at a time, or combinations of settings."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.fields import Field, typed
from pdrsim.inputs.scenario.overrides import Override
from pdrsim.problem.problem import Problem
from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import InputError

MOST_CASES = 100_000
SEED_IN_LABEL = re.compile(r"(?:^|(?<=, ))(?:\w+\.)*seed=\d+, ")


@dataclass(frozen=True)
class Case:
    label: str
    overrides: tuple[Override, ...] = ()
    failed: tuple[int, ...] | None = None
    seed: int | None = (
        None  # If cases are repeated, it is that of the messages, churn and the agents.
    )
    sites: tuple[int, ...] = ()  # Vertices whose own demands go with the failure.
    interval: str | None = None  # The only one of a series that it is about.

    def applied_to(self, problem: Problem) -> Problem:
        problem, demands = problem.with_failed(list(self.failed or ())), problem.demands
        if not self.sites:
            return problem
        gone = np.isin(demands.sources, self.sites) | np.isin(demands.targets, self.sites)
        return problem.with_demands(demands.times(1.0 * ~gone))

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
        seed = f", seed {self.seed}" * (self.seed is not None)
        outcome = f"error: {self.error}" if self.error else self._in_short()
        return f"<Case {self.case or 'as it is'}{seed}: {outcome}{', cut off' * self.cut_off}>"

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
    count = math.prod(
        max(-((v.start - v.stop) // v.step), 0) if isinstance(v, range) else len(v)
        for v in vary.values()
        if isinstance(v, Sized)
    )
    require_few(count, "Vary fewer keys or values, or split it into several sweeps.")
    choices = []
    for key, values in vary.items():
        field = Field(list(values) if isinstance(values, range) else values, key, "vary")
        if not (items := field.items("a list of values")):
            raise field.error("the list is empty. Give at least one value.")
        values = [item.value for item in items]
        choices.append(list(zip(itertools.repeat(key), values, _distinct_labels(values))))
    combinations = itertools.product(*choices)
    return [
        Case(label_of((key, label) for key, _, label in chosen), tuple(c[:2] for c in chosen))
        for chosen in combinations
    ]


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


def label_of(overrides: Iterable[Override]) -> str:
    return ", ".join(f"{key}={shown(typed(value))}" for key, value in overrides)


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
    """A failure or an interval, under the settings of another case."""
    label = ", ".join(filter(None, (variant.label, case.label)))
    interval = case.interval or variant.interval
    return replace(case, label=label, overrides=variant.overrides, interval=interval)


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
