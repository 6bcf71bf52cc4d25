"""How the kernels of engine/kernels/trees.py are launched: in what order, and on what ranks."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pdrsim.engine.device import Device
from pdrsim.engine.kernels.trees import Slab, Walk
from pdrsim.proofs.paths.components import paths_in_stages
from pdrsim.support.arrays import Array, group
from pdrsim.support.team import Team


class Stages(NamedTuple):
    """An order of items, cut into pieces. The pieces of one stage can be walked in parallel."""

    order: Array
    piece_start: Array
    stage_start: Array


def in_one_piece(order: Array) -> Stages:
    return Stages(np.ascontiguousarray(order), np.array([0, len(order)]), np.arange(2))


def by_levels(items: Array, levels: Array) -> Stages:
    """Each item is a piece of its own, and each level a stage."""
    stage_start, order = group(levels, levels.max() + 1)
    return Stages(items[order], np.arange(len(items) + 1), stage_start)


def subtrees_first(device: Device, order: Array, parent: Array) -> Stages:
    """`order` has each vertex after its parent. A root has no edge, so it needs no sum."""
    if device.walks_in_stages:
        return Stages(*paths_in_stages(order, parent))
    return in_one_piece(order[parent[order] != order][::-1])


def walk(device: Device, kernel: str, slab: Slab, stages: Stages, *arguments: Any) -> None:
    columns = device.columns_at_once(slab.width, len(stages.order))
    pieces = device.send(stages.order), device.send(stages.piece_start)
    size = len(stages.order) * slab.width
    for first, last in pairwise(stages.stage_start.tolist()):
        items = (last - first) * -(-slab.width // columns)
        device.prove(kernel, items, size, slab, Walk(*pieces, first, columns), *arguments)


def add_up(device: Device, team: Team, array: Any) -> None:
    """Sum the array over the ranks, which spares them exchanging the whole flow."""
    if team.size > 1:
        device.send(np.sum(team.share(device.receive(array)), axis=0), array)
