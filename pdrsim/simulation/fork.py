"""The scenario that goes on from a round of a stored run, perhaps with other settings."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdrsim.agents.model.model import Curve
from pdrsim.agents.signals import FINGERPRINT
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.algorithm import obstacle
from pdrsim.inputs.scenario.document import Override
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.events import EventReader
from pdrsim.inputs.scenario.parameters import ROLES, Inherited
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.inputs.scenario.settings import Experiment, Fork, Scenario
from pdrsim.problem.events import INTERVAL, SET, Event, in_order
from pdrsim.problem.network import Network
from pdrsim.problem.problem import BY_HEAD, BY_TAIL, Problem
from pdrsim.rules.rule import SIDES
from pdrsim.simulation.starts import is_alike
from pdrsim.simulation.summary import COMPLETED
from pdrsim.support.arrays import Array, matches
from pdrsim.support.errors import InputError, warn
from pdrsim.support.wording import counted
from pdrsim.trajectory import layout
from pdrsim.trajectory.replay import Replay
from pdrsim.trajectory.state import frame_parts

KEYS_WITHOUT_RESTART = ("stop", "record", "backend", "events", "churn", "seed", "metrics")
AGENTS_KEYS = ("goal", "model", "rule", "messages", "precision", "on_event")


def forked(replay: Replay, round: int, overrides: list[Override]) -> Scenario:
    replay.require_trust("a fork")
    stored, stepper = replay.stored, replay.seek(round)
    earlier, (overrides, changes) = stored.experiment, _parameters_apart(overrides, stepper)
    topics = {key.partition(".")[0] for key, _ in overrides}
    if "start" in topics:
        raise InputError("fork: it starts from the run's own flow. Leave start out of set.")
    later = (event for event in earlier.events if event.round >= round)
    experiment = replace(
        earlier, problem=stepper.problem, algorithm=stepper.algorithm, events=tuple(later)
    )
    scenario = Scenario(
        stored.settings["name"], experiment, stop=stored.stop, backend=stepper.backend
    )
    if overrides:
        scenario = _changed(scenario, overrides, topics, round)
    experiment = scenario.experiment
    if experiment.events and experiment.events[0].round < round:
        raise InputError(
            f"fork: an event is set for round {experiment.events[0].round}, which is before the "
            f"fork. Give rounds from {round} on."
        )

    problem = experiment.problem
    same_arrays = not topics & set(AGENTS_KEYS) and is_alike(problem, stepper.problem)
    parts = layout.state_parts(stored.shapes) if same_arrays else layout.FLOWS
    origin = {"round": round, "fingerprint": stored.scalars[round, FINGERPRINT]}
    fork = Fork(
        f"round {round} of {stored.path.name}",
        origin | {"checksum": stored.settings["checksum"], "routed": stored.routed},
        stepper.problem,
        list(frame_parts(stepper, {name: stored.shapes[name] for name in parts})),
        stepper.recent[-1:].copy() if same_arrays else None,
        bool(topics - set(KEYS_WITHOUT_RESTART)),
    )
    algorithm = replace(
        experiment.algorithm,
        to_verdict=earlier.algorithm.to_verdict,
        first_round=earlier.algorithm.first_round + round,
        first_unit=(earlier if same_arrays else experiment).algorithm.first_unit,
    )
    # The fork's parameters come last among this round's events, so that they are what counts.
    events = in_order((replace(e, round=e.round - round) for e in experiment.events), changes)
    churn = experiment.churn and replace(
        experiment.churn, until=max(experiment.churn.until - round, 0)
    )
    experiment = replace(experiment, algorithm=algorithm, events=events, churn=churn)
    assumed = stored.findings.get("assumed", stored.settings["assumed"])
    if {"network", "demands"} <= {key for key, _ in overrides}:  # Both inputs have been read anew.
        assumed = []
    caveats = tuple(text for text in (*assumed, *scenario.caveats) if text != COMPLETED)
    return replace(scenario, experiment=experiment, start=fork, caveats=caveats)


def _parameters_apart(
    overrides: list[Override], stepper: Stepper
) -> tuple[list[Override], list[Event]]:
    """If only parameters would make the agents begin afresh, a `set` event changes those."""
    parameters, others = {}, list[Override]()
    for key, value in overrides:
        if key.partition(".")[0] in KEYS_WITHOUT_RESTART:
            others.append((key, value))
        elif value is None or obstacle(key, stepper.algorithm):
            return overrides, []
        else:
            parameters[key] = value
    if not parameters:
        return overrides, []
    reader = EventReader(stepper.problem, stepper.algorithm)
    return others, reader.read(Entry({SET: parameters}, "", "fork"), 0)


def _changed(
    scenario: Scenario, overrides: list[Override], topics: set[str], round: int
) -> Scenario:
    earlier, tree = scenario.experiment, _as_written(scenario, "network" in topics)
    if any(key in ("rule", "rule.name", "goal") for key, _ in overrides):
        del tree["on_event"]
    changed = RawScenario(tree, overrides, "fork", first_round=round).settle()
    problem, churn = changed.experiment.problem, changed.experiment.churn
    problem = replace(problem, outages=_outages_by_name(earlier.problem, problem.network))
    series, caveats = problem.demands.series, list[str]()
    if earlier.problem.demands.series and not series and "demands" not in topics:
        caveats.append("With a new network, the fork keeps the demands of its first interval.")
    planned = [event for event in changed.experiment.events if not event.by_churn]
    if "events" not in topics:
        planned = _events_still_valid(earlier, problem, caveats)
        planned = _sets_still_valid(planned, earlier, changed, caveats)
    elif problem.demands.series is earlier.problem.demands.series:
        planned += [event for event in earlier.events if event.kind == INTERVAL]
    if series is not earlier.problem.demands.series:
        planned += _later_intervals(problem, round)
    churned = [event for event in earlier.events if event.by_churn]
    if churn != earlier.churn or not is_alike(problem, earlier.problem):
        churned = churn.events(problem, round) if churn else []
    experiment = replace(changed.experiment, problem=problem, events=in_order(planned, churned))
    for caveat in caveats:
        warn(caveat)
    return replace(
        changed, name=scenario.name, experiment=experiment, follows=False, caveats=tuple(caveats)
    )


def _later_intervals(problem: Problem, round: int) -> list[Event]:
    if not (series := problem.demands.series) or not series.rounds:
        return []
    later = enumerate(range(problem.demands.interval + 1, len(series)), 1)
    return [Event(round + n * series.rounds, INTERVAL, value=number) for n, number in later]


def _outages_by_name(earlier: Problem, network: Network) -> Array:
    """A new edge works, unless one of its ends has failed."""
    old, names = earlier.network, np.array(network.vertex_names)
    places = matches(network.edge_ends(), old.edge_ends())
    outages = np.append(earlier.outages, np.uint8(0))[places]  # A new edge's place is −1.
    ends = old.tails[earlier.outages & BY_TAIL > 0], old.heads[earlier.outages & BY_HEAD > 0]
    failed = np.isin(names, [old.vertex_names[vertex] for vertex in np.concatenate(ends)])
    outages[failed[network.tails]] |= BY_TAIL
    outages[failed[network.heads]] |= BY_HEAD
    return outages


def _events_still_valid(earlier: Experiment, problem: Problem, caveats: list[str]) -> list[Event]:
    """An event goes by the numbers of edges and demands, which a new input may have changed."""
    planned = [event for event in earlier.events if not event.by_churn]
    same_series = problem.demands.series is earlier.problem.demands.series
    if is_alike(problem, earlier.problem):
        return [event for event in planned if same_series or event.kind != INTERVAL]
    kept = [event for event in planned if event.kind == "scale"]
    if lost := sum(event.kind not in ("scale", INTERVAL) for event in planned):
        caveats.append(
            f"The network or the demands have changed, so the fork leaves out "
            f"{counted(lost, 'later event')}. Give them again under events."
        )
    return kept


def _sets_still_valid(
    events: list[Event], earlier: Experiment, changed: Scenario, caveats: list[str]
) -> list[Event]:
    """A parameter means nothing to another rule, or to another function."""
    old, new = earlier.algorithm, changed.experiment.algorithm

    def applies(owner: str) -> bool:
        if owner in ROLES:
            first, second = getattr(old.model, owner), getattr(new.model, owner)
            is_same = (first.name, *first.parameters) == (second.name, *second.parameters)
            return is_same and not obstacle(f"model.{owner}.parameter", new)
        same_names = old.changeable[owner].keys() == new.changeable.get(owner, {}).keys()
        return old.rule.name == new.rule.name and (owner == "rule" or same_names)

    kept = [event for event in events if all(map(applies, event.changes))]
    if lost := len(events) - len(kept):
        caveats.append(
            f"The rule or a function has changed, so the fork leaves out "
            f"{counted(lost, 'later set event')}. Give them again under events."
        )
    return kept


def _as_written(scenario: Scenario, by_name: bool) -> dict[str, Any]:
    """The scenario as its user might have written it, with stored objects in place of files."""
    experiment = scenario.experiment
    problem, algorithm, goal = experiment.problem, experiment.algorithm, experiment.goal
    network, demands, model = problem.network, problem.demands, algorithm.model
    listed: Any = demands
    if by_name:
        names = np.array(network.vertex_names, object)
        columns = names[demands.sources], names[demands.targets], demands.amounts, demands.values
        listed = np.column_stack([column for column in columns if column is not None]).tolist()

    def settings(owner: str, sides: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """The values of both sides together. Those that differ by agent keep the agents' names."""
        found = {}
        for key in dict.fromkeys(key for values in sides.values() for key in values):
            own = {side: values[key] for side, values in sides.items() if key in values}
            inherited = Inherited(network, own, algorithm.defaults.get(f"{owner}.{key}"))
            first, *others = own.values()
            found[key] = inherited if np.ndim(first) or others else first
        return found

    def named(curve: Curve) -> dict[str, Any]:
        side = "vertex" if curve.role == "height" else "edge"
        name = curve if curve.custom else curve.name
        return {"name": name, **settings(f"model.{curve.role}", {side: curve.parameters})}

    def unless_usual(values: dict[str, Any]) -> dict[str, Any]:
        """A seed that was the scenario's own goes on following that."""
        return {k: v for k, v in values.items() if k != "seed" or v != algorithm.seed}

    curves = [model.height, model.congestion] if "functions" in goal.reads else []
    if "delay" in goal.reads:
        curves.append(model.delay)
    hard, code = model.hard and "functions" in goal.reads, algorithm.rule.user_code
    own = settings("rule", {side: code.parameters(side) for side in SIDES}) if code else {}
    of_edges = unless_usual(asdict(algorithm.messages))
    of_vertices = {"distortion": of_edges.pop("distortion")}
    return {
        "network": {"graph": replace(network, capacities=problem.rated), "links": network.links},
        "demands": {"list": listed, "scale": problem.scale, "merge": demands.merge},
        "goal": goal.name,
        "model": {c.role: named(c) for c in curves} | {"capacity": "hard" if hard else "soft"},
        "rule": {"name": algorithm.rule, **algorithm.given, **own},
        "messages": settings("messages", {"edge": of_edges, "vertex": of_vertices}),
        "on_event": algorithm.on_event,
        "churn": experiment.churn and unless_usual(asdict(experiment.churn)),
        "precision": algorithm.precision,
        "seed": algorithm.seed,
        "stop": {key: value for key, value in vars(scenario.stop).items() if key != "function"},
        "backend": scenario.backend,
    }
