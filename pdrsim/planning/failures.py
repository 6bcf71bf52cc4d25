"""What can fail, and what the routing of the intact network says of each failure."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.margin import DEFAULT_GAP, for_study
from pdrsim.planning.routed import solver_for
from pdrsim.planning.router.detours import can_bypass
from pdrsim.planning.router.router import Router
from pdrsim.problem.network import Network
from pdrsim.proofs.proof import Routing
from pdrsim.simulation.cases import Case, require_few
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.simulation.summary import Summary
from pdrsim.support.arrays import Array, group, number_by_appearance
from pdrsim.support.errors import InputError
from pdrsim.support.timing import Overdue, section

FAILURES = ("edge", "pair", "vertex", "site", "group")
# A well-spread routing leaves most failures room to pass at once, and one that is closer than the
# gap leaves most of them its margin.
QUICK_GAP, RANKING_GAP = 0.05, DEFAULT_GAP / 4
# A study with more failures × edges × origins than this closes in on only so many of the worst. It
# goes through these gaps, each time with the failures that could still be among them.
LARGE_STUDY, WORST, STAGES = 1e8, 20, (0.4, 0.1, 0.02, DEFAULT_GAP)


def failure_cases(network: Network, of: object = None, depth: object = 1) -> list[Case]:
    """Unless `of` chooses, each link fails, and so does each shared-risk group."""
    if of is None:
        singles = _singles(network, "edge") + _groups(network)
    else:
        singles = _singles(network, Entry(of, "of", "sweep").choice(FAILURES))
    count = Entry(depth, "depth", "sweep").number(least=1, most=2, whole=True)
    require_few(math.comb(len(singles), count), "Study a smaller part of the network.")
    return singles if count == 1 else [_both(*two) for two in itertools.combinations(singles, 2)]


def require_each_failure(of: object, each_failure: bool) -> None:
    if of is not None and not each_failure:
        raise InputError("--of says what fails. Add --each-failure.")


def _both(first: Case, second: Case) -> Case:
    failed = tuple(sorted({*(first.failed or ()), *(second.failed or ())}))
    label, sites = f"{first.label} and {second.label}", first.sites + second.sites
    return Case(label, failed=failed, sites=sites)


def _members(keys: Array, count: int) -> list[Array]:
    start, members = group(keys, count)
    return [members[first:last] for first, last in itertools.pairwise(start)]


def _singles(network: Network, of: str) -> list[Case]:
    tails, heads, cases = network.tails, network.heads, []
    if of in ("vertex", "site"):
        touching = _members(np.concatenate([tails, heads]), network.vertex_count)
        for vertex, (name, ends) in enumerate(zip(network.vertex_names, touching, strict=True)):
            failed = tuple(np.unique(ends % max(len(tails), 1)).tolist())
            cases.append(Case(name, failed=failed, sites=(vertex,) if of == "site" else ()))
        return cases
    if of == "pair":
        ends = np.minimum(tails, heads) * network.vertex_count + np.maximum(tails, heads)
        pairs, first = number_by_appearance(ends)
        members = _members(pairs, len(first))
        return [Case(network.edge_name(e[0], True), failed=tuple(e.tolist())) for e in members]
    cases = [Case(network.link_name(e[0]), failed=tuple(e)) for e in network.link_edges.tolist()]
    if of == "edge":
        return cases
    if not (groups := _groups(network)):
        raise InputError(
            "--of group: no link is in a shared-risk group. Give the links a column called group, "
            "or name one with network.columns: {group: ...}."
        )
    # A link with no group is a group by itself.
    return groups + [cases[link] for link, names in enumerate(network.details.groups) if not names]


def _groups(network: Network) -> list[Case]:
    edges: dict[str, list[int]] = defaultdict(list)
    for link, names in enumerate(network.details.groups):
        for name in names:
            edges[name] += network.link_edges[link].tolist()
    return [Case(name, failed=tuple(sorted(set(failed)))) for name, failed in edges.items()]


def contenders(numbers: range, rows: Mapping[int, Summary], gap: float) -> list[int]:
    """The failures to study to this gap: those with no row yet, or else those whose bounds are
    wider, and that could be among the worst.

    A failure that strands traffic is known exactly, and leaves its place to another.
    """
    if untried := [number for number in numbers if number not in rows]:
        return untried
    bounds = {
        number: (row.bounds.lower, row.bounds.upper or math.inf)
        for number in numbers
        if (row := rows[number]).stopped == "verdict" and row.bounds.lower
    }
    uppers = sorted(upper for _, upper in bounds.values())
    bar = uppers[WORST - 1] if len(uppers) >= WORST else math.inf
    return [n for n, (lower, upper) in bounds.items() if lower < bar and upper > lower * (1 + gap)]


class IntactNetwork:
    """The network before any failure, with a routing from which every failure begins."""

    def __init__(self, scenario: Scenario, margin: bool | None) -> None:
        self.scenario = for_study(scenario)
        self._router: Router | None = None
        self._best: Routing | None = None  # Once it proves the margin.
        self._may_be_rough = margin is None and not self.scenario.record
        # Under a goal with costs, a failure's cost says more than its margin.
        self.margin = not scenario.goal.optimises if margin is None else margin

    def gaps(self, failures: int) -> tuple[float, ...]:
        """A large study that did not ask for every margin begins with rough bounds."""
        problem = self.scenario.experiment.problem
        work = failures * problem.network.edge_count * len(problem.demands.outbound.origins)
        is_rough = self._may_be_rough and self.margin and work > LARGE_STUDY
        return STAGES if is_rough else (DEFAULT_GAP,)

    def route(self, observer: Observer) -> None:
        """If time runs out, the failures begin from what has been routed by then."""
        if self.scenario.experiment.problem.demands.series:  # Each has its own worst interval.
            return
        control, stop = RunControl(observer), self.scenario.stop
        with suppress(Overdue), control.stopwatch.running(), control.limited(stop.max_seconds):
            solver = solver_for(self.scenario, control)
            self._router, gap = solver.router, RANKING_GAP if self.margin else QUICK_GAP
            solver.to_margin(gap, stop.slack)
            is_proved = self.margin and solver.has_margin(gap, stop.slack)
            if is_proved and not self._router.pricing.stranded:
                self._best = self._router.routing(False)

    def implies(self, case: Case) -> bool:
        """The margin stays as it is if the flow can go round what fails, and fill nothing more."""
        router, best, failed = self._router, self._best, np.array(case.failed or (), int)
        if router is None or best is None or case.sites or self.scenario.record:
            return False
        if best.worst > 1:  # The row lists overloaded edges, which a detour would change.
            return not router.graph.pooled(best.load)[router.graph.edge_resources[failed]].any()
        return best.worst > 0 and can_bypass(router.graph, best, failed)

    def after(self, case: Case | None) -> tuple[Scenario, Router | None]:
        """The scenario under this failure, or else as it is, and a routing to begin from."""
        experiment, router = self.scenario.experiment, self._router
        if case is None:
            return self.scenario, router and router.twin()
        problem = case.applied_to(experiment.problem)
        with section("proof"):
            warm = self.margin and not case.sites
            router = router and router.fork(router.graph.with_problem(problem), warm)
        return replace(self.scenario, experiment=replace(experiment, problem=problem)), router
