"""The only traffic between regions: what each border vertex tells its edges."""

from typing import Any

import numpy as np

from pdrsim.engine.device import Device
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
        for rank in map(int, np.unique(across[across != team.rank])):
            self._sent[rank] = region.vertex_rows[np.unique(near[across == rank])]
            self._ghosts[rank] = region.vertex_rows[np.unique(far[across == rank])]

    def exchange(self, array: Any, first: int = 0, each: int = 1) -> None:
        """Vertex v has `each` rows of the array, from (first + v) × each."""
        device, columns = self._device, self._device.commodities

        def rows(vertices: Array) -> Array:
            return ((first + vertices[:, np.newaxis]) * each + np.arange(each)).ravel()

        outgoing = {rank: device.take(array, rows(sent)) for rank, sent in self._sent.items()}
        incoming = {
            rank: np.empty((len(ghosts) * each, columns), array.dtype)
            for rank, ghosts in self._ghosts.items()
        }
        self._team.swap(outgoing, incoming)
        for rank, values in incoming.items():
            device.put(array, rows(self._ghosts[rank]), values)
