"""What `pdrsim check` prints."""

from pdrsim.inputs.check import Check
from pdrsim.support.errors import counted, printable, quote


def check_text(check: Check) -> str:
    network = check.problem.network
    lines = []
    for reading in check.readings:
        rows = [("Used", reading.columns), ("Not used", ", ".join(map(quote, reading.unused)))]
        rows += [("Note", note) for note in reading.notes if note not in reading.source.assumed]
        lines += [f"{reading.title}: {reading.found}"]
        lines += [f"  {label:<15} {text}" for label, text in rows if text]
    capacity = f"{check.total_capacity:,.10g} on {counted(network.edge_count, 'edge')}"
    totals = [("Total capacity", capacity), ("Total demand", f"{check.total_demand:,.10g}")]
    if series := (demands := check.problem.demands).series:
        totals[1] = (
            totals[1][0],
            f"{totals[1][1]} in the busiest interval, {series.labels[demands.interval]}",
        )
    totals += [("Assumed", sentence) for sentence in check.assumed]
    totals += [("Look at", doubt) for doubt in check.doubts]
    lines += ["", *(f"{label:<17} {text}" for label, text in totals)]
    return "\n".join(
        map(printable, lines + ["Nothing looks wrong."] * (not check.doubts and not check.assumed))
    )
