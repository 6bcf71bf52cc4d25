"""A user's functions of a frame: their metrics, and their stop test."""

import inspect
import numbers
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.model.loading import find_object, without_folders
from pdrsim.agents.signals import SCALARS
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.support.errors import RunError
from pdrsim.support.timing import Overdue
from pdrsim.support.wording import printable, quote

# A sweep's columns. The labels describe a case, and are never plotted even if they are numbers.
SWEEP_LABELS = (
    *("seed", "cut_off", "interval", "error", "rule", "rule_name"),
    *("overloaded", "overloaded_names", "bottleneck", "bottleneck_names"),
)
SWEEP_RESULTS = (
    *("case", "failed", "verdict", "stopped", "rounds", "lower", "upper", "stranded", "seconds"),
    *("agents", "cost_lower", "cost_upper", "mean_cost", "carried_lower", "carried_upper"),
    *("ecmp_margin", "recovery_rounds", "mean_imbalance"),
)
# A metric goes by its bare name among a trajectory's histories and a sweep's columns.
TAKEN = (
    *(*SCALARS, *SWEEP_LABELS, *SWEEP_RESULTS),
    *("load", "congestion", "capacity", "flow", "height", "imbalance"),
    *("round", "vertex", "edge", "commodity", "source", "target"),
    *("goal", "network", "demands", "start", "backend", "precision", "on_event"),
)


class FunctionError(RunError):
    """A function of a frame has failed. The agents and their rounds are sound."""


@dataclass(frozen=True)
class FrameFunction:
    """The function runs as plain Python, between rounds. A trajectory stores only its label."""

    key: str  # The function's place in the scenario, such as metrics.backlog.
    label: str
    function: Callable[[Any], Any]
    reference: tuple[str, Path] | None = None  # file.py:name, and the folder to look from.

    @classmethod
    def found(cls, key: str, name: str, folder: Path) -> "FrameFunction":
        return cls(key, without_folders(name), find_object(name, folder), (name, folder.resolve()))

    def __reduce__(self) -> tuple[Any, ...]:
        """A file beside a scenario is no module that pickle could import, so it is read again."""
        if self.reference:
            return FrameFunction.found, (self.key, *self.reference)
        return FrameFunction, (self.key, self.label, self.function)

    def number(self, frame: Any) -> float:
        value = self._call(frame)
        if not isinstance(value, numbers.Real | np.bool_):
            raise self._wrong(frame, value, "one number, or math.nan if there is none")
        try:
            return float(value)
        except OverflowError:
            raise self._wrong(frame, value, "a number that a float can hold") from None

    def is_true(self, frame: Any) -> bool:
        value = self._call(frame)
        if not isinstance(value, numbers.Integral | np.bool_ | None):
            raise self._wrong(frame, value, "true or false")
        return bool(value)

    def _call(self, frame: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # The first frame has no flow, so 0 / 0 is usual.
                value = self.function(frame)
        except Overdue:
            raise
        except (Exception, SystemExit) as error:  # The user's code may raise anything.
            calls = traceback.extract_tb(error.__traceback__)[1:]
            own = [call for call in calls if call.filename == calls[0].filename]
            place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else self.place
            raise self._error(
                f"raised {type(error).__name__} in round {frame.round} ({place}): "
                f"{str(error).rstrip('.')}. Correct that line."
            ) from None
        return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value

    @property
    def place(self) -> str:
        function = inspect.unwrap(getattr(self.function, "func", self.function))
        if not (code := getattr(function, "__code__", None)):
            return self.label
        return f"{Path(code.co_filename).name}, line {code.co_firstlineno}"

    def _wrong(self, frame: Any, value: Any, wanted: str) -> FunctionError:
        shown = "nothing" if value is None else f"the {type(value).__name__} {quote(value)}"
        if isinstance(value, np.ndarray):
            shown = f"an array of the shape {value.shape}"
        return self._error(
            f"({self.place}) returned {shown} in round {frame.round}. Make it return {wanted}."
        )

    def _error(self, cause: str) -> FunctionError:
        return FunctionError(printable(f"{self.key}: {self.label} {cause}"))


class Metric(NamedTuple):
    name: str
    function: FrameFunction
    every: int  # The metric is taken in each round that is a multiple of this, and in the last.

    def describe(self) -> dict[str, Any]:
        return {"name": self.function.label, "every": self.every}


def read_metrics(entry: Entry, folder: Path) -> tuple[Metric, ...]:
    if entry.given and not isinstance(entry.value, Mapping):
        raise entry.error("give each metric a name, as in {backlog: mine.py:backlog}.")
    names = entry.value if entry.given else ()
    return tuple(_metric(entry[name], name, folder) for name in names if entry[name].given)


def _metric(entry: Entry, name: Any, folder: Path) -> Metric:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise entry.error(f"{quote(name)} will not do as a name. Give a word, such as backlog.")
    if name in TAKEN:
        raise entry.error(f"pdrsim has a {name} of its own. Give another name, such as my_{name}.")
    if isinstance(entry.value, Mapping):
        entry.expect(("name", "every"))
    function = read_frame_function(entry.named()[0], folder, entry.key)
    return Metric(str(name), function, entry["every"].count(1, least=1))


def is_function(entry: Entry) -> bool:
    return callable(entry.value) or (isinstance(entry.value, str) and ":" in entry.value)


def read_frame_function(entry: Entry, folder: Path, key: str) -> FrameFunction:
    if not is_function(entry):
        found = f"{quote(entry.value)} is no function" if entry.given else "it is missing"
        raise entry.error(f"{found}. Name a function of a frame, as file.py:function.")
    if isinstance(entry.value, str):
        with entry.blamed():
            function = FrameFunction.found(key, str(entry.value), folder)
    else:
        named = getattr(entry.value, "func", entry.value)
        function = FrameFunction(key, getattr(named, "__name__", type(named).__name__), entry.value)
    try:
        inspect.signature(function.function).bind("a frame")
    except TypeError:
        place = f" ({function.place})" if function.place != function.label else ""
        raise entry.error(
            f"{function.label}{place} cannot be called with a frame alone. Write it as "
            "def f(frame)."
        ) from None
    except ValueError:  # A function that is written in C may have no signature.
        pass
    return function
