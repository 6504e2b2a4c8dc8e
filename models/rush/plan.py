"""Each component's order-up-to level and yearly costs, against its current stock if given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sdflow.batch.progress import Progress

from ..histories import History
from ..planning import (
    CURVES,
    Concern,
    FormulaGap,
    Found,
    Plan,
    Source,
    all_exceptions,
    draw_curves,
    exceptions,
    for_saving,
)
from ..promises import Promise
from ..stocking import Past, Planner
from . import approximate
from .approximate import Floats
from .components import BATCH, CURRENT, read_components
from .forecasts import Plant
from .levels import Levels, spread
from .model import DAYS_A_YEAR

_REPS = 8
_ALL_DAYS = 8_000_000  # shared among the components, for each replication
_DAYS = (1000, 50_000)  # the least and the most for one component
_CURVE = np.array([0, -1, -0.5, 0.5, 1])  # in standard deviations of the demand at risk
_PLAN, _FORMULA, _TODAY = 0, -2, -1  # among the levels that are tried
_APART = 0.05  # of the cost, between the formula's level and ours


@dataclass(frozen=True)
class _Tried:
    """By component, level and run. The levels are those of _CURVE, the formula's and today's."""

    components: pd.DataFrame
    levels: Floats
    stock: Floats
    rushes: Floats  # in a year
    year: float

    @property
    def holding(self) -> Floats:
        return np.asarray(
            self.stock * self.components["unit holding cost"].to_numpy()[:, None, None]
        )

    @property
    def rush(self) -> Floats:
        return np.asarray(self.rushes * self.components["unit rush cost"].to_numpy()[:, None, None])

    @property
    def total(self) -> Floats:
        return self.holding + self.rush


def plan(source: Source, *, seed: int = 0, ahead: int | None = None) -> Plan:
    components, history = read_components(source, seed)
    if history is not None:
        return _on_history(components, history, ahead, seed)
    if ahead is not None:
        raise source.refusal("--ahead (ahead=) is for a history, and this sheet is none")
    days = int(np.clip(_ALL_DAYS / len(components), *_DAYS))
    with Progress("Planning", None) as progress:
        search = Levels(components, days, _REPS, progress.add)
        best = search.best(np.ceil(_formula(components, DAYS_A_YEAR) - 1e-6), 3 * seed)
        levels = _to_try(components, best, spread(components), DAYS_A_YEAR)
        stock, rushes = search.outcomes(np.arange(len(components)), levels, 3 * seed + 2)
    tried = _Tried(components, levels, stock, rushes, DAYS_A_YEAR)
    table = _table(tried)
    summary = list(_summary(tried, f"in {_REPS} simulated runs of {days:,} days"))
    return _plan(tried, table, summary, [*_exceptions(tried), *_formula_gaps(tried)], {})


def _on_history(components: pd.DataFrame, history: History, ahead: int | None, seed: int) -> Plan:
    year, count = history.per_year, len(components)
    plant = Plant(components, year)
    with Progress("Planning", None) as progress:
        planner = Planner(plant, Past.of(history), ahead, seed, progress.add)
        components["mean demand"] = planner.chosen.demand
        packs = pd.Series(planner.forecast.pack.clip(1))
        components[BATCH] = components[BATCH].fillna(packs)
        reach = np.maximum(planner.fresh.sd * np.sqrt(plant.cover), components[BATCH])
        levels = _to_try(components, planner.chosen.level[:, 0], np.asarray(reach), year)
        stock, short = planner.simulated(levels)
    tried = _Tried(components, levels, stock, short * year, year)
    wording = "component", "rushes a year", lambda short: short * year * count, "{:,.1f}"
    names, promised = list(components["component"]), float(short[:, _PLAN].mean())
    promise = Promise(planner, names, *wording, "{} rushes a year", promised)
    table = _table(tried).assign(**promise.columns())
    summary = [*promise.summary(), *_summary(tried, "on the forecast"), *history.notes]
    if planner.test is not None:
        summary.insert(1, _held_out_cost(planner, plant))
    price, holding = components[["unit rush cost", "unit holding cost"]].to_numpy(float).T
    found = [*_exceptions(tried, ~planner.forecast.ended)]
    found += promise.concerns(price, "rushes", holding)
    further = {"back test": for_saving(_back_test(tried, planner, plant)), **promise.tables()}
    timelines = partial(promise.timelines, _current(components), tried.total[:, _PLAN].mean(axis=1))
    return replace(_plan(tried, table, summary, found, further), timelines=timelines)


def _plan(
    tried: _Tried,
    table: pd.DataFrame,
    summary: list[str],
    found: list[Found],
    further: dict[str, pd.DataFrame],
) -> Plan:
    around = tried.levels[:, : len(_CURVE)]
    curves = _curves(tried.components, around, tried.rushes, tried.total)
    tables = {"safety stocks": table, CURVES: curves}
    if tried.components["supplier"].notna().any():
        tables["suppliers"] = _suppliers(tried.components, table, tried.year)
    tables = {name: for_saving(each) for name, each in tables.items()}
    draw = partial(draw_curves, tables[CURVES], "total_cost", "rushes_a_year")
    return Plan(tables | further | all_exceptions(found), summary, draw, exceptions(found))


def _in_the_papers_year(components: pd.DataFrame, year: float) -> pd.DataFrame:
    rushing = components["unit rush cost"] * (year / DAYS_A_YEAR)
    return components.assign(**{"unit rush cost": rushing})


def _formula(components: pd.DataFrame, year: float) -> Floats:
    safety_stock = approximate.best_safety_stock(_in_the_papers_year(components, year))
    return approximate.order_up_to_level(components, safety_stock)


def _current(components: pd.DataFrame) -> Floats:
    """Today's levels, with NaN where none is given."""
    by_safety_stock = approximate.order_up_to_level(components, 0) + components[CURRENT]
    return np.asarray(components["current level"].fillna(by_safety_stock), float)


