"""The shape that many items' sizes share. It tells of large orders that one has not yet had."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, fdtr, inv_boxcox, ndtri

from .smoothing import Floats

_POWERS = np.linspace(0, 0.5, 7)  # 0 suits lognormal sizes, and a third gamma ones
_MOST = 200  # degrees of freedom that the shared variance is worth
_BORROWED = 200  # sizes of its own that the shape is worth to an item
UNLIKE = 0.005  # how seldom a variance or a largest size lies so far to one side by chance
_LEAP = 10  # a longer one may be a slip of the pen, which no other item is to be stocked for
_UNSEEN = 100  # the more sizes an item has had, the less a borrowed one may exceed them by


@dataclass(frozen=True)
class Shape:
    """Of sizes under the Box-Cox `power`. Each item has its own centre, and so its own unit."""

    power: float
    variance: float
    worth: float  # of that variance, in degrees of freedom
    residuals: Floats  # in order, and in standard deviations
    leap: float  # how far one item in ten has its largest size beyond its next, as a ratio

    @classmethod
    def of(cls, samples: Sequence[Floats]) -> Shape:
        """At the power that makes the sizes most nearly symmetric. Each sample is in order."""
        # Sizes from 1 up are taken as rounded up, or their many ones would pass for skewness.
        random = np.random.default_rng(0).random
        smooth = [x - random(len(x)) * x[0] * (abs(x[0] - 1) < 0.1) for x in samples]
        power = min(_POWERS, key=lambda each: abs((cls._at(each, smooth).residuals ** 3).mean()))
        return cls._at(power, samples)

    @classmethod
    def _at(cls, power: float, samples: Sequence[Floats]) -> Shape:
        each = [_centred(sizes, power)[1] for sizes in samples]
        squares, free = np.array([(x @ x, len(x) - 1) for x in each]).T
        variance = squares.sum() / free.sum()
        unlike = np.average((squares / free / variance - 1) ** 2 - 2 / free, weights=free)
        worth = 2 + 2 / max(unlike, 2 / _MOST)
        own = (squares + worth * variance) / (free + worth) * free / (free + 1)
        residuals = np.sort(np.concatenate([x / v**0.5 for x, v in zip(each, own, strict=True)]))
        leap = float(np.quantile([sizes[-1] / sizes[-2] for sizes in samples], 0.9))
        return cls(power, variance, worth, residuals / residuals.std(), leap)

    def share(self, own: Floats) -> float:
        """The chance that sizes to come take this shape. It is slight if an item's `own` do not."""
        _, x, sd = self._standard(own)
        lower = fdtr(len(own) - 1, self.worth, x.var(ddof=1) / self.variance)
        bounded = (np.searchsorted(self.residuals, x[-1] / sd) / len(self.residuals)) ** len(own)
        fit = min(lower, 1 - lower, bounded)
        return float(_BORROWED / (_BORROWED + len(own)) * fit**2 / (fit**2 + UNLIKE**2))

    def sizes(self, own: Floats, ranks: Floats, doubt: Floats) -> Floats:
        """At uniform `ranks`, for an item whose centre is `doubt` standard errors off its `own`."""
        (centre, x, sd), count = self._standard(own), len(self.residuals)
        centres = centre * np.exp(doubt * sd / len(x) ** 0.5)
        z = self.residuals[(ranks * count).astype(int).clip(max=count - 1)]
        z += (ndtri(ranks.clip(max=1 - 1e-9)) - ndtri(1 - 0.5 / count)).clip(0)  # a normal tail
        # Sizes that vary more than most are of two kinds, as with promotions: no longer a tail.
        spread = sd * z - max(sd - self.variance**0.5, 0) * (z - 1).clip(0)
        ratios = inv_boxcox(spread.clip(-0.99 / max(self.power, 1e-3)), self.power)
        highest = own[-1] * max(2 + _UNSEEN / len(own), min(self.leap, _LEAP))
        return np.asarray((centres * ratios).clip(max=highest))

    def _standard(self, own: Floats) -> tuple[float, Floats, float]:
        """As `_centred`, with an sd that is shrunk towards the shared one."""
        centre, x = _centred(own, self.power)
        variance = (x @ x + self.worth * self.variance) / (len(x) - 1 + self.worth)
        return centre, x, float(np.sqrt(variance))


def _centred(sizes: Floats, power: float) -> tuple[float, Floats]:
    """The power mean, and the transformed ratios to it."""
    centre = sizes[-1] * inv_boxcox(boxcox(sizes / sizes[-1], power).mean(), power)
    return float(centre), boxcox(sizes / centre, power)
