"""Find the file that a run continues, and check that it is the same experiment."""

import json
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Experiment, Scenario
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.proofs.goals.findings import JsonObject
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.errors import InputError
from pdrsim.support.files import Output
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

# The settings that a resumed run must keep, and what a message calls each.
FIXED = {
    "checksum": "network or demands",
    "links": "network.links",
    "merge": "demands.merge",
    "scale": "demands.scale",
    "rounds_per_interval": "demands.rounds_per_interval",
    "follows": "way through its series",
    "goal": "goal",
    "rule": "rule",
    "model": "model",
    "precision": "precision",
    "messages": "messages",
    "seed": "seed",
    "on_event": "on_event",
}


def open_to_resume(scenario: Scenario, output: Output | None) -> StoredRun:
    """Under the default name, it is the latest numbered file of this experiment."""
    if output is None:
        raise InputError(
            "--resume continues a trajectory, but record is false. Name the file with --out."
        )
    paths = [output.path] if output.named else list(takewhile(Path.exists, output.numbered()))
    problems = []
    for path in reversed(paths or [output.path]):
        if not path.exists():
            raise InputError(
                f"--resume: {path} does not exist. Name the file with --out, or run without "
                "--resume."
            )
        stored = StoredRun(path)
        if not (difference := _difference(with_stored_rule(scenario, stored), stored)):
            return stored
        stored.close()
        problems.append(f"{path} was run with a different {difference}")
    raise InputError(
        f"--resume: {problems[0]}. Only stop, metrics, record and backend may change. "
        f"To begin from its flow, set start: {paths[-1]} instead."
    )


def with_stored_rule(scenario: Scenario, stored: StoredRun) -> Scenario:
    """The default may have changed since a run began, and so may a rule's version."""
    algorithm, earlier = scenario.experiment.algorithm, stored.experiment.algorithm
    algorithm = replace(
        algorithm,
        to_verdict=earlier.to_verdict,
        first_round=earlier.first_round,
        first_unit=earlier.first_unit,
        on_event=(algorithm if scenario.names_on_event else earlier).on_event,
    )
    algorithm = _with_stored_code(algorithm, earlier)
    asks_for_another = scenario.names_rule and algorithm.rule.name != earlier.rule.name
    if not (earlier.rule.user_code or asks_for_another):
        given = algorithm.given if scenario.names_rule or algorithm.given else earlier.given
        algorithm = replace(algorithm, rule=earlier.rule, given=given)
    return replace(scenario, experiment=replace(scenario.experiment, algorithm=algorithm))


def _with_stored_code(algorithm: Algorithm, earlier: Algorithm) -> Algorithm:
    """An older format describes the same code otherwise, and the run goes on with that."""
    from pdrsim.trajectory.old_formats.user_code import is_same_code

    mine, theirs = (json.loads(json.dumps(item.describe())) for item in (algorithm, earlier))
    is_old = earlier.rule.user_code and not earlier.rule.user_code.is_strict
    if is_old and is_same_code(mine["rule"], theirs["rule"]):
        algorithm = replace(algorithm, rule=earlier.rule)
    for role in ("height", "congestion", "delay"):
        curve = getattr(earlier.model, role)
        is_old = curve.recipe and "keyword_only" not in curve.recipe[0]
        now, then = mine["model"][role], theirs["model"][role]
        if is_old and now["recipe"] and is_same_code(now, then):
            algorithm = replace(algorithm, model=replace(algorithm.model, **{role: curve}))
    return algorithm


def _difference(scenario: Scenario, stored: StoredRun) -> str | None:
    settings = json.loads(json.dumps(layout.settings_of(scenario)))
    for key, name in FIXED.items():
        if _without_lines(settings[key]) != _without_lines(stored.settings[key]):
            return name
    mine, theirs = scenario.experiment, stored.experiment
    if mine.problem.network.vertex_names != theirs.problem.network.vertex_names:
        return "network"
    costed = "costs" in mine.goal.reads or mine.algorithm.rule.user_code
    if costed and stored.settings["cost_checksum"] != settings["cost_checksum"]:
        return "set of costs"

    def planned(experiment: Experiment) -> list[Event]:
        return [e for e in experiment.events if e.kind != INTERVAL and not e.by_churn]

    def churned(experiment: Experiment) -> list[Event]:
        """Churn may be made to last longer, but what it has done so far must stay."""
        return [e for e in experiment.events if e.by_churn and e.round < stored.length - 1]

    if churned(mine) != churned(theirs):
        return "churn"
    return None if planned(mine) == planned(theirs) else "list of events"


def passed_intervals(stored: StoredRun, stepper: Stepper) -> list[JsonObject]:
    """Give the stepper the intervals begun before the last keyframe, and return the outcomes."""
    round = stored.frame_rounds[stored.last_keyframe]
    begun = [e for e in stored.experiment.events if e.kind == INTERVAL and e.round < round]
    for event in begun:
        stepper.add_event(event)
    return stored.outcomes[: len(begun)]


def _without_lines(value: object) -> object:
    """A function may have moved within its file."""
    if isinstance(value, dict):
        ignored = "line" if "names" in value else None
        return {key: _without_lines(item) for key, item in value.items() if key != ignored}
    return [_without_lines(item) for item in value] if isinstance(value, list) else value


def has_ended(scenario: Scenario, stored: StoredRun) -> bool:
    """Whether the stored run already met this scenario's stop test."""
    stop, tests = scenario.stop_settings, ("when", "tolerance", "slack", "gap", "delivered")
    same = all(stored.settings["stop"][key] == stop[key] for key in tests)
    same &= not stop["function"]  # A function's code is not stored, and may have changed.
    same &= scenario.experiment.churn == stored.experiment.churn
    return same and stored.summary is not None and stored.summary["stopped"] == stop["when"]
