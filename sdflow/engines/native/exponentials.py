"""Exponentials, logarithms, powers and hyperbolic functions on all lanes at once, within 2 ulp.

Each brings its argument into a small range and sums a Taylor series there.
"""

from __future__ import annotations

from fractions import Fraction
from math import factorial, inf, nan

from sdflow.engines.native.exact import (
    ROUNDER,
    Pair,
    exact_product,
    exact_sum,
    floor,
    ordered_sum,
    pieces,
    polynomial,
    with_sign,
)
from sdflow.engines.native.llvm_branches import either
from sdflow.engines.native.llvm_text import Value
from sdflow.engines.native.routines import routine

_LN2 = Fraction("0.6931471805599453094172321214581765680755")
_LN10 = Fraction("2.3025850929940456840179914546843642076011")
_LN2_HIGH = round(_LN2 * 2**42) / 2**42  # so short that any exponent times it is exact
_LN2_LOW = float(_LN2 - Fraction(_LN2_HIGH))
_BIAS = 1023
_ONE_BITS = _BIAS << 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@routine
def exp(x: Value) -> Value:
    return _exp(x)


@routine
def log(x: Value) -> Value:
    return _log_at_edges(x, _log(x))


@routine
def log1p(x: Value) -> Value:
    whole, lost = exact_sum(1.0, x)
    return _log_at_edges(whole, _log(whole, lost / whole))


@routine
def log10(x: Value) -> Value:
    high, low = _long_log(x)
    factor, factor_low = pieces(1 / _LN10, 2)
    product, error = exact_product(high, factor)
    return _log_at_edges(x, product + (error + (high * factor_low + low * factor)))


@routine
def power(x: Value, y: Value) -> Value:
    y = y.at_least(-(2.0**70)).at_most(2.0**70)  # beyond this, every result is 0, 1 or infinite
    high, low = _long_log(abs(x))
    exponent, error = exact_product(high, y)
    result = _exp(exponent, (abs(exponent) < 800).choose(error + low * y, 0))
    ordinary = (x > 0) & (x < inf) & y.equals(y)
    return either(ordinary.all(), lambda: result, lambda: _power_at_edges(x, y, result))


def _power_at_edges(x: Value, y: Value, result: Value) -> Value:
    """A power, from the `result` for the size of x."""
    size = abs(x)
    result = size.equals(0).choose((y < 0).choose(inf, 0), result)
    result = size.equals(inf).choose((y < 0).choose(0, inf), result)
    whole, half = floor(y).equals(y), y * 0.5
    result = (whole & floor(half).differs(half)).choose(with_sign(result, x), result)
    undefined = ((x < 0) & (x > -inf) & ~whole) | x.is_nan() | y.is_nan()
    return (x.equals(1) | y.equals(0)).choose(1, undefined.choose(nan, result))


@routine
def sinh(x: Value) -> Value:
    size, square = abs(x), x * x
    series = polynomial(square, (1 / factorial(n) for n in range(3, 21, 2)))
    half = _exp(size, halved=True)
    return with_sign((size < 1).choose(size + size * square * series, half - 0.25 / half), x)


@routine
def cosh(x: Value) -> Value:
    half = _exp(abs(x), halved=True)
    return half + 0.25 / half


@routine
def tanh(x: Value) -> Value:
    terms = [Fraction(1)]
    for n in range(1, 19):  # from tanh' = 1 - tanh squared
        terms.append(-sum(terms[k] * terms[n - 1 - k] for k in range(n)) / Fraction(2 * n + 1))
    size, square = abs(x), x * x
    near = size + size * square * polynomial(square, map(float, terms[1:]))
    return with_sign((size < 0.55).choose(near, 1 - 2 / (_exp(size + size) + 1)), x)


def _exp(x: Value, low: Value | None = None, halved: bool = False) -> Value:
    """e to the power of `x + low`: a power of two, times the series of what is left."""
    x = x.at_least(-750).at_most(720)
    rounder = ROUNDER + 2 * _BIAS - halved
    rounded = x * float(1 / _LN2) + rounder
    twos = rounded - rounder
    correction = twos * -_LN2_LOW if low is None else low - twos * _LN2_LOW
    rest, rest_low = ordered_sum(x - twos * _LN2_HIGH, correction)
    tail = rest * rest * polynomial(rest, (1 / factorial(n) for n in range(2, 14)))
    head, head_low = ordered_sum(1.0, rest)
    series = head + (tail + (head_low + rest_low * head))
    # Two factors, as the power of two alone may be out of range where the result is not.
    first = rounded.bits() >> 1
    second = rounded.bits() - first
    return series * (first << 52).from_bits() * (second << 52).from_bits()


def _binary_parts(x: Value) -> Pair:
    """A whole k, and an m between the roots of 1/2 and 2, such that x is m times 2 to the k."""
    subnormal = x < 2.0**-1022
    bits = subnormal.choose(x * 2.0**54, x).bits() + (_ONE_BITS - _ROOT_HALF_BITS)
    biased = ((bits >> 52) | ((_BIAS + 52) << 52)).from_bits()
    twos = biased - subnormal.choose(2.0**52 + _BIAS + 54, 2.0**52 + _BIAS)
    return twos, ((bits & ((1 << 52) - 1)) + _ROOT_HALF_BITS).from_bits()


def _log(x: Value, extra: Value | None = None) -> Value:
    """`log(x) + extra` for a positive x, by log(m) = 2 atanh((m - 1) / (m + 1))."""
    twos, m = _binary_parts(x)
    above = m - 1
    ratio = above / (m + 1)
    square, half_square = ratio * ratio, 0.5 * above * above
    series = square * polynomial(square, (2 / n for n in range(3, 23, 2)))
    small = twos * _LN2_LOW if extra is None else twos * _LN2_LOW + extra
    head, head_low = ordered_sum(twos * _LN2_HIGH, above)
    return head + (ratio * (half_square + series) + (small + head_low) - half_square)


def _long_log(x: Value) -> Pair:
    """The logarithm of a positive x to 64 bits, since a power magnifies its error."""
    twos, m = _binary_parts(x)
    above, (divisor, divisor_low) = m - 1, ordered_sum(1.0, m)
    inverse = 1 / divisor
    ratio = above * inverse
    back, back_low = exact_product(ratio, divisor)
    ratio_low = (above - back - back_low - ratio * divisor_low) * inverse

    square, square_low = exact_product(ratio, ratio)
    cube, cube_low = exact_product(square, ratio)
    lead, lead_low = pieces(Fraction(2, 3), 2)
    rest = square * polynomial(square, (2 / n for n in range(5, 27, 2)))
    series, series_low = ordered_sum(lead, rest)
    tail, tail_low = exact_product(cube, series)
    tail_low += cube * (series_low + lead_low) + (cube_low + square_low * ratio) * series
    tail_low += ratio_low * polynomial(square, (2, 2, 2))

    head, head_low = ordered_sum(twos * _LN2_HIGH, ratio + ratio)
    high, high_low = ordered_sum(head, tail)
    return ordered_sum(high, (head_low + high_low) + (tail_low + twos * _LN2_LOW))


def _log_at_edges(x: Value, ordinary: Value) -> Value:
    return (x > 0).choose((x < inf).choose(ordinary, inf), x.equals(0).choose(-inf, nan))
