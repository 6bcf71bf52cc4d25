"""What the agents' ports stand for under a rule and a model.

A CPU kernel calls a function by its address, so one kernel serves all functions. A CUDA kernel
has them compiled into it.
"""

import json
from typing import Any

import numpy as np

from pdrsim.agents import linear, nonlinear, ports, probe, tables
from pdrsim.agents.messages import PERFECT
from pdrsim.agents.state import Callees
from pdrsim.agents.vertex import energy_by_quadrature
from pdrsim.compiler.pointers import call_at
from pdrsim.engine.dynamics import Dynamics
from pdrsim.model import calling, delays
from pdrsim.model.calling import Callee, inline, linear_congestion
from pdrsim.model.separate import Separate, compile_alone
from pdrsim.rules import custom
from pdrsim.support.precision import real


def separate_functions(dynamics: Dynamics, probing: bool) -> dict[str, Separate]:
    """Those that rounds call, by their roles. Only the residual needs a tabulated height itself."""
    model, code = dynamics.model, dynamics.rule.user_code
    curves = [curve for curve in model.curves if not curve.linear] + [
        model.delay
    ] * model.delay.custom
    found = {curve.role: calling.separate(curve) for curve in curves}
    if dynamics.halves.tabulates and not probing:
        found.pop("height", None)
    return found | ({"vertex": code.vertex, "edge": code.edge} if code else {})


def callees(dynamics: Dynamics, probing: bool, by_address: bool) -> Callees:
    called = separate_functions(dynamics, probing) if by_address else {}
    addresses = {
        role: compile_alone(code, dynamics.precision).address for role, code in called.items()
    }
    curves = dynamics.model.height, dynamics.congestion, dynamics.model.delay
    return Callees(
        *(Callee(addresses.get(curve.role, 0), curve.linear, not curve.custom) for curve in curves),
        *(Callee(addresses.get(half, 0)) for half in custom.HALVES),
    )


def variant(dynamics: Dynamics, probing: bool, by_address: bool) -> str:
    """Equal for any two that compile to the same kernels."""
    rule, called = dynamics.rule, separate_functions(dynamics, probing)
    name = "a user's" if rule.user_code else rule.name
    functions = "height" in called if by_address else [code.variant for code in called.values()]
    settings = dynamics.pursuit, dynamics.precision, dynamics.messages.perfect, probing
    return json.dumps([name, rule.version, functions, *settings])


def bindings(dynamics: Dynamics, probing: bool, by_address: bool) -> dict[Any, Any]:
    """All but the ports that the back end owns."""
    halves, alternates, memory = dynamics.halves, dynamics.alternates, dynamics.memory
    directions, channels, called = (
        1 + memory.pairs,
        memory.channels,
        separate_functions(dynamics, probing),
    )
    bound: dict[Any, Any] = {
        real: getattr(np, dynamics.precision),
        ports.vertex_round: halves.vertex,
        ports.edge_round: halves.edge,
        ports.directions: lambda: directions,
        ports.channels: lambda: channels,
        ports.alternates: lambda: alternates,
        **(PERFECT if dynamics.messages.perfect else {}),
    }
    if not probing:  # It would take a third of the time to compile.
        bound[probe.edge_probe] = lambda link, graph, state, constants, scratch: None
    if "height" in called:
        bound |= {
            ports.height_is_linear: lambda: False,
            ports.other_energy: energy_by_quadrature,
            linear.exact_step: nonlinear.exact_step,
            linear.prepare_drops: nonlinear.prepare_drops,
            linear.mean_drop: nonlinear.mean_drop,
        }
    if halves.tabulates:
        bound[ports.other_energy] = tables.energy
    return bound | (_by_address(called) if by_address else _inline(dynamics, called))


def _by_address(called: dict[str, Separate]) -> dict[Any, Any]:
    bound: dict[Any, Any] = {custom.ask_vertex: call_at, custom.ask_edge: call_at}
    if "height" in called:
        bound |= {ports.height: calling.value_by_address, ports.heights: calling.row_by_address}
    return bound


def _inline(dynamics: Dynamics, called: dict[str, Separate]) -> dict[Any, Any]:
    model, is_linear = dynamics.model, "congestion" not in called
    bound: dict[Any, Any] = {
        ports.congestion_is_linear: lambda own: is_linear,
        ports.other_congestion: linear_congestion if is_linear else inline(model.congestion),
        ports.other_mean_congestion: inline(dynamics.congestion, mean=True),
        delays.users_delay: inline(model.delay) if "delay" in called else linear_congestion,
    }
    if "height" in called:
        bound |= {ports.height: inline(model.height), ports.mean_height: inline(model.height, True)}
    for half in set(custom.HALVES) & set(called):
        bound |= called[half].ports()
    return bound
