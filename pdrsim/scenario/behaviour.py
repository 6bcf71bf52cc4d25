"""The scenario's rule, model and precision, checked against its problem."""

import os
from pathlib import Path

import numpy as np

from pdrsim.backends.dynamics import Dynamics
from pdrsim.model.checks import check_curve
from pdrsim.model.loading import load_curve
from pdrsim.model.model import Curve, Model
from pdrsim.problem.expansion import Expansion
from pdrsim.rules.catalogue import RULES
from pdrsim.scenario.fields import Field, typed
from pdrsim.scenario.settings import Experiment
from pdrsim.support.errors import warn
from pdrsim.support.precision import PRECISIONS

# Of the largest demand. Beyond these, products of flows leave the precision's range.
SAFE_AMOUNTS = {"float32": (1e-21, 1e27), "float64": (1e-140, 1e140)}


def read_dynamics(root: Field, folder: Path) -> Dynamics:
    name, fields = root["rule"].named()
    rule = RULES[name.choice(RULES, "accelerated")]
    if fields:
        root["rule"].expect(("name", *rule.parameters))
    given = {}
    for key, field in fields.items():
        limits = rule.parameters[key]
        most = min(limits.most, 1e30)
        given[key] = float(field.number(None, limits.least, most, limits.whole, limits.exclusive))

    model = root["model"].expect(("height", "congestion", "capacity"))
    hard = model["capacity"].choice(("soft", "hard"), "soft") == "hard"
    height, congestion = (_curve(model[role], role, folder) for role in ("height", "congestion"))
    if hard and not congestion.linear:
        warn(f"{model['congestion'].where} has no effect, because capacity is hard.")
    precision = root["precision"].choice(PRECISIONS, "float32")
    return Dynamics(rule, given, Model(height, congestion, hard), precision)


def _curve(field: Field, role: str, folder: Path) -> Curve:
    name, parameters = field.named()
    chosen = name.value if callable(name.value) else name.text() if name.given else "linear"
    if isinstance(chosen, str) and not chosen.isprintable():
        chosen = os.fspath(name.path(Path()))
    with field.blamed():
        values = {key: typed(item.value) for key, item in parameters.items()}
        return load_curve(role, chosen, values, folder)


def _scales(experiment: Experiment) -> set[float]:
    return {experiment.problem.scale, *(e.value for e in experiment.events if e.kind == "scale")}


def check_amounts(root: Field, experiment: Experiment) -> None:
    problem, dynamics, scales = experiment.problem, experiment.dynamics, _scales(experiment)
    least, most = SAFE_AMOUNTS[dynamics.precision]
    for scale in (max(scales), min(filter(None, scales), default=0)):
        largest = float(problem.demands.amounts.max(initial=0)) * scale
        if largest and not least <= largest <= most:
            raise root["demands"].error(
                f"the largest is {largest:g}, outside the {least:g} to {most:g} that "
                f"{dynamics.precision} can work with. Change the unit, or set precision: float64."
            )


def check_functions(root: Field, experiment: Experiment) -> None:
    """Try them at the largest scale, and every capacity, that will occur."""
    problem, dynamics, events = experiment.problem, experiment.dynamics, experiment.events
    scales = _scales(experiment)
    capacities = np.append(problem.rated, [e.value for e in events if e.kind == "capacity"])
    for curve in dynamics.model.curves:
        if not curve.linear:
            others = Expansion(problem.network).degrees if curve.role == "height" else capacities
            with root["model"][curve.role].blamed():
                check_curve(curve, problem.scaled(max(scales)), others, dynamics.precision)
