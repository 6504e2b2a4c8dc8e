"""The primitives of a program as instructions."""

from __future__ import annotations

import operator
from collections.abc import Callable

from sdflow.engines.native import exact, exponentials, trigonometry
from sdflow.engines.native.llvm_branches import either
from sdflow.engines.native.llvm_text import INTEGER, Value


def apply(name: str, *operands: Value) -> Value:
    """The result of any primitive but `select`. Truths stay single bits until used as numbers."""
    if name in _ON_TRUTHS:
        return _ON_TRUTHS[name](*[operand.truth() for operand in operands])
    return _ON_NUMBERS[name](*[operand.number() for operand in operands])


def quotient(x: Value, y: Value) -> Value:
    """Many divisors only cancel a unit, and are 1. One test costs less than dividing."""
    if x.lanes == 1 or y.lanes > 1 or y.is_literal:
        return x / y
    return either(y.bits().equals(y.like(1).bits()), lambda: x, lambda: x / y)


def _mix(key: Value, counter: Value) -> Value:
    iteration = counter.cast("fptosi", INTEGER).frozen()  # out of range, any number will do
    bits = key.bits() + iteration * 0x9E3779B97F4A7C15
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return (((bits ^ (bits >> 31)) >> 12) | 0x3FF0000000000000).from_bits()


def _fmod(x: Value, y: Value) -> Value:
    """The time within a period is one number where all runs have the same period."""
    if x.lanes > 1 or y.lanes == 1:
        return exact.fmod(x, y)
    return either(
        y.equals(y.lane(0)).all(),
        lambda: exact.fmod(x, y.lane(0)).spread(y.lanes),
        lambda: exact.fmod(x, y),
    )


EXPENSIVE: dict[str, Callable[..., Value]] = {
    "fmod": _fmod,
    "pow": exponentials.power,
    "exp": exponentials.exp,
    "log": exponentials.log,
    "log1p": exponentials.log1p,
    "log10": exponentials.log10,
    "sin": trigonometry.sin,
    "cos": trigonometry.cos,
    "tan": trigonometry.tan,
    "asin": trigonometry.asin,
    "acos": trigonometry.acos,
    "atan": trigonometry.atan,
    "sinh": exponentials.sinh,
    "cosh": exponentials.cosh,
    "tanh": exponentials.tanh,
}
"""The primitives that take dozens of instructions."""

_ON_TRUTHS: dict[str, Callable[..., Value]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}

_ON_NUMBERS: dict[str, Callable[..., Value]] = {
    "lt": operator.lt,
    "le": operator.le,
    "eq": Value.equals,
    "ne": Value.differs,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "min": lambda a, b: b.is_nan().choose(b, a.at_most(b)),
    "max": lambda a, b: b.is_nan().choose(b, a.at_least(b)),
    "floor": exact.floor,
    "ceil": exact.ceil,
    "trunc": exact.trunc,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "mix": _mix,
    **EXPENSIVE,
}
