"""A history of demand: reading it, and running a model on it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import sdflow as sd
from sdflow.errors import counted, listing

from . import calendars, exports
from .calendars import LENGTHS, YEAR, Counts, Flags
from .planning import DATE, Source

__all__ = ["DATE", "QUANTITY", "Floats", "History", "is_history", "read_history"]

Floats = NDArray[np.float64]
QUANTITY = sd.Column(
    "demand", aliases=["quantity", "qty", "sales", "units", "daily demand"], range=(0, None)
)
RETURNS = ("same-day", "net", "drop")
_DAYS, _PERIODS = (28, 3660), (4, 10_000)  # the shortest and the longest history
_MOST_CELLS = 50_000_000  # items times periods


@dataclass(frozen=True)
class History:
    """The demand for some items, in each of the same periods.

    Attributes
    ----------
    items : DataFrame
        Each item's name and terms, indexed by its first row in the file.
    demand : array
        By item and period. It is never negative.
    dates, days, open
        Each period's first day, its length in days, and whether the firm was open.
    period : str
        Such as "day", "week" or "month", of which a year has `per_year`.
    first, last : array
        The periods of each item's first and last row.
    notes : tuple of str
        How the sheet was read, for the plan's summary.
    holidays : array
        The periods that are usually worked but were not, and so tell nothing of demand.
    """

    items: pd.DataFrame
    demand: Floats
    dates: pd.DatetimeIndex
    days: Floats
    open: Flags
    period: str
    per_year: float
    first: Counts
    last: Counts
    notes: tuple[str, ...]
    holidays: Flags
    spread_from: Counts | None = None  # by day: which longer period's total it is a share of

    def before(self, period: int) -> History:
        """What was known when that period began. An item still to come has `first` beyond it."""
        return self._of(np.arange(len(self.dates)) < period)

    def working(self) -> History:
        """Without the closed days, in a year of working days."""
        if self.open.all():
            return self
        weekday = self.dates.day_of_week
        # A few months that hold Christmas do not make a year of Christmases.
        holidays = self.holidays.sum() * min(1, YEAR / len(self.dates))
        per_year = YEAR * weekday[self.open].nunique() / 7 - holidays
        note = f"A year counts {per_year:.0f} working days."
        return replace(self._of(self.open), per_year=float(per_year), notes=(*self.notes, note))

    def daily(self, seed: int, working: bool = False) -> History:
        """By day. A longer period's total is shared among its days at random.

        Given their sum, independent gamma or negative binomial days are a Dirichlet share of it.
        Their variance comes from the changes between periods, which a trend hardly adds to.
        """
        if self.period == "day":
            return self.working() if working else self
        days = pd.date_range(self.dates[0], periods=int(self.days.sum()), unit="s")
        if len(days) * len(self.items) > _MOST_CELLS:
            raise sd.Error(_too_large(len(self.items), len(days), "day"))
        days = days[days.day_of_week < 5] if working else days
        edges = np.append(days.searchsorted(self.dates), len(days))
        lengths, random = np.diff(edges), np.random.default_rng(seed)
        whole = (self.demand == self.demand.round()).all(axis=1)
        told = ~self.holidays
        first = told.cumsum()[self.first] - told[self.first]
        shape = _daily_shape(self.demand[:, told], lengths[told], first, whole)
        demand = np.zeros((len(self.items), len(days)))
        for total, start, length in zip(self.demand.T, edges, lengths, strict=False):
            weights = random.gamma(shape[:, None], size=(len(shape), length)) + 1e-300
            shares = weights / weights.sum(axis=1, keepdims=True)
            spread = shares * total[:, None]
            spread[whole] = random.multinomial(total[whole].astype(np.int64), shares[whole])
            demand[:, start : start + length] = spread
        note = (
            f"Each {self.period}'s total is spread over its {'week' * working}days at random, as"
            " unevenly as the totals imply; dated orders would tell more."
        )
        return replace(
            self,
            demand=demand,
            dates=days,
            days=np.ones(len(days)),
            open=np.ones(len(days), bool),
            holidays=self.holidays.repeat(lengths),
            period="day",
            per_year=YEAR * (5 / 7 if working else 1),
            first=edges[self.first],
            last=edges[self.last + 1] - 1,
            spread_from=np.arange(len(lengths)).repeat(lengths),
            notes=(*self.notes, note),
        )

    def _of(self, kept: Flags) -> History:
        place = np.flatnonzero(kept)
        return replace(
            self,
            demand=self.demand[:, kept],
            dates=self.dates[kept],
            days=self.days[kept],
            open=self.open[kept],
            holidays=self.holidays[kept],
            spread_from=None if self.spread_from is None else self.spread_from[kept],
            first=np.searchsorted(place, self.first),
            last=np.searchsorted(place, self.last).clip(max=len(place) - 1),
        )


def _daily_shape(totals: Floats, lengths: Counts, first: Counts, whole: Flags) -> Floats:
    """The gamma shape of a day's mean demand. Whole pieces add a Poisson variance of their own."""
    sold = np.arange(len(lengths)) >= first[:, None]
    mean = totals.sum(axis=1) / (sold @ lengths).clip(1)
    steps = np.diff(totals / lengths) ** 2 / (1 / lengths[1:] + 1 / lengths[:-1])
    variance = (steps * sold[:, :-1]).sum(axis=1) / sold[:, :-1].sum(axis=1).clip(1)
    return np.asarray((mean**2 / (variance - whole * mean).clip(1e-12)).clip(1e-2, 1e9))


