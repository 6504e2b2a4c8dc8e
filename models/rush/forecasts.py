"""The plant on forecast or real demand."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

import sdflow as sd

from ..forecast import Forecast
from ..held_out import Floats
from ..stocking import Draws, Ints, Options, Study, end_to_end, pooled, run_end_to_end, run_once
from .model import DUST, build

_SURE = 0.9  # of a target, so that fresh paths keep it too
_MANY = 30  # simulated rushes that give their rate well
_BEYOND = np.linspace(0.25, 14, 56)  # levels above the highest, in the tail's mean excess


def _model(pool: int) -> sd.Model:
    m = build()
    m.redefine("assembling", pooled(m, pool))
    end_to_end(m, stock=m["held"], rushes=m["rushing"] > DUST)
    return m


class Plant(Study):
    """A shortage is a day with a rush, and a `year` has so many working days."""

    def __init__(self, components: pd.DataFrame, year: float) -> None:
        self._terms = components[["review period", "lead time", "shipments"]].astype(int)
        period, lead_time, self._shipments = self._terms.to_numpy().T
        self.cover = period + lead_time + (self._shipments - 1) * period // self._shipments
        self.cycle = period
        self.holding = components["unit holding cost"].to_numpy(float)
        self.has_own_terms = len(components[["unit rush cost", "target"]].drop_duplicates()) > 1
        self._rushing = components[["unit rush cost"]].to_numpy(float) * year
        self._most = components[["target"]].fillna(np.inf).to_numpy(float) / year * _SURE
        self._model = cache(_model)

    def grain(self, expected: Forecast) -> Floats:
        """Between whole packs a level only adds stock, unless shipments split them."""
        return np.where(self._shipments > 1, 1, expected.pack.clip(1))

    def run(self, draws: Draws, levels: Floats, policies: Ints) -> tuple[Floats, Floats]:
        design = self._design(draws, levels)
        stock, rushes = run_end_to_end(self._model, draws, design, "stock", "rushes")
        return stock, rushes

    def over_time(self, draws: Draws, level: float, policy: int) -> tuple[Floats, Floats]:
        design = self._design(draws, np.array([[level]]))
        stock, rushed = run_once(self._model, draws, design, "held", "rushing")
        return stock, rushed * (rushed > DUST)

    def exposure(self, before: Floats, after: Floats) -> tuple[Floats, float]:
        return np.full(len(after), float(after.shape[1])), 1

    def choose(self, options: Options) -> Ints:
        """The least cost, among the levels that come nearest to keeping the target."""
        excess = (options.short - self._most).clip(0)
        allowed = excess == excess.min(axis=1, keepdims=True)
        cost = self.cost(options.stock, options.short)
        return np.asarray(np.where(allowed, cost, np.inf).argmin(axis=1))

    def with_tail(self, options: Options, draws: Draws, grain: Floats) -> Options:
        """Beyond the last simulated rush, rushes go on falling exponentially, as they did to it.

        Or no level would lie above the draws' largest demand, however dear a rush is.
        """
        counts = options.short * np.array([[len(paths) * draws.window] for paths in draws.paths])
        many, last = (options.at(((counts >= n).sum(axis=1) - 1).clip(0)) for n in (_MANY, 0.999))
        fall = np.log(many.short.clip(1e-300) / last.short.clip(1e-300))
        excess = np.where(fall > 0, (last.level - many.level) / fall.clip(1e-9), 0).clip(1e-9)
        rise = np.ceil(excess * _BEYOND / grain[:, None]) * grain[:, None]
        level, stock = (np.hstack([x, x[:, -1:] + rise]) for x in (options.level, options.stock))
        short = np.hstack([options.short, 0 * rise])
        tail = last.short * np.exp(-(level - last.level).clip(0) / excess) * (level > last.level)
        policy = np.zeros(level.shape, int)
        return Options(level, policy, stock, np.maximum(short, tail), options.demand)

    def cost(self, stock: Floats, short: Floats) -> Floats:
        """A year's, by component and anything else."""
        return np.asarray(np.expand_dims(self.holding, -1) * stock + self._rushing * short)

    def _design(self, draws: Draws, levels: Floats) -> pd.DataFrame:
        terms = self._terms.iloc[draws.rows.repeat(levels.shape[1])].reset_index(drop=True)
        return terms.assign(**{"order up to level": levels.ravel()})
