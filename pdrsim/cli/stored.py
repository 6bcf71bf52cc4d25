"""What the commands that take a trajectory share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pdrsim.cli import options
from pdrsim.support.errors import InputError
from pdrsim.support.files import Output
from pdrsim.support.launcher import launched

if TYPE_CHECKING:
    from pdrsim.trajectory.reader import StoredRun

trust_option = click.option(
    "--trust", is_flag=True, help="Let the functions stored in the file run, to recompute rounds."
)
trajectory = click.argument("run", type=options.FILE)


def open_run(path: Path) -> "StoredRun":
    """The file stays open until the command ends."""
    from pdrsim.trajectory.reader import StoredRun

    if launched()[1] > 0:  # One rank is enough to read a file.
        raise SystemExit(0)
    return click.get_current_context().with_resource(StoredRun(path))


def checked_outputs(
    paths: Iterable[tuple[Path | None, tuple[str, ...]]], force: bool, runs: Iterable[Path]
) -> list[Output]:
    """Each path that is given comes with the suffixes that suit it."""
    outputs = [Output(path, force=force, suffixes=suffixes) for path, suffixes in paths if path]
    taken = set(map(os.path.realpath, runs))
    for output in outputs:
        if os.path.realpath(output.path) in taken:
            raise InputError(
                f"{output.path} is named twice in this command. Give each output a name of its own."
            )
        taken.add(os.path.realpath(output.path))
        output.check()
    return outputs