def is_history(source: Source, name: sd.Column) -> bool:
    """Whether the rows are dated, and some item has several."""
    if source.dates is None:
        return bool(source.across)
    layout = source.glance([name, source.dates])
    return name.name in layout and bool(layout[name.name].duplicated().any())


def read_history(
    source: Source,
    name: sd.Column,
    terms: Sequence[sd.Column] = (),
    *,
    quantity: sd.Column = QUANTITY,
) -> History:
    """Order lines, or totals by day, week or month, as each item's demand in each period.

    Any one of an item's rows may give its `terms`. If `name` is optional and the sheet lacks it,
    the one item is "all".
    """
    once = [replace(column, optional=True, default=None) for column in terms]
    signed = replace(quantity, range=(None, quantity.range[1]))
    if len(source.glance([sd.Column("units"), sd.Column("quantity", aliases=["qty"])]).columns) > 1:
        # Beside a quantity, that column has the unit of measure.
        signed = replace(signed, aliases=[each for each in signed.aliases if each != "units"])
    rows = source.read_dated([replace(name, unique=False), *once], signed)
    key = name.name
    rows[key] = rows.get(key, "all")
    source.check(rows[key].fillna("") != "", key, "is empty")
    typed, rows[key] = rows[key], one_spelling(rows[key])
    agreed = {c.name: source.agreed(rows, c.name, [key]) for c in terms if c.name in rows}
    items = rows[[key]].assign(**agreed)[~rows[key].duplicated()]
    rows = pd.DataFrame(
        {"item": rows[key].factorize()[0], "date": rows["date"], "quantity": rows[quantity.name]}
    )
    if -rows["quantity"].clip(upper=0).sum() > rows["quantity"].clip(lower=0).sum():
        message = "is mostly negative, which reads as returns; give demand as positive numbers"
        raise source.refusal(message, None, quantity.name)

    if source.across:
        rows = rows.reset_index(drop=True)
    rows, period, are_totals, notes = settled_dates(source, rows)
    notes += exports.on_repeats(rows)
    if period == "day":
        notes += exports.on_gaps(rows["date"][rows["quantity"] > 0])
    if source.returns != "drop" and not are_totals and not source.across:
        rows, on_cancelled = exports.without_cancelled(rows)
        notes += on_cancelled
    days = calendars.distinct_days(rows["date"])
    numbers, edges = calendars.numbered(days, period, are_totals)
    _check_span(source, len(items), edges, period)
    rows = rows.assign(period=numbers[days.get_indexer(pd.Index(rows["date"].dt.normalize()))])
    shape = len(items), len(edges) - 1
    demand, on_returns = _less_returns(rows, shape, source.returns, period if are_totals else "day")
    lines = _summed(rows, rows["quantity"] > 0, shape)
    is_open, holidays, on_closing = np.ones(shape[1], bool), np.zeros(shape[1], bool), ""
    if period == "day":
        listed = np.bincount(rows["period"]) > 0
        is_open, on_closing = calendars.open_days(edges[:-1], lines, listed, source.closed)
        _move_to_open_days(demand, is_open)
        weekday = edges[:-1].day_of_week
        holidays = weekday.isin(weekday[is_open]) & ~is_open
    elif source.closed is not None:
        raise source.refusal(f"--closed (closed=) is for days, and these are {period}s")
    elif (empty := calendars.unaccountably_empty(lines)).any():
        holidays = calendars.brief(empty, edges)
        on_closing = (
            f"No item has any demand in the {period} of {calendars.spans(edges[:-1], empty)}; if"
            " rows are missing there, the plan is misled."
        ) + " An empty month or less is taken as a shutdown." * bool(holidays.any())
    own = rows.groupby("item")["period"].agg(["min", "max"]).reindex(range(len(items)))
    history = History(
        items,
        demand,
        edges[:-1],
        calendars.gaps_between(edges).astype(float),
        is_open,
        period,
        YEAR / LENGTHS[period],
        own["min"].fillna(0).to_numpy(np.int64),
        own["max"].fillna(0).to_numpy(np.int64),
        (),
        holidays,
    )
    if period != "day":
        whole, on_ends = _whole_periods(history, days, are_totals, source.period is None)
        history, notes = history._of(whole), [*notes, *on_ends]
        _check_span(source, len(items), edges[: whole.sum() + 1], period)
    elif source.period is None:
        notes += _on_odd_items(rows, items[key])
    if len(others := typed[~typed.isin(items[key])].unique()):
        notes.append(f"Taken as other spellings of an earlier name: {listing(others, 3)}.")
    said = [_on_rows(rows, history, are_totals), on_closing, on_returns, *notes]
    return replace(history, notes=tuple(filter(None, said)))


