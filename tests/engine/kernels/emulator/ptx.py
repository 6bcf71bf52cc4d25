"""Read a kernel's PTX, and give the meaning of its arithmetic as functions of NumPy arrays."""

import operator
import re
from functools import cache
from typing import NamedTuple

import numpy as np

TYPES = {"pred": np.dtype(bool), "f32": np.dtype("f4"), "f64": np.dtype("f8")} | {
    f"{letter}{8 * size}": np.dtype(f"{kind}{size}")
    for letter, kind in ("bu", "uu", "si")
    for size in (1, 2, 4, 8)
}
UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}


class Instruction(NamedTuple):
    guard: str  # A predicate such as %p1 or !%p1, or nothing.
    name: str
    modifiers: list
    types: list
    operands: list


class Program:
    def __init__(self, ptx):
        header, body = re.search(r"(?s)\.entry \w+\((.*?)\).*?\n\{(.*?)\n\}", ptx).groups()
        self.name = re.search(r"\.entry (\w+)", ptx)[1]
        declared = re.findall(r"\.param \.(\w+) (?:\.\w+ (?:\d+ )?)*(\w+)", header)
        self.parameters = {name: TYPES[kind] for kind, name in declared}
        self.tables = {
            name: np.array(numbers.split(", ") + [0] * int(size), np.uint8)[: int(size)]
            for name, size, numbers in re.findall(r"\.const .* (\S+)\[(\d+)\] = \{(.*)\}", ptx)
        }
        self.instructions, self.labels = [], {}
        for line in re.sub(r"//.*", "", body).splitlines():
            if label := re.fullmatch(r"(\$\w+):", line):
                self.labels[label[1]] = len(self.instructions)
            elif found := re.fullmatch(r"\s*(?:@(\S+)\s+)?([a-z][\w.]*)\s*(.*);\s*", line):
                name, *suffixes = found[2].split(".")
                types = [TYPES[suffix] for suffix in suffixes if suffix in TYPES]
                operands = re.findall(r"\{.*?\}|[^,\s]+", found[3])
                self.instructions.append(Instruction(found[1], name, suffixes, types, operands))


def bits_of(values):
    """Registers hold 64 bits, whatever their type."""
    if values.dtype.kind == "f":
        values = values.view(UNSIGNED[values.itemsize])
    return values.astype(np.uint64, copy=False)


def from_bits(bits, kind):
    return (
        bits != 0
        if kind.kind == "b"
        else bits.astype(UNSIGNED[kind.itemsize], copy=False).view(kind)
    )


@cache
def constant(bits, kind):
    return from_bits(np.array([bits], np.uint64), kind)


def literal(text):
    return int(text[2:], 16) if text[:2] in ("0f", "0d") else int(text.rstrip("U"), 0) % 2**64


def _quotient(a, b):
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _fused(a, b, c):
    return (a.astype(float) * b + c).astype(a.dtype)


def _product(modifiers, a, b, addend=0):
    if "hi" in modifiers:
        return ((a.astype(object) * b.astype(object)) >> (8 * a.itemsize)).astype(a.dtype)
    if "wide" in modifiers:
        a = a.astype(f"{a.dtype.kind}{2 * a.itemsize}")
    return a * b + addend if np.ndim(addend) else a * b


def _with_field(field, base, start, length):
    mask = ((1 << length) - 1) << start
    return base & ~mask | (field << start) & mask


def _field_of(value, start, length):
    unused = 8 * value.itemsize - length
    return value << (unused - start) >> unused


def _comparison(relation, a, b):
    unordered = (a != a) | (b != b)
    if relation in ("nan", "num"):
        return unordered == (relation == "nan")
    holds = getattr(operator, relation[:2])(a, b)
    return holds | unordered if relation.endswith("u") else holds & ~unordered


ROUNDINGS = {"rzi": np.trunc, "rni": np.rint, "rmi": np.floor, "rpi": np.ceil}
PLAIN = {
    **{name: getattr(operator, name) for name in ("add", "sub", "neg", "abs", "xor")},
    **{"and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{"shl": np.left_shift, "shr": np.right_shift, "min": np.fmin, "max": np.fmax},
    **{"div": _quotient, "rem": np.fmod, "fma": _fused, "mov": np.copy, "cvta": np.copy},
    **{"sqrt": np.sqrt, "rcp": np.reciprocal, "ex2": np.exp2, "lg2": np.log2},
    **{"bfi": _with_field, "bfe": _field_of},
    "rsqrt": lambda a: 1 / np.sqrt(a),
    "copysign": lambda sign, size: np.copysign(size, sign),
}


def evaluate(instruction, read):
    """`read` gives an operand's values, as a type."""
    _, name, modifiers, types, (_, *sources) = instruction
    if name == "selp":
        chosen, otherwise = (read(source, types[0]) for source in sources[:2])
        return np.where(read(sources[2], TYPES["pred"]), chosen, otherwise)
    values = [read(source, types[-1]) for source in sources]
    if name == "cvt":
        value = ROUNDINGS.get(modifiers[0], np.copy)(values[0]).astype(types[0])
        return np.clip(value, 0, 1) if "sat" in modifiers else value
    if name == "setp":
        return _comparison(modifiers[0], *values)
    if name == "mad" and "wide" in modifiers:
        values[2] = read(sources[2], TYPES["s64"]).astype(f"{types[0].kind}8")
    if name in ("mul", "mad"):
        return _product(modifiers, *values)
    return PLAIN[name](*values)
