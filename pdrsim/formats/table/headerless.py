"""A list with no header and columns to spare, which can be read in more than one way."""

from pdrsim.formats.coded import values_of
from pdrsim.formats.doubts import Choices
from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known
from pdrsim.formats.table.listing import Listing
from pdrsim.formats.units import is_quantity


def _flaws(listing: Listing, first: int, known: Known) -> float:
    """How many rows look wrong if the source is in this column. Infinite if it cannot be."""
    tails, heads, values = (listing.columns.cells(first + n) for n in range(3))
    pairs = list(zip(map(name_of, tails), map(name_of, heads), strict=True))
    names = {name for pair in pairs for name in pair}
    if "" in names or not all(map(is_quantity, values)):
        return float("inf")
    if listing.role == "demand" and not all(map(known, names)):
        return float("inf")
    if listing.role == "capacity":
        # The two ends of links are drawn from one set of names, which ids and amounts are not.
        starts, ends = ({pair[side] for pair in pairs} for side in (0, 1))
        return sum(a == b for a, b in pairs) + len(starts ^ ends) / 2
    # The columns before the source tell rows for one pair apart.
    earlier = map(listing.columns.cells, range(listing.ends[0], first))
    return sum(a == b for a, b in pairs) + len(pairs) - len(set(zip(pairs, *earlier, strict=True)))


def check_other_readings(listing: Listing, known: Known) -> None:
    source, role, first = listing.source, listing.role, listing.ends[0]
    if any(map(source.columns.get, ("source", "target", role))) or not len(listing.lines):
        return
    width, cells = len(listing.headings.names), listing.columns.cells
    free = (n for n in listing.headings.free() if n > (listing.value or width))
    spare = [n for n in free if all(map(is_quantity, values_of(cells(n))))]
    if not spare or listing.split_values:
        return

    def reading(start: int, value: int) -> Choices:
        places = dict(zip(("source", "target", role), (start, start + 1, value), strict=True))
        title = f"For columns {start + 1}, {start + 2} and {value + 1}"
        return {title: {"columns": {key: f"column {n + 1}" for key, n in places.items()}}}

    ours = _flaws(listing, first, known)
    flaws, other = min((_flaws(listing, n - 2, known), n - 2) for n in spare)
    # A few links are no evidence, since small capacities look like the names of vertices.
    if flaws <= ours < float("inf") or flaws < ours if role == "demand" else 2 * flaws + 1 < ours:
        source.doubt(
            f"it has no header, and {width} columns. The source, target and {role} could be the "
            "first three, or follow a time or an id.",
            {**reading(first, first + 2), **reading(other, other + 2)},
        )
    elif role == "demand":
        source.doubt(
            f"it has no header, and the demand could be in column {first + 3} or {spare[-1] + 1}.",
            {**reading(first, first + 2), **reading(first, spare[-1])},
        )