def _to_try(components: pd.DataFrame, best: Floats, reach: Floats, year: float) -> Floats:
    around, current = (
        np.round(best[:, None] + _CURVE * reach[:, None]).clip(0),
        _current(components),
    )
    formula = np.ceil(_formula(components, year) - 1e-6)
    return np.column_stack([around, formula, np.where(np.isnan(current), best, current)])


def _table(tried: _Tried) -> pd.DataFrame:
    components, total = _in_the_papers_year(tried.components, tried.year), tried.total
    best, current = tried.levels[:, _PLAN], _current(components)
    base, rushes = approximate.order_up_to_level(components, 0), tried.rushes[:, _PLAN].mean(axis=1)
    table = components[["component"]].assign(
        safety_stock=best - base,
        order_up_to_level=best.astype(np.int64),
        formula_level=_formula(tried.components, tried.year),
        **{str(name): cost for name, cost in approximate.costs(components, best - base).items()},
        simulated_total_cost=total[:, _PLAN].mean(axis=1),
        simulated_holding_cost=tried.holding[:, _PLAN].mean(axis=1),
        simulated_rush_cost=tried.rush[:, _PLAN].mean(axis=1),
        standard_error=_error(total[:, _PLAN]),
        rushes_a_year=rushes,
        daily_chance_of_a_rush=rushes / tried.year,
    )
    if np.isnan(current).all():
        return table
    against = {
        "current_safety_stock": current - base,
        "current_total_cost": approximate.costs(components, current - base)["total cost"],
        "current_simulated_total_cost": total[:, _TODAY].mean(axis=1),
        "simulated_saving": (total[:, _TODAY] - total[:, _PLAN]).mean(axis=1),
    }
    return table.join(pd.DataFrame(against)[~np.isnan(current)])


def _summary(tried: _Tried, how: str) -> Iterator[str]:
    total, best, current = tried.total, tried.levels[:, _PLAN], _current(tried.components)
    yield (
        f"At these levels the components cost {_total(total[:, _PLAN])} a year {how}. At the"
        f" formula's levels they cost {_total(total[:, _FORMULA])}."
    )
    if (given := ~np.isnan(current)).any():
        some = f" of {given.sum():,} of the {len(given):,} components" * (not given.all())
        saving = total[:, _TODAY] - total[:, _PLAN]
        gap = f"saves {_total(saving)} of that"
        gap = gap if saving.sum() >= 0 else f"costs {_total(-saving)} more"
        yield (
            f"Today's levels{some} cost {_total(total[given, _TODAY])} a year in the simulation,"
            f" and the plan {gap}. It raises"
            f" {(best > current).sum():,} and lowers {(best < current).sum():,}."
        )


