"""The scenario's events, checked against its network."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from pdrsim.formats.names import Directory
from pdrsim.problem.events import EVENT_KINDS, Event
from pdrsim.problem.network import Network
from pdrsim.scenario.fields import Field


class EventReader:
    def __init__(self, network: Network) -> None:
        self._network, self._directory = network, Directory(network.vertex_names)

    @cached_property
    def _links(self) -> dict[tuple[int, int], list[list[int]]]:
        """The edges of each link that runs from one vertex to another."""
        links, network = defaultdict(list), self._network
        tails, heads = network.tails.tolist(), network.heads.tolist()
        for edges in network.link_edges.tolist():
            for ends in {(tails[edge], heads[edge]) for edge in edges}:
                links[ends].append(edges)
        return links

    def all(self, field: Field) -> tuple[Event, ...]:
        items = field.items("a list such as [{round: 200, fail: [a, b]}]") if field.given else []
        events = [event for item in items for event in self.read(item)]
        return tuple(sorted(events, key=lambda event: event.round))

    def read(self, field: Field) -> list[Event]:
        field.expect(("round", *EVENT_KINDS, "edge"))
        kinds = [kind for kind in field.value or () if kind in EVENT_KINDS]
        round, events = field["round"].count(), []
        for kind in kinds or [field.one_of(EVENT_KINDS)]:
            if kind == "scale":
                events.append(Event(round, "scale", value=field[kind].number()))
                continue
            if kind == "capacity":
                *ends, capacity = field[kind].items("[source, target, capacity]", (3,))
                value = capacity.number(most=np.inf)
            else:
                ends, value = field[kind].items("[source, target]", (2,)), 0.0
            tail, head = (self._directory.number(end.name(), end.where) for end in ends)
            edges = self._link(field[kind], field["edge"], tail, head)
            events.append(Event(round, str(kind), edges, value))
        return events

    def _link(self, field: Field, chosen: Field, tail: int, head: int) -> tuple[int, ...]:
        network, links = self._network, self._links.get((tail, head), [])
        names = network.vertex_names
        between = f"from {names[tail]} to {names[head]}"
        if not links:
            reached = [names[vertex] for vertex in network.heads[network.tails == tail]]
            choices = (
                f"Its links lead to {', '.join(reached[:12])}" if reached else "No link leaves it"
            )
            raise field.error(f"there is no link {between}. Name one that exists. {choices}.")
        numbers = ", ".join(str(edges[0]) for edges in links[:20])
        if chosen.given:
            number = chosen.count()
            found = number < network.edge_count and network.link_edges[number // len(links[0])]
            if found is False or not any(
                (network.tails[found] == tail) & (network.heads[found] == head)
            ):
                raise chosen.error(f"that edge does not run {between}. Choose from {numbers}.")
            return tuple(found.tolist())
        if len(links) > 1:
            raise field.error(
                f"it is ambiguous, because {len(links)} parallel links run {between}. "
                f"Choose one by adding edge: with one of the numbers {numbers}."
            )
        return tuple(links[0])
