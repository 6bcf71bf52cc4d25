"""Table 1 of arXiv:2108.07549, beside ours."""

import csv
from collections.abc import Sequence

import click

import pdrsim
from benchmarks.harness import BACKEND, data_folder, heading, instance, row, working


def papers_table() -> dict[str, dict[str, str]]:
    with (data_folder() / "table1.csv").open() as file:
        return {line["instance"]: line for line in csv.DictReader(file)}


def compare(names: Sequence[str], backend: str) -> None:
    """The paper counts one more iteration than there are rounds, and its objective is 2z."""
    heading(
        "Instance",
        "Rule",
        "Iterations: paper",
        "ours",
        "2z: paper",
        "ours",
        "Seconds: paper's A100",
        f"ours on {backend}",
    )
    for name in names:
        theirs = papers_table()[name]
        for rule in ("eso", "agd", "gdm"):
            keys = {
                "rule": rule,
                "precision": "float64",
                "stop": {"when": "change", "tolerance": 1e-6},
            }
            ours = pdrsim.run(instance(name, merge="none", backend=backend, **keys))
            row(
                *(name, rule, int(theirs[f"{rule}_iterations"]), ours.rounds + 1),
                *(float(theirs[f"{rule}_objective"]), 2 * ours.objective),
                *(float(theirs[f"{rule}_seconds"]), ours.seconds.rounds),
            )
        default = pdrsim.run(instance(name, backend=backend))
        row(
            name,
            f"defaults, to proved {default.verdict}",
            "",
            default.rounds + 1,
            "",
            "",
            "",
            working(default),
        )


@click.command()
@click.argument("instances", nargs=-1)
@click.option("--rows", default=8, show_default=True, help="How many instances, smallest first.")
@BACKEND
def table1(instances: tuple[str, ...], rows: int, backend: str) -> None:
    """The paper's Table 1, in the paper's settings."""
    table = papers_table()
    by_size = sorted(
        table, key=lambda name: int(table[name]["edges"]) * int(table[name]["demands"])
    )
    compare(instances or by_size[:rows], backend)
