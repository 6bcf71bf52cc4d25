"""Read a scenario."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.scenario.behaviour import (
    check_amounts,
    check_functions,
    note_python,
    read_algorithm,
)
from pdrsim.inputs.scenario.changes import settings_in
from pdrsim.inputs.scenario.events import EventReader, in_order, interval_number, read_churn
from pdrsim.inputs.scenario.fields import Field, typed
from pdrsim.inputs.scenario.inputs import SCALINGS, SERIES_KEYS, Inputs, read_inputs
from pdrsim.inputs.scenario.labelled import as_labelled, flow_by_labels
from pdrsim.inputs.scenario.metrics import is_function, read_frame_function, read_metrics
from pdrsim.inputs.scenario.overrides import Override, override
from pdrsim.inputs.scenario.parameters import wanted_columns
from pdrsim.inputs.scenario.settings import (
    BACKENDS,
    STOPS,
    Experiment,
    GivenFlow,
    Record,
    Scenario,
    Stop,
)
from pdrsim.inputs.scenario.yaml_tree import parse_yaml
from pdrsim.planning.router.limit import limit_of
from pdrsim.problem.demands import Demands
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import DEFAULT, GOALS
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import flow_unit
from pdrsim.rules.definition import LOCAL
from pdrsim.support.errors import InputError, warn
from pdrsim.support.memory import without_collection
from pdrsim.support.stopwatch import section

Given: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

KEYS: tuple[str, ...] = ("network", "demands", "goal", "model", "rule", "messages", "start", "stop")
KEYS += ("events", "record", "backend", "precision", "seed", "on_event", "churn", "metrics")
DATA_SUFFIXES = (
    *(".csv", ".tsv", ".xlsx", ".xls", ".h5", ".hdf5", ".omx"),
    *(".tntp", ".xml", ".graphml", ".gml", ".graph", ".demands"),
)
# These keys of the demands apply after the files are read, so a change needs no new reading.
AFTER_READING = ("scale", "of_limit", "interval", "rounds_per_interval")
LARGEST_SCENARIO = 16 * 10**6
LIKELY_PERCENT = 20  # So large a share of the limit may well be meant as a percentage.
MOST_KEPT = 128  # A sweep keeps so many readings of its inputs.
LARGEST_KEPT = 20_000  # A reading with more edges and demands than this displaces all others.


class RawScenario:
    """A scenario as written, from which any number of variants can be settled.

    `with_metrics` has what even splits go by read and accounted for. A fork counts its
    events from an earlier run's start, but its limit from its `first_round`.
    """

    def __init__(
        self,
        given: Given,
        overrides: Iterable[Override] = (),
        place: str = "the scenario",
        with_metrics: bool = False,
        first_round: int = 0,
    ) -> None:
        self._first_round = first_round
        self._needs = ("metric",) * with_metrics
        self.name, self._place, self._folder = "scenario", place, Path()
        if isinstance(given, Mapping):
            self._tree: Any = given
        elif isinstance(given, str | os.PathLike):
            path = Path(given)
            self.name, self._place, self._folder = path.stem, str(path), path.parent
            with section("load"), without_collection():
                self._tree = _read_tree(path)
        else:
            raise InputError(
                f"A {type(given).__name__} is not a scenario. Give a path or a mapping."
            )
        for key, value in overrides:
            self._tree = override(self._tree, key, value)
        self._inputs: dict[object, Inputs] = {}
        self._limits: dict[object, tuple[float, float]] = {}

    def settle(self, overrides: Iterable[Override] = (), reseed: int | None = None) -> Scenario:
        """`reseed` replaces the seeds of the messages, churn and the agents, but no generator's."""
        tree, changes = self._tree, []
        for key, value in overrides:
            tree = override(tree, key, value)
            topic, _, rest = key.partition(".")
            if topic in ("network", "goal") or (topic == "demands" and rest not in AFTER_READING):
                changes.append((key, Identity(value)))
        root = Field(tree, "", self._place).expect(KEYS)
        with section("load"), without_collection():
            return self._settle(root, tuple(changes), reseed)

    def _settle(self, root: Field, changes: object, reseed: int | None) -> Scenario:
        goal, seed = GOALS[root["goal"].choice(GOALS, DEFAULT.name)], root["seed"].count(0)
        stop, record = _stop(root["stop"], self._folder), _record(root["record"])
        backend, inputs = root["backend"].choice(BACKENDS, "auto"), self._read(root, goal, changes)
        algorithm = read_algorithm(root, goal, self._folder, inputs.network)
        if algorithm.outline.sets_supply and not root["stop"]["when"].given:
            stop = replace(stop, when="stable")  # Such a rule need never deliver what is asked.
        problem, notes = self._problem(root["demands"], inputs)
        if (series := problem.demands.series) and not root["stop"]["max_rounds"].given:
            stop = replace(stop, max_rounds=len(series) * (series.rounds or stop.max_rounds))
        churn = read_churn(root["churn"], stop, seed)
        if reseed is not None:
            messages, churn = (
                replace(algorithm.messages, seed=reseed),
                churn and replace(churn, seed=reseed),
            )
            algorithm = replace(algorithm, messages=messages, seed=reseed)
        algorithm = replace(
            algorithm,
            to_verdict=stop.when == "verdict",
            first_unit=flow_unit(problem) if algorithm.on_event == LOCAL else 0.0,
        )
        reader = EventReader(problem, algorithm, inputs.idle_pairs)
        planned = reader.all(root["events"])
        with root["churn"].blamed():
            events = in_order(planned, churn.events(problem) if churn else ())
        experiment = Experiment(reader.problem, algorithm, events, goal, churn)
        check_amounts(root, experiment)
        check_functions(root, experiment)
        note_python(algorithm, experiment.problem.demands.commodity_count, stop.when == "stable")
        end = self._first_round + stop.max_rounds
        if planned and planned[-1].round >= end:
            warn(f"{root['events'].where}: stop.max_rounds ends the run before its last event.")
        if churn and churn.until >= end and stop.when != "rounds":
            warn(
                f"{root['churn'].where}: it goes on until stop.max_rounds ends the run, so the "
                f"stop test may never apply. Give an until below {end:,}, or set stop.when: rounds."
            )
        return Scenario(
            self.name,
            experiment,
            self._start(root["start"], reader.problem),
            stop,
            record,
            backend,
            tuple(inputs.readings),
            root["rule"].named()[0].given,
            bool(series),
            root["on_event"].given,
            notes,
            read_metrics(root["metrics"], self._folder),
        )

    def _read(self, root: Field, goal: Goal, changes: object) -> Inputs:
        """Variants with the same `changes` to the inputs share one reading of them."""
        network, demands = root["network"], root["demands"]
        columns = wanted_columns(root, self._folder)
        for later in _after_each_set(root):
            more = wanted_columns(later, self._folder)
            columns = {k: tuple(dict.fromkeys((*v, *more[k]))) for k, v in columns.items()}
        generated = network["generator"].given or demands["generator"].given
        seed = root["seed"].count(0) if generated else 0  # All seeds share what files hold.
        if (inputs := self._inputs.get(key := (changes, seed, *columns.values()))) is None:
            needs = goal.reads + self._needs
            inputs = read_inputs(network, demands, self._folder, needs, columns, seed)
            if inputs.network.edge_count + len(inputs.demands) > LARGEST_KEPT:
                self._inputs, self._limits = {}, {}
            self._inputs = dict([*self._inputs.items(), (key, inputs)][-MOST_KEPT:])
        return inputs

    def _problem(self, field: Field, inputs: Inputs) -> tuple[Problem, tuple[str, ...]]:
        """Returns it with a note, if its scale had to be worked out."""
        share = field["of_limit"]
        scale = field[field.one_of(SCALINGS) if share.given else "scale"].number(1.0)
        demands = _chosen_intervals(field, inputs.demands)
        if not share.given:
            return Problem.intact(inputs.network, demands, scale), ()
        if scale >= LIKELY_PERCENT:
            warn(
                f"{share.where} is {scale:g} times the limit. For {scale:g}%, give {scale / 100:g}."
            )
        problem = Problem.intact(inputs.network, demands)
        if (limits := self._limits.get(key := (inputs, field["interval"].value))) is None:
            with section("proof"):
                limits = limit_of(problem)
            self._limits = dict([*self._limits.items(), (key, limits)][-MOST_KEPT:])
        # This choice keeps a share below 1 feasible, and one above 1 infeasible.
        limit = max(limits) if scale > 1 else min(limits)
        if not 0 < limit < math.inf:
            cause = "nothing limits this traffic" if limit else "some of this traffic has no path"
            raise share.error(f"there is no limit to take a share of, as {cause}. Give scale.")
        note = f"Scaled the demands by {scale * limit:.4g}, which is {scale:g} of their limit."
        return problem.scaled(scale * limit), (f"{note} The centralised router found that.",)

    def _start(self, field: Field, problem: Problem) -> str | Path | GivenFlow | None:
        if not field.given:
            return None
        if isinstance(field.value, str) and field.value in ("zero", "routed"):
            return str(field.value)
        if hasattr(field.value, "flow"):
            raise field.error("give this object's flow, as in frame.flow, or else fork the run.")
        if isinstance(field.value, list | tuple) or hasattr(field.value, "__array__"):
            return _given_flow(field, problem)
        path = field.path(self._folder)
        if not os.path.isfile(path):
            if not path.suffix:
                field.choice(("zero", "routed", "earlier.h5"))
            raise field.error(
                f"{path} does not exist. Give zero, routed, or a trajectory's path, relative to "
                "the scenario."
            )
        return path


