"""The routing by trees, and the prices on a contracted graph, against plain statements."""

from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import pdrsim
from pdrsim.compiler.threads import one_thread
from pdrsim.engine.cpu import Cpu
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.proofs import trees, verify
from pdrsim.proofs.components import components, edges_from
from pdrsim.proofs.prices import Contraction
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.tree_routing import origin_flows
from tests.helpers import cli, grid, inline, random_problem, record, rounds
from tests.oracles import highs_limit
from tests.proofs.test_verdicts import assert_right, seeds


def roads(seed, connected):
    """Zones 1 to 3 hang on a one-way ring by short chains. It may have a piece with no way back."""
    random = np.random.default_rng(seed)
    ring = list(range(4, 4 + int(random.integers(3, 7))))
    ends = list(zip(ring, ring[1:] + ring[:1], strict=True))
    ends += [tuple(random.choice(ring, 2, replace=False)) for _ in range(random.integers(0, 8))]
    spare = ring[-1] + 1
    for zone in (1, 2, 3):
        ends += [(zone, spare), (spare, random.choice(ring)), (random.choice(ring), zone)]
        ends += [(zone, random.choice(ring))] * int(random.integers(2))
        spare += 1
    if not connected:
        ends += [(ring[0], spare), (spare, spare + 1), (spare + 1, spare), (spare + 1, 2)]
    edges = [[int(a), int(b), float(random.uniform(1, 10))] for a, b in ends]
    pairs = [(a, b) for a in (1, 2, 3) for b in (1, 2, 3) if a != b]
    return edges, [[a, b, float(random.uniform(0.5, 3))] for a, b in pairs]


def with_zones(edges, demands, **keys):
    lines = [f"<NUMBER OF NODES> {max(max(edge[:2]) for edge in edges)}", "<FIRST THRU NODE> 4"]
    lines += [f"<NUMBER OF LINKS> {len(edges)}", "<END OF METADATA>"]
    lines += [f"{a} {b} {capacity!r} 1 1 0.15 4 1 0 1 ;" for a, b, capacity in edges]
    with open("roads_net.tntp", "w") as file:
        file.write("\n".join(lines))
    return {**inline([], demands, **keys), "network": {"file": "roads_net.tntp"}}


def limit_with_zones(edges, demands):
    edges, demands = (
        [[a, f"into {b}" if b < 4 else b, x] for a, b, x in rows] for rows in (edges, demands)
    )
    return highs_limit(edges, demands, "directed")


@settings(max_examples=40)
@given(seeds, st.booleans(), st.sampled_from([0.5, 0.99, 1.01]))
def test_roads_with_zones_are_decided_as_highs_decides(seed, connected, share):
    edges, demands = roads(seed, connected)
    scale = share * limit_with_zones(edges, demands)
    assert_right(record(with_zones(edges, demands, scale=scale)), share)
    cli("verify", "run.h5")


def after(scenario, count):
    experiment = RawScenario(scenario).settle().experiment
    stepper = Stepper(experiment.problem, experiment.algorithm, [])
    stepper.advance(count)
    return stepper.engine, Prover(experiment.problem, 0, False)


def assert_trees_meet_the_demands(scenario, count):
    engine, prover = after(scenario, count)
    stranded = prover.condensation(engine).strands_traffic
    assert stranded == bool(prover.unpriced.stranded)
    if stranded:
        reject()
    routing, problem = (
        prover.by_trees(engine, prover.loads_and_prices(engine)[0], 1e9),
        prover.problem,
    )
    flow = engine.arrays.read("flow", np.arange(engine.expansion.edge_count))
    flows = origin_flows(problem, routing.trees, lambda columns: flow[:, columns])
    load = verify.routed_load(problem, flows, problem.amounts)
    np.testing.assert_allclose(routing.load, load, 1e-9, 1e-12)
    return routing


def untidy(seed):
    """Random arcs make many components, dead ends, and parts that nothing reaches."""
    random = np.random.default_rng(seed)
    ends = [*random.integers(1, 13, (int(random.integers(8, 24)), 2)).tolist(), [1, 12], [2, 3]]
    edges = [[a, b, float(random.choice([0, 3, 7, 9, 20]))] for a, b in ends[:-2]]
    edges += [[a, b, 5.0] for a, b in ends[-2:]]
    graph = nx.DiGraph((a, -b if b < 4 else b) for a, b, capacity in edges if capacity)
    pairs = [(a, abs(b)) for a in graph if a > 0 for b in nx.descendants(graph, a) if abs(b) != a]
    return edges, [[*pairs[n], random.uniform(0.5, 3)] for n in random.permutation(len(pairs))[:9]]


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
@settings(max_examples=300)
@given(
    seeds,
    st.sampled_from(["directed", "duplex", "shared"]),
    st.sampled_from(["plain", "roads", "untidy", "untidy with zones"]),
    st.sampled_from([{}, {"rule": "eso"}, {"merge": "none"}, {"messages": "uneven"}]),
    st.integers(1, 30),
    st.booleans(),
    st.sampled_from(["origin", "destination"]),
)
def test_any_flow_and_its_trees_meet_every_demand(seed, links, kind, keys, count, in_stages, merge):
    keys = {"merge": merge, **keys}
    if kind in ("plain", "untidy"):
        scenario = inline(*(random_problem if kind == "plain" else untidy)(seed), links, **keys)
    else:
        scenario = with_zones(*(roads(seed, seed % 2) if kind == "roads" else untidy(seed)), **keys)
        scenario["network"] |= {"links": links, "columns": {"direction": False}}
    if "messages" in keys:  # Opposite edges are then separate agents.
        edges = pdrsim.Simulation(scenario | {"messages": None}).load
        scenario["messages"] = {"sleep": np.random.default_rng(seed).random(len(edges)) / 2}
    with mock.patch.object(Cpu, "walks_in_stages", in_stages), one_thread():
        assert_trees_meet_the_demands(scenario, count)


