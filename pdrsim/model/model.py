"""A model: a height, a congestion, and whether capacity is hard."""

from dataclasses import asdict, dataclass, field
from typing import Any

from pdrsim.compiler.linker import Function
from pdrsim.model.families import DELAYS, FAMILIES
from pdrsim.model.recipe import Recipe, rebuild
from pdrsim.support.precision import Real, real

ARGUMENTS = {
    "height": ("imbalance", "degree"),
    "congestion": ("overload", "capacity"),
    "delay": ("load", "capacity", "cost"),
    "vertex": ("vertex",),
    "edge": ("edge",),
}


@dataclass(frozen=True)
class Curve:
    """A height or a congestion as plain data, so that a trajectory can hold it."""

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

    def function(self) -> Function:
        """The function with its parameters fixed. This runs a user's code."""
        if self.recipe is not None:
            return _fix(
                rebuild(self.recipe), tuple(self.parameters.values()), len(ARGUMENTS[self.role])
            )
        return self._built_in(FAMILIES[self.role][self.name].value)

    def mean(self) -> Function | None:
        """The mean between 0 and the first argument, where a closed form is known."""
        return None if self.custom else self._built_in(FAMILIES[self.role][self.name].mean)

    def _built_in(self, formula: Function) -> Function:
        values = [self.parameters[name] for name in FAMILIES[self.role][self.name].defaults]
        fixed = _fix(formula, tuple(map(float, values)))
        if self.role == "congestion":
            return fixed

        def of_imbalance(imbalance: Real, degree: Real) -> Real:
            return fixed(imbalance * (real(1) / degree), degree)

        return of_imbalance


def _fix(function: Function, values: tuple[Any, ...], arguments: int = 2) -> Function:
    """Write the values into the call, where the compiler sees them as constants."""
    names = {f"value{index}": value for index, value in enumerate(values)}
    listed = [f"real({name})" if type(value) is float else name for name, value in names.items()]
    own = ", ".join(f"argument{index}" for index in range(arguments))
    source = f"lambda {own}: real(function({own}, {', '.join(listed)}))"
    return eval(source, {**names, "function": function, "real": real, "__name__": __name__})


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
