"""The scenario that goes on from a round of a stored run, perhaps with other settings."""

from dataclasses import asdict, replace
from typing import Any

from pdrsim.agents.signals import FINGERPRINT
from pdrsim.model.model import Curve
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.problem.problem import Problem
from pdrsim.scenario.load import Draft
from pdrsim.scenario.overrides import Override
from pdrsim.scenario.settings import Experiment, Fork, Scenario, Stop
from pdrsim.simulation.starts import is_alike, matches
from pdrsim.support.errors import InputError, counted, warn
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import frame_parts
from pdrsim.trajectory.replay import Replay

IDLE_KEYS = (
    "stop",
    "record",
    "backend",
    "events",
    "seed",
)  # They change nothing at the fork itself.
AGENTS_KEYS = ("goal", "model", "rule", "messages", "precision")


def forked(replay: Replay, round: int, overrides: list[Override]) -> Scenario:
    replay.require_trust("a fork")
    stored, stepper = replay.stored, replay.seek(round)
    earlier, topics = stored.experiment, {key.partition(".")[0] for key, _ in overrides}
    if "start" in topics:
        raise InputError("fork: it starts from the run's own flow. Leave start out of set.")
    later = (event for event in earlier.events if event.round >= round)
    experiment = replace(earlier, problem=stepper.problem, events=tuple(later))
    stop = Stop(**stored.settings["stop"])
    scenario = Scenario(stored.settings["name"], experiment, stop=stop, backend=stepper.backend)
    if overrides:
        scenario = _changed(scenario, overrides, topics)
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
        bool(topics - set(IDLE_KEYS)),
    )
    dynamics = replace(
        experiment.dynamics,
        to_verdict=earlier.dynamics.to_verdict,
        first_round=earlier.dynamics.first_round + round,
    )
    events = tuple(replace(event, round=event.round - round) for event in experiment.events)
    experiment = replace(experiment, dynamics=dynamics, events=events)
    return replace(scenario, experiment=experiment, start=fork)


def _changed(scenario: Scenario, overrides: list[Override], topics: set[str]) -> Scenario:
    earlier = scenario.experiment
    changed = Draft(_tree(scenario, "network" in topics), overrides, "fork").settle()
    problem, events = changed.experiment.problem, changed.experiment.events
    places = matches(problem.network.edge_ends(), earlier.problem.network.edge_ends())
    problem = replace(problem, failed=(places >= 0) & earlier.problem.failed[places])
    if "events" not in topics:
        events = _still_meant(earlier, problem)
    elif problem.demands.series is earlier.problem.demands.series:
        intervals = (event for event in earlier.events if event.kind == INTERVAL)
        events = tuple(sorted([*events, *intervals], key=lambda event: event.round))
    experiment = replace(changed.experiment, problem=problem, events=events)
    return replace(changed, name=scenario.name, experiment=experiment, follows=False)


def _still_meant(earlier: Experiment, problem: Problem) -> tuple[Event, ...]:
    """An event goes by the numbers of edges and demands, which a new input may have changed."""
    same_series = problem.demands.series is earlier.problem.demands.series
    if is_alike(problem, earlier.problem) and same_series:
        return earlier.events
    kept = tuple(event for event in earlier.events if event.kind == "scale")
    if lost := len(earlier.events) - len(kept):
        warn(
            f"fork: the network or the demands have changed, so it leaves out "
            f"{counted(lost, 'later event')}. Give them again under events."
        )
    return kept


def _tree(scenario: Scenario, by_name: bool) -> dict[str, Any]:
    """The scenario as its user might have written it, with stored objects in place of files."""
    experiment = scenario.experiment
    problem, dynamics, goal = experiment.problem, experiment.dynamics, experiment.goal
    network, demands, model = problem.network, problem.demands, dynamics.model
    listed: Any = demands
    if by_name:
        ends = (
            [network.vertex_names[v] for v in side] for side in (demands.sources, demands.targets)
        )
        numbers = (
            array.tolist() for array in (demands.amounts, demands.values) if array is not None
        )
        listed = list(map(list, zip(*ends, *numbers, strict=True)))
    curves = [model.height, model.congestion] * ("functions" in goal.reads)
    curves += [model.delay] * ("delay" in goal.reads)
    hard = model.hard and "functions" in goal.reads
    return {
        "network": {"graph": replace(network, capacities=problem.rated), "links": network.links},
        "demands": {"list": listed, "scale": problem.scale, "merge": demands.merge},
        "goal": goal.name,
        "model": {c.role: _named(c) for c in curves} | {"capacity": "hard" if hard else "soft"},
        "rule": {"name": dynamics.rule, **dynamics.given},
        "messages": asdict(dynamics.messages),
        "precision": dynamics.precision,
        "seed": dynamics.seed,
        "stop": asdict(scenario.stop),
        "backend": scenario.backend,
    }


def _named(curve: Curve) -> dict[str, Any]:
    return {"name": curve if curve.custom else curve.name, **curve.parameters}
