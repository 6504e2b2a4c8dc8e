"""Arithmetic without rounding error, from which the elementary functions are built.

A pair is a double and a much smaller one whose sum is the number. Each result here is the same on
every processor, since an instruction that only some have is used only where it is exact.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from sdflow.engines.native.llvm_branches import either
from sdflow.engines.native.llvm_text import DOUBLE, Number, Value
from sdflow.engines.native.routines import routine

Pair = tuple[Value, Value]

ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, which then stands in the sum's low bits."""


def pieces(number: Fraction, count: int) -> list[float]:
    """Ever smaller doubles whose sum is all but the number."""
    found: list[float] = []
    for _ in range(count):
        found.append(float(number))
        number -= Fraction(found[-1])
    return found


def ordered_sum(large: Number, small: Value) -> Pair:
    """The sum and its rounding error, if `large` is 0 or no smaller in size than `small`."""
    total = large + small
    return total, small - (total - large)


def exact_sum(a: Number, b: Value) -> Pair:
    """The sum and its rounding error."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def exact_product(a: Value, other: Number) -> Pair:
    """The product and its rounding error, short of overflow and underflow."""
    b = a.like(other)
    product = a * b
    if a.code.module.cpu.fuses:
        return product, a.intrinsic("fma", b, -product)
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low
    return product, error


def polynomial(x: Value, coefficients: Iterable[float]) -> Value:
    """The constant term comes first. Terms are paired, so that few steps wait for one another."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while True:
        paired = [low + x * high for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = paired + terms[2 * len(paired) :]
        if len(terms) == 1:
            return terms[0]
        x = x * x


def with_sign(size: Value, sign: Value) -> Value:
    return size.intrinsic("copysign", sign)


def floor(x: Value) -> Value:
    if x.code.module.cpu.rounds:
        return x.intrinsic("floor")
    nearest = with_sign((abs(x) + 2.0**52) - 2.0**52, x)
    return (abs(x) < 2.0**52).choose(nearest - (nearest > x).number(), x)


def ceil(x: Value) -> Value:
    return x.intrinsic("ceil") if x.code.module.cpu.rounds else -floor(-x)


def trunc(x: Value) -> Value:
    return x.intrinsic("trunc") if x.code.module.cpu.rounds else with_sign(floor(abs(x)), x)


@routine
def fmod(x: Value, y: Value) -> Value:
    """The remainder with the sign of x. The C library is asked only about extremes."""
    lanes = max(x.lanes, y.lanes)
    dividend, divisor = abs(x), abs(y)
    times = floor(dividend / divisor)

    def quickly() -> Value:
        high = (divisor.bits() & -(1 << 27)).from_bits()  # both products then fit a double
        rest = (dividend - times * high) - times * (divisor - high)
        return with_sign((rest < 0).choose(rest + divisor, rest), x)

    def slowly() -> Value:
        return x.code.pure(DOUBLE, lanes, f"frem {x.spread(lanes)}, {y.spread(lanes).text}")

    modest = (times < 2.0**26) & (divisor < 2.0**990)
    return either(modest.all(), quickly, slowly)


def _halves(x: Value) -> Pair:
    """Two doubles of 26 bits that add up to x."""
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high