def _held_out_cost(planner: Planner, plant: Plant) -> str:
    test = planner.test
    assert test is not None
    tested = test.exposure.T > 0
    cost = plant.cost(test.stock.T, test.score.short.T / planner.window)[tested].mean()
    return f"Held out, holding and rushing cost {cost * len(tested):,.0f} a year."


def _for_each(components: pd.DataFrame, **columns: np.ndarray) -> pd.DataFrame:
    """A long table, from arrays by component and level."""
    count = next(iter(columns.values())).shape[1]
    names = components[["component"]].take(np.arange(len(components)).repeat(count))
    return names.assign(**{name: values[:, :count].ravel() for name, values in columns.items()})


def _curves(
    components: pd.DataFrame, levels: Floats, rushes: Floats, total: Floats
) -> pd.DataFrame:
    curves = _for_each(
        components,
        level=levels.astype(np.int64),
        rushes_a_year=rushes.mean(axis=2),
        total_cost=total.mean(axis=2),
        chosen=np.broadcast_to(np.where(_CURVE == 0, "yes", "no"), levels.shape),
    )
    curves = curves[~curves.reset_index().duplicated(["index", "level"]).to_numpy()]
    return curves.sort_values("level").sort_index(kind="stable")


def _back_test(tried: _Tried, planner: Planner, plant: Plant) -> pd.DataFrame:
    """The whole history, which the plan has seen."""
    levels = tried.levels[:, [_PLAN, _FORMULA, _TODAY]]
    found = plant.tried(planner.real(0, planner.past.demand.shape[1]), levels)
    under = np.broadcast_to(np.array(["plan", "formula", "today"]), levels.shape)
    table = _for_each(
        tried.components,
        under=under,
        level=levels,
        stock=found.stock,
        rushes_a_year=found.short * tried.year,
        total_cost=plant.cost(found.stock, found.short),
    )
    given = ~np.isnan(_current(tried.components))
    return table.take(np.flatnonzero((under != "today") | given[:, None]))


def _suppliers(components: pd.DataFrame, table: pd.DataFrame, year: float) -> pd.DataFrame:
    """Section 7: one delivery serves all of a supplier's components that run short on a day."""
    rows = table.assign(calm=1 - table["daily_chance_of_a_rush"])
    found = rows.groupby(components["supplier"].replace("", None), sort=False).agg(
        components=("calm", "size"),
        calm=("calm", "prod"),
        rushes=("rushes_a_year", "sum"),
        rush_cost_apart=("simulated_rush_cost", "sum"),
    )
    trips = year * (1 - found.pop("calm")) / found.pop("rushes").clip(lower=1e-300)
    return found.assign(
        rush_cost_if_independent=found["rush_cost_apart"] * trips,
        rush_cost_if_always_together=found["rush_cost_apart"] / found["components"],
    ).reset_index()


def _exceptions(tried: _Tried, among: np.ndarray | bool = True) -> Iterator[Found]:
    rows = tried.components.assign(
        level=tried.levels[:, _PLAN],
        rushes=tried.rushes[:, _PLAN].mean(axis=1),
        cost=tried.total[:, _PLAN].mean(axis=1),
    )
    for row in rows[np.broadcast_to(among, len(rows))].to_dict("records"):
        name, cost = row["component"], row["cost"]
        if not row["mean demand"]:
            yield Concern(name, "has no demand")
        elif row["rushes"] > row["target"]:
            yield Concern(name, f"misses its target, with {row['rushes']:.3g} rushes a year", cost)
        elif not row["level"]:
            yield Concern(name, "is given no stock: rushing every order is cheaper", cost)


def _formula_gaps(tried: _Tried) -> Iterator[FormulaGap]:
    ours, theirs = tried.total[:, [_PLAN, _FORMULA]].mean(axis=2).T
    for row in np.argsort(ours - theirs, kind="stable"):
        if tried.levels[row, _PLAN] and theirs[row] > (1 + _APART) * ours[row]:
            gap = f"costs {ours[row]:,.0f} a year, and {theirs[row]:,.0f} at the formula's level"
            yield FormulaGap(tried.components["component"][row], gap)


def _error(runs: Floats) -> Floats:
    return np.asarray(runs.std(axis=-1, ddof=1) / np.sqrt(runs.shape[-1]))


def _total(costs: Floats) -> str:
    return f"{costs.sum(axis=0).mean():,.0f} (standard error {_error(costs.sum(axis=0)):,.0f})"
