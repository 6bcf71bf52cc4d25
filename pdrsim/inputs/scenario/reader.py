"""Read a scenario: from its file and its overrides to the checked `Scenario`."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pdrsim.inputs.formats.files import InputFile
from pdrsim.inputs.scenario.algorithm import (
    check_amounts,
    check_functions,
    note_python,
    read_algorithm,
)
from pdrsim.inputs.scenario.document import Override, override, parse_yaml
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.events import EventReader, interval_number, read_churn
from pdrsim.inputs.scenario.inputs import SCALINGS, SERIES_KEYS, Inputs, read_inputs
from pdrsim.inputs.scenario.lookup import read_flow
from pdrsim.inputs.scenario.metrics import read_frame_function, read_metrics
from pdrsim.inputs.scenario.parameters import wanted_columns
from pdrsim.inputs.scenario.settings import BACKENDS, Experiment, GivenFlow, Record, Scenario, Stop
from pdrsim.problem.demands import Demands
from pdrsim.problem.events import in_order
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import DEFAULT, GOALS
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import flow_unit
from pdrsim.rules.catalogue import LOCAL
from pdrsim.support.errors import InputError, warn
from pdrsim.support.memory import without_collection
from pdrsim.support.timing import section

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


class _KeptInputs(NamedTuple):
    """One reading of the network and the demands, which the variants of a sweep share."""

    inputs: Inputs
    limits: dict[Any, tuple[float, float]]  # Bounds on the largest scale that fits, by interval.
    overrides: list[Override]  # Holding these keeps other objects from taking their ids.


class RawScenario:
    """A scenario as written, from which any number of variants can be settled.

    `with_metrics` reads the links' routing metrics too. A fork counts its events from an earlier
    run's start, but its limit from its `first_round`.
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
        self._needs = ("metric",) if with_metrics else ()
        self.name, self._place, self._folder = "scenario", place, Path()
        if isinstance(given, Mapping):
            self._tree: Any = given
        elif isinstance(given, str | os.PathLike):
            path = Path(given)
            self.name, self._place, self._folder = path.stem, str(path), path.parent
            with section("load"), without_collection():
                self._tree = _read_tree(path)
        else:
            kind = type(given).__name__
            raise InputError(f"A {kind} is not a scenario. Give a path or a mapping.")
        for key, value in overrides:
            self._tree = override(self._tree, key, value)
        self._kept: dict[object, _KeptInputs] = {}

    def settle(self, overrides: Iterable[Override] = (), reseed: int | None = None) -> Scenario:
        """`reseed` replaces the seeds of the messages, churn and the agents, but no generator's."""
        tree, of_inputs = self._tree, []
        for key, value in overrides:
            tree = override(tree, key, value)
            topic, _, rest = key.partition(".")
            if topic in ("network", "goal") or (topic == "demands" and rest not in AFTER_READING):
                of_inputs.append((key, value))
        root = Entry(tree, "", self._place).expect(KEYS)
        with section("load"), without_collection():
            return self._settle(root, of_inputs, reseed)

    def _settle(self, root: Entry, of_inputs: list[Override], reseed: int | None) -> Scenario:
        goal, seed = GOALS[root["goal"].choice(GOALS, DEFAULT.name)], root["seed"].count(0)
        stop, record = _stop(root["stop"], self._folder), _record(root["record"])
        backend, kept = root["backend"].choice(BACKENDS, "auto"), self._read(root, goal, of_inputs)
        algorithm = read_algorithm(root, goal, self._folder, kept.inputs.network)
        problem, notes = _problem(root["demands"], kept)

        # Some defaults follow from the rule and the demands.
        if algorithm.agents.sets_supply and not root["stop"]["when"].given:
            stop = replace(stop, when="stable")  # Such a rule need never deliver what is asked.
        if (series := problem.demands.series) and not root["stop"]["max_rounds"].given:
            stop = replace(stop, max_rounds=len(series) * (series.rounds or stop.max_rounds))
        first_unit = flow_unit(problem) if algorithm.on_event == LOCAL else 0.0
        algorithm = replace(algorithm, to_verdict=stop.when == "verdict", first_unit=first_unit)
        churn = read_churn(root["churn"], stop.max_rounds, seed)
        if reseed is not None:
            messages = replace(algorithm.messages, seed=reseed)
            algorithm = replace(algorithm, messages=messages, seed=reseed)
            churn = churn and replace(churn, seed=reseed)

        reader = EventReader(problem, algorithm, kept.inputs.idle_pairs)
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
            name=self.name,
            experiment=experiment,
            start=_start(root["start"], experiment.problem, self._folder),
            stop=stop,
            record=record,
            backend=backend,
            readings=tuple(kept.inputs.readings),
            names_rule=root["rule"].named()[0].given,
            follows=bool(series),
            names_on_event=root["on_event"].given,
            notes=notes,
            metrics=read_metrics(root["metrics"], self._folder),
        )

    def _read(self, root: Entry, goal: Goal, overrides: list[Override]) -> _KeptInputs:
        """Variants that override the inputs with the very same objects share one reading."""
        network, demands = root["network"], root["demands"]
        columns = wanted_columns(root, self._folder)
        generated = network["generator"].given or demands["generator"].given
        seed = root["seed"].count(0) if generated else 0  # All seeds share what files hold.
        variant = seed, *columns.values(), *((key, id(value)) for key, value in overrides)
        if (kept := self._kept.get(variant)) is None:
            needs = goal.reads + self._needs
            inputs = read_inputs(network, demands, self._folder, needs, columns, seed)
            size = inputs.network.edge_count + len(inputs.demands)
            if size > LARGEST_KEPT or len(self._kept) >= MOST_KEPT:
                self._kept = {}
            self._kept[variant] = kept = _KeptInputs(inputs, {}, overrides)
        return kept


