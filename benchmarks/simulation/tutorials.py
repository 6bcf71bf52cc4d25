"""The commands of the README and the tutorials, from an empty cache and then again."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import click

from benchmarks.earlier import BEFORE
from benchmarks.harness import ROOT, heading, row, seconds

PAGES = ("README.md", "docs/functions.md", "docs/rules.md", "docs/experiments.md")


def commands_of(page: Path) -> list[str]:
    text = page.read_text().replace("\\\n", " ")
    blocks = "".join(re.findall(r"(?s)```(?:sh|console)\n(.*?)```", text))
    lines = re.findall(r"(?m)^(?:\$ )?(pdrsim .*?)(?: +#.*)?$", blocks)
    return [re.sub(" +", " ", line) for line in lines]


def _timed(checkout: Path, commands: list[str], cache: str) -> list[float]:
    """They all run in one new folder, as a newcomer's would. An earlier checkout's may collide."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(checkout / "scenarios", Path(folder) / "scenarios")
        run = partial(subprocess.run, shell=True, cwd=folder, env=environment, capture_output=True)
        commands = [c + " --force" * (" --out " in c and checkout != ROOT) for c in commands]
        lines = (re.sub(r"(^|&& )pdrsim", rf"\1{sys.executable} -m pdrsim", c) for c in commands)
        return [seconds(partial(run, line, check=True)) for line in lines]


@click.command()
@BEFORE
def tutorials(before: Path | None) -> None:
    """The README's and the tutorials' commands, the first time and the second."""
    for checkout in (ROOT, *([before.resolve()] if before else [])):
        pages = (checkout / page for page in PAGES if (checkout / page).exists())
        commands = [command for page in pages for command in commands_of(page)]
        with tempfile.TemporaryDirectory() as cache:
            first, second = (_timed(checkout, commands, cache) for _ in range(2))
        heading("Command", "First s", "Second s", "Ratio")
        rows = *zip(commands, first, second, strict=True), ("All", sum(first), sum(second))
        for command, cold, warm in rows:
            row(command[:70], cold, warm, cold / warm)
