"""A fleet stocked on a forecast of its orders, and that way of planning tested on what followed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..held_out import MARGINS, PLAIN, HeldOut, Replay, corrected, rolling_origins
from ..usual_rule import UsualRule, Z
from .blocking import Counts, Floats
from .demand import fulfilled
from .fleets import Regions, System
from .outlook import SEASONAL_DAYS, Outlook
from .replay import Orders, site_rows

_AIMS = (-0.01, -21.0)  # logs of the most and the least loss that the formula is asked for
_DRAWN = 30_000  # orders of the forecast at each origin
_TESTED = (40_000, 150, 8)  # the most rentals, products and fleets in the test
_CLOSE = 0.8  # of the loss allowed, at which the test's search stops
_FEWEST = 30  # orders after the origins
_UNFILLED = 0.1


class Group(NamedTuple):
    """Products that meet one target together."""

    name: str
    system: System
    policy: int
    target: float
    products: Sequence[str]


class Forecast:
    """A fleet's `sites`, with the orders that came to them and those that may."""

    def __init__(self, outlook: Outlook, sites: pd.DataFrame, group: Group, seed: int) -> None:
        self.sites, self.system, self.outlook = sites, group.system, outlook
        own = outlook.rentals["product"].isin(group.products).to_numpy()
        rentals, random = outlook.rentals[own], np.random.default_rng(seed)
        past = pd.DataFrame({"row": site_rows(rentals, sites, group.policy), "copy": 0})
        past[["day", "items", "duration"]] = rentals[["day", "order size", "duration"]].to_numpy()
        drawn = outlook.drawn[own[outlook.drawn["rental"]]]
        coming = past.take((own.cumsum() - 1)[drawn["rental"]])
        coming = coming.assign(**{name: drawn[name].to_numpy() for name in drawn.columns})
        layout = self.regions(np.zeros(len(sites), np.int64))
        self.past, self.coming = (
            Orders(each.assign(patience=random.random(len(each))), layout, group.name == "A")
            for each in (past, coming)
        )
        self.counted = self.coming.day >= 0
        self._tried: dict[float, tuple[Counts, float]] = {}
        self._lost: dict[bytes, Floats] = {}

    def regions(self, items: Counts) -> Regions:
        return self.system.regions(self.sites, items)

    def lost(self, items: Counts) -> Floats:
        """Of each coming order. Those that only fill the pipeline lose none."""
        if (key := items.tobytes()) not in self._lost:
            self._lost[key] = (self.coming.lost(self.regions(items)) * self.counted).astype("f4")
        return self._lost[key].astype(float)

    def short(self, items: Counts) -> float:
        return float(self.lost(items).sum() / max(self.coming.items @ self.counted, 1))

    def least(self, allowed: float, close: float) -> Counts:
        """The least of the formula's stocks that loses no more than the `allowed` share.

        The search ends once the loss is `close` times that, or more.
        """
        if not self.counted.any():
            return np.zeros(len(self.sites), np.int64)
        goal, (most, least) = np.log(allowed * (1 + close) / 2), _AIMS
        for turn in range(40):
            logs = {aim: np.log(max(short, 1e-9)) for aim, (_, short) in self._tried.items()}
            enough = [aim for aim, (_, short) in self._tried.items() if short <= allowed]
            safe = max(enough, default=-np.inf)
            lean = min((aim for aim in logs if aim > safe), default=np.inf)
            if enough and self._tried[safe][1] >= close * allowed:
                break
            if not logs:
                aim = np.log(allowed)
            elif not enough:
                aim = max(lean - (logs[lean] - goal + 0.02) * 2**turn, least)
            elif lean == np.inf:
                aim = min(safe + min(goal - logs[safe] + 0.02, 1) * 2**turn, most)
            elif lean - safe < (1 - close) / 4 or self._one_apart(safe, lean):
                break
            else:
                share = (goal - logs[safe]) / (logs[lean] - logs[safe])
                aim = safe + (lean - safe) * np.clip(share, 0.2, 0.8)
            if aim in logs:
                break
            items = self.system.stock_levels(self.sites, 1 - np.exp(aim))
            self._tried[aim] = items, self.short(items)
        enough = [aim for aim, (_, short) in self._tried.items() if short <= allowed]
        return self._tried[max(enough, default=min(self._tried))][0]

    def _one_apart(self, aim: float, other: float) -> bool:
        return bool(np.abs(self._tried[aim][0] - self._tried[other][0]).sum() <= 1)


