"""The sentences, tables, exceptions and timelines of a plan on a history."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sdflow.errors import counted

from ..held_out import CONFIDENCE, corrected
from ..planning import Concern, for_saving
from ..timelines import DRAWN, Timeline
from ..usual_rule import compared
from .blocking import Counts, Floats
from .model import DAYS_A_YEAR, SEASONS
from .outlook import SEASONAL_DAYS, Outlook
from .promise import Test
from .stocking import Fleet

_NOTABLE, _WIDE = 0.02, 0.3  # of service
_DWARFS, _MUCH = 4, 0.01  # times a product's next largest order; of all that its fleet rents
_DEPOTS = {
    "new": "is new for {0}, and is planned on the days since {1:%Y-%m-%d}",
    "ended": "has had no rental of {0} since {2:%Y-%m-%d}, and is taken to have closed",
    "out of season": "has had no rental of {0} since {2:%Y-%m-%d}, and is taken as out of season",
}


def is_seasonal(outlook: Outlook) -> bool:
    """Whether much of the demand is that of products with a season."""
    rentals = outlook.rentals
    asked = rentals[SEASONS].sum(axis=1) * rentals["order size"]
    return bool(asked @ rentals["product"].map(outlook.products["season"]) > asked.sum() / 3)


def _by_day(fleets: Sequence[Fleet]) -> tuple[Floats, Floats]:
    """The items asked for and lost on each coming day, before the margin."""
    sums = []
    for fleet in fleets:
        forecast = fleet.forecast
        assert forecast
        day, outlook = forecast.coming.day.clip(0).astype(int), forecast.outlook
        values = forecast.coming.items * forecast.counted, forecast.lost(fleet.items)
        sums.append([np.bincount(day, each, outlook.days) / outlook.copies for each in values])
    asked, lost = np.sum(sums, axis=0)
    return asked, lost


def _months(fleets: Sequence[Fleet], dates: pd.DatetimeIndex) -> pd.DataFrame:
    asked, lost = _by_day(fleets)
    month = pd.date_range(dates[-1], periods=len(asked) + 1)[1:].strftime("%Y-%m")
    sums = pd.DataFrame({"month": month, "days": 1, "items asked": asked, "lost": lost})
    sums = sums.groupby("month", as_index=False).sum()
    short = corrected(sums.pop("lost") / sums["items asked"], fleets[0].margin)
    return sums.assign(**{"forecast service": 1 - short})


def promise(fleets: Sequence[Fleet], test: Test | None, dates: pd.DatetimeIndex) -> Iterator[str]:
    forecast = fleets[0].forecast
    assert forecast
    (asked, lost), margin = _by_day(fleets), fleets[0].margin

    def short(days: int) -> float:
        return float(corrected(lost[:days].sum() / max(asked[:days].sum(), 1e-9), margin))

    said = f"This plan is forecast to supply {1 - short(len(asked)):.1%} over the coming year"
    if test is None:
        yield (
            "The history is too short to test a plan on later days, which takes 9 weeks and some"
            f" 40 rentals. {said}, but that is untested."
        )
        return
    found, weeks = test.found, counted(test.window // 7, "week")

    def interval(days: int) -> str:
        least, most = found.interval(short(days), max(days / test.window, 1))
        return f"{1 - most:.1%} to {1 - least:.1%}"

    every = len(forecast.outlook.products)
    some = f" for {len(test.products)} of the {every:,} products" * (len(test.products) < every)
    yield (
        f"On days that they had not seen, plans made this way{some} supplied {1 - found.short:.1%}"
        f" of the items asked for, where they had forecast {1 - found.promised:.1%}"
        f" ({counted(len(test.origins), 'origin')}, {weeks} after each). {said}, with a"
        f" {CONFIDENCE:.0%} interval of {interval(len(asked))}; for the next {weeks} alone, it is"
        f" {interval(test.window)}."
    )
    if test.flatters:
        yield (
            "Caution: the rentals are long beside the history, whose replay starts with nothing on"
            f" hire. Some {test.unfilled:.0%} of the hire is missing at the first origin, so the"
            " test flatters the plan, and the service may fall below the interval."
        )
    least, most = found.interval(short(len(asked)), max(len(asked) / test.window, 1))
    later = (1 - found.score.short.sum(axis=1) / found.exposure.sum(axis=1).clip(1))[
        found.exposure.sum(axis=1) > 0
    ]
    if most - least > _WIDE and np.ptp(later) > _NOTABLE:
        yield (
            f"The interval is wide because the origins differ, from {later.min():.0%} to"
            f" {later.max():.0%}; see the table 'held out'."
        )
    if margin != 1:
        yield (
            f"Those replays lost {'more' if margin > 1 else 'less'} than was forecast, so the odds"
            f" of a loss are taken {margin:.2g} times as high as the forecast has them."
        )
    yield compared(test.usual_rule, found, "an investment")
    if test.elsewhere >= 0.005:
        yield (
            f"Of the later demand, {test.elsewhere:.1%} was for a product or at a depot with no"
            " earlier rental of it. No plan from a history covers that, and it is not counted."
        )
    if is_seasonal(forecast.outlook):
        if blind := sum(day < SEASONAL_DAYS for day in test.origins):
            yield (
                f"At {blind} of the origins there was less than a year to plan on, so those plans"
                " could not know the seasons, as this one does."
            )
        months = _months(fleets, dates).query("days >= 14")
        month, service = months.iloc[months["forecast service"].argmin()].iloc[[0, -1]]
        if service < 1 - short(len(asked)) - _NOTABLE:
            yield f"The target is for the year; its weakest month is {month}, at {service:.1%}."


def _rise(outlook: Outlook, days: int) -> float:
    """How much busier the last weeks are than the first, if beyond chance and not forecast."""
    products, rentals = outlook.products, outlook.rentals
    level = products.index[(products["growth"] == 0) & (products["state"] == "")]
    day = rentals["day"][rentals["product"].isin(level) & rentals["recurs"]].astype(int)
    daily, length = np.bincount(day, minlength=days), max(days - 364, 56)
    first, last = daily[:length], daily[-length:]
    error = np.sqrt((first.var() + last.var()) / length)
    is_clear = first.any() and last.mean() - first.mean() > max(3 * error, 0.2 * first.mean())
    return float(last.mean() / first.mean() - 1) if is_clear else 0.0


def basis(outlook: Outlook, dates: pd.DatetimeIndex) -> Iterator[str]:
    products = outlook.products
    kinds = {
        "a season": products["season"],
        "a trend": products["growth"] != 0,
        "a recent start": products["state"] == "new",
        "a change of level": products["state"] == "stepped",
        "an end": products["state"] == "ended",
    }
    found = [f"{kind} for {own.sum():,}" for kind, own in kinds.items() if own.any()]
    if depots := len(outlook.depots.index.unique(1)):
        found.append(f"a start or an end at {counted(depots, 'depot')}")
    yield (
        f"The forecast resamples the past of {counted(len(products), 'product')}, and finds"
        f" {', '.join(found) or 'steady demand'}. The simulated service is that of the past"
        " rentals, which the plan has seen."
    )
    if SEASONAL_DAYS <= len(dates) < 1.5 * DAYS_A_YEAR and (rise := _rise(outlook, len(dates))):
        yield (
            f"Caution: the last weeks had {rise:.0%} more orders than the first, about a year"
            " before, in products that are given no trend. One year hardly tells growth from a"
            " season; if it is growth, the service may fall below the interval."
        )
    if len(dates) < SEASONAL_DAYS:
        yield (
            f"{len(dates)} days cannot show the seasons. In a busier season than these, the service"
            " may fall below what is said here."
        )


def tables(
    fleets: Sequence[Fleet], test: Test | None, dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    forecast = fleets[0].forecast
    assert forecast
    products, found = forecast.outlook.products, {}
    if test:
        score, asked = test.found.score, test.found.exposure.sum(axis=1)
        found["held out"] = pd.DataFrame(
            {
                "planned before": dates[test.origins].strftime("%Y-%m-%d"),
                "days replayed": test.window,
                "investment": test.found.stock.sum(axis=1),
                "items asked": asked.astype(int),
                "forecast service": 1 - score.promised.sum(axis=1) / asked.clip(1),
                "later service": 1 - score.short.sum(axis=1) / asked.clip(1),
            }
        )[asked > 0]
    if is_seasonal(forecast.outlook) or products["growth"].any():
        found["months"] = _months(fleets, dates)
    found["forecast"] = pd.DataFrame(
        {
            "product": products.index,
            "state": products["state"],
            "season": np.where(products["season"], "yes", "no"),
            "growth a year": products["growth"],
        }
    )
    return {name: for_saving(table) for name, table in found.items()}


def exceptions(outlook: Outlook, test: Test | None, dates: pd.DatetimeIndex) -> Iterator[Concern]:
    """Each costs the items a year that are at stake."""
    rentals = outlook.rentals.groupby("product", sort=False)
    yearly = rentals["order size"].sum() * DAYS_A_YEAR / len(dates)
    first, last = (rentals["start"].agg(end).dt.strftime("%Y-%m-%d") for end in ("min", "max"))
    for name, state, _, growth, fall, days in outlook.products.itertuples():
        if state == "ended":
            text = f"has had no rental since {last[name]}, and is given no items"
            yield Concern(name, text, yearly[name], "have ended")
        elif state == "out of season":
            text = f"has had no rental since {last[name]}, but is stocked for its next season"
            yield Concern(name, text, yearly[name], "are taken to be out of season")
        elif state == "new":
            text = f"is new, and is planned on the days since {first[name]}"
            yield Concern(name, text, yearly[name] / 4, "are new")
        elif state == "stepped":
            text = (
                f"changed its level about {dates[-days]:%Y-%m-%d}, and is planned on the days since"
            )
            yield Concern(name, text, yearly[name] / 4, "have changed their level")
        if fall:
            text = "has been falling, which may be its season; its stock is not lowered for that"
            yield Concern(name, text, yearly[name] * min(-fall, 1) / 4, "have been falling")
        elif abs(growth) >= 0.2:
            way = "rising" if growth > 0 else "falling"
            how = "steeply" if abs(growth) > 1 else f"by {abs(growth):.0%} of its mean a year"
            text = f"is {way} {how}, and is stocked for that"
            yield Concern(name, text, yearly[name] * min(abs(growth), 1) / 4, "have a trend")
    yield from _depots(outlook, dates)
    yield from _large_orders(outlook.rentals, DAYS_A_YEAR / len(dates))
    if test:
        score, asked = test.found.score, test.found.exposure.sum(axis=0)
        lost, promised = score.short.sum(axis=0), score.promised.sum(axis=0)
        chance = 4 * np.sqrt(score.least_variance.sum(axis=0))
        scale = DAYS_A_YEAR / (test.window * len(test.origins))
        for n in np.flatnonzero(lost - promised > np.maximum(chance, 0.1 * asked).clip(10)):
            text = (
                f"supplied {1 - lost[n] / asked[n]:.0%} on later days, where"
                f" {1 - promised[n] / asked[n]:.0%} was forecast"
            )
            yield Concern(
                test.products[int(n)], text, (lost - promised)[n] * scale, "did worse later"
            )


def _large_orders(rentals: pd.DataFrame, a_year: float) -> Iterator[Concern]:
    """What cannot be met of such an order is made up for with more of the fleet's other items."""
    size, by_size = rentals["order size"], rentals.sort_values("order size", kind="stable")
    before = by_size.groupby("product")["order size"].shift()
    is_much = size > _MUCH * size.groupby(rentals["fleet"]).transform("sum")
    is_large = is_much & (size > _DWARFS * before.reindex(size.index)) & rentals["recurs"]
    for name, items, day in rentals.loc[is_large, ["product", "order size", "start"]].to_numpy():
        text = (
            f"had a single order of {items:,.0f} ({day:%Y-%m-%d}), and its whole fleet is stocked"
            " for another; take that out if it will not recur"
        )
        yield Concern(name, text, items * a_year, "had a single large order")


