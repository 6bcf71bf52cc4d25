"""One agent's round as text: what it heard, and what it did."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned
from pdrsim.trajectory.inspection import Figures
from pdrsim.views.scene import HEADROOM, NEARLY_FULL

MOST_COMMODITIES, MOST_EDGES, MOST_ENTRIES, WIDTH = 12, 24, 16, 100


def vertex_text(figures: Figures) -> str:
    columns = {
        "Supply": figures["supply"],
        "+ Inflow": figures["inflow"],
        "− Outflow": figures["outflow"],
        "= Imbalance": figures["imbalance"],
        "Height": figures["height"],
    }
    if _own_message(figures):
        columns[figures["message_is"].capitalize()] = figures["message"]
    columns |= _further_rows(_rows(figures, "vertex", figures["state"]), columns)
    edges = [
        [edge["name"], *(f"{edge[key]:.6g}" for key in ("load", "capacity", "congestion"))]
        for edge in sorted(figures["edges"], key=lambda edge: -edge["congestion"])[:MOST_EDGES]
    ]
    return _page(
        figures,
        f"The vertex {figures['vertex']} after round {figures['round']:,}",
        _state_notes(figures) + _headroom_at_edges(figures),
        _table(figures, columns, np.abs(figures["imbalance"]), "furthest from balance"),
        aligned([["Edge", "Load", "Capacity", "Congestion"], *edges], "<>>>"),
    )


def edge_text(figures: Figures) -> str:
    round, flow = figures["round"], np.array(figures["flow"])
    facts = [
        f"{key.capitalize()} {_change(figures[key + '_before'], figures[key])}"
        for key in ("load", "congestion")
    ]
    facts += [
        f"{k.capitalize()} {figures[k]:.6g}"
        for k in ("capacity", "cost", "rate")
        if figures[k] is not None
    ]
    notes = [
        ". ".join(facts) + ".",
        *_headroom(figures),
        *_delivery(figures),
        *_state_notes(figures),
    ]
    before = np.array(figures["flow_before"] or 0.0 * flow)
    columns = {
        "Flow before": figures["flow_before"],
        "Tail height": figures["tail_height"],
        "Head height": figures["head_height"],
        "Potential difference": figures["potential_difference"],
    }
    messages = zip(figures["tail_message"] or (), figures["head_message"] or (), strict=True)
    heard = [at_tail - at_head for at_tail, at_head in messages]
    if _own_message(figures) or figures["events"] or _delivery(figures):
        columns[f"Heard drop in {figures['message_is']}"] = heard
    if figures["tail_message"] is None:
        for end in ("tail", "head"):
            rows = _rows(figures, "vertex", told := figures[f"{end}_state"] or {})
            notes += _numbers(f"From {figures[end]} it heard", told, rows)
            columns |= _further_rows({f"{end}.{name}": row for name, row in rows.items()}, columns)
    if figures["push"]:
        wanted = np.add(figures["net_before"], figures["push"])
        held = np.maximum(wanted, 0) - flow
        held[np.abs(held) < 1e-5 * (np.abs(figures["push"]) + flow)] = 0  # Rounding.
        opposite = np.maximum(-np.array(figures["net_before"]), 0)
        columns |= {"Flow against": opposite.any() and opposite.tolist(), "Push": figures["push"]}
        columns["Held back"] = held.tolist()
        reach = figures["reach"]
        if isinstance(reach, list):
            columns, reach = columns | {"Reach": reach}, "the reach"
        else:
            reach = f"{reach:.6g}"
        notes.append(
            f"Push = {reach} × the drop in {figures['message_is']}. The new flow is "
            f"the flow before{', less any against it,' * bool(opposite.any())} plus the push, less "
            "what is held back, and at least 0."
        )
    return _page(
        figures,
        f"The edge {figures['tail']} → {figures['head']} (number {figures['edge']}) in round "
        f"{round:,}",
        notes,
        _table(
            figures,
            columns | {"Flow": figures["flow"]} | _rows(figures, "edge", figures["state"]),
            np.abs(flow - before) + 1e-9 * flow,
            "that moved most",
        ),
    )


def _rows(figures: Figures, side: str, state: Figures) -> Figures:
    """The state that has a value for each commodity."""
    arrays = figures["arrays"][side]
    return {
        name: row for name, row in state.items() if isinstance(row, list) and name not in arrays
    }


def _further_rows(rows: Figures, columns: Figures) -> Figures:
    """Those that the table does not have already."""
    shown = {heading.lower().replace(" ", "_"): row for heading, row in columns.items()}
    return {n: row for n, row in rows.items() if shown.get(n.lower().replace(".", "_")) != row}


def _numbers(opening: str, state: Figures, rows: Figures) -> list[str]:
    """A sentence with the state that is known, and is not among the table's rows."""
    listed = [f"{n} = {_text(v)}" for n, v in state.items() if v is not None and n not in rows]
    return [f"{opening} {', '.join(listed)}."] if listed else []


