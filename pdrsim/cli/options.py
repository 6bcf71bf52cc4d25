"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Any

import click

FILE = click.Path(path_type=Path, readable=False)


def flag(name: str, help: str) -> Any:
    return click.option(name, is_flag=True, help=help)


def file(name: str, help: str, required: bool = False) -> Any:
    return click.option(name, type=FILE, required=required, help=help)


def repeated(name: str, metavar: str, help: str) -> Any:
    return click.option(name, multiple=True, metavar=metavar, help=help)


def number(name: str, help: str) -> Any:
    return click.option(name, type=int, metavar="N", help=help)


scenario = click.argument("scenario", type=FILE)
settings = repeated("--set", "KEY=VALUE", "Change a scenario key, as in demands.scale=1.2.")
json = flag("--json", "Print JSON.")
force = flag("--force", "Replace an output that exists.")
ecmp = flag("--ecmp", "Add the margin under shortest paths with even splits.")
of = click.option(
    "--of",
    type=click.Choice(["edge", "pair", "vertex", "site", "group"]),
    help="What fails: a link, all between two vertices, a vertex, a vertex with its own demands, "
    "or a shared-risk group. By default each link does, and each group.",
)
trajectory = click.argument("run", type=FILE)
round = number("--round", "One round. A negative N counts from the end.")
trust = flag("--trust", "Let the functions stored in the file run, to recompute rounds.")