def _problem(entry: Entry, kept: _KeptInputs) -> tuple[Problem, tuple[str, ...]]:
    """The problem, and a note if its scale had to be worked out."""
    share = entry["of_limit"]
    scale = entry[entry.one_of(SCALINGS) if share.given else "scale"].number(1.0)
    problem = Problem.intact(kept.inputs.network, _chosen_intervals(entry, kept.inputs.demands))
    if not share.given:
        return problem.scaled(scale), ()
    if scale >= LIKELY_PERCENT:
        warn(f"{share.where} is {scale:g} times the limit. For {scale:g}%, give {scale / 100:g}.")
    if (interval := entry["interval"].value) not in kept.limits:
        from pdrsim.planning.door import limit_of

        with section("proof"):
            kept.limits[interval] = limit_of(problem)
    # This choice keeps a share below 1 feasible, and one above 1 infeasible.
    limit = max(kept.limits[interval]) if scale > 1 else min(kept.limits[interval])
    if not 0 < limit < math.inf:
        cause = "nothing limits this traffic" if limit else "some of this traffic has no path"
        raise share.error(f"there is no limit to take a share of, as {cause}. Give scale.")
    note = f"Scaled the demands by {scale * limit:.4g}, which is {scale:g} of their limit."
    return problem.scaled(scale * limit), (f"{note} The centralised router found that.",)


def _chosen_intervals(entry: Entry, demands: Demands) -> Demands:
    interval, rounds, series = entry["interval"], entry["rounds_per_interval"], demands.series
    if series is None:
        for key in (key for key in SERIES_KEYS if entry[key].given):
            raise entry[key].error(
                "this is for a series, but the demands are one matrix. Remove it, or name the "
                "column of times with columns: {time: ...}."
            )
        return demands
    if interval.given:
        return demands.only(interval_number(interval, series))
    if rounds.given:
        return replace(demands, series=replace(series, rounds=rounds.count(least=1)))
    return demands


def _start(entry: Entry, problem: Problem, folder: Path) -> str | Path | GivenFlow | None:
    if not entry.given:
        return None
    if isinstance(entry.value, str) and entry.value in ("zero", "routed"):
        return str(entry.value)
    if hasattr(entry.value, "flow"):
        raise entry.error("give this object's flow, as in frame.flow, or else fork the run.")
    if isinstance(entry.value, list | tuple) or hasattr(entry.value, "__array__"):
        return GivenFlow(read_flow(entry, problem))
    if os.path.isfile(path := entry.path(folder)):
        return path
    if not path.suffix:
        entry.choice(("zero", "routed", "earlier.h5"))  # This refuses a mistyped word.
    raise entry.error(
        f"{path} does not exist. Give zero, routed, or a trajectory's path, relative to the "
        "scenario."
    )


def _stop(entry: Entry, folder: Path) -> Stop:
    stop, when = entry.read(Stop), entry["when"]
    if stop.when == "function":
        return replace(stop, function=read_frame_function(when, folder, when.key))
    return stop


def _record(entry: Entry) -> Record | None:
    if isinstance(entry.scalar, bool):
        return Record() if entry.scalar else None
    return entry.read(Record)


def _read_tree(path: Path) -> Any:
    source = InputFile(path, largest=LARGEST_SCENARIO)
    is_data = source.suffix in DATA_SUFFIXES and path.is_file()
    is_text = not is_data and b"\0\0\0\0" not in source.data[:64]
    tree = parse_yaml(source.text, str(path)) if is_text else None
    # A graph in JSON is valid YAML too.
    if isinstance(tree, Mapping) and ("nodes" not in tree or {"network", "demands"} & set(tree)):
        return tree
    if source.suffix in (".h5", ".hdf5"):
        raise source.error(
            "this command wants a scenario, not a trajectory. For one, use pdrsim info or replay."
        )
    network = path.name if is_data else "links.csv"
    raise source.error(
        "this is not a scenario, which is a YAML file that names the data. Write one with the "
        f"lines network: {network} and demands: traffic.csv, or let pdrsim init write an example."
    )