def sites_of(orders: pd.DataFrame, groups: Sequence[Group]) -> pd.DataFrame:
    policies = {product: group.policy for group in groups for product in group.products}
    return fulfilled(orders, orders["product"].map(policies))


def allowed_loss(target: float, margin: float) -> float:
    """The forecast loss which, at this `margin` on its odds, is what the target leaves."""
    return float(corrected(1 - target, 1 / margin))


class _HeldOut(HeldOut):
    @cached_property
    def margins(self) -> list[int]:
        """One or two windows may just have been quiet, and are no reason to own less."""
        tuned = HeldOut(self.replays).margins
        return [max(margin, PLAIN * (known < 3)) for known, margin in enumerate(tuned)]


@dataclass(frozen=True)
class Test:
    """Plans made at some `origins`, each replayed on the `window` days after it."""

    found: HeldOut
    origins: list[int]
    window: int
    products: pd.Index[str]
    elsewhere: float  # the share asked of products or depots that had no earlier rental
    unfilled: float  # the share of the items on hire at the first origin that no history shows
    usual_rule: UsualRule | None = None

    @property
    def flatters(self) -> bool:
        """A replay starts with nothing on hire, which long rentals take long to make up."""
        return self.unfilled > _UNFILLED

    def margin(self, seasonal: bool) -> float:
        """Plans that could not know the seasons say nothing of the margin of one that does."""
        pairs = zip(self.found.replays, self.origins, strict=True)
        found = _HeldOut([r for r, day in pairs if day >= SEASONAL_DAYS or not seasonal]).margin
        return max(found, 1) if self.flatters else found


