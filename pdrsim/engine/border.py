"""The only traffic between regions: what each border vertex tells its edges."""

from typing import Any

import numpy as np

from pdrsim.engine.device import Device, Shuttle
from pdrsim.engine.region import Region
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team


class Border:
    def __init__(self, region: Region, device: Device, team: Team, of_ports: bool = False) -> None:
        """A border exchanges its vertices' messages, or with `of_ports` those of their ports."""
        self._device, self._team = device, team
        near, far = (
            np.column_stack(ends).ravel()
            for ends in ((region.tails, region.heads), (region.heads, region.tails))
        )
        across = region.owners[region.vertices[far]]
        numbers = region.vertices  # Both ranks list the rows in the order of these.
        if of_ports:
            near, far = np.arange(len(near)), np.arange(len(near)) ^ 1
            numbers = 2 * region.links[near // 2] + near % 2

        def in_order(rows: Array) -> Array:
            return rows[np.unique(numbers[rows], return_index=True)[1]]

        self._sent, self._ghosts = {}, {}
        self._routes: dict[int, list[tuple[Shuttle, dict[int, Array]]]] = {}
        for rank in map(int, np.unique(across[across != team.rank])):
            self._sent[rank] = in_order(near[across == rank])
            self._ghosts[rank] = in_order(far[across == rank])

    def exchange(self, array: Any, first: int = 0) -> None:
        """Vertex or port v has the row first + v. All neighbours' rows travel together."""
        if not self._sent:
            return
        if id(array) not in self._routes:
            sides = self._sent, self._ghosts
            self._routes[id(array)] = [self._route(array, side) for side in sides]
        (leaving, outgoing), (arriving, incoming) = self._routes[id(array)]
        leaving.fetch(first)
        self._team.swap(outgoing, incoming)
        arriving.deliver(first)

    def _route(self, array: Any, side: dict[int, Array]) -> tuple[Shuttle, dict[int, Array]]:
        shuttle = self._device.shuttle(array, np.concatenate(list(side.values())))
        ends = np.cumsum([len(part) for part in side.values()])
        return shuttle, dict(zip(side, np.split(shuttle.buffer, ends[:-1]), strict=True))
