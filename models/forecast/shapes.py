"""The shape that many items' sizes share. It tells of large orders that one has not yet had."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtri

from .smoothing import Floats

_POWERS = np.linspace(0, 0.5, 7)  # 0 suits lognormal sizes, and a third gamma ones
_MOST = 200  # degrees of freedom that the shared variance is worth
_UNSEEN = 100  # the more sizes an item has had, the less a borrowed one may exceed them by


@dataclass(frozen=True)
class Shape:
    """Of sizes under the Box-Cox `power`, apart from each item's own centre and variance."""

    power: float
    variance: float
    worth: float  # of that variance, in degrees of freedom
    residuals: Floats  # in order, and in standard deviations

    @classmethod
    def of(cls, samples: Sequence[Floats]) -> Shape:
        """At the power that makes the sizes most nearly symmetric."""
        shapes = (cls._at(power, samples) for power in _POWERS)
        return min(shapes, key=lambda shape: abs((shape.residuals**3).mean()))

    @classmethod
    def _at(cls, power: float, samples: Sequence[Floats]) -> Shape:
        each = [_centred(sizes, power)[1] for sizes in samples]
        squares, free = np.array([(x @ x, len(x) - 1) for x in each]).T
        variance = squares.sum() / free.sum()
        between = np.average((squares / free / variance - 1) ** 2 - 2 / free, weights=free)
        worth = 2 + 2 / max(between, 2 / _MOST)
        own = (squares + worth * variance) / (free + worth) * free / (free + 1)
        residuals = np.sort(np.concatenate([x / v**0.5 for x, v in zip(each, own, strict=True)]))
        return cls(power, variance, worth, residuals / residuals.std())

    def sizes(self, own: Floats, ranks: Floats, doubt: Floats) -> Floats:
        """At uniform `ranks`, for an item whose centre is `doubt` standard errors off its `own`."""
        (centre, x), count = _centred(own, self.power), len(self.residuals)
        sd = np.sqrt((x @ x + self.worth * self.variance) / (len(x) - 1 + self.worth))
        z = self.residuals[(ranks * count).astype(int).clip(max=count - 1)]
        z += (ndtri(ranks.clip(max=1 - 1e-9)) - ndtri(1 - 0.5 / count)).clip(0)  # a normal tail
        shape = inv_boxcox((sd * z).clip(-0.99 / max(self.power, 1e-3)), self.power)
        highest = own[-1] * (2 + _UNSEEN / len(own))
        return np.asarray((centre * np.exp(doubt * sd / len(x) ** 0.5) * shape).clip(max=highest))


def _centred(sizes: Floats, power: float) -> tuple[float, Floats]:
    """The power mean, and the transformed ratios to it."""
    centre = sizes[-1] * inv_boxcox(boxcox(sizes / sizes[-1], power).mean(), power)
    return float(centre), boxcox(sizes / centre, power)
