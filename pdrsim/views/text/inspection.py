"""One agent's round as text: what it heard, and what it did."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.support.arrays import Array
from pdrsim.support.wording import aligned, counted, printable
from pdrsim.trajectory.inspection import Figures
from pdrsim.views.scene import HEADROOM, NEARLY_FULL
from pdrsim.views.text import TextColumn, table_lines

MOST_COMMODITIES, MOST_EDGES, MOST_ENTRIES, WIDTH = 12, 24, 16, 100
PLAIN_MESSAGES = ("height", "imbalance")  # A table has these anyway.
ZONE = (
    "It is a zone, so it has a leaving half and an arriving half. A commodity's row is of the half "
    "that it names. State that is not by commodity is the leaving half's."
)
SHARED = (
    "Its link is shared. The heights are of the link's two ends, but the edge leads to a helper "
    "vertex within the link, so it hears that helper and not {head}."
)


def vertex_text(figures: Figures) -> str:
    zone = figures["zone"] or {}
    columns = {
        "Half": zone.get("half"),
        "Asked": None if figures["asked"] == figures["supply"] else figures["asked"],
        "Supply": figures["supply"],
        "+ Inflow": figures["inflow"],
        "− Outflow": figures["outflow"],
        "= Imbalance": figures["imbalance"],
        "Flow at other half": zone.get("flow_at_other_half"),
        "Height": figures["height"],
    }
    if figures["message_is"] not in PLAIN_MESSAGES:
        columns[figures["message_is"].capitalize()] = figures["message"]
    rows, notes = _own_state(figures, "vertex")
    order = np.argsort(-np.abs(figures["imbalance"]), kind="stable")
    return _page(
        figures,
        f"The vertex {figures['vertex']} after round {figures['round']:,}.",
        ([ZONE] if zone else []) + notes + _headroom_at(figures["edges"], figures),
        _by_commodity(figures, _with_rows(columns, rows), order, "furthest from balance"),
        table_lines(_edges_table(figures, order)),
    )


def _edges_table(figures: Figures, order: Array) -> Iterator[TextColumn]:
    """A vertex's edges and ports. A port's row is shown for the first commodity in `order`."""
    edges = sorted(figures["edges"], key=lambda edge: -edge["congestion"])[:MOST_EDGES]
    yield TextColumn("Edge", [edge["name"] for edge in edges], "<")
    for key in ("load", "capacity", "congestion"):
        yield TextColumn(key.capitalize(), [_text(edge[key]) for edge in edges])
    for name in edges[0]["port"] if edges else ():
        title, values = f"port.{name}", [edge["port"][name] for edge in edges]
        if values[0] and _is_row(f"tail_{name}", values[0], figures["arrays"]["edge"]):
            title += f" ({figures['commodities'][order[0]]})"
            values = [row[order[0]] for row in values]
        yield TextColumn(title, ["needs --trust" if v is None else _text(v) for v in values])


def edge_text(figures: Figures) -> str:
    flow, delivery = np.array(figures["flow"]), _delivery(figures)
    rows, state_notes = _own_state(figures, "edge")
    notes = [_facts(figures), *_ends(figures), *_headroom(figures), *delivery, *state_notes]
    keys = "flow_before", "tail_height", "head_height", "potential_difference"
    columns = {key.replace("_", " ").capitalize(): figures[key] for key in keys}
    if figures["tail_message"] is None:
        for end in ("tail", "head"):
            told, single = _split(figures[f"{end}_state"] or {}, figures["arrays"]["vertex"])
            columns = _with_rows(columns, {f"{end}.{name}": row for name, row in told.items()})
            if single:
                notes.append(f"From {_teller(figures, end)} it heard {single}.")
    elif figures["message_is"] not in PLAIN_MESSAGES or figures["events"] or delivery:
        drop = np.subtract(figures["tail_message"], figures["head_message"])
        columns[f"Heard drop in {figures['message_is']}"] = drop.tolist()
    if figures["push"]:
        terms, formula = _push(figures, flow)
        columns |= terms
        notes.append(formula)
    moves = np.abs(flow - (figures["flow_before"] or 0.0)) + 1e-9 * flow
    columns |= {"Flow": figures["flow"]} | rows
    edge = f"{figures['tail']} → {figures['head']} (number {figures['edge']})"
    table = _by_commodity(figures, columns, np.argsort(-moves, kind="stable"), "that moved most")
    return _page(figures, f"The edge {edge} in round {figures['round']:,}.", notes, table)


def _ends(figures: Figures) -> Iterator[str]:
    if figures["round"] and figures["potential_difference"] is None:
        yield "A zone's heights would need --trust."
    if figures["round"] and figures["shared"]:
        yield SHARED.format(head=figures["head"])


def _teller(figures: Figures, end: str) -> str:
    return "the link's helper" if figures["shared"] and end == "head" else figures[end]


def _facts(figures: Figures) -> str:
    facts = []
    for key in ("load", "congestion", "capacity", "cost", "rate"):
        before, now = figures.get(f"{key}_before"), figures[key]
        if now is not None:
            change = "" if before in (None, now) else f"{before:.6g} → "
            facts.append(f"{key.capitalize()} {change}{now:.6g}.")
    return " ".join(facts)


def _push(figures: Figures, flow: Array) -> tuple[Figures, str]:
    """The columns that lead from the flow before to the new one, and a note with the formula."""
    push, net, reach = np.array(figures["push"]), np.array(figures["net_before"]), figures["reach"]
    held = np.maximum(net + push, 0) - flow
    held[np.abs(held) < 1e-5 * (np.abs(push) + flow)] = 0  # Rounding.
    against = np.maximum(-net, 0).tolist() if (net < 0).any() else None
    columns = {"Flow against": against, "Push": figures["push"], "Held back": held.tolist()}
    if isinstance(reach, list):
        columns["Reach"], reach = reach, "the reach"
    return columns, (
        f"Push = {_text(reach)} × the drop in {figures['message_is']}. The new flow is the flow "
        f"before{', less any against it,' if against else ''} plus the push, less what is held "
        "back, and at least 0."
    )


def _is_row(name: str, value: Any, arrays: list[str]) -> bool:
    return isinstance(value, list) and name not in arrays


def _split(state: Figures, arrays: list[str]) -> tuple[Figures, str]:
    """The state that has a value for each commodity, and in words the rest that is known."""
    rows = {name: value for name, value in state.items() if _is_row(name, value, arrays)}
    rest = (f"{n} = {_text(v)}" for n, v in state.items() if v is not None and n not in rows)
    return rows, ", ".join(rest)


def _own_state(figures: Figures, side: str) -> tuple[Figures, list[str]]:
    """The agent's rows, and notes on the rest of its state."""
    rows, single = _split(figures["state"], figures["arrays"][side])
    notes = [f"Its state after the round is {single}."] if single else []
    if unknown := [name for name, value in figures["state"].items() if value is None]:
        notes.append(f"Its {' and '.join(unknown)} would need --trust.")
    return rows, notes


