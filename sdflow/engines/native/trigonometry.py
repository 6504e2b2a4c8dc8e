"""The circular functions and their inverses on all lanes at once, within 2 ulp."""

from __future__ import annotations

from fractions import Fraction
from math import comb, factorial, inf

from sdflow.engines.native.exact import (
    ROUNDER,
    Pair,
    exact_product,
    exact_sum,
    ordered_sum,
    pieces,
    polynomial,
    with_sign,
)
from sdflow.engines.native.llvm_branches import either
from sdflow.engines.native.llvm_text import Value
from sdflow.engines.native.routines import routine

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")
_RIGHT, _RIGHT_LOW, _RIGHT_LOWEST = pieces(_PI / 2, 3)
_HUGE_ANGLE = 2.0**40


@routine
def sin(x: Value) -> Value:
    quarters, sine, cosine = _in_quadrant(x)
    return _unless_huge("sin", x, _turned(quarters, sine, cosine))


@routine
def cos(x: Value) -> Value:
    quarters, sine, cosine = _in_quadrant(x)
    return _unless_huge("cos", x, _turned(quarters + 1, sine, cosine))


@routine
def tan(x: Value) -> Value:
    quarters, sine, cosine = _in_quadrant(x)
    odd = (quarters & 1).truth()
    above, above_low = ordered_sum(*_one_of(odd, cosine, sine))
    below, below_low = ordered_sum(*_one_of(odd, sine, cosine))
    ratio = above / below
    back, back_low = exact_product(ratio, below)
    ratio += (above - back - back_low + above_low - ratio * below_low) / below
    return _unless_huge("tan", x, odd.choose(-ratio, ratio))


@routine
def asin(x: Value) -> Value:
    small, angle, low = _small_arcsine(abs(x))
    return with_sign(small.choose(angle + low, _from_right_angles(1, -2 * angle, -2 * low)), x)


@routine
def acos(x: Value) -> Value:
    small, angle, low = _small_arcsine(abs(x))
    factor = small.choose((x < 0).choose(1, -1), (x < 0).choose(-2, 2))
    right_angles = small.choose(1, (x < 0).choose(2, 0))
    return _from_right_angles(right_angles, factor * angle, factor * low)


@routine
def atan(x: Value) -> Value:
    size = abs(x)
    small, large = size < 0.5, size > 2
    above = small.choose(size, large.choose(-1, size - 1))
    ratio = above / small.choose(1, large.choose(size, size + 1))
    square = ratio * ratio
    tail = ratio * square * polynomial(square, ((-1) ** n / (2 * n + 1) for n in range(1, 27)))
    return with_sign(_from_right_angles(small.choose(0, large.choose(1, 0.5)), ratio, tail), x)


def _in_quadrant(x: Value) -> tuple[Value, Pair, Pair]:
    """The nearest count of right angles, in an integer's low bits; sine and cosine of the rest."""
    rounded = x * float(2 / _PI) + ROUNDER
    quarters = rounded - ROUNDER
    first, first_low = exact_product(quarters, _RIGHT)
    second, second_low = exact_product(quarters, _RIGHT_LOW)
    rest, low = exact_sum(x - first - first_low, -second)
    rest, low = ordered_sum(rest, low - second_low - quarters * _RIGHT_LOWEST)

    square = rest * rest
    half_square = 0.5 * square
    odd_terms = polynomial(square, ((-1) ** n / factorial(2 * n + 1) for n in range(1, 9)))
    even_terms = polynomial(square, ((-1) ** n / factorial(2 * n) for n in range(2, 9)))
    head, head_low = ordered_sum(1.0, -half_square)
    sine = rest, rest * square * odd_terms + low * head
    cosine = head, square * square * even_terms + (head_low - rest * low)
    return rounded.bits(), sine, cosine


def _turned(quarters: Value, sine: Pair, cosine: Pair) -> Value:
    """The sine of an angle that is greater by some right angles."""
    head, tail = _one_of((quarters & 1).truth(), cosine, sine)
    return ((head + tail).bits() ^ ((quarters & 2) << 62)).from_bits()


def _one_of(condition: Value, then: Pair, otherwise: Pair) -> Pair:
    return condition.choose(then[0], otherwise[0]), condition.choose(then[1], otherwise[1])


def _unless_huge(name: str, x: Value, ordinary: Value) -> Value:
    """Angles of more than a million million are left to the C library."""
    huge = (abs(x) > _HUGE_ANGLE) & (abs(x) < inf)
    return either(huge.any(), lambda: huge.choose(x.intrinsic(name), ordinary), lambda: ordinary)


def _small_arcsine(size: Value) -> tuple[Value, Value, Value]:
    """Whether `size` is at most 1/2; and as a pair its arcsine if so, else half its arccosine."""
    small = size <= 0.5
    square = small.choose(size * size, (1 - size) * 0.5)
    sine = small.choose(size, square.intrinsic("sqrt"))
    back, back_low = exact_product(sine, sine)
    sine_low = (small | sine.equals(0)).choose(0, (square - back - back_low) / (sine + sine))
    terms = (comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(1, 25))
    return small, sine, sine * square * polynomial(square, terms) + sine_low


def _from_right_angles(count: Value | float, angle: Value, low: Value) -> Value:
    head, head_low = ordered_sum(count * _RIGHT, angle)
    return head + (head_low + (low + count * _RIGHT_LOW))
