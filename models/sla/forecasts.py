"""The supplier on forecast or real demand, with a run for each review."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..forecast import Forecast
from ..held_out import Floats
from ..stocking import Draws, Ints, Options, Study, pooled
from .model import build
from .policies import POLICIES
from .search import LEVEL, POINT, POLICY

CHOICES = [("base_stock", 1.0)]
CHOICES += [(name, point) for name in ("changeover", "adjusted") for point in (0.35, 0.65, 0.9)]
_SHAPES = 1.4 ** np.arange(-12, 25)  # of the gamma demand that a changeover aims by
_WORTH = 0.02  # of the cost: what changing the level must save, to be more than noise
_STEPS = 200  # levels up to the mean, where goods are not whole
_RUNS = 200_000  # in one sweep


class Supplier(Study):
    """A shortage is a missed review. The policies are those of CHOICES."""

    policies, effort = len(CHOICES), (800_000, 1500, 6500)

    def __init__(self, items: Sequence[dict[str, Any]], periods: int) -> None:
        self.terms = pd.DataFrame(items)
        self.horizon, self.cover = self.terms["horizon"].to_numpy(int), np.ones(len(items), int)
        self.holding = self.terms["holding cost"].to_numpy(float)
        self.has_own_terms = len(self.terms[["target", "chance", "penalty"]].drop_duplicates()) > 1
        testable = self.horizon[self.horizon <= periods / 2]
        self.review = int(testable.max() if len(testable) else self.horizon.min())
        self.least_ahead = int(self.horizon.max())
        self._model = build({f"shape {n}": k for n, k in enumerate(_SHAPES)}, extended=True)
        # A run is short, so a pool that holds little more than one item's paths is the quickest.
        self._pool = 2**14 if self.least_ahead < 500 else 2**16
        self._model.redefine("demand", pooled(self._model, self._pool))
        for choice in (POLICY, "distribution"):  # a long column of choices is slow to check
            self._model.redefine(choice, self._model.param(f"{choice} number", 0))

    def grain(self, expected: Forecast) -> Floats:
        fine = 10 ** np.floor(np.log10(expected.usual.clip(1e-9) / _STEPS))
        return np.where(self.terms["whole units"].to_numpy(bool), 1, fine)

    def changeover(self, rows: Ints, policies: Ints) -> Floats:
        """The period after which the level may change."""
        points = np.array([point for _, point in CHOICES])[policies]
        return np.asarray(np.ceil(points * self.horizon[rows] - 1e-9))

    def gamma(self, draws: Draws) -> tuple[Ints, Floats, Floats]:
        """By row, the nearest of the model's distributions: its number, shape and scale."""
        shape = (draws.mean.clip(1e-9) / draws.sd.clip(1e-9)) ** 2
        nearest = np.abs(np.log(shape[:, None] / _SHAPES)).argmin(axis=1)
        return nearest, _SHAPES[nearest], draws.mean.clip(1e-9) / _SHAPES[nearest]

    def run(self, draws: Draws, levels: Floats, policies: Ints) -> tuple[Floats, Floats]:
        stock, success = self.means(draws, levels, policies, "holding cost", "success")
        return stock, np.where(
            self.horizon[draws.rows, None] > draws.window, 0, (1 - success).clip(0)
        )

    def means(self, draws: Draws, levels: Floats, policies: Ints, *metrics: str) -> Floats:
        """By metric, row and level. The holding cost is at a rate of 1, and so is the stock."""
        found = np.zeros((len(metrics), levels.size))
        for cells, runs in self._reviews(draws, levels, policies, list(metrics)):
            counts = np.bincount(cells, minlength=levels.size).clip(1)
            found += [np.bincount(cells, runs[name], levels.size) / counts for name in metrics]
        return found.reshape(-1, *levels.shape)

    def over_time(self, draws: Draws, level: float, policy: int) -> tuple[Floats, Floats]:
        names, stock = ["order up to level"], np.full(draws.window, np.nan)
        for _, runs in self._reviews(draws, np.array([[level]]), np.array([[policy]]), names):
            levels = runs[names[0]][:, :-1].ravel()
            stock[-len(levels) :] = levels
        return stock, np.nan_to_num(draws.paths[0][0, -draws.window :] - stock).clip(0)

    def exposure(self, before: Floats, after: Floats) -> tuple[Floats, float]:
        return (after.shape[1] // self.horizon).astype(float), 1

    def cost(self, stock: Floats, short: Floats) -> Floats:
        """A review's, by item and anything else."""
        holding, penalty = (self.terms[[name]].to_numpy() for name in ("holding cost", "penalty"))
        return np.asarray(holding * self.horizon[:, None] * stock + penalty * short)

    def choose(self, options: Options) -> Ints:
        return self.cheapest(options, np.ones(options.level.shape, bool))

    def cheapest(self, options: Options, among: np.ndarray) -> Ints:
        """Of those that come nearest to the chance asked for."""
        excess = (options.short - 1 + self.terms[["chance"]].to_numpy()).clip(0) + ~among
        cost = self.cost(options.stock, options.short) * (1 + _WORTH * (options.policy > 0))
        allowed = excess == excess.min(axis=1, keepdims=True)
        return np.asarray(np.where(allowed, cost, np.inf).argmin(axis=1))

    def _reviews(
        self, draws: Draws, levels: Floats, policies: Ints, outputs: list[str]
    ) -> Iterator[tuple[Ints, Any]]:
        """Sweeps of whole reviews that end with the paths, and each run's place among `levels`."""
        each, (shape, _, scale) = levels.shape[1], self.gamma(draws)
        rules = np.array([POLICIES.index(name) for name, _ in CHOICES])
        horizons = self.horizon[draws.rows]
        for some, firsts, pool in draws.pools(self._pool):
            for horizon in np.unique(horizons[some][horizons[some] <= draws.window]):
                alike = horizons[some] == horizon
                starts = [
                    first
                    + np.arange(paths.size)
                    .reshape(paths.shape)[:, -horizon::-horizon][:, : draws.window // horizon][
                        :, ::-1
                    ]
                    .ravel()
                    for first, paths in zip(
                        firsts[alike], (draws.paths[n] for n in some[alike]), strict=True
                    )
                ]
                parts = -(-each * sum(map(len, starts)) // _RUNS)
                for part in np.array_split(np.arange(len(starts)), min(parts, len(starts))):
                    row = np.repeat(some[alike][part], [len(starts[n]) * each for n in part])
                    cells = row * each + np.arange(len(row)) % each
                    item, policy = draws.rows[row], policies.ravel()[cells]
                    design = {
                        "first period": np.concatenate([starts[n] for n in part]).repeat(each),
                        LEVEL: levels.ravel()[cells],
                        "policy number": rules[policy],
                        POINT: self.changeover(item, policy) / horizon,
                        "distribution number": shape[row],
                        "demand scale": scale[row],
                        "target fill rate": self.terms["target"].to_numpy()[item],
                        "whole units": self.terms["whole units"].to_numpy(float)[item],
                    }
                    yield (
                        cells,
                        self._model.sweep(
                            pd.DataFrame(design),
                            params={"paths": pool},
                            outputs=outputs,
                            stop=int(horizon),
                            engine="native",
                            plain=True,
                        ),
                    )
