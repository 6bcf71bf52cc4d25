"""Put the flow between strongly connected components right, before the trees do the rest."""

from typing import Any

import numpy as np

from pdrsim.engine.device import Device
from pdrsim.engine.kernels.trees import Components, Incidence, Slab
from pdrsim.proofs.condensation import Condensation
from pdrsim.proofs.walks import add_up, by_levels, in_one_piece, walk
from pdrsim.support.arrays import Array, group
from pdrsim.support.team import Team


class ComponentBalance:
    def __init__(
        self, graph: Condensation, device: Device, team: Team, vertices: Incidence, spans: Array
    ) -> None:
        """`spans` is the host's copy of the vertices' `supply_span`."""
        self._graph, self._device, self._team = graph, device, team
        vertex_start, members = group(graph.component, graph.count)
        self._spans, self._component_of_span = spans[members], graph.component[members]
        self._components = vertices._replace(
            start=device.send(np.zeros(2 * graph.count + 1, np.int64)),
            vertex_start=device.send(vertex_start),
        )
        self._origins = device.send(graph.origins)
        self._depths = graph.depths() if device.walks_in_stages else None

    def balance(self, slab: Slab, crossings: Array, grades: Array, rows: tuple[Any, ...]) -> None:
        """Change the flow of these crossings, which are the first rows of the slab's copies.

        `grades` goes by edge. `rows` are three arrays to work in, with a row for each component.
        """
        graph, device, send = self._graph, self._device, self._device.send
        upstream, downstream = graph.upstream[crossings], graph.downstream[crossings]
        in_start, _ = group(downstream, graph.count)
        widest_last = np.lexsort(
            (grades[graph.pairs[graph.crossing_pairs[crossings], 0]], downstream)
        )
        out_start, outs = group(upstream, graph.count)
        lists = in_start, widest_last, out_start, outs, upstream
        parts = Components(*map(send, lists), self._origins, *rows)  # type: ignore[call-arg]

        # Only a component that receives flow is balanced, so the others' supplies are skipped.
        receives = np.diff(in_start) > 0
        spans = self._spans * receives[self._component_of_span, np.newaxis]
        supplies = self._components._replace(supply_span=send(spans))
        size = graph.count * slab.width
        device.prove("find_errors", graph.count, size, slab, supplies, parts.supply)
        add_up(device, self._team, parts.supply)

        touched = np.flatnonzero(receives | (np.diff(out_start) > 0))
        if self._depths is None:
            downwards, upwards = in_one_piece(touched[::-1]), in_one_piece(touched)
        else:
            depths = self._depths[touched]
            downwards, upwards = (
                by_levels(touched, depths.max() - depths),
                by_levels(touched, depths),
            )
        walk(device, "follow_origins", slab, downwards, parts)
        walk(device, "meet_needs", slab, upwards, parts)
