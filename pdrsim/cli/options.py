"""Arguments and flags that several commands share."""

from pathlib import Path

import click

FILE = click.Path(path_type=Path, readable=False)

scenario = click.argument("scenario", type=FILE)
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, as in demands.scale=1.2.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
ecmp = click.option(
    "--ecmp", is_flag=True, help="Add the margin under shortest paths with even splits."
)
force = click.option("--force", is_flag=True, help="Replace an output that exists.")
of = click.option(
    "--of",
    type=click.Choice(["edge", "pair", "vertex", "site", "group"]),
    help="What fails: a link, all between two vertices, a vertex, a vertex with its own demands, "
    "or a shared-risk group. By default each link does, and each group.",
)