def tested(rentals: pd.DataFrame, days: int, groups: Sequence[Group], seed: int) -> Test | None:
    """None if the history is too short or too thin."""
    weeks, window = rolling_origins(days // 7, most=52)
    origins, window = [days % 7 + 7 * week for week in weeks], 7 * window
    rentals, groups = _sample(rentals, groups, seed)
    origins = [day for day in origins if (rentals["day"] < day).sum() >= _FEWEST / 3]
    if not origins or (rentals["day"] >= origins[0]).sum() < _FEWEST:
        return None
    products, made = pd.Index([name for group in groups for name in group.products]), []
    for origin in origins:
        outlook = Outlook.of(rentals[rentals["day"] < origin + window], origin, _DRAWN, seed)
        sites = sites_of(outlook.rentals, groups)
        own = ((group, sites[sites["product"].isin(group.products)]) for group in groups)
        made.append([(g, Forecast(outlook, some, g, seed)) for g, some in own if len(some)])
    later = rentals["order size"][rentals["day"] >= origins[0]].sum()
    hire = rentals["order size"] @ rentals["duration"]
    unfilled = rentals["order size"] @ (rentals["duration"] - origins[0]).clip(lower=0) / hire
    # Stocks for the other margins are found only if the plain one is in doubt.
    for margins in (np.ones(len(MARGINS)), MARGINS):
        replays = []
        for origin, fleets in zip(origins, made, strict=True):
            sums = [_followed(f, group, products, origin, window, margins) for group, f in fleets]
            promised, lost, asked, squares, stock = np.sum(sums, axis=0)
            size = squares[:, 0] / asked[:, 0].clip(1)
            replays.append(Replay(promised, lost / asked.clip(1), asked[:, 0], stock, size))
        if not (covered := sum(replay.exposure.sum() for replay in replays)):
            return None
        test = Test(_HeldOut(replays), origins, window, products, 1 - covered / later, unfilled)
        if set(test.found.margins) == {PLAIN} and test.margin(seasonal=True) == 1:
            break
    rules = [
        _by_rule(f, group, at) for at, own in zip(origins, made, strict=True) for group, f in own
    ]

    def by_rule(place: int) -> tuple[float, float]:
        lost, stock = np.sum([rule(Z[place]) for rule in rules], axis=0)
        return lost, stock / len(origins)

    return replace(test, usual_rule=UsualRule.beside(test.found, by_rule))


def _later(forecast: Forecast, group: Group, origin: int) -> tuple[Counts, NDArray[np.bool_]]:
    """What each row is stocked as, and the orders that test it.

    The plan has no row for what had no earlier rental, and promises nothing there.
    """
    past, sites = forecast.past, forecast.sites
    unit = np.arange(len(sites)) if group.name == "C" else pd.factorize(sites["product"])[0]
    return unit, (past.day >= origin) & np.isin(unit[past.row], unit[past.row[past.day < origin]])


def _by_rule(
    forecast: Forecast, group: Group, origin: int
) -> Callable[[float], tuple[float, float]]:
    """By z, the items lost later and the investment, at the mean on hire plus z times its sd."""
    past, sites, (unit, later) = forecast.past, forecast.sites, _later(forecast, group, origin)
    own = past.day < origin
    row = past.row[own]
    if group.name == "A":  # a pool is counted as one
        row = np.unique(unit, return_index=True)[1][unit[row]]
    first, hire = np.floor(past.day[own]), np.zeros((len(sites), origin + 1))
    for day, sign in ((first, 1), (np.ceil(first + past.duration[own]), -1)):
        np.add.at(hire, (row, day.clip(0, origin).astype(int)), sign * past.items[own])
    on_hire = hire.cumsum(axis=1)[:, :-1]
    life = np.ma.masked_where(on_hire.cumsum(axis=1) == 0, on_hire)
    mean, spread = life.mean(axis=1), life.std(axis=1)
    asked = sites["product"].isin(sites["product"].iloc[past.row[later]]).to_numpy()

    def at(z: float) -> tuple[float, float]:
        items = (mean + z * spread).filled(0).round().clip(0).astype(np.int64)
        return float(past.lost(forecast.regions(items)) @ later), (items * asked) @ sites["price"]

    return at


def _followed(
    forecast: Forecast,
    group: Group,
    products: pd.Index[str],
    origin: int,
    window: int,
    margins: Floats,
) -> Floats:
    """By product and margin: the share promised; items lost, asked and squared; the stock."""
    past, coming, sites = forecast.past, forecast.coming, forecast.sites
    product = products.get_indexer(pd.Index(sites["product"]))

    def by_product(orders: Orders, values: Floats) -> Floats:
        return np.bincount(product[orders.row], values, len(products)).astype(float)

    _, later = _later(forecast, group, origin)
    # Where all the coming weeks are alike, all of them tell what the first will bring.
    facts = forecast.outlook.products.loc[sites["product"]]
    is_steady = (~facts["season"] & (facts["growth"] == 0)).to_numpy()
    soon = forecast.counted & ((coming.day < window) | is_steady[coming.row])
    expected = by_product(coming, coming.items * soon).clip(1)
    asked, squares = (by_product(past, past.items**power * later) for power in (1, 2))
    found, results = np.zeros((5, len(products), len(MARGINS))), {}
    for number, margin in enumerate(margins):
        items = forecast.least(allowed_loss(group.target, margin), _CLOSE)
        if (key := items.tobytes()) not in results:
            results[key] = by_product(past, past.lost(forecast.regions(items)) * later)
        promised = corrected(by_product(coming, forecast.lost(items) * soon) / expected, margin)
        stock = np.bincount(product, items * sites["price"], len(products))
        found[:, :, number] = promised, results[key], asked, squares, stock
    return found


def _sample(
    rentals: pd.DataFrame, groups: Sequence[Group], seed: int
) -> tuple[pd.DataFrame, list[Group]]:
    """Of a long list, some products at random. Their stock is found without the last exchanges."""
    random, (most_rentals, most_products, most_groups) = np.random.default_rng(seed), _TESTED
    if len(groups) > most_groups:
        sizes = np.array([len(group.products) for group in groups])
        groups = [groups[n] for n in np.argsort(random.random(len(sizes)) - sizes)[:most_groups]]
    counts = rentals["product"].value_counts()[[name for g in groups for name in g.products]]
    counts = counts.iloc[random.permutation(len(counts))[:most_products]]
    kept = set(counts.index[counts.cumsum() - counts < most_rentals])
    some = [
        g._replace(system=g.system.quick(), products=[p for p in g.products if p in kept])
        for g in groups
    ]
    return rentals[rentals["product"].isin(kept)], [group for group in some if group.products]
