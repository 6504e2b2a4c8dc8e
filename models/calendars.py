"""What the dates of a history stand for: days or longer periods, open or closed, whole or part."""

from __future__ import annotations

import calendar
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr

import sdflow as sd
from sdflow.errors import counted
from sdflow.formats.tables.dates import readings

from .planning import Source

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Flags = NDArray[np.bool_]

YEAR = 365.25
DAYS_IN = {"day": 1, "week": 7, "fortnight": 14, "four-week period": 28}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
LENGTHS = DAYS_IN | {period: months * YEAR / 12 for period, months in _MONTHS_IN.items()}
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WEEKEND = np.arange(7) >= calendar.SATURDAY
_REGULAR = 0.8  # of the gaps between dates; a holiday moves the odd report
_OVER = 28  # days without an order at the end: demand has stopped, and is not on holiday
_RUN = 6  # totals in a row, which chance would not give


def period_named(typed: object) -> str:
    word = str(typed).strip().lower().replace("daily", "day").removesuffix("ly").removesuffix("s")
    for period in LENGTHS:
        if word.replace("four ", "four-") in (period, period.removesuffix(" period")):
            return period
    raise sd.Error(f"--period (period=) must be one of {', '.join(LENGTHS)}")


def period_of(stamps: pd.Series[pd.Timestamp]) -> str:
    """The period that rows with these dates are the totals of. Order lines give "day"."""
    days = distinct_days(stamps)
    if stamps.nunique() > len(days) or len(days) < 2:
        return "day"
    # The first and the last may be cut short.
    return _rhythm(days) or (_rhythm(days[1:-1]) if len(days) >= _RUN else None) or "day"