def _text(value: float | list[float]) -> str:
    if isinstance(value, list):
        rest = ["..."] if len(value) > MOST_ENTRIES else []
        return f"[{', '.join([*map(_text, value[:MOST_ENTRIES]), *rest])}]"
    return f"{value:.6g}" if type(value) is float else str(value)


def _state_notes(figures: Figures) -> list[str]:
    state, side = figures["state"], "vertex" if "vertex" in figures else "edge"
    unknown = [name for name, value in state.items() if value is None]
    notes = _numbers("Its state after the round is", state, _rows(figures, side, state))
    return notes + [f"Its {' and '.join(unknown)} would need --trust."] * bool(unknown)


def _headroom(figures: Figures) -> list[str]:
    if headroom := figures["headroom"]:
        capacity = figures["capacity"]
        return [
            f"It keeps a headroom of {headroom:.4g}, or {headroom / capacity:.1%} of its capacity, "
            f"for the last of the traffic. So it aims at a load of {capacity - headroom:.6g}, and "
            "its congestion is what holds it to that."
        ]
    return [] if figures["awake"] is not None else _headroom_at_edges(figures)


def _headroom_at_edges(figures: Figures) -> list[str]:
    edges = figures.get("edges", [figures])
    spare = (
        edge["congestion"] > 0 and edge["load"] < NEARLY_FULL * edge["capacity"] for edge in edges
    )
    return [HEADROOM] if figures["keeps_headroom"] and any(spare) else []


def _own_message(figures: Figures) -> bool:
    return figures["message_is"] not in ("height", "imbalance")


def _change(before: float | None, now: float) -> str:
    return f"{now:.6g}" if before in (None, now) else f"{before:.6g} → {now:.6g}"


def _delivery(figures: Figures) -> list[str]:
    if figures["awake"] is None:
        return ["What it heard needs --trust."] * bool(figures["round"])
    if not figures["awake"]:
        return ["It slept through this round."]
    ages = {figures[end]: figures[f"{end}_age"] for end in ("tail", "head")}
    return [
        f"The message from {name} was {counted(age, 'round') if age else 'many rounds'} old."
        for name, age in ages.items()
        if age != 0
    ] + [
        f"What {figures[end]} told was multiplied by {factor:g}."
        for end in ("tail", "head")
        if (factor := figures[f"{end}_distortion"]) != 1
    ]


def _table(
    figures: Figures, columns: Mapping[str, Sequence[float] | None], interest: np.ndarray, why: str
) -> list[str]:
    columns, names = (
        {key: values for key, values in columns.items() if values},
        figures["commodities"],
    )
    shown = np.argsort(-interest, kind="stable")[:MOST_COMMODITIES]
    rows = [
        [names[c], *(f"{values[c] + 0:.6g}" for values in columns.values() if values)]
        for c in shown
    ]
    headings = [
        ["", *textwrap.wrap(key, max(11, len(key) // 2 + 3), break_long_words=False)][-2:]
        for key in columns
    ]
    top = [["", *(first for first, _ in headings)], ["Commodity", *(last for _, last in headings)]]
    rest = f"These are the {len(shown)} of {len(names):,} commodities {why}. --json has all."
    lines = aligned([*top, *rows], "<" + ">" * len(columns))
    return [*filter(None, lines), *[rest] * (len(shown) < len(names))]


def _page(figures: Figures, title: str, notes: list[str], *tables: list[str]) -> str:
    notes = [f"Just before it, {event}." for event in figures["events"][:5]] + notes
    rule = f"Under {figures['rule']}: {figures['explanation']}"
    words = [
        line
        for note in (title + ".", *notes, rule)
        for line in textwrap.wrap(printable(note), WIDTH)
    ]
    return "\n\n".join("\n".join(lines) for lines in (words, *tables))
