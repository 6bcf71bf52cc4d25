"""How a CPU compiles steps. A user's is compiled alone, or runs as Python, behind an address."""

import contextlib
import io
import re
import weakref
from functools import cache
from typing import Any

import numba
import numpy as np

from pdrsim.agents import tables
from pdrsim.agents.stepping import AGENT
from pdrsim.compiler import lanes, vectors
from pdrsim.compiler.calls import address_of, python_address
from pdrsim.compiler.kernels import Kernel
from pdrsim.compiler.program import CPU, CPU_AS_WRITTEN, Program
from pdrsim.compiler.user_code.separate import SeparateCode, compile_alone, place_in_compiler_error
from pdrsim.compiler.vectors import use_widest_vectors
from pdrsim.compiler.view_types import MISTAKE, Handle
from pdrsim.compiler.views import PLACES, Setting
from pdrsim.engine import wiring
from pdrsim.engine.wiring import CompileOptions
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.rule import EVERY_NAME, SIDES
from pdrsim.rules.users.code import READ_ONLY, UsersCode
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

ROW_MULTIPLE = 16  # A vector register, and a cache line, hold so many float32 values.
TRIAL_COMMODITIES = 3

VECTORISED = CompileOptions(CPU, {lanes.larger: vectors.larger, tables.fetch: vectors.fetch}, True)
AS_WRITTEN = CompileOptions(CPU_AS_WRITTEN, {lanes.larger: vectors.larger}, True)

Faults = dict[tuple[str, int], str]  # What steps in Python have raised, by side and row.
# A key is the address of a header, and its function steps an agent in Python.
_python_steps: dict[int, Any] = {}


def cpu_options(algorithm: Algorithm, commodities: int) -> CompileOptions:
    """Links with rows too short for a vector gain nothing from reordered sums.

    Without those, Python gives the same bits, and can stand in for the default rule's kernels.
    """
    return AS_WRITTEN if algorithm.agents.two_way and commodities <= ROW_MULTIPLE else VECTORISED


def separate_code(
    algorithm: Algorithm, commodities: int, probing: bool = False
) -> dict[str, SeparateCode]:
    """Return, by role, the functions and the user's steps that are compiled apart from kernels."""
    found, users = wiring.called_curves(algorithm, probing), algorithm.rule.user_code
    for side in SIDES:
        if users and users.recipe(side):
            found[side] = _step(users, side, algorithm, cpu_options(algorithm, commodities))
    return found


def calls_python(algorithm: Algorithm, commodities: int) -> bool:
    """Such code is slow anyway, and its faults and prints should come in the rounds' order."""
    if numba.config.DISABLE_JIT or any(algorithm.agents.mentions(s, "print") for s in SIDES):
        return True
    called = separate_code(algorithm, commodities).values()
    return any(compile_alone(code, algorithm.precision).obstacle for code in called)


def require_compilable(algorithm: Algorithm, commodities: int, probing: bool = False) -> None:
    for code in separate_code(algorithm, commodities, probing).values():
        if code.recipe and (obstacle := compile_alone(code, algorithm.precision).obstacle):
            raise InputError(
                f"backend: cuda: {code.label} runs only on a CPU, because {obstacle}. Set "
                "backend: cpu."
            )


def _step(
    users: UsersCode, side: str, algorithm: Algorithm, options: CompileOptions
) -> SeparateCode:
    model = algorithm.model
    settings = options.target.name, model.height.linear, model.congestion_in_use.linear
    plain = options._replace(plain=True)
    return SeparateCode(
        users.label(side),
        users.recipe(side),
        f"{users.variants[side]} {settings}",
        lambda _: _compiled(users, side, wiring.step_program(side, algorithm, options)),
        lambda _: _in_python(users, side, wiring.step_program(side, algorithm, plain)),
    )


def step_alone(agent: Any) -> None:
    use_widest_vectors()
    agent.step()


def _compiled(users: UsersCode, side: str, program: Program) -> int:
    kernel = Kernel(step_alone, program.linker, program.name, _nrt=False, no_cpython_wrapper=True)
    try:
        return address_of(kernel.dispatcher(Handle(program, AGENT)))
    except Exception as error:  # Numba has many kinds.
        if fault := _mistake_in(str(error)):
            place = place_in_compiler_error(users.recipe(side), error)
            raise InputError(f"{users.label(side)} ({place}): {fault}") from None
        raise


def _mistake_in(complaint: str) -> str:
    """Extract the user's mistake from Numba's error. Return "" for a mere limit of Numba."""
    if marked := re.search(MISTAKE.format("(.*?)"), complaint):
        return marked[1]
    return READ_ONLY if "setitem(readonly users row" in complaint else ""


def _in_python(users: UsersCode, side: str, program: Program) -> int:
    """The step is first tried on made-up values, to refuse a plain mistake before the run."""
    is_debugged = EVERY_NAME in users.sides[side]["mentions"]
    if users.is_class(side) and not is_debugged:
        try:
            with np.errstate(all="ignore"), contextlib.redirect_stdout(io.StringIO()):
                program.python_view(AGENT, _made_up_values(program)).step()
        except (AttributeError, TypeError, NameError, ImportError) as error:
            if not isinstance(error, UnboundLocalError):
                raise InputError(users.explain(side, error)) from None
        except Exception as error:  # A step may refuse values that a run would never give it.
            if "read-only" in str(error) or "with a sequence" in str(error):
                raise InputError(users.explain(side, error)) from None
    return _python_steps_address()


def _made_up_values(program: Program) -> dict[str, Any]:
    """A header for one vertex with two edges, in which all other numbers are 1."""
    values: dict[str, Any] = {}
    for key, entry in program.entries.items():
        if isinstance(entry, Setting):
            values[key] = TRIAL_COMMODITIES
        else:
            values[key] = np.ones((2, TRIAL_COMMODITIES), program.dtype(entry.stored))
    return values | {"incident_start": np.arange(3), "incident": np.arange(2), "directions": 1}


@cache
def _python_steps_address() -> int:
    def step(words: tuple[int, ...]) -> None:
        _python_steps[words[0]](words[1:])

    return python_address(step, ((0,) * (1 + PLACES),))


def start_of(array: Array) -> int:
    return array.__array_interface__["data"][0]


def step_in_python(header: Array, view: Any, users: Any, side: str, faults: Faults) -> None:
    """While this header lives, let a call with it step an agent of the view's class in Python."""

    def step(places: tuple[int, ...]) -> None:
        try:
            with np.errstate(all="ignore"):
                type(view)(view._header, places).step()
        except Exception as error:  # The user's code may raise anything.
            faults[side, places[1]] = users.explain(side, error)
            raise

    _python_steps[start_of(header)] = step
    weakref.finalize(header, _python_steps.pop, start_of(header))