def _depots(outlook: Outlook, dates: pd.DatetimeIndex) -> Iterator[Concern]:
    states = outlook.depots.rename_axis(["product", "depot"]).reset_index()
    rentals = outlook.rentals.merge(states[states["state"].isin(_DEPOTS)], on=["product", "depot"])
    for _, own in rentals.groupby(["depot", "state"]):
        products, (depot, state) = own["product"].unique(), own[["depot", "state"]].iloc[0]
        which = products[0] if len(products) == 1 else counted(len(products), "product")
        text = _DEPOTS[state].format(which, *own["start"].agg(["min", "max"]))
        cost = own["order size"].sum() * DAYS_A_YEAR / len(dates)
        yield Concern(depot, text, cost, "are depots that opened or closed")


def timelines(
    fleets: Sequence[Fleet], table: pd.DataFrame, dates: pd.DatetimeIndex
) -> list[Timeline]:
    """The past of the products with the largest investment, with all their depots together."""
    names = table.groupby("product")["investment"].sum().nlargest(DRAWN).index
    levels = {"plan": "items"} | ({"today": "current_items"} if "current_items" in table else {})

    def by_day(day: Floats, values: Floats) -> Floats:
        return np.bincount(day.astype(int), values, len(dates))[: len(dates)].astype(float)

    found = {}
    for fleet in (each for each in fleets if each.sites["product"].isin(names).any()):
        assert fleet.forecast
        past, product = fleet.forecast.past, fleet.sites["product"].to_numpy()
        items: dict[str, Counts] = {
            under: table[column][fleet.sites.index].to_numpy() for under, column in levels.items()
        }
        lost = {under: past.lost(fleet.forecast.regions(own)) for under, own in items.items()}
        for name in names.intersection(list(product)):
            own = product[past.row] == name
            day, stock, short = past.day[own], {}, {}
            for under in levels:
                taken = (past.items - lost[under])[own]
                out = (by_day(day, taken) - by_day(day + past.duration[own], taken)).cumsum()
                stock[under] = items[under][product == name].sum() - out
                short[under] = by_day(day, lost[under][own])
            demand = by_day(day, past.items[own])
            depots = fleet.sites["depot"][product == name].nunique()
            title = f"{name}, at {depots} depots together" if depots > 1 else name
            found[name] = Timeline(title, dates, demand, stock, short, "items")
    return [found[name] for name in names]
