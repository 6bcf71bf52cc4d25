"""Messages and exit statuses. Under mpiexec, only the first rank speaks."""

import atexit
import gc
import json
import os
import sys
import warnings
from contextlib import suppress
from typing import Any

import click

from pdrsim.support.background import work_was_left
from pdrsim.support.errors import InputError, PdrsimWarning, RunError, printable
from pdrsim.support.launcher import launched

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def say(message: str) -> None:
    click.echo(message, file=sys.stderr)


def print_json(data: Any) -> None:
    click.echo(
        json.dumps(data, indent=2, default=lambda value: getattr(value, "__name__", str(value)))
    )


class Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # An old terminal may lack arrows and accents.
                stream.reconfigure(errors="backslashreplace")
        if launched()[1] > 0:
            sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115 (for the process's life)
        atexit.register(gc.freeze)  # Collecting Numba's objects would slow the exit.
        try:
            return super().main(*arguments, **options)
        except OSError as error:  # Files have messages of their own, so this is most likely stdout.
            where = error.filename or "The output"
            with suppress(OSError):
                say(f"Error: {where} could not be written: {error.strerror}. Free some space.")
            with suppress(OSError, ValueError):  # Python would try again as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(FAILED) from None
        except SystemExit as end:
            if (
                work_was_left() and end.code == INTERRUPTED
            ):  # The compiler may crash in a tidy exit.
                os._exit(INTERRUPTED)
            raise

    def invoke(self, context: click.Context) -> Any:
        said = set()

        def show(message: Warning | str, *_: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                say(f"Warning: {printable(str(message))}")

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", PdrsimWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                return super().invoke(context)
        except (InputError, RunError) as error:
            message, status = str(error), BAD_INPUT if isinstance(error, InputError) else FAILED
        except MemoryError:
            message = (
                "The problem is too large for this machine's memory. Make it smaller, or use "
                "mpiexec."
            )
            status = BAD_INPUT
        except KeyboardInterrupt:
            say("Interrupted.")
            context.exit(INTERRUPTED)
        say("Error: " + "\n".join(map(printable, message.split("\n"))))
        context.exit(status)
