"""The distribution centre on given demand, in steps of a day so that pieces stay whole."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import pandas as pd

import sdflow as sd

from ..held_out import Floats
from ..stocking import Draws, Ints, Options, Study, end_to_end, pooled, run_end_to_end, run_once
from .model import build
from .rules import RULES
from .trials import DAMPING

_FURTHEST = 3  # times the shortage that the target allows: the most that rounding down may give


def _model(late: bool, pool: int) -> sd.Model:
    m = build(extended=late)
    m.redefine("demand", pooled(m, pool))
    end_to_end(m, stock=m["in stock"], missed=m["back ordering"], asked=m["demand"])
    return m


class Centre(Study):
    """Policy 0 is the maximum inventory position in theory. The others are sts, at each DAMPING."""

    def __init__(self, parts: pd.DataFrame) -> None:
        self._terms = parts[["lead time", "shipping cycle"]].round().reset_index(drop=True)
        late = parts["lead time sd"].to_numpy(float)
        self._delay = self._terms.sum(axis=1).to_numpy()
        self.cover = np.ceil(self._delay + 1 + late).astype(int)
        self.cycle = self._terms["shipping cycle"].to_numpy(int).clip(1)
        self._allowed, self._shared = (
            1 - parts["target"].to_numpy(),
            parts["shares target"].to_numpy(),
        )
        self.has_own_terms = bool(np.ptp(self._allowed))
        self._model = cache(partial(_model, bool(late.any())))
        if late.any():
            self._terms["lead time sd"] = late

    def damping(self, rows: Ints, policies: Ints) -> Floats:
        return np.asarray(np.ceil(np.take(DAMPING, policies - 1) * self._delay[rows]))

    def run(self, draws: Draws, levels: Floats, policies: Ints) -> tuple[Floats, Floats]:
        design = self._design(draws, levels, policies)
        stock, missed, asked = run_end_to_end(
            self._model, draws, design, "stock", "missed", "asked"
        )
        return stock, (missed / asked.clip(1e-300)).clip(0, 1)

    def over_time(self, draws: Draws, level: float, policy: int) -> tuple[Floats, Floats]:
        design = self._design(draws, np.array([[level]]), np.array([[policy]]))
        stock, missed = run_once(self._model, draws, design, "in stock", "back ordering")
        return stock, missed

    def exposure(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        return after.sum(axis=1), (before**2).sum(axis=1) / before.sum(axis=1).clip(1e-300)

    def choose(self, options: Options) -> Ints:
        """The least level that meets the target, or one piece less if the parts together still do.

        One piece may take a slow mover from 94% to 99.8%. Those nearest the target go first.
        """
        rows, meets = np.arange(len(self.cover)), options.short <= self._allowed[:, None]
        upper = np.where(meets.any(axis=1), meets.argmax(axis=1), meets.shape[1] - 1)
        lower = (upper - 1).clip(0)
        short, less = options.short[rows, upper], options.short[rows, lower]
        among = self._shared & (options.demand > 0)
        may = among & (options.level[rows, lower] > 0) & (less <= _FURTHEST * self._allowed)
        order = rows[may][np.argsort((less / self._allowed)[may], kind="stable")]
        lowered = np.ones(len(order), bool)
        for weights in (options.demand, np.ones(len(rows))):  # by pieces, and by parts
            spare = (weights * (self._allowed - short))[among].sum()
            lowered &= np.cumsum((weights * (less - short))[order]) <= spare
        upper[order[lowered]] = lower[order[lowered]]
        return np.asarray(upper)

    def _design(self, draws: Draws, levels: Floats, policies: Ints) -> pd.DataFrame:
        """A run starts as a steady one goes on, with most of its level on the way."""
        rows, level, sts = draws.rows.repeat(levels.shape[1]), levels.ravel(), policies.ravel() > 0
        terms, mean = self._terms.iloc[rows], draws.mean.repeat(levels.shape[1])
        lead_time = terms["lead time"].to_numpy()
        base = np.floor(np.where(sts, mean, np.minimum(mean, level / (lead_time + 1))))
        own = {
            "rule": np.where(sts, RULES.index("sts"), RULES.index("mip_theory")),
            "damping factor": self.damping(rows, policies.ravel()),
            "base demand": base,
            "maximum inventory position": level,
            "stock target": np.where(sts, level, level - base * lead_time),
        }
        return terms.assign(**own).reset_index(drop=True)
