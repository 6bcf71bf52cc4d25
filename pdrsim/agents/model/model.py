"""A model: a height, a congestion, a delay, and whether capacity is hard."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.agents.model.families import DELAYS, FAMILIES, on_arrays
from pdrsim.compiler.linker import Function
from pdrsim.compiler.user_code.rebuilding import rebuild
from pdrsim.compiler.user_code.recipe import Recipe, essence
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

ARGUMENTS = {
    "height": ("imbalance", "degree"),
    "congestion": ("overload", "capacity"),
    "delay": ("load", "capacity", "cost"),
    "vertex": ("vertex",),
    "edge": ("edge",),
}
READERS = {"bool": "arguments[{}] != 0", "int": "int(arguments[{}])", "float": "arguments[{}]"}


@dataclass(frozen=True)
class Curve:
    """A function as plain data, so that a trajectory can hold it.

    A parameter may be a list, with a value for each of the user's vertices or edges.
    """

    role: str
    name: str = "linear"
    parameters: dict[str, Any] = field(default_factory=lambda: {"gain": 1.0})
    recipe: Recipe | None = None  # Only a user's function has one.

    @property
    def custom(self) -> bool:
        return self.recipe is not None

    @property
    def linear(self) -> bool:
        return self.name == "linear" and not self.custom

    @property
    def label(self) -> str:
        """The curve's name, and the parameters that a reader could not assume."""
        usual = {} if self.custom else FAMILIES[self.role][self.name].defaults
        return with_parameters(
            self.name, {k: v for k, v in self.parameters.items() if v != usual.get(k)}
        )

    @cached_property
    def variant(self) -> str:
        """Equal for any two that compile to the same code. Values are no part of that."""
        return json.dumps([self.role, essence(self.recipe) or self.name, self._kinds])

    @property
    def _kinds(self) -> list[str]:
        values = (v[0] if isinstance(v, list) and v else v for v in self.parameters.values())
        return ["float"] * (len(ARGUMENTS[self.role]) - 1) + [type(v).__name__ for v in values]

    def arguments(self, agents: Array, *own: Array) -> Array:
        """For each of these agents, a row of its `own` numbers, such as a degree, and
        parameters."""
        columns = (np.array(0 if v is None else v, float) for v in self.parameters.values())
        values = [v[agents] if v.ndim else np.full(len(agents), v) for v in columns]
        return np.column_stack([*own, *values, np.zeros(len(agents))])

    def formula(self, plain: bool = False, mean: bool = False) -> Function:
        """The curve as a function of x and a row of `arguments`, to be compiled unless `plain`.

        This runs a user's code. Only a built-in has a `mean`, between 0 and x.
        """
        if self.recipe is not None:
            return with_arguments(rebuild(self.recipe, plain), self._kinds)
        family = FAMILIES[self.role][self.name]
        function = on_arrays(family.value) if plain else family.mean if mean else family.value
        fixed = with_arguments(function, self._kinds)
        if self.role != "height":
            return fixed

        def of_imbalance(imbalance: Real, arguments: Array) -> Real:
            return fixed(imbalance * (real(1) / arguments[0]), arguments)

        return of_imbalance


def with_arguments(function: Function, kinds: Iterable[str]) -> Function:
    """Call it with one value, and further ones of these kinds from an array."""
    code = function.__code__
    rest = [READERS.get(kind, "None").format(place) for place, kind in enumerate(kinds)]
    for place in range(code.co_argcount, code.co_argcount + code.co_kwonlyargcount):
        rest[place - 1] = f"{code.co_varnames[place]}={rest[place - 1]}"
    source = f"lambda value, arguments: function(value, {', '.join(rest)})"
    return eval(source, {"function": function, "__name__": __name__})


def with_parameters(name: str, parameters: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"{min(value, default=0):g} to {max(value, default=0):g} by agent"
        return f"{value:g}" if type(value) is float else str(value).lower()

    listed = ", ".join(f"{key}={shown(value)}" for key, value in parameters.items())
    return f"{name}({listed})" if listed else name


@dataclass(frozen=True)
class Model:
    height: Curve = field(default_factory=lambda: Curve("height"))
    congestion: Curve = field(default_factory=lambda: Curve("congestion"))
    hard: bool = False
    delay: Curve = field(
        default_factory=lambda: Curve("delay", "bpr", dict(DELAYS["bpr"].defaults))
    )

    @property
    def curves(self) -> tuple[Curve, ...]:
        """Those in use: hard capacity has no congestion."""
        return (self.height,) if self.hard else (self.height, self.congestion)

    def describe(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Model":
        height, congestion = (Curve(**description[role]) for role in ("height", "congestion"))
        return cls(height, congestion, bool(description["hard"]), Curve(**description["delay"]))
