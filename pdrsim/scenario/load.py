"""Read a scenario."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from pdrsim.formats.source import Source
from pdrsim.goals.catalogue import DEFAULT, GOALS
from pdrsim.problem.demands import Demands
from pdrsim.problem.problem import Problem
from pdrsim.scenario.behaviour import check_amounts, check_functions, note_python, read_dynamics
from pdrsim.scenario.events import EventReader, interval_number
from pdrsim.scenario.fields import Field, typed
from pdrsim.scenario.inputs import SERIES_KEYS, Inputs, read_inputs
from pdrsim.scenario.overrides import Override, override
from pdrsim.scenario.parameters import wanted_columns
from pdrsim.scenario.settings import BACKENDS, STOPS, Experiment, Record, Scenario, Stop
from pdrsim.scenario.yaml_tree import parse_yaml
from pdrsim.support.errors import InputError, warn
from pdrsim.support.memory import without_collection
from pdrsim.support.stopwatch import section

Given: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

KEYS: tuple[str, ...] = ("network", "demands", "goal", "model", "rule", "messages", "start", "stop")
KEYS += ("events", "record", "backend", "precision", "seed")
DATA_SUFFIXES = (
    *(".csv", ".tsv", ".xlsx", ".xls", ".h5", ".hdf5", ".omx"),
    *(".tntp", ".xml", ".graphml", ".gml", ".graph", ".demands"),
)
AFTER_READING = ("demands.scale", "demands.interval", "demands.rounds_per_interval")
LARGEST_SCENARIO = 16 * 10**6


class Draft:
    """A scenario as written, from which any number of variants can be settled.

    `with_costs` has the links' costs read and accounted for under any goal.
    """

    def __init__(
        self,
        given: Given,
        overrides: Iterable[Override] = (),
        place: str = "the scenario",
        with_costs: bool = False,
    ) -> None:
        self._needs = ("costs",) * with_costs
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
        self._inputs: Inputs | None = None

    def settle(self, overrides: Iterable[Override] = ()) -> Scenario:
        tree, same_inputs = self._tree, True
        for key, value in overrides:
            tree = override(tree, key, value)
            same_inputs &= key in AFTER_READING or not key.startswith(
                ("network", "demands", "goal")
            )
        with section("load"), without_collection():
            return self._settle(Field(tree, "", self._place).expect(KEYS), same_inputs)

    def _settle(self, root: Field, same_inputs: bool) -> Scenario:
        goal = GOALS[root["goal"].choice(GOALS, DEFAULT.name)]
        stop, record = _stop(root["stop"], goal.gap), _record(root["record"])
        backend, start = root["backend"].choice(BACKENDS, "auto"), self._start(root["start"])
        columns = wanted_columns(root["model"], root["rule"], self._folder)
        inputs = (
            self._inputs
            if same_inputs and self._inputs and self._inputs.columns == columns
            else None
        )
        inputs = inputs or read_inputs(
            root["network"], root["demands"], self._folder, goal.reads + self._needs, columns
        )
        if same_inputs:
            self._inputs = inputs
        dynamics = read_dynamics(root, goal, self._folder, inputs.network)
        dynamics = replace(dynamics, to_verdict=stop.when == "verdict")
        scale = root["demands"]["scale"].number(1.0)
        demands = _chosen_intervals(root["demands"], inputs.demands_at(scale))
        if (series := demands.series) and not root["stop"]["max_rounds"].given:
            stop = replace(stop, max_rounds=len(series) * (series.rounds or stop.max_rounds))
        problem = Problem.intact(inputs.network, demands, scale)
        reader = EventReader(problem, inputs.idle_pairs)
        events = reader.all(root["events"])
        experiment = Experiment(reader.problem, dynamics, events, goal)
        check_amounts(root, experiment)
        check_functions(root, experiment)
        note_python(dynamics, stop.when == "stable")
        if experiment.events and experiment.events[-1].round >= stop.max_rounds:
            warn(f"{root['events'].where}: stop.max_rounds ends the run before its last event.")
        return Scenario(
            self.name,
            experiment,
            start,
            stop,
            record,
            backend,
            tuple(inputs.readings),
            root["rule"].named()[0].given,
            follows=bool(series),
        )

    def _start(self, field: Field) -> str | Path | None:
        if not field.given:
            return None
        if isinstance(field.value, str) and field.value in ("zero", "routed"):
            return str(field.value)
        path = field.path(self._folder)
        if not os.path.isfile(path):
            if not path.suffix:
                field.choice(("zero", "routed", "earlier.h5"))
            raise field.error(
                f"{path} does not exist. Give zero, routed, or a trajectory's path, relative to "
                "the scenario."
            )
        return path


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


def _stop(field: Field, usual_gap: float | None) -> Stop:
    field.expect(("when", "tolerance", "slack", "max_rounds", "max_seconds", "gap"))
    usual = Stop()
    return Stop(
        field["when"].choice(STOPS, usual.when),
        field["tolerance"].number(usual.tolerance),
        field["slack"].number(usual.slack),
        field["max_rounds"].count(usual.max_rounds),
        field["max_seconds"].number() if field["max_seconds"].given else None,
        field["gap"].number(least=1e-12, most=1) if field["gap"].given else usual_gap,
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