def one_spelling(names: pd.Series[str]) -> pd.Series[str]:
    """Each name as it was first written, whatever its case, width of letters or full stop."""
    loose = names.str.normalize("NFKC").str.casefold().str.rstrip(".")
    return names.groupby(loose.to_numpy()).transform("first")


def settled_dates(source: Source, rows: pd.DataFrame) -> tuple[pd.DataFrame, str, bool, list[str]]:
    """The rows to use, their period, whether they are its totals, and what was left out.

    `rows` has a "date", a "quantity" and the number of an "item".
    """
    if source.returns not in (None, *RETURNS):
        raise sd.Error(f"--returns (returns=) must be one of {', '.join(RETURNS)}")
    source.is_dated = True
    notes, own = [], calendars.period_of(rows["date"])
    period = own if source.period is None else calendars.period_named(source.period)
    if own == "day":
        if source.period is None:
            calendars.refuse_unclear(source, rows["date"], rows["item"].to_numpy())
        if (far := calendars.strays(rows["date"])).any():
            notes.append(
                f"Left out: {counted(far.sum(), 'row')} dated months from all others, such as row"
                f" {far.idxmax()} ({rows['date'][far].iloc[0]:%Y-%m-%d})."
            )
            rows = rows[~far]
    elif own in calendars.DAYS_IN and period not in calendars.DAYS_IN:
        raise source.refusal(f"totals by {own} do not add up to {period}s", None, "date")
    rows, on_end = exports.without_open_end(rows, own != "day")
    notes += on_end
    days, day = calendars.distinct_days(rows["date"]), rows["date"].dt.normalize()
    are_totals = period == own != "day"
    if are_totals:
        short = calendars.gaps_between(days)[[0, -1]] < LENGTHS[period] * 0.8
    else:
        short = np.array(calendars.part_days(rows["date"])) & (source.period != "day")
    for end, cut in zip(("first", "last"), days[[0, -1]], strict=True):
        if short[int(end == "last")]:
            rows = rows[day[rows.index] != cut]
            notes.append(f"Left out: the {end} {own}, {cut:%Y-%m-%d}, which is not whole.")
    return rows, period, are_totals, notes


def _check_span(source: Source, items: int, edges: pd.DatetimeIndex, period: str) -> None:
    count, (least, most) = len(edges) - 1, _DAYS if period == "day" else _PERIODS
    if not least <= count <= most:
        message = (
            f"the history spans {counted(count, period)}; give from {least} to"
            f" {most:,} (it begins on {edges[0]:%Y-%m-%d}, and ends before {edges[-1]:%Y-%m-%d})"
        )
        raise source.refusal(message, None, "date")
    if items * count > _MOST_CELLS:
        raise source.refusal(_too_large(items, count, period))


def _too_large(items: int, count: int, period: str) -> str:
    return (
        f"{items:,} items times {count:,} {period}s is more than {_MOST_CELLS:,}; split the sheet"
    )


def _summed(rows: pd.DataFrame, values: pd.Series[Any], shape: tuple[int, int]) -> Floats:
    cells = rows["item"] * shape[1] + rows["period"]
    return np.asarray(np.bincount(cells, values, shape[0] * shape[1]).reshape(shape), float)


