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
    """Of sizes under the Box-Cox `power`. An item's centre and variance shrink to the others'."""

    power: float
    centre: float  # the mean log
    between: float  # the variance of the items' log centres
    variance: float
    worth: float  # of that variance, in degrees of freedom
    residuals: Floats  # in order, and in standard deviations

    @classmethod
    def of(cls, samples: Sequence[Floats]) -> Shape:
        """At the power that makes the sizes most nearly symmetric. Each sample is in order."""
        shapes = (cls._at(power, samples) for power in _POWERS)
        return min(shapes, key=lambda shape: abs((shape.residuals**3).mean()))

    @classmethod
    def _at(cls, power: float, samples: Sequence[Floats]) -> Shape:
        centres, each = zip(*(_centred(sizes, power) for sizes in samples), strict=True)
        squares, free = np.array([(x @ x, len(x) - 1) for x in each]).T
        variance = squares.sum() / free.sum()
        unlike = np.average((squares / free / variance - 1) ** 2 - 2 / free, weights=free)
        worth = 2 + 2 / max(unlike, 2 / _MOST)
        own = (squares + worth * variance) / (free + worth) * free / (free + 1)
        residuals = np.sort(np.concatenate([x / v**0.5 for x, v in zip(each, own, strict=True)]))
        # However alike the items seem, the others count for no more than one's own sizes.
        noise = variance / (free + 1)
        between = max(np.var(centres, ddof=1) - noise.mean(), np.median(noise))
        return cls(power, np.mean(centres), between, variance, worth, residuals / residuals.std())

    def sizes(self, own: Floats, ranks: Floats, doubt: Floats) -> Floats:
        """At uniform `ranks`, for an item whose centre is `doubt` standard errors off its `own`."""
        (centre, x), count = _centred(own, self.power), len(self.residuals)
        sd = np.sqrt((x @ x + self.worth * self.variance) / (len(x) - 1 + self.worth))
        trust = self.between / (self.between + sd**2 / len(x))
        centres = (
            self.centre + trust * (centre - self.centre) + doubt * sd * (trust / len(x)) ** 0.5
        )
        z = self.residuals[(ranks * count).astype(int).clip(max=count - 1)]
        z += (ndtri(ranks.clip(max=1 - 1e-9)) - ndtri(1 - 0.5 / count)).clip(0)  # a normal tail
        # Sizes that vary more than most are of two kinds, as with promotions: no longer a tail.
        spread = sd * z - max(sd - self.variance**0.5, 0) * (z - 1).clip(0)
        ratios = inv_boxcox(spread.clip(-0.99 / max(self.power, 1e-3)), self.power)
        return np.asarray((np.exp(centres) * ratios).clip(max=own[-1] * (2 + _UNSEEN / len(own))))


def _centred(sizes: Floats, power: float) -> tuple[float, Floats]:
    """The log of the power mean, and the transformed ratios to that mean."""
    centre = sizes[-1] * inv_boxcox(boxcox(sizes / sizes[-1], power).mean(), power)
    return float(np.log(centre)), boxcox(sizes / centre, power)
