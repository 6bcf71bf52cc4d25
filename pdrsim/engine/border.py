"""The only traffic between regions: what each border vertex tells its edges."""

from typing import Any

import numpy as np

from pdrsim.engine.device import Device, Shuttle
from pdrsim.engine.region import Region
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team


class Border:
    def __init__(self, region: Region, device: Device, team: Team) -> None:
        self._device, self._team = device, team
        near = region.vertices[np.concatenate([region.tails, region.heads])]
        far = region.vertices[np.concatenate([region.heads, region.tails])]
        across = region.owners[far]
        self._sent, self._ghosts = {}, {}
        self._routes: dict[int, list[tuple[Shuttle, dict[int, Array]]]] = {}
        for rank in map(int, np.unique(across[across != team.rank])):
            self._sent[rank] = region.vertex_rows[np.unique(near[across == rank])]
            self._ghosts[rank] = region.vertex_rows[np.unique(far[across == rank])]

    def exchange(self, array: Any, first: int = 0) -> None:
        """Vertex v has the row first + v. All neighbours' rows leave the device together, and
        arrive together."""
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
