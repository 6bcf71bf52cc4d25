"""What a run found: the fields that are stored, and the answer that a goal makes of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from pdrsim.support.wording import amount

# A summary lists these fields of each interval's outcome, as far as its goal has them.
LISTED = ("interval", "verdict", "rounds", "bounds", "delivered")
TOTALS = ("cost", "carried", "asked", "traffic", "gap")
CULPRITS = ("overloaded", "stranded")
FAILING = {"infeasible": 0, "undecided": 1}  # These verdicts rank before all others, at 2.


class JsonObject(dict[str, Any]):
    """A JSON object whose fields are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True)
class Findings:
    """The fields of the JSON summary. None stands for what is unknown, or an infinite bound."""

    verdict: str = "undecided"
    stopped: str | None = None
    backend: str | None = None
    rounds: int = 0
    objective: float | None = None
    vertices: int | None = None
    edges: int | None = None
    demands: int | None = None
    commodities: int | None = None
    trajectory: str | None = None
    overloaded: list[int] | None = None
    bottleneck: list[int] | None = None
    stranded: list[list[str]] | None = None
    recovery_rounds: int | None = None
    bounds: JsonObject = field(default_factory=lambda: JsonObject(lower=None, upper=None))
    seconds: JsonObject | None = None
    rule: str | None = None
    cost: JsonObject | None = None
    gap: float | None = None
    mean_cost: float | None = None
    overloaded_names: list[str] | None = None
    bottleneck_names: list[str] | None = None
    goal: str = "fit"
    agents: JsonObject | None = None  # The rule and the functions in words, with parameters.
    carried: JsonObject | None = None
    asked: float | None = None  # The value of all demands, beside what is carried.
    interval: str | None = None  # This labels the interval that was studied, or else the worst one.
    intervals: list[JsonObject] | None = None
    ecmp_margin: float | None = None
    shortest: list[JsonObject] | None = None  # These demands have the largest shortfalls.
    # This is the worst imbalance over the largest demand, as a mean over the churn's second half.
    mean_imbalance: float | None = None
    events: int = 0  # The count has those of churn too, but not the beginnings of intervals.
    assumed: list[str] = field(default_factory=list)  # Guesses and defaults that it rests on.
    traffic: JsonObject | None = None  # The amounts `asked` and `carried`, if they have values.
    # The share of the traffic that the agents' last flow carries. The proof routes the rest.
    # The share is None if the router made the flow, and the agents never stepped.
    delivered: float | None = None
    metrics: JsonObject = field(default_factory=JsonObject)  # The last value of each of the user's.

    @classmethod
    def fields_in(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The fields of this class that a JSON object has."""
        known = {item.name for item in fields(cls)}
        return {key: nested(value, JsonObject) for key, value in stored.items() if key in known}


def nested(value: Any, kind: type[dict[str, Any]]) -> Any:
    """A copy in which every JSON object is of this kind."""
    if isinstance(value, dict):
        return kind({key: nested(item, kind) for key, item in value.items()})
    objects = isinstance(value, list) and value and isinstance(value[0], dict)
    return [nested(item, kind) for item in value] if objects else value


def standing(outcome: JsonObject) -> tuple[int, float]:
    """The worst outcome has the lowest standing."""
    upper = math.inf if outcome.bounds.upper is None else outcome.bounds.upper
    return FAILING.get(outcome.verdict, 2), upper


def combined(outcomes: Sequence[JsonObject], count: int) -> dict[str, Any]:
    """The fields of a summary, from the outcomes of the first of `count` intervals of a series.

    An outcome holds a goal's findings for one interval, with its label, its rounds and its end.
    """
    verdicts, whole = {outcome.verdict for outcome in outcomes}, len(outcomes) == count
    worst = min(outcomes, key=standing, default=None)
    troubled = worst if worst and worst.verdict in FAILING else JsonObject()
    verdict = verdicts.pop() if whole and len(verdicts) == 1 else "undecided"
    bounds = {
        side: min((o.bounds[side] for o in outcomes if o.bounds[side] is not None), default=None)
        for side in ("lower", "upper")
    }
    return {
        "verdict": "infeasible" if troubled.get("verdict") == "infeasible" else verdict,
        "bounds": JsonObject(bounds if whole else bounds | {"lower": 0.0}),
        "interval": troubled.get("interval"),
        **{key: troubled.get(key, []) for key in CULPRITS},
        "intervals": [
            JsonObject({key: outcome[key] for key in (*LISTED, *TOTALS) if key in outcome})
            for outcome in outcomes
        ],
    }


@dataclass(frozen=True)
class Answer(ABC):
    """Each goal has its own type of answer, so that no view or study has to know the goal."""

    found: Findings

    quantity: ClassVar[str]  # This names what the limits are on.
    is_total: ClassVar[bool] = False  # A total is of a series' last interval, and not its worst.
    measure: ClassVar[str | None] = None  # This names what traffic pays on an edge, if it counts.
    export: ClassVar[str] = ""  # This option of `pdrsim export` gives the details.

    @property
    @abstractmethod
    def limits(self) -> JsonObject:
        """The proved `lower` and `upper` limits, of which None is infinite."""

    @abstractmethod
    def words(self) -> str:
        """What follows the verdict in a headline."""

    @abstractmethod
    def figures(self) -> dict[str, float | None]:
        """The answer's numbers in a sweep's table, by the title of their column."""

    @abstractmethod
    def rank(self) -> float:
        """Among cases with the same verdict, the lower this is, the worse the case."""

    def shown(self, figure: float) -> str:
        return amount(figure)

    def columns(self) -> dict[str, str]:
        """The answer's cells in a sweep's table."""
        return {title: self.shown(x) for title, x in self.figures().items() if x is not None}

    def details(self) -> dict[str, str]:
        """Further lines of a summary, by their labels."""
        return {}

    def remark(self) -> str:
        """What ends its row in a sweep's table, if no link is to blame."""
        return ""
