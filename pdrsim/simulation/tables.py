"""A proof's edges and paths, as the rows that exports and results share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Findings
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.paths.splitting import PathBatch, paths_of, splits_of, without_cycles
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import flows_by_origin
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory.reader import StoredRun

Table: TypeAlias = Iterator[Sequence[Any]]  # A header, and then rows.
# Up to so many edges × origins, the agents' own flow is split into paths, however many it makes.
SMALL = 10_000


@dataclass(frozen=True)
class ProvedRouting:
    """A proof's routing and prices, from which the tables are made."""

    problem: Problem
    flows: Callable[[], Iterable[tuple[Array, Array]]]  # Each origin's edges and amounts.
    load: Array  # As it was proved. Paths and splits leave out cycles, so they stay within it.
    delays: Array  # What a unit of traffic pays on each edge.
    tolls: Array
    carries_part: bool  # Whether demands may go short.
    by_agents: bool  # Otherwise the router made the routing, which has no cycles and few paths.

    @classmethod
    def of_proof(
        cls, proof: Proof, goal: Goal, found: Findings, engine: Engine | None
    ) -> "ProvedRouting":
        """A routing by trees needs the engine, whose flow is read at once."""
        problem = proof.graph.problem
        charges = goal.charges(found, problem.network.cost_terms[0], proof.edge_prices)
        flows, load = flows_by_origin(proof, engine), proof.routing.load
        return cls(problem, flows, load, *charges, goal.carries_part, found.rounds > 0)

    @classmethod
    def of_file(cls, stored: StoredRun) -> "ProvedRouting":
        stored.require_proof()
        if altered := stored.altered_parts("proof"):
            raise InputError(
                f"{stored.path}: {altered[0]} does not match its checksum. Repeat the run."
            )
        return cls(
            stored.proved_problem,
            stored.routing,
            stored.read("proof/load"),
            *stored.charges(),
            stored.experiment.goal.carries_part,
            stored.length > 1,
        )

    @property
    def is_small(self) -> bool:
        origins = len(self.problem.demands.outbound.origins)
        return self.problem.network.edge_count * origins <= SMALL


def _as_carried(routing: ProvedRouting) -> Problem:
    problem = routing.problem
    if not routing.carries_part:
        return problem
    carried = replace(problem.demands, amounts=verify.delivered(problem, routing.flows()))
    return problem.with_demands(carried).scaled(1.0)


def _paths(routing: ProvedRouting, problem: Problem) -> Iterator[PathBatch]:
    """`problem` has the amounts that are carried."""
    if routing.by_agents and not routing.is_small:
        from pdrsim.planning.door import few_paths

        if batches := few_paths(problem, routing.load):
            return batches
    return paths_of(ArcGraph(problem), routing.flows())


def path_rows(routing: ProvedRouting) -> Table:
    """Each demand's largest path comes first."""
    problem = _as_carried(routing)
    network, demands = problem.network, problem.demands
    names = np.array(network.vertex_names, object)
    sources, targets = names[demands.sources].tolist(), names[demands.targets].tolist()
    numbers, heads = np.arange(network.edge_count).astype(str).astype(object), names[network.heads]
    step = 1 if demands.by_destination else -1  # A path is listed from its far end.
    yield "source", "target", "amount", "edges", "path", "cost"
    for batch in _paths(routing, problem):
        hops, stops = numbers[batch.edges].tolist(), heads[batch.edges].tolist()
        owners, amounts, starts = (part.tolist() for part in batch[:3])
        costs = np.add.reduceat(routing.delays[batch.edges], batch.starts[:-1]).tolist()
        ranked = batch.largest_first()
        for path in ranked[batch.amounts[ranked] > 0].tolist():
            source, span = sources[owners[path]], slice(starts[path], starts[path + 1])
            edges, route = " ".join(hops[span][::step]), " → ".join([source, *stops[span][::step]])
            yield source, targets[owners[path]], amounts[path], edges, route, costs[path]


def split_rows(routing: ProvedRouting) -> Table:
    problem = _as_carried(routing)
    names = np.array(problem.network.vertex_names, object)
    tails, heads = names[problem.network.tails], names[problem.network.heads]
    yield "vertex", "target", "next", "edge", "share"
    for target, edges, shares in splits_of(problem, _paths(routing, problem)):
        ends = tails[edges].tolist(), repeat(names[target]), heads[edges].tolist()
        yield from zip(*ends, edges.tolist(), shares.tolist(), strict=False)


def demand_rows(routing: ProvedRouting) -> Table:
    problem = routing.problem
    names, demands = np.array(problem.network.vertex_names, object), problem.demands
    carried = verify.delivered(problem, routing.flows())
    columns = names[demands.sources], names[demands.targets], problem.amounts, carried
    yield "source", "target", "asked", "carried"
    yield from zip(*(column.tolist() for column in columns), strict=True)


def _acyclic_load(routing: ProvedRouting) -> Array:
    """A small routing's load is given without its cycles, so that its paths add up to it."""
    if not (routing.by_agents and routing.is_small):
        return routing.load
    graph, load = ArcGraph(routing.problem), np.zeros(len(routing.load))
    for flow in without_cycles(graph, routing.flows()):
        load[graph.topology.edge] += flow
    return load


def edge_rows(routing: ProvedRouting) -> Table:
    """A shared link's utilisation is of both ways together, and its price is on its first edge."""
    problem = routing.problem
    network, prices = problem.network, routing.tolls.copy()
    load = _acyclic_load(routing)
    if network.shared:
        prices[1::2] = 0
    shares = utilisation(network.pooled(load), problem.capacities)
    costs = network.cost_terms[0], routing.delays
    rows = np.column_stack([problem.capacities, load, shares, prices, *costs]).tolist()
    yield "edge", "source", "target", "capacity", "load", "utilisation", "price", "cost", "delay"
    for edge, ends in enumerate(network.edge_ends()):
        yield edge, *ends, *rows[edge]


def as_columns(table: Table) -> dict[str, list[Any]]:
    header = next(table)
    columns = list(zip(*table, strict=True)) or [()] * len(header)
    return {name: list(column) for name, column in zip(header, columns, strict=True)}