@pytest.mark.parametrize("merge", ["origin", "destination", "none"])
def test_each_slab_of_commodities_has_trees_of_its_own(monkeypatch, merge):
    monkeypatch.setattr(trees, "NARROWEST_SLAB", 5)
    monkeypatch.setattr(trees, "LEAST_SLAB_VALUES", 1)
    routing = assert_trees_meet_the_demands(grid(6, 90, (20, 30), merge=merge), 3)
    assert len({slab.tobytes() for slab in routing.trees}) > 2


def test_an_attempt_ends_at_the_first_slab_that_overloads_and_at_no_other(monkeypatch):
    monkeypatch.setattr(trees, "NARROWEST_SLAB", 5)
    monkeypatch.setattr(trees, "LEAST_SLAB_VALUES", 1)
    engine, prover = after(grid(6, 90, (20, 30), scale=0.5), 6)
    load, proof = prover.loads_and_prices(engine)[0], prover.trees(engine)
    with mock.patch.object(proof, "_spare", wraps=proof._spare) as spare:
        worst = prover.by_trees(engine, load, 1e9).worst
    highest = max(worst, *(prover.graph.worst(call.args[0]) for call in spare.call_args_list))
    assert prover.by_trees(engine, load, 1.000001 * highest)
    with mock.patch.object(proof, "_route", wraps=proof._route) as route:
        assert not prover.by_trees(engine, load, 0.1 * worst)
    assert route.call_count == 1


@given(st.lists(st.floats(0, 9), max_size=700), st.integers(1, 10**5))
def test_slabs_hold_each_commodity_once_and_the_heaviest_comes_first(traffic, vertices):
    slabs = trees.slabs_of(traffic := np.tile(traffic, 40), vertices)
    assert sorted(k for slab in slabs for k in slab) == list(range(len(traffic)))
    assert all(traffic[slabs[0]].sum() >= traffic[slab].sum() for slab in slabs)


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
@settings(max_examples=150)
@given(seeds, st.sampled_from(["directed", "duplex", "shared", "roads", "untidy"]))
def test_contracting_free_edges_does_not_change_a_bound(seed, kind):
    if kind in ("roads", "untidy"):
        scenario = with_zones(*(roads(seed, seed % 2) if kind == "roads" else untidy(seed)))
    else:
        scenario = inline(*random_problem(seed), kind)
    engine, prover = after(scenario, 1)
    if prover.unpriced.stranded:
        reject()
    random, count = np.random.default_rng(seed), len(prover.graph.capacity)
    pricing = Contraction(prover.graph, engine.device).bound(
        random.random(count) * (random.random(count) < 0.6)
    )
    wanted = verify.price_bound(prover.problem, pricing.prices[prover.graph.edge_resources])
    assert pricing.bound == pytest.approx(wanted)


@given(seeds)
def test_components_are_those_of_networkx(seed):
    tails, heads = np.random.default_rng(seed).integers(0, 15, (2, 25))
    part, count = components(edges_from(tails, heads, 15), np.ones(25, bool))
    graph = nx.DiGraph({vertex: heads[tails == vertex] for vertex in range(15)})
    ours = {frozenset(np.flatnonzero(part == n)) for n in range(count)}
    assert ours == set(map(frozenset, nx.strongly_connected_components(graph)))


def test_the_agents_deliver_the_traffic_even_where_trees_alone_could():
    summary = record(grid(scale=1e-3))
    with pdrsim.open("run.h5") as run:
        assert summary.verdict == "feasible" and summary.rounds
        assert np.abs(run[-1].imbalance).max() < 0.2 * np.abs(run[0].imbalance).max()


def test_only_a_run_that_stops_at_a_verdict_leaves_headroom():
    def load(stop):
        record(inline([["a", "b", 1]], [["a", "b", 0.9999]], stop=stop))
        with pdrsim.open("run.h5") as run:
            return run[3].load[0]

    assert load({"max_rounds": 3}) < load(rounds(3))
