"""Time the entries, and list them by how far each is from its yardstick."""

import re
import shutil
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import NamedTuple

import click

from benchmarks.earlier import BEFORE
from benchmarks.everything.entries import ENTRIES, RUN, Entry
from benchmarks.everything.inputs import SIZES, write_input
from benchmarks.everything.timing import Checkout, Timing
from benchmarks.harness import ROOT, heading, row

UNNOTICED_SECONDS = 0.05  # No yardstick counts as less, since nobody waits for that.
PATIENCE_SECONDS = 2
SHOWN_CHARACTERS = 90


class Measured(NamedTuple):
    timing: Timing
    yardstick: Timing
    times: float

    @property
    def ratio(self) -> float:
        return self.timing.seconds / max(self.times * self.yardstick.seconds, UNNOTICED_SECONDS)

    def cells(self) -> list[str]:
        if self.timing.error:
            return ["failed", ""]
        over = "over " if self.timing.stopped else ""
        is_known = not (self.yardstick.stopped or self.yardstick.error)
        ratio = f"{over}{self.ratio:.3g}" if is_known else "unknown"
        return [f"{over}{self.timing.seconds:.2f}", ratio]


def _measure(checkout: Checkout, entries: list[Entry]) -> dict[Entry, Measured]:
    @cache
    def timing(text: str) -> Timing:
        found = checkout.time(Entry(text, ""))
        click.echo(f"{found.seconds:7.2f} s  {_brief(text)}  {found.error[-200:]}", err=True)
        return found

    if (first := timing(RUN)).error or first.stopped:
        raise click.ClickException(first.error or "The run needs a longer --limit.")
    return {
        entry: Measured(timing(entry.text), timing(entry.yardstick), entry.times)
        for entry in entries
    }


def _brief(text: str) -> str:
    text = text.replace(" --force", "")
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[: SHOWN_CHARACTERS - 1]}…"


def _list(found: list[dict[tuple[Entry, str], Measured]]) -> None:
    """The first of `found` is of this checkout, and a second is of an earlier one."""
    now, *earlier = found
    before = ("Seconds before", "Ratio before") if earlier else ()
    heading("Entry", "Input", "Yardstick", "Seconds", "Ratio", *before)
    for entry, size in sorted(now, key=lambda key: -now[key].ratio):
        times = "" if entry.times == 1 else f"{entry.times:g} × "
        cells = [cell for each in found for cell in each[entry, size].cells()]
        row(f"`{_brief(entry.text)}`", size, f"{times}`{_brief(entry.yardstick)}`", *cells)
    heading(f"Silent for over {PATIENCE_SECONDS} s", "Input", "Seconds")
    for (entry, size), measured in now.items():
        if measured.timing.silence > PATIENCE_SECONDS:
            row(f"`{_brief(entry.text)}`", size, measured.timing.silence)


@click.command()
@click.option("--size", "sizes", multiple=True, type=click.Choice(list(SIZES)), default=list(SIZES))
@click.option("--only", default="", metavar="PATTERN", help="Time the entries that match this.")
@click.option("--limit", default=6, show_default=True, help="Processor seconds for each entry.")
@click.option("--seed", default=0, show_default=True, help="Another draws other inputs.")
@BEFORE
def everything(
    sizes: tuple[str, ...], only: str, limit: int, seed: int, before: Path | None
) -> None:
    """Every command and public function, on three inputs, with the furthest from its peer first."""
    entries = [entry for entry in ENTRIES if re.search(only, entry.text)]
    roots = [ROOT, before] if before else [ROOT]
    found: list[dict[tuple[Entry, str], Measured]] = [{} for _ in roots]
    for size in sizes:
        with tempfile.TemporaryDirectory() as inputs:
            write_input(Path(inputs), size, seed)
            for root, measured in zip(roots, found, strict=True):
                click.echo(f"The {size} input, under {root}", err=True)
                with tempfile.TemporaryDirectory() as folder:
                    shutil.copytree(inputs, folder, dirs_exist_ok=True)
                    with closing(Checkout(root, Path(folder), limit)) as checkout:
                        for entry, each in _measure(checkout, entries).items():
                            measured[entry, size] = each
    _list(found)
