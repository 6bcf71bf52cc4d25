"""Run scenarios under another checkout, in a process that stays warm, for figures side by side."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

WORKER = """
import json, sys, pdrsim
for line in sys.stdin:
    print(json.dumps(pdrsim.run(json.loads(line), force=True).as_dict()), flush=True)
"""
BEFORE = click.option(
    "--before", type=click.Path(exists=True, path_type=Path), help="An earlier checkout to run too."
)


def in_checkout(checkout: Path, program: str, argument: Any) -> Any:
    """Run a program in a new process under this checkout. It takes and prints JSON."""
    command = [sys.executable, "-W", "ignore", "-c", program, json.dumps(argument)]
    environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


class Earlier:
    def __init__(self, checkout: Path) -> None:
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-W", "ignore", "-c", WORKER]
        self._process = subprocess.Popen(command, cwd=checkout, env=environment, **pipes)

    def run(self, scenario: dict[str, Any]) -> Any:
        print(json.dumps(scenario), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        return json.loads(line, object_hook=lambda fields: SimpleNamespace(**fields))
