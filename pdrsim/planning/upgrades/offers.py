"""What an upgrade can buy for each link: whole modules, or any amount, up to a ceiling."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pdrsim.planning.upgrades.integers import minimise
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted

ROUNDING = 1 + 1e-9  # Three modules of 0.1 still fit under a ceiling of 0.3.


@dataclass(frozen=True)
class Offers:
    """The first four arrays go by offer. A plan is a count of each offer."""

    links: Array
    sizes: Array
    prices: Array
    whole: Array  # Where this is False, the count may be any fraction.
    room: Array  # By link, this is the most that can be added.
    assumed: list[str]
    is_priced: bool  # If the input has no prices at all, each unit of capacity counts 1.
    usable: Array  # By link. Sizes and room are this share of the capacity that is installed.

    def added(self, counts: Array) -> Array:
        """By link."""
        return np.bincount(self.links, counts * self.sizes, len(self.room))

    @cached_property
    def unit_prices(self) -> Array:
        """By link, the least price of a unit of capacity."""
        least = np.full(len(self.room), math.inf)
        np.minimum.at(least, self.links, self.prices / self.sizes)
        return np.where(np.isfinite(least), least, 0)


def offers_of(problem: Problem) -> Offers:
    details = problem.network.details
    if fault := "\n".join(filter(None, map(details.faults.get, ("upgrade", "price")))):
        raise InputError(fault)
    present = _present(problem)
    blank = np.full(len(present), np.nan)
    unit_prices = blank if details.upgrade_costs is None else details.upgrade_costs
    usable = np.ones(len(present)) if details.usable is None else details.usable
    ceilings = blank if details.ceilings is None else details.ceilings
    room = np.where(np.isfinite(ceilings), ceilings, math.inf)
    room = np.maximum(room - np.where(np.isfinite(present), present / usable, 0), 0)
    rows = list[tuple[int, float, float, bool]]()
    for link, unit_price in enumerate(unit_prices.tolist()):
        modules = _modules_of(problem, details, link)
        if is_whole := bool(modules) or details.only_modules:
            modules = [module for module in modules if module.size <= room[link] * ROUNDING]
            room[link] = _most_within(tuple(module.size for module in modules), room[link])
        elif room[link]:
            modules = [Module(1.0, math.nan)]
        for size, price in modules:
            rows.append((link, size, size * unit_price if math.isnan(price) else price, is_whole))
    numbers, sizes, prices, whole = np.array(rows, float).reshape(-1, 4).T
    links, assumed = numbers.astype(np.int64), []
    is_priced = _is_priced(problem, links, prices)
    if whole.any() and (unsized := len(whole) - int(whole.sum())):
        assumed.append(f"any amount can be bought on {counted(unsized, 'link')} with no module")
    prices[np.isnan(prices)] = sizes[np.isnan(prices)]
    return Offers(
        links, sizes * usable[links], prices, whole > 0, room * usable, assumed, is_priced, usable
    )


def _is_priced(problem: Problem, links: Array, prices: Array) -> bool:
    """Either every offer has a price, or none has."""
    is_blank = np.isnan(prices)
    if is_blank.all():
        return False
    if len(lacking := np.unique(links[is_blank & np.isfinite(_present(problem)[links])])):
        name = problem.network.link_name(problem.network.link_edges[lacking[0], 0])
        raise InputError(
            f"No price is given for {counted(len(lacking), 'link')}, such as {name}, though others "
            "have one. Give each a price, or its present capacity as its max_capacity.\n"
            "  To plan the least capacity, add this under network: "
            "columns: {upgrade_cost: false, module_cost: false}"
        )
    return True


def _present(problem: Problem) -> Array:
    return problem.rated[problem.network.link_edges].max(axis=1, initial=0)


def _modules_of(problem: Problem, details: LinkDetails, link: int) -> list[Module]:
    own = details.modules[link] if details.modules else ()
    if own and not math.isnan(own[0].size):
        return list(own)
    prices = [module.price for module in own] or [math.nan] * len(details.usual_sizes)
    if len(prices) != len(details.usual_sizes):
        name = problem.network.link_name(problem.network.link_edges[link, 0])
        raise InputError(
            f"The link {name} has {counted(len(prices), 'price')} under module_cost, but "
            f"{counted(len(details.usual_sizes), 'size')} of module. Give a size for each price, "
            "in a column called module or with network.module."
        )
    return list(map(Module, details.usual_sizes, prices))


@cache
def _most_within(sizes: tuple[float, ...], room: float) -> float:
    """The greatest capacity that whole modules add up to, without passing the ceiling."""
    if not sizes or math.isinf(room):
        return room if sizes else 0.0
    if len(sizes) == 1:
        return sizes[0] * math.floor(room * ROUNDING / sizes[0])
    from scipy.sparse import csr_array

    scaled, most = np.array(sizes) / min(sizes), np.array([room * ROUNDING / min(sizes)])
    found = minimise(-scaled, scaled > 0, csr_array([scaled]), 0 * most, most, mip_rel_gap=0.0)
    assert found.values is not None
    return float(found.values @ sizes)