def distinct_days(stamps: pd.Series[pd.Timestamp]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(stamps.dt.normalize().unique()).sort_values()


def gaps_between(days: pd.DatetimeIndex) -> Counts:
    return np.diff(days.to_numpy("datetime64[D]")).astype(np.int64)


def _rhythm(days: pd.DatetimeIndex) -> str | None:
    gaps = gaps_between(days)
    several = len(gaps) >= 3
    for period in ("four-week period", "fortnight"):
        if several and (gaps % DAYS_IN[period] == 0).all() and np.median(gaps) == DAYS_IN[period]:
            return period
    left = (days.days_in_month - days.day).to_numpy()
    on_time = (days.day == 1).all() or (left == 0).all() or (several and days.day.nunique() == 1)
    nearly = (days.day <= 4).all() or (left <= 3).all() or _is_monthly(gaps).mean() >= _REGULAR
    if on_time or (several and nearly and gaps.min() >= 20):
        months = np.gcd.reduce(np.round(gaps / LENGTHS["month"]).astype(int))
        return {3: "quarter", 12: "year"}.get(int(months), "month")
    same = max(np.bincount(days.day_of_week).max() / len(days), (gaps % 7 == 0).mean())
    enough = len(gaps) >= 5 or (several and (gaps == 7).all())
    return "week" if enough and same >= _REGULAR and (gaps < 4).mean() < 0.05 else None


def _is_monthly(gaps: Counts) -> Flags:
    return (gaps >= 25) & (gaps <= 36)  # a retail calendar's months have four or five weeks


def refuse_unclear(source: Source, stamps: pd.Series[pd.Timestamp], items: Counts) -> None:
    """Refuse dates that have no one period, and yet are not those of orders."""
    days = distinct_days(stamps)
    gaps, column = gaps_between(days), str(stamps.name)
    if len(gaps) < _RUN:
        return
    for totals, regular in (("monthly", _is_monthly(gaps)), ("weekly", gaps == 7)):
        runs = np.lib.stride_tricks.sliding_window_view(regular, _RUN).all(axis=1)
        if runs.any() and (gaps[~regular] < 4).sum() >= 20 and np.median(gaps[~regular]) < 4:
            start = int(runs.argmax())
            end = start + int(np.append(~regular[start:], True).argmax())
            raise source.refusal(
                f"the rows from {days[start]:%Y-%m-%d} to {days[end]:%Y-%m-%d} look like {totals}"
                f" totals, and others like days; --period {totals[:-2]} adds them all up, and"
                " --period day takes each as a day's orders",
                None,
                column,
            )
    sharing = pd.Series(items).groupby(stamps.dt.normalize().to_numpy()).nunique()
    if np.median(gaps) > 7 and sharing.median() >= 5 and stamps.nunique() == len(days):
        raise source.refusal(
            f"the items share {len(days)} dates, from {gaps.min()} to {gaps.max()} days apart,"
            " which are no weeks or months; give --period day if they are the days of orders, or"
            " the --period to add them up by",
            None,
            column,
        )
    for parts, (least, most) in (("halves", (13, 18)), ("thirds", (8, 11))):
        if least <= gaps.min() and gaps.max() <= most and days.day[days.day < 28].nunique() <= 3:
            raise source.refusal(
                f"the rows look like totals by {parts} of a month; --period month adds them up, and"
                " --period day takes each as a day's orders",
                None,
                column,
            )


def numbered(days: pd.DatetimeIndex, period: str, totals: bool) -> tuple[Counts, pd.DatetimeIndex]:
    """The period of each of some ascending days; and each period's first day, and the next one.

    The dates of `totals` are labels, so that a report that came a day late keeps its period.
    """
    first, length = days[0], LENGTHS[period]
    if period in DAYS_IN:
        first -= pd.Timedelta(days=0 if totals or period == "day" else first.weekday())
        numbers, step = (days - first).days.to_numpy() // DAYS_IN[period], f"{length}D"
    else:
        months = _MONTHS_IN[period]
        back = 0 if totals and first.day == 1 else (first.month - 1) % months
        first = first.replace(day=1, month=first.month - back)
        passed = 12 * (days.year - first.year) + days.month - first.month
        numbers, step = passed.to_numpy() // months, f"{months}MS"
    if totals:
        numbers = np.append(0, np.round(gaps_between(days) / length).cumsum())
    edges = pd.date_range(first, periods=int(numbers[-1]) + 2, freq=step, unit="s")
    return numbers.astype(np.int64), edges


def strays(stamps: pd.Series[pd.Timestamp]) -> pd.Series[bool]:
    """The odd row that lies months before or after a busy history, as a mistyped year does."""
    days = distinct_days(stamps)
    gaps, found = gaps_between(days), pd.Series(False, stamps.index)
    if len(gaps) >= 20:
        for at in np.flatnonzero(gaps > max(60, 20 * np.quantile(gaps, 0.9))):
            before = stamps < days[int(at) + 1]
            fewer = before if before.mean() < 0.5 else ~before
            found |= fewer & (fewer.sum() <= max(1, len(stamps) / 200))
    return found


def is_cut_short(totals: Floats) -> bool:
    """Whether the last total is far lower than any season or chance has made an earlier one."""
    if len(totals) < 2 * _RUN:
        return False
    before = np.lib.stride_tricks.sliding_window_view(totals[:-1], _RUN)
    if not before.all():
        return False
    *earlier, last = totals[_RUN:] / np.median(before, axis=1)
    spread = 1.5 * np.median(np.abs(np.subtract(earlier, 1)))
    return bool(last < min(0.8 * min(earlier), 1 - 5 * spread) and totals[-1] < before[-1].min())


def part_days(stamps: pd.Series[pd.Timestamp]) -> tuple[bool, bool]:
    """Whether the first day begins, and the last ends, hours from when nearly all others do."""
    day = stamps.dt.normalize()
    hours = ((stamps - day) / pd.Timedelta(hours=1)).groupby(day).agg(["min", "max", "size"])
    if len(hours) < 20 or hours["size"].median() < 10:
        return False, False
    return (
        bool(hours["min"].iloc[0] > hours["min"].quantile(0.95) + 1),
        bool(hours["max"].iloc[-1] < hours["max"].quantile(0.05) - 1),
    )


def open_days(days: pd.DatetimeIndex, lines: Floats, listed: Flags, told: Any) -> tuple[Flags, str]:
    """The days on which the firm was open, and a sentence on the others.

    `lines` counts the orders by item and day, `listed` marks the days that have any row, and
    `told` is what the user said of it.
    """
    weekday = days.day_of_week.to_numpy()
    if told is None:
        weekly = _closed_weekdays(weekday, lines.sum(axis=0), listed)
        holiday = np.zeros(len(days), bool)
        holiday[~weekly[weekday]] = unaccountably_empty(lines[:, ~weekly[weekday]])
        if (silence := int((lines.sum(axis=0)[::-1] > 0).argmax())) >= _OVER:
            holiday[-silence:] = False
    else:
        weekly, dates = _closed_as_told(told)
        holiday = days.isin(dates) & ~weekly[weekday]
    closed = [f"{_WEEKDAYS[day]}s" for day in np.flatnonzero(weekly)]
    if holiday.any():
        closed.append(f"{counted(holiday.sum(), 'holiday')} ({spans(days, holiday, weekly)})")
    is_open = ~weekly[weekday] & ~holiday
    if not is_open.any():
        raise sd.Error("--closed (closed=) leaves no day open")
    moved = int(lines[:, ~is_open].sum())
    sentence = f"Taken as closed: {', '.join(closed)}"
    sentence += f"; the next open day gets their {counted(moved, 'row')}" if moved else ""
    return is_open, f"{sentence}{' (--closed)' if told is None else ''}." if closed else ""


def _closed_weekdays(weekday: Counts, lines: Floats, listed: Flags) -> Flags:
    weeks = np.bincount(weekday, minlength=7).clip(1)
    active = np.bincount(weekday[lines > 0], minlength=7)
    usual = min(np.median(active / weeks), 0.95)
    closed = (active <= 0.1 * usual * weeks) & (bdtr(active, weeks, usual) < 1e-3)
    closed &= np.bincount(weekday, lines, 7) <= 0.02 * lines.sum()
    unlisted = _WEEKEND & (np.bincount(weekday[listed], minlength=7) == 0)
    # Customers who order on two or three days of the week do not close the others.
    return np.asarray((closed if (closed | unlisted).sum() <= 2 else closed & _WEEKEND) | unlisted)


def unaccountably_empty(lines: Floats) -> Flags:
    """The periods without an order, where so many come that chance would not have left one."""
    count = lines.sum(axis=0)
    if not (active := count > 0).any():
        return np.zeros(len(count), bool)
    # Minus the log of the chance of no order. The commonest item made its periods active.
    shares = np.sort((lines[:, active] > 0).sum(axis=1) / (active.sum() + 1))
    by_items = -np.log1p(-shares[:-1]).sum() / np.median(count[active])
    busy = pd.Series(count[active], np.flatnonzero(active))
    before, after = (each.rolling(5, min_periods=1).median() for each in (busy, busy[::-1]))
    every = range(len(count))
    nearby = np.asarray(np.fmin(before.reindex(every).ffill(), after.reindex(every).bfill()))
    # Halved, since orders come in clusters.
    return np.asarray(~active & ((nearby - 1) * max(by_items, 1) / 2 > np.log(2 * len(count))))


def brief(empty: Flags, edges: pd.DatetimeIndex) -> Flags:
    """The `empty` periods whose run lasts a month at most, and was followed by demand."""
    run = np.cumsum(~empty)
    days = np.bincount(run, empty * gaps_between(edges))[run]
    return np.asarray(empty & (days <= 35) & (run < run[-1]))


def _closed_as_told(told: Any) -> tuple[Flags, list[Any]]:
    weekly, dates = np.zeros(7, bool), []
    several = isinstance(told, Iterable) and not isinstance(told, str)
    for word in (str(each).strip().lower() for each in (told if several else str(told).split(","))):
        named = [len(word) > 2 and f"{day.lower()}s".startswith(word) for day in _WEEKDAYS]
        if any(named) or word.rstrip("s") == "weekend":
            weekly |= named if any(named) else _WEEKEND
        elif len(found := set(readings(word).values())) == 1:
            dates.append(pd.Timestamp(found.pop()).normalize())
        elif word != "none":
            raise sd.Error(
                f"--closed (closed=) takes none, or days such as sat,sun,2025-12-25; not '{word}'"
            )
    return weekly, dates


def spans(days: pd.DatetimeIndex, marked: Flags, skipped: Flags | None = None) -> str:
    """The longest runs of marked days, for a message. `skipped` weekdays do not end a run."""
    kept = np.ones(len(days), bool) if skipped is None else ~skipped[days.day_of_week]
    edges = np.flatnonzero(np.diff(marked[kept], prepend=False, append=False)).reshape(-1, 2)
    longest = sorted(sorted(edges.tolist(), key=lambda run: run[0] - run[1])[:3])
    names = days[kept].strftime("%Y-%m-%d")
    runs = [names[a] if b == a + 1 else f"{names[a]} to {names[b - 1]}" for a, b in longest]
    return ", ".join(runs) + (" and others" if len(edges) > 3 else "")
