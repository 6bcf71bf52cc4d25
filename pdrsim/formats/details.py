"""What planners know of a link besides: its name, its shared risks and its upgrade cost."""

import re

import numpy as np

from pdrsim.formats.names import name_of
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of
from pdrsim.problem.network import LinkDetails
from pdrsim.support.errors import InputError

# A name is used only if the scenario asks, because many files have one that names nothing.
HEADINGS = {
    "group": ("group", "groups", "srlg", "srlgs", "srg", "riskgroup", "sharedriskgroup", "duct"),
    "upgrade_cost": ("upgradecost", "upgradeprice", "expansioncost"),
    "name": (),
}


def read_details(columns: Columns) -> LinkDetails:
    """By row. A fault that only one study cares about is kept for that study to raise."""
    headings, faults = columns.headings, {}

    def chosen(role: str) -> int | None:
        found = [
            n for n in headings.free() if heading_of(headings.names[n]).joined in HEADINGS[role]
        ]
        if len(found) > 1 and role not in headings.source.columns:
            faults[role] = str(headings.doubt(role, found))
            return None
        if (column := headings.only(role, found)) is not None:
            headings.use(role, column)
        return column

    def texts(role: str) -> list[str]:
        return [] if (column := chosen(role)) is None else list(map(name_of, columns.cells(column)))

    groups = [
        tuple(dict.fromkeys(filter(None, re.split(r"\s*[;|,]\s*", text))))
        for text in texts("group")
    ]
    costs = None
    if (column := chosen("upgrade_cost")) is not None:
        try:
            costs = np.nan_to_num(columns.numbers(column, "upgrade cost"), nan=1)
        except InputError as error:
            faults["upgrade_cost"] = str(error)
    parameters = columns.parameters(headings.source.link_columns)
    return LinkDetails(tuple(texts("name")), tuple(groups), costs, faults, parameters)