@dataclass(frozen=True, eq=False)
class Identity:
    """A key for any object, which is equal only to the key of that very object."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def _after_each_set(root: Field) -> Iterator[Field]:
    """The scenario with each setting of its events that takes values from a column."""
    for event in root["events"].value if isinstance(root["events"].value, list | tuple) else ():
        for key, item in settings_in(Field(event)["set"]):
            if item["column"].given or key.endswith(".column"):
                yield replace(root, value=override(root.value, key, item.value))


def _given_flow(field: Field, problem: Problem) -> GivenFlow:
    shape = problem.network.edge_count, problem.demands.commodity_count
    wanted = f"an array of {shape[0]:,} edges × {shape[1]:,} commodities, as a Simulation's flow is"
    given = field.value if as_labelled(field.value) is None else flow_by_labels(field, problem)
    try:
        flow = np.array(typed(given), float)
    except (ValueError, TypeError):
        raise field.error(f"this is no array of numbers. Give {wanted}.") from None
    if flow.shape != shape:
        raise field.error(f"this array has the shape {flow.shape}. Give {wanted}.")
    for edge, commodity in np.argwhere(~(np.isfinite(flow) & (flow >= 0)))[:1]:
        raise field.error(
            f"the flow at [{edge}, {commodity}] is {flow[edge, commodity]:g}. Give finite numbers "
            "that are 0 or more."
        )
    return GivenFlow(flow)


def _chosen_intervals(field: Field, demands: Demands) -> Demands:
    interval, rounds, series = field["interval"], field["rounds_per_interval"], demands.series
    if series is None:
        for key in (key for key in SERIES_KEYS if field[key].given):
            raise field[key].error(
                "this is for a series, but the demands are one matrix. Remove it, or name the "
                "column of times with columns: {time: ...}."
            )
        return demands
    if interval.given:
        return demands.only(interval_number(interval, series))
    if rounds.given:
        return replace(demands, series=replace(series, rounds=rounds.count(least=1)))
    return demands


def _read_tree(path: Path) -> Any:
    source = Source(path, largest=LARGEST_SCENARIO)
    misplaced = source.suffix in DATA_SUFFIXES and path.is_file()
    try:
        tree = parse_yaml(source.text, str(path))
    except InputError:
        binary = (
            path.is_file()
            and path.stat().st_size <= LARGEST_SCENARIO
            and b"\0\0\0" in source.data[:64]
        )
        if not misplaced and not binary:
            raise
        tree = None
    if isinstance(tree, Mapping) and (
        {"network", "demands"} & set(tree) or not (misplaced or "nodes" in tree)
    ):
        return tree
    if source.suffix in (".h5", ".hdf5"):
        raise source.error(
            "this command wants a scenario, not a trajectory. For one, use pdrsim info or replay."
        )
    network = path.name if misplaced else "links.csv"
    raise source.error(
        "this is not a scenario, which is a YAML file that names the data. Write one with the "
        f"lines network: {network} and demands: traffic.csv, or let pdrsim init write an example."
    )


def _stop(field: Field, folder: Path) -> Stop:
    field.expect(("when", "delivered", "tolerance", "slack", "max_rounds", "max_seconds", "gap"))
    usual, when = Stop(), field["when"]
    function = read_frame_function(when, folder, when.key) if is_function(when) else None
    return Stop(
        "function" if function else when.choice((*STOPS, "file.py:function"), usual.when),
        field["tolerance"].number(usual.tolerance),
        field["slack"].number(usual.slack),
        field["max_rounds"].count(usual.max_rounds),
        field["max_seconds"].number() if field["max_seconds"].given else None,
        field["gap"].number(least=1e-12, most=1) if field["gap"].given else None,
        field["delivered"].number(usual.delivered, most=1),
        function,
    )


def _record(field: Field) -> Record | None:
    if not isinstance(field.value, Mapping | list) and isinstance(
        switch := typed(field.value), bool
    ):
        return Record() if switch else None
    field.expect(("file", "every", "budget"))
    every = field["every"]
    return Record(
        field["file"].path(Path()) if field["file"].given else None,
        every.count(least=1) if every.given and every.value != "auto" else None,
        field["budget"].size(Record().budget),
    )