def _less_returns(
    rows: pd.DataFrame, shape: tuple[int, int], rule: str | None, own: str
) -> tuple[Floats, str]:
    """What came back on a later day had to be on the shelf first, so by default it still counts."""
    sold, back = _summed(rows, rows["quantity"].clip(lower=0), shape), rows["quantity"] < 0
    if not back.any():
        return sold, ""
    returned = -rows["quantity"][back].sum()
    said = (
        f"Returns ({counted(back.sum(), 'row')}, {returned / sold.sum():.1%} of the quantity sold)"
    )
    if rule == "drop":
        return sold, f"{said} are left out."
    if rule == "net":
        demand = _summed(rows, rows["quantity"], shape)
        for period in range(shape[1] - 1, 0, -1):
            demand[:, period - 1] += demand[:, period].clip(max=0)
        return demand.clip(0), f"{said} are netted against the item's latest sales before them."
    days = rows.groupby(["item", "period", rows["date"].dt.normalize()])["quantity"].sum()
    demand = _summed(days.reset_index(), days.clip(lower=0), shape)
    netted = (sold.sum() - demand.sum()) / returned
    return demand, (
        f"{said} are netted against the item's sales of the same {own}, which takes {netted:.0%} of"
        " them; the rest are left out (--returns)."
    )


def _move_to_open_days(demand: Floats, is_open: Flags) -> None:
    opened = np.flatnonzero(is_open)
    for day in np.flatnonzero(~is_open & demand.any(axis=0)):
        demand[:, opened[min(int(np.searchsorted(opened, day)), len(opened) - 1)]] += demand[:, day]
        demand[:, day] = 0


def _whole_periods(
    history: History, days: pd.DatetimeIndex, are_totals: bool, guessing: bool
) -> tuple[Flags, list[str]]:
    whole, totals = np.ones(len(history.dates), bool), history.demand.sum(axis=0) / history.days
    period, why = history.period, "which is not whole"
    if are_totals and guessing:
        whole[[0, -1]] = [not calendars.is_cut_short(each) for each in (totals[::-1], totals)]
        why = f"whose low total suggests that it is not whole (--period {period} keeps it)"
    elif not are_totals:
        every = pd.date_range(history.dates[0], periods=int(history.days.sum()))
        gap = float(np.median(calendars.gaps_between(days)))
        # Rows that come every few days may miss the first few of a whole period.
        unseen = (
            every <= days[0] - pd.Timedelta(days=gap),
            every >= days[-1] + pd.Timedelta(days=gap),
        )
        whole[[0, -1]] = [
            not every[each].day_of_week.isin(days.day_of_week).any() for each in unseen
        ]
    return whole, [
        f"Left out: the {end} {period}, from {history.dates[at]:%Y-%m-%d}, {why}."
        for end, at in (("first", 0), ("last", -1))
        if not whole[at]
    ]


def _on_rows(rows: pd.DataFrame, history: History, are_totals: bool) -> str:
    period, count = history.period, len(history.dates)
    end = history.dates[-1] + pd.Timedelta(days=history.days[-1] - 1)
    timed = (rows["date"] != rows["date"].dt.normalize()).any()
    if are_totals:
        kind = f"totals by {period}"
    elif timed or rows.duplicated(["item", "date"]).any():
        kind = f"order lines, added up by {period}"
    else:
        kind = "totals by day" if period == "day" else f"added up by {period}"
    empty = len(rows.drop_duplicates(["item", "period"])) < history.demand.size
    return (
        f"The rows are {kind} (--period): {counted(count, period)} from"
        f" {history.dates[0]:%Y-%m-%d} to {end:%Y-%m-%d}."
    ) + (f" A {period} without a row had no demand." if empty else "")


def _on_odd_items(rows: pd.DataFrame, names: pd.Series[str]) -> Iterator[str]:
    """Among days, an item with a row each week or month has a standing order, or totals."""
    days = rows[["item", "period"]].drop_duplicates().sort_values(["item", "period"])
    gaps = days.groupby("item")["period"].diff().dropna()
    for period, lengths in (("month", range(28, 32)), ("week", [7])):
        regular = gaps.isin(lengths).groupby(days["item"]).agg(["all", "size"])
        if len(odd := regular.index[regular["all"] & (regular["size"] >= 5)]):
            yield (
                f"There is just one row a {period} for {listing(names.iloc[odd], 3)}, and each is"
                f" taken as one day's orders. If they are totals, give --period {period}."
            )


def replayed(m: sd.Model, length: int, since: sd.Expression | float) -> sd.Expression:
    """The parameter "history", in order from the time `since`. Its end comes before its start."""
    history = m.param("history", 0, dims=m.dimension("past period", length))
    return history[(sd.floor(sd.time) - since) % length + 1]