def _with_rows(columns: Figures, rows: Figures) -> Figures:
    """Add the rows of state that the table does not have already."""
    shown = {heading.lower().replace(" ", "_"): row for heading, row in columns.items()}
    return columns | {n: r for n, r in rows.items() if shown.get(n.lower().replace(".", "_")) != r}


def _text(value: Any) -> str:
    if isinstance(value, list):
        rest = ["..."] if len(value) > MOST_ENTRIES else []
        return f"[{', '.join([*map(_text, value[:MOST_ENTRIES]), *rest])}]"
    return f"{value + 0:.6g}" if isinstance(value, float) else str(value)  # −0 + 0 is 0.


def _headroom(figures: Figures) -> list[str]:
    if headroom := figures["headroom"]:
        capacity = figures["capacity"]
        return [
            f"It keeps a headroom of {headroom:.4g}, or {headroom / capacity:.1%} of its capacity, "
            f"for the last of the traffic. So it aims at a load of {capacity - headroom:.6g}, and "
            "its congestion is what holds it to that."
        ]
    return _headroom_at([figures], figures) if figures["awake"] is None else []


def _headroom_at(edges: list[Figures], figures: Figures) -> list[str]:
    spare = (e["congestion"] > 0 and e["load"] < NEARLY_FULL * e["capacity"] for e in edges)
    return [HEADROOM] if figures["keeps_headroom"] and any(spare) else []


def _delivery(figures: Figures) -> list[str]:
    """Notes on an edge's messages, unless they came at once and as they were told."""
    if figures["awake"] is None:
        return ["What it heard needs --trust."] if figures["round"] else []
    if not figures["awake"]:
        return ["It slept through this round."]
    notes = []
    for end in ("tail", "head"):
        if (age := figures[f"{end}_age"]) != 0:
            rounds = counted(age, "round") if age else "many rounds"
            notes.append(f"The message from {_teller(figures, end)} was {rounds} old.")
        if (factor := figures[f"{end}_distortion"]) != 1:
            notes.append(f"What {_teller(figures, end)} told was multiplied by {factor:g}.")
    return notes


def _by_commodity(figures: Figures, columns: Figures, order: Array, why: str) -> list[str]:
    """The first commodities in `order`. A long heading takes two lines."""
    names, shown = figures["commodities"], order[:MOST_COMMODITIES]
    table = [["", "Commodity", *(names[k] for k in shown)]]
    for title, values in columns.items():
        if values:
            lines = textwrap.wrap(title, max(11, len(title) // 2 + 3), break_long_words=False)
            heading = lines[-2:] if len(lines) > 1 else ["", *lines]
            table.append([*heading, *(_text(values[k]) for k in shown)])
    lines = aligned(list(zip(*table, strict=True)), "<".ljust(len(table), ">"))
    if len(shown) < len(names):
        count = f"{len(shown)} of {len(names):,}"
        lines.append(f"These are the {count} commodities {why}. --json has all.")
    return list(filter(None, lines))


def _page(figures: Figures, title: str, notes: list[str], *tables: list[str]) -> str:
    events = [f"Just before it, {event}." for event in figures["events"][:5]]
    notes = [title, *events, *notes, f"Under {figures['rule']}: {figures['explanation']}"]
    words = [textwrap.fill(printable(note), WIDTH) for note in notes]
    return "\n\n".join("\n".join(lines) for lines in (words, *tables))
