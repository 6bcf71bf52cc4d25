"""The cases of a sweep: failures of one thing at a time, or combinations of settings."""

import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrsim.problem.network import Network
from pdrsim.scenario.fields import Field, typed
from pdrsim.scenario.overrides import Override
from pdrsim.simulation.summary import Summary
from pdrsim.support.arrays import group, number_by_appearance
from pdrsim.support.errors import InputError

MOST_CASES = 100_000
FAILURES = ("edge", "pair", "vertex")


@dataclass(frozen=True)
class Case:
    label: str
    overrides: tuple[Override, ...] = ()
    failed: tuple[int, ...] | None = None
    seed: int | None = None  # Of the messages, if cases are repeated.

    @property
    def values(self) -> dict[str, Any] | None:
        return (
            {str(key): typed(value) for key, value in self.overrides}
            if self.failed is None
            else None
        )


@dataclass(frozen=True)
class CaseSummary(Summary):
    """A summary with either `values` or `failed`. A case that could not run has an `error`."""

    case: str = ""
    values: dict[str, Any] | None = None
    failed: list[int] | None = None
    error: str | None = None
    seed: int | None = None

    def as_dict(self) -> dict[str, Any]:
        unused = ["values" if self.values is None else "failed", *["seed"] * (self.seed is None)]
        return {key: value for key, value in super().as_dict().items() if key not in unused}


def require_few(count: int, remedy: str) -> None:
    if count > MOST_CASES:
        raise InputError(
            f"This sweep has {count:,} cases, and the most that one may have is {MOST_CASES:,}. "
            f"{remedy}"
        )


def failure_cases(network: Network, of: str) -> list[Case]:
    tails, heads = network.tails, network.heads
    if of == "vertex":
        start, members = group(np.concatenate([tails, heads]), network.vertex_count)
        groups = [
            np.unique(members[a:b] % len(tails)) if b > a else members[a:b]
            for a, b in itertools.pairwise(start)
        ]
        labels = list(network.vertex_names)
    else:
        groups = list(network.link_edges)
        if of == "pair":
            keys = np.minimum(tails, heads) * network.vertex_count + np.maximum(tails, heads)
            pairs, first = number_by_appearance(keys)
            start, members = group(pairs, len(first))
            groups = [members[a:b] for a, b in itertools.pairwise(start)]
        labels = [network.edge_name(edges[0], of == "pair" or len(edges) > 1) for edges in groups]
    require_few(len(groups), "Study a smaller part of the network.")
    return [
        Case(label, failed=tuple(edges.tolist()))
        for label, edges in zip(labels, groups, strict=True)
    ]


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
        choices.append([(key, item.value) for item in items])
    combinations = itertools.product(*choices)
    return [
        Case(", ".join(f"{k}={shown(typed(v))}" for k, v in chosen), chosen)
        for chosen in combinations
    ]


def repeated_cases(cases: list[Case], repeat: int, first_seed: int) -> list[Case]:
    require_few(len(cases) * repeat, "Repeat less often, or vary fewer values.")
    return [replace(case, seed=first_seed + n) for case in cases for n in range(repeat)]


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {shown(item)}' for key, item in value.items())}}}"
    return str(getattr(value, "__name__", value))
