"""The scenario's events, checked against its network."""

import numpy as np

from pdrsim.formats.assembly import Directory
from pdrsim.problem.events import EVENT_KINDS, Event
from pdrsim.scenario.fields import Field


def read_events(field: Field, directory: Directory) -> tuple[Event, ...]:
    items = field.items("a list such as [{round: 200, fail: [a, b]}]") if field.given else []
    events = [event for item in items for event in _read(item, directory)]
    return tuple(sorted(events, key=lambda event: event.round))


def _read(field: Field, directory: Directory) -> list[Event]:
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
        tail, head = (directory.number(end.name(), end.where) for end in ends)
        edges = _link(field[kind], field["edge"], tail, head, directory)
        events.append(Event(round, str(kind), edges, value))
    return events


def _link(
    field: Field, chosen: Field, tail: int, head: int, directory: Directory
) -> tuple[int, ...]:
    network = directory.network
    joining = ((network.tails == tail) & (network.heads == head))[network.link_edges].any(axis=1)
    links = network.link_edges[joining]
    names = [network.vertex_names[vertex] for vertex in (tail, head)]
    between = f"from {names[0]} to {names[1]}"
    if not len(links):
        reached = [network.vertex_names[vertex] for vertex in network.heads[network.tails == tail]]
        choices = f"Its links lead to {', '.join(reached[:12])}" if reached else "No link leaves it"
        raise field.error(f"there is no link {between}. Name one that exists. {choices}.")
    numbers = ", ".join(map(str, links[:, 0]))
    if chosen.given:
        links = links[(links == chosen.count()).any(axis=1)]
        if not len(links):
            raise chosen.error(f"that edge does not run {between}. Choose from {numbers}.")
    if len(links) > 1:
        raise field.error(
            f"it is ambiguous, because {len(links)} parallel links run {between}. "
            f"Choose one by adding edge: with one of the numbers {numbers}."
        )
    return tuple(links[0].tolist())
