"""What a plan on a history tells the planner: its held-out result, and what may upset it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdflow.errors import counted

from .held_out import CONFIDENCE, MARGINS, Floats, HeldOut
from .planning import Concern, for_saving
from .stocking import Planner
from .timelines import DRAWN, Timeline
from .usual_rule import compared

TEST = "held-out test"
_UNLIKE = " One z ignores that the items have targets or shortage costs of their own."
_CLEAR, _CLEAR_FOR_ONE = 3, 5  # standard errors; one item's shortages are skewed
_MANY = 0.2  # of the items, or of their demand
_FEW = 2  # items that may seem to change by chance
_SURELY = 0.02  # a chance of being steady that rules it out
_PEAK = 1.15  # times the busiest season that the levels are for
_SEASON_SEEN = 1.25  # years
_WIDE, _APART = 0.3, 3  # a share short; times the other windows' shortages
_YOUNG = 0.25  # of the history: a life that is short beside it


@dataclass(frozen=True)
class Promise:
    """A planner's result, in a study's words."""

    planner: Planner
    names: list[Any]
    noun: str  # for an item
    service: str  # the heading of the measure
    measure: Callable[[float], float]  # from the share short
    shown: str  # the format of the measure
    phrase: str  # with a place for the measure
    short: float  # the share short that the plan promises

    def summary(self) -> Iterator[str]:
        """The held-out result comes first."""
        planner, test = self.planner, self.planner.test
        if test is None:
            yield (
                f"Untested: the history is too short to hold any of it out, so the promise of"
                f" {self._said(self.short)} for {self._outlook} may not hold."
            )
        else:
            ends = test.interval(self.short, planner.ahead / planner.window)
            low, high = (self.shown.format(x) for x in sorted(map(self.measure, ends)))
            origins = counted(len(planner.origins), "origin")
            yield (
                f"Held out: planned on the past alone from {origins}, the levels gave"
                f" {self._said(test.short)} in the {self._periods(planner.window)} after each,"
                f" where they promised {self._figure(test.promised)}. For {self._outlook},"
                f" expect {low} to {high} ({CONFIDENCE:.0%} interval); the plan promises"
                f" {self._figure(self.short)}."
            )
        yield from (f"Caution: {reason}" for reason in self._cautions())
        if planner.margin != 1:
            yield (
                f"The replays correct the margin: the plan takes the odds of a shortage to be"
                f" {planner.margin:.2g} times the forecast's. Each origin above was corrected by"
                " earlier ones only."
            )
        if test is not None:
            stock = "a holding cost" if np.ndim(planner.worth) else "a mean stock"
            yield compared(planner.usual_rule, test, stock, planner.worth) + _UNLIKE * (
                planner.study.has_own_terms
            )
        kinds = pd.Series(self.planned_on()).value_counts()
        counts = "; ".join(f"{count:,} {kind}" for kind, count in kinds.items())
        yield f"The {self.noun}s by their demand: {counts}."

    def planned_on(self) -> list[str]:
        expected, found = self.planner.forecast, []
        on_record = np.isnan(self.planner.past.demand).sum(axis=1)
        a_year_ago = self.planner.past.demand.shape[1] - (self.planner.past.per_year or np.inf)
        for item, seasonal in enumerate(expected.seasonal):
            kind = ["new"] * bool(expected.start[item] > max(on_record[item], a_year_ago))
            kind += ["steady" if expected.steady[item] == 1 else "changing"]
            kind += ["seasonal"] * bool(seasonal)
            kind = ["paused"] if expected.silences.paused[item] else kind
            idle = "ended" if expected.ended[item] else "" if expected.usual[item] else "none"
            found.append(idle or ", ".join(kind))
        return found

    def tables(self) -> dict[str, pd.DataFrame]:
        planner, test = self.planner, self.planner.test
        if test is None:
            return {}
        exposure, dates = test.exposure.sum(axis=1), planner.past.dates
        promised, short = (
            x.sum(axis=1) / exposure for x in (test.score.promised, test.score.short)
        )
        origins = np.array(planner.origins)
        table = {
            "from": origins + 1 if dates is None else dates[origins].strftime("%Y-%m-%d"),
            f"{planner.past.period}s": planner.window,
            f"{self.noun}s": (test.exposure > 0).sum(axis=1),
            "margin": MARGINS[test.margins[:-1]],
            f"promised {self.service}": list(map(self.measure, promised)),
            self.service: list(map(self.measure, short)),
            "stock": (test.stock * (test.exposure > 0)).sum(axis=1),
        }
        return {TEST: for_saving(pd.DataFrame(table))}

    def columns(self) -> dict[str, Any]:
        """For the plan's table."""
        return {"planned on": self.planned_on(), "usual rule level": self.planner.usual_levels}

    def concerns(self, price: Floats, unit: str, holding: Floats) -> Iterator[Concern]:
        """A shortage is counted in `unit` and costs `price`; a piece in stock costs `holding`."""
        planner, expected, test = self.planner, self.planner.forecast, self.planner.test
        demand = np.nan_to_num(planner.past.demand)
        if test is not None:
            short, promised = test.score.short.sum(axis=0), test.score.promised.sum(axis=0)
            sizes = np.max([np.broadcast_to(r.size, short.shape) for r in test.replays], axis=0)
            chance = np.sqrt(test.score.least_variance.sum(axis=0) + sizes**2 / 2)
            for item in np.flatnonzero(short - promised > _CLEAR_FOR_ONE * chance):
                text = (
                    f"had {short[item]:,.0f} {unit} when held out, where {promised[item]:,.1f} were"
                    " promised"
                )
                cost = (short - promised)[item] * price[item]
                yield Concern(self.names[item], text, cost, "fell short when held out")
        held = planner.chosen.stock[:, 0] * holding
        # The level is for the outlier if it is far beyond what the other periods ask for.
        life = demand.shape[1] - expected.start
        others = (demand.sum(axis=1) - expected.outlier) / life.clip(1) * planner.study.cover
        for_it = planner.chosen.level[:, 0] - 2 * others > expected.outlier / 2
        for item in np.flatnonzero((expected.outlier > 0) & for_it & (held >= held.mean())):
            when = self._when(expected.outlier_at[item])
            text = (
                f"holds {planner.chosen.stock[item, 0]:,.0f} for a single demand of"
                f" {expected.outlier[item]:,.6g} ({when}); take that out if it will not recur"
            )
            yield Concern(self.names[item], text, held[item], "stocked for a single large demand")
        returning = self._out_of_season()
        for item in np.flatnonzero(expected.ended):
            silence = self._periods(expected.silent_for[item])
            text = f"has had no demand for {silence}, so it counts as ended and gets no stock"
            if returning[item]:
                text += ", but it began to sell at this time last year"
            cost = returning[item] * holding[item]
            yield Concern(self.names[item], text, cost, "ended, and given no stock")
        for item in np.flatnonzero(expected.silences.quiet & ~expected.ended):
            silence = self._periods(expected.silent_for[item])
            others = counted(expected.silences.came_back, self.noun)
            if not (level := planner.chosen.level[item, 0]):
                text = f"has had no demand for {silence}, and needs no stock"
                yield Concern(self.names[item], text, 0, "silent of late, and given no stock")
                continue
            text = f"has had no demand for {silence}, and is still stocked"
            if expected.silences.paused[item]:
                text += f" to {level:,.6g}, as {others} came back from long silences"
            text += "; check if it has ended"
            yield Concern(self.names[item], text, held[item], "silent of late, and still stocked")
        for item in np.flatnonzero((life < _YOUNG * demand.shape[1]) & ~expected.ended):
            text = f"is new, so its level rests on only {self._periods(life[item])}"
            yield Concern(self.names[item], text, 0, "new, with little history")

    def timelines(self, today: Floats, weight: Floats) -> list[Timeline]:
        """The whole history under the plan's level and today's, for the items of most `weight`."""
        planner, past, found = self.planner, self.planner.past, []
        periods, chosen = past.demand.shape[1], planner.chosen
        real = planner.real(0, periods)
        for item in np.argsort(-weight, kind="stable")[:DRAWN]:
            levels = {"plan": (chosen.level[item, 0], chosen.policy[item, 0])}
            levels |= {} if np.isnan(today[item]) else {"today": (today[item], 0)}
            runs = {k: planner.study.over_time(real.only(item), *v) for k, v in levels.items()}
            stock, short = ({name: run[n] for name, run in runs.items()} for n in (0, 1))
            time = np.arange(1, periods + 1) if past.dates is None else past.dates
            demand = real.paths[item][0, -periods:]
            found.append(Timeline(self.names[item], time, demand, stock, short, period=past.period))
        return found

    def _cautions(self) -> Iterator[str]:
        planner, expected, test = self.planner, self.planner.forecast, self.planner.test
        past, weights = planner.past, expected.usual / max(expected.usual.sum(), 1e-300)
        periods = past.demand.shape[1]
        if test is not None and test.score.excess > _CLEAR:
            yield "the held-out promises failed by more than chance, so this one may fail too."
        if test is not None:
            yield from self._one_bad_window(test)
        silent = expected.ended | expected.silences.paused
        changing, surely = ((expected.steady < p) | silent for p in (1, _SURELY))
        if changing.sum() > _FEW + _MANY * len(changing) or weights @ surely > _MANY:
            unseen = past.per_year and periods < _SEASON_SEEN * past.per_year
            blind = " So short a history cannot show a season, which may do that sooner."
            yield (
                f"demand is changing for {changing.sum():,} of {counted(len(changing), self.noun)}"
                f". Levels that stay fixed beyond {self._outlook} may fall outside the"
                f" interval, so plan again by then.{blind if unseen else ''}"
            )
        cover = planner.study.cover
        if (
            late := (cover > planner.ahead) & (changing | expected.seasonal) & ~expected.ended
        ).any():
            yield (
                f"for {counted(late.sum(), self.noun)} whose demand changes, today's order must"
                f" last beyond {self._outlook}, and the level does not allow for demand after that."
                f" Use --ahead {min(2 * cover[late].max(), 366)}."
            )
        if returning := int(np.count_nonzero(self._out_of_season())):
            yield (
                f"{counted(returning, self.noun)} taken as ended may only be out of season, and"
                " the interval leaves that demand out. See the exceptions."
            )
        elif expected.ended.any() and periods < _SEASON_SEEN * (past.per_year or 0):
            yield (
                f"so short a history cannot tell an end from a low season. The interval leaves out"
                f" {counted(expected.ended.sum(), self.noun)} taken as ended; see the exceptions."
            )
        year = round(past.per_year or 0)
        if planner.ahead < year:
            season = expected.season(year)
            rise = season[:, planner.ahead :].max(axis=1) / season[:, : planner.ahead].max(axis=1)
            if max((rise > _PEAK).mean(), weights @ (rise > _PEAK)) > _MANY:
                peak = planner.ahead + int((weights @ season)[planner.ahead :].argmax())
                yield (
                    f"the levels do not cover the season's peak around {self._date(peak + 1)}, when"
                    f" demand is {np.median(rise[rise > _PEAK]):.1f} times as high as at any"
                    f" time in {self._outlook}. Plan again before it, or use --ahead {year}."
                )

    def _one_bad_window(self, test: HeldOut) -> Iterator[str]:
        planner, short, exposure = self.planner, test.score.short.sum(1), test.exposure.sum(1)
        worst = int((short / exposure).argmax())
        own = short[worst] / exposure[worst]
        others = (short.sum() - short[worst]) / max(exposure.sum() - exposure[worst], 1e-300)
        is_wide = np.ptp(test.interval(self.short, planner.ahead / planner.window)) > _WIDE
        if is_wide and len(short) > 1 and own > _APART * max(others, test.promised):
            yield (
                f"the interval is wide because the {self._periods(planner.window)} from"
                f" {self._when(planner.origins[worst])} gave {self._said(own)}, and the other"
                f" held-out periods {self._figure(others)}. Judge whether such a time lies ahead."
            )

    def _when(self, period: int) -> str:
        dates = self.planner.past.dates
        return f"period {period + 1}" if dates is None else f"{dates[period]:%Y-%m-%d}"

    def _out_of_season(self) -> Floats:
        """What ended items sold in last year's outlook, if they were silent until then too."""
        planner, demand = self.planner, np.nan_to_num(self.planner.past.demand)
        then = demand.shape[1] - round(planner.past.per_year or demand.shape[1])
        if then <= 0:
            return np.zeros(len(demand))
        idle = planner.forecast.ended & ~demand[:, :then].any(axis=1)
        return np.asarray(idle * demand[:, then : then + planner.ahead].sum(axis=1))

    @property
    def _outlook(self) -> str:
        until = "" if self.planner.past.dates is None else f" to {self._date(self.planner.ahead)}"
        return f"the {'next ' * (not until)}{self._periods(self.planner.ahead)}{until}"

    def _date(self, ahead: int) -> str:
        """About when the period that lies so far beyond the last one begins."""
        past = self.planner.past
        assert past.dates is not None and past.per_year
        if past.period == "month":
            return f"{past.dates[-1] + pd.DateOffset(months=ahead):%B %Y}"
        return (
            f"{past.dates[-1] + pd.Timedelta(days=round(ahead * 365.25 / past.per_year)):%Y-%m-%d}"
        )

    def _periods(self, count: int) -> str:
        return counted(int(count), self.planner.past.period)

    def _figure(self, short: float) -> str:
        return self.shown.format(self.measure(short))

    def _said(self, short: float) -> str:
        return self.phrase.format(self._figure(short))
