"""The planner's usual rule, the mean plus z standard deviations, beside a plan at equal service."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .held_out import Floats, HeldOut

Z = np.linspace(-4, 12, 65)
_NAME = "The usual rule, the mean plus z standard deviations,"


@dataclass(frozen=True)
class UsualRule:
    """At the `z` that gave the plan's service on the held-out periods."""

    z: float
    stock: float
    equal: bool  # whether some z falls shorter, so that the two results are the same

    @classmethod
    def beside(cls, test: HeldOut, tried: Callable[[int], tuple[float, float]]) -> UsualRule | None:
        """None if no z will do. `tried` gives the shortages and the mean stock at a place in Z."""
        at, ours = cache(tried), test.score.short.sum()
        enough = bisect_left(range(len(Z)), True, key=lambda place: at(place)[0] <= ours + 1e-9)
        if enough == len(Z):
            return None
        pair = [enough, max(enough - 1, 0)]
        short, stock = np.transpose([at(place) for place in pair])
        z, held = (float(np.interp(ours, short, x)) for x in (Z[pair], stock))
        return cls(z, held, enough > 0)


def compared(rule: UsualRule | None, test: HeldOut, stock: str, worth: Floats | float = 1) -> str:
    """The summary's sentence. A piece of each item counts for `worth` of the `stock`."""
    if rule is None:
        return f"{_NAME} reaches the held-out result at no z up to {Z[-1]:g}."
    if not test.short:
        return f"{_NAME} cannot be compared at equal service: nothing fell short when held out."
    if not rule.equal:
        return f"{_NAME} cannot be compared at equal service: it gives more at every z from -4."
    ours = (test.stock * worth * (test.exposure > 0)).sum(axis=1).mean()
    gap = round(ours / rule.stock - 1, 2) if rule.stock else 0
    how = f"{abs(gap):.0%} {'more' if gap > 0 else 'less'}" if gap else "about the same"
    return (
        f"{_NAME} needs z = {rule.z:.2f} for the same held-out result, and {stock} of"
        f" {rule.stock:,.0f}; the plan's levels had {ours:,.0f}, or {how}."
    )
