"""What can fail: links, pairs, vertices, sites or shared-risk groups, alone or two at once."""

import itertools
import math
from collections import defaultdict

import numpy as np

from pdrsim.inputs.scenario.fields import Field
from pdrsim.problem.network import Network
from pdrsim.simulation.cases import Case, require_few
from pdrsim.support.arrays import Array, group, number_by_appearance
from pdrsim.support.errors import InputError

FAILURES = ("edge", "pair", "vertex", "site", "group")


def failure_cases(network: Network, of: object = None, depth: object = 1) -> list[Case]:
    """Unless `of` chooses, each link fails, and so does each shared-risk group."""
    if of is None:
        singles = _singles(network, "edge") + _groups(network)
    else:
        singles = _singles(network, Field(of, "of", "sweep").choice(FAILURES))
    count = Field(depth, "depth", "sweep").number(least=1, most=2, whole=True)
    require_few(math.comb(len(singles), count), "Study a smaller part of the network.")
    return singles if count == 1 else [_both(*two) for two in itertools.combinations(singles, 2)]


def require_each_failure(of: object, each_failure: bool) -> None:
    if of is not None and not each_failure:
        raise InputError("--of says what fails. Add --each-failure.")


def _link_failures(network: Network, links: Array) -> list[Case]:
    return [
        Case(network.link_name(edges[0]), failed=tuple(edges))
        for edges in network.link_edges[links].tolist()
    ]


def _both(first: Case, second: Case) -> Case:
    failed = tuple(sorted({*(first.failed or ()), *(second.failed or ())}))
    return Case(
        f"{first.label} and {second.label}", failed=failed, sites=first.sites + second.sites
    )


def _members(keys: Array, count: int) -> list[Array]:
    start, members = group(keys, count)
    return [members[first:last] for first, last in itertools.pairwise(start)]


def _singles(network: Network, of: str) -> list[Case]:
    tails, heads = network.tails, network.heads
    if of == "group":
        return _groups_and_lone_links(network)
    if of in ("vertex", "site"):
        touching = _members(np.concatenate([tails, heads]), network.vertex_count)
        return [
            Case(
                name,
                failed=tuple(np.unique(ends % max(len(tails), 1)).tolist()),
                sites=(vertex,) * (of == "site"),
            )
            for vertex, (name, ends) in enumerate(zip(network.vertex_names, touching, strict=True))
        ]
    if of == "edge":
        return _link_failures(network, np.arange(len(network.link_edges)))
    ends = np.minimum(tails, heads) * network.vertex_count + np.maximum(tails, heads)
    pairs, first = number_by_appearance(ends)
    return [
        Case(network.edge_name(e[0], True), failed=tuple(e.tolist()))
        for e in _members(pairs, len(first))
    ]


def _groups(network: Network) -> list[Case]:
    edges: dict[str, list[int]] = defaultdict(list)
    for link, names in enumerate(network.details.groups):
        for name in names:
            edges[name] += network.link_edges[link].tolist()
    return [Case(name, failed=tuple(sorted(set(failed)))) for name, failed in edges.items()]


def _groups_and_lone_links(network: Network) -> list[Case]:
    """A link with no group is a group by itself."""
    if not (groups := _groups(network)):
        raise InputError(
            "--of group: no link is in a shared-risk group. Give the links a column called group, "
            "or name one with network.columns: {group: ...}."
        )
    alone = np.flatnonzero([not names for names in network.details.groups])
    return groups + _link_failures(network, alone)
