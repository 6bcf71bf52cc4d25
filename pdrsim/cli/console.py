"""Messages and exit statuses. Under mpiexec, only the first rank speaks."""

import atexit
import gc
import json
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import click

from pdrsim.support.errors import InputError, PdrsimWarning, RunError
from pdrsim.support.team import launched
from pdrsim.support.timing import work_was_left
from pdrsim.support.wording import printable

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
NO_MEMORY = "The problem is too large for this machine's memory. Make it smaller, or use mpiexec."


def say(message: str) -> None:
    click.echo(message, file=sys.stderr)


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, default=lambda value: getattr(value, "__name__", str(value)))


class Commands(click.Group):
    """Turns errors into a message and an exit status, and gives each warning once."""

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
            if work_was_left() and end.code == INTERRUPTED:
                os._exit(INTERRUPTED)  # A compiler that is still at work may crash in a tidy exit.
            raise

    def invoke(self, context: click.Context) -> Any:
        say_once = cache(say)
        try:
            with warnings.catch_warnings(action="always", category=PdrsimWarning):
                warnings.showwarning = lambda text, *_: say_once(f"Warning: {printable(str(text))}")
                return super().invoke(context)
        except (InputError, RunError) as error:
            message, status = str(error), BAD_INPUT if isinstance(error, InputError) else FAILED
        except MemoryError:
            message, status = NO_MEMORY, BAD_INPUT
        except KeyboardInterrupt:
            say("Interrupted.")
            context.exit(INTERRUPTED)
        say("Error: " + "\n".join(map(printable, message.split("\n"))))
        context.exit(status)
