"""One agent's round as text: what it heard, and what it did."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from pdrsim.support.errors import counted, printable
from pdrsim.support.wording import aligned
from pdrsim.trajectory.inspection import Figures

MOST_COMMODITIES, MOST_EDGES, WIDTH = 12, 24, 100


def vertex_text(figures: Figures) -> str:
    columns = {
        "Supply": figures["supply"],
        "+ Inflow": figures["inflow"],
        "− Outflow": figures["outflow"],
        "= Imbalance": figures["imbalance"],
        "Height": figures["height"],
        figures["message_is"].capitalize(): _own_message(figures) and figures["message"],
    }
    columns |= _further_rows(figures["state"], columns)
    edges = [
        [edge["name"], *(f"{edge[key]:.6g}" for key in ("load", "capacity", "congestion"))]
        for edge in sorted(figures["edges"], key=lambda edge: -edge["congestion"])[:MOST_EDGES]
    ]
    return _page(
        figures,
        f"The vertex {figures['vertex']} after round {figures['round']:,}",
        _state_notes(figures),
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
    notes = [". ".join(facts) + ".", *_delivery(figures), *_state_notes(figures)]
    before = np.array(figures["flow_before"] or 0.0 * flow)
    columns = {
        "Flow before": figures["flow_before"],
        "Tail height": figures["tail_height"],
        "Head height": figures["head_height"],
        "Potential difference": figures["potential_difference"],
    }
    heard = (
        figures["tail_message"]
        and np.subtract(figures["tail_message"], figures["head_message"]).tolist()
    )
    if _own_message(figures) or figures["events"] or _delivery(figures):
        columns[f"Heard drop in {figures['message_is']}"] = heard
    if figures["tail_message"] is None:
        for end in ("tail", "head"):
            told = (figures[f"{end}_state"] or {}).items()
            notes += _numbers(f"From {figures[end]} it heard", dict(told))
            columns |= _further_rows({f"{end}.{name}": row for name, row in told}, columns)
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
            columns | {"Flow": figures["flow"]} | _further_rows(figures["state"], {}),
            np.abs(flow - before) + 1e-9 * flow,
            "that moved most",
        ),
    )


def _further_rows(state: Figures, columns: Figures) -> Figures:
    """The rows among the state, apart from those that the table has already."""
    shown = {heading.lower().replace(" ", "_"): row for heading, row in columns.items()}
    rows = {name: row for name, row in state.items() if isinstance(row, list)}
    return {n: row for n, row in rows.items() if shown.get(n.lower().replace(".", "_")) != row}


def _numbers(opening: str, state: Figures) -> list[str]:
    numbers = {name: value for name, value in state.items() if isinstance(value, int | float)}
    listed = (f"{n} = {v:.6g}" if type(v) is float else f"{n} = {v}" for n, v in numbers.items())
    return [f"{opening} {', '.join(listed)}."] * bool(numbers)


def _state_notes(figures: Figures) -> list[str]:
    unknown = [name for name, value in figures["state"].items() if value is None]
    notes = _numbers("Its state after the round is", figures["state"])
    return notes + [f"Its {' and '.join(unknown)} would need --trust."] * bool(unknown)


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
