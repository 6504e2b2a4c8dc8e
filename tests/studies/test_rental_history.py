"""Rental plans on a history: the model against an event loop, the promise against later days."""

import heapq
import re

import numpy as np
import pandas as pd
import pytest

import sdflow as sd
from sdflow.models.planning import Source
from sdflow.models.rental.fleets import Regions
from sdflow.models.rental.outlook import Outlook
from sdflow.models.rental.replay import Orders
from sdflow.models.rental.sheets import read_demand

FIRST = pd.Timestamp("2022-01-03")


def event_loop(orders, items, hub_of, willingness):
    """The items that each order loses. It tries its own row, and then its hub if it will wait."""
    free, out, lost = dict(enumerate(items)), [], pd.Series(0, orders.index)
    for order in orders.sort_values("day", kind="stable").itertuples():
        while out and out[0][0] <= order.day:
            _, place, back = heapq.heappop(out)
            free[place] += back
        wanted = order.items
        for place in (order.row, hub_of[order.row])[: 1 + (order.patience < willingness)]:
            taken = min(wanted, free[place])
            free[place], wanted = free[place] - taken, wanted - taken
            heapq.heappush(out, (order.day + order.duration, place, taken))
        lost[order.Index] = wanted
    return lost


@pytest.mark.parametrize("willingness", [0, 0.6, 1])
def test_the_model_loses_what_an_event_loop_does_order_by_order(willingness):
    random = np.random.default_rng(0)
    sites = pd.DataFrame({"product": list("aaabb"), "depot": list("xHyHx"), "hub": "H"})
    orders = pd.DataFrame(
        {
            "row": random.integers(0, 5, 600),
            "copy": random.integers(0, 2, 600),
            "day": random.integers(0, 200, 600) / 4,
            "items": random.geometric(0.4, 600),
            "duration": random.integers(1, 30, 600) / 4,
            "patience": random.random(600),
        }
    )
    pooled = willingness == 1
    items = np.array([0, 20, 0, 15, 0] if pooled else [9, 14, 0, 6, 11])
    regions = Regions(sites, items, willingness)
    lost = Orders(orders, regions, pooled).lost(regions)
    for _, own in orders.groupby("copy"):
        expected = event_loop(own, regions.items, [1, 1, 1, 3, 3], willingness)
        assert lost[own.index].tolist() == expected.tolist() and 0.2 < (expected > 0).mean() < 0.8


@pytest.mark.parametrize("name", ["rental-network", "rental-history"])
def test_a_plans_models_are_drawn_by_name(name):
    assert "lent by hub" in sd.load(name).diagram().svg


def rentals(rates, random):
    """A history from each product's rate on each day."""
    parts = []
    for name, rate in rates.items():
        day = np.repeat(np.arange(len(rate)), random.poisson(rate))
        own = {"start": FIRST + pd.to_timedelta(day, "D"), "days": random.integers(1, 9, len(day))}
        parts.append(pd.DataFrame(own).assign(product=name, price=50))
    sheet = pd.concat(parts, ignore_index=True)
    return sheet.assign(quantity=random.geometric(0.6, len(sheet)))


def test_the_forecast_follows_a_trend_a_season_a_start_and_an_end():
    day = np.arange(3 * 364)
    rates = {
        "steady": 4 + 0 * day,
        "rising": 4 + day / 91,
        "winter": 8.0 * (np.cos(day / 58.13) > 0.3),
        "summer": 8.0 * (np.cos(day / 58.13) < -0.3),
        "new": 6.0 * (day > 600),
        "ended": 4.0 * (day < 600),
    }
    sheet = rentals({name: rate[:728] for name, rate in rates.items()}, np.random.default_rng(1))
    outlook = Outlook.of(read_demand(Source(sheet)).orders, 728, 50_000, seed=0)
    forecast = outlook.rentals.groupby("product")[["Q1", "Q2", "Q3", "Q4"]].sum()
    for name, rate in rates.items():
        true = rate[728:].reshape(4, -1).mean(axis=1)
        assert forecast.loc[name].tolist() == pytest.approx(true, rel=0.15, abs=0.6), name
    assert outlook.products["state"].tolist() == ["", "", "", "out of season", "new", "ended"]


@pytest.mark.slow
def test_the_promise_holds_on_the_days_that_follow():
    random = np.random.default_rng(2)
    sheet = rentals({f"p{n}": np.full(900, random.uniform(0.2, 1)) for n in range(30)}, random)
    day = (sheet["start"] - FIRST).dt.days
    plan = sd.plan("rental", sheet[day < 180].assign(owned=3), target=0.9)
    row = pd.Index(plan.table["product"]).get_indexer(sheet["product"])
    orders = pd.DataFrame({"row": row, "day": day, "items": sheet["quantity"], "patience": 1})
    lost = event_loop(orders.assign(duration=sheet["days"]), plan.table["items"], range(30), 0)
    assert 1 - lost[day >= 180].sum() / sheet["quantity"][day >= 180].sum() == pytest.approx(
        plan.tables["fleets"]["forecast_service"].item(), abs=0.02
    )
    assert plan.summary[0].startswith("On days that they had not seen")
    assert len(plan.tables["held out"]) == 4

    # The usual rule at the stated z loses what the plan lost, on the stated investment.
    said = re.search(r"z = (\S+) .*? investment of ([\d,]+)", " ".join(plan.summary))
    orders, tested, missed, worth = (
        orders.assign(duration=sheet["days"]),
        plan.tables["held out"],
        0,
        0,
    )
    for date, days in tested[["planned_before", "days_replayed"]].values:
        past = np.arange(origin := (pd.Timestamp(date) - FIRST).days)[:, None]
        out = (day.values <= past) & (past < (day + sheet["days"]).values)
        hire = pd.DataFrame(out * sheet["quantity"].values).T.groupby(row).sum().T
        hire = hire.where(hire.cumsum() > 0)
        items = (hire.mean() + float(said[1]) * hire.std(ddof=0)).round()
        missed += event_loop(orders[day < origin + days], items, range(30), 0)[day >= origin].sum()
        worth += 50 * items.sum() / len(tested)
    assert missed == pytest.approx(tested["items_asked"] @ (1 - tested["later_service"]), rel=0.05)
    assert worth == pytest.approx(float(said[2].replace(",", "")), rel=0.01)

    first, *_ = plan.timelines()
    own = sheet[(sheet["product"] == first.item) & (day < 180)]
    assert first.demand.sum() == own["quantity"].sum()
    assert first.short["plan"].sum() == lost[own.index].sum() < first.short["today"].sum()
    assert min(first.stock["today"]) == 0 and max(first.stock["today"]) <= 3


def test_a_short_history_says_that_its_plan_is_untested():
    plan = sd.plan("rental", rentals({"a": np.ones(20)}, np.random.default_rng(3)))
    assert "untested" in plan.summary[0] and "held out" not in plan.tables


def test_the_forecast_follows_a_depot_that_moves_and_a_level_that_steps():
    day, random = np.arange(728), np.random.default_rng(4)
    depots = {"old": 2.0 * (day < 650), "new": 3.0 * (day >= 650), "main": 1 + 0 * day}
    parts = [rentals({"lift": rate}, random).assign(depot=name) for name, rate in depots.items()]
    parts.append(rentals({"pump": 2 + 3.0 * (day >= 600)}, random).assign(depot="main"))
    sheet = pd.concat(parts, ignore_index=True)
    outlook = Outlook.of(read_demand(Source(sheet)).orders, 728, 50_000, seed=0)
    rates = outlook.rentals.groupby(["product", "depot"])["Q3"].sum()
    true = {("lift", "main"): 1, ("lift", "new"): 3, ("lift", "old"): 0, ("pump", "main"): 5}
    assert rates.to_dict() == pytest.approx(true, rel=0.15)
    assert outlook.depots["lift"].to_dict() == {"old": "ended", "new": "new"}


def test_a_single_large_order_is_named():
    sheet = rentals({"a": np.ones(50), "b": np.ones(50)}, np.random.default_rng(5))
    sheet.loc[20, "quantity"] = 90
    (said,) = sd.plan("rental", sheet).exceptions.query("item == 'a'")["exception"]
    assert f"single order of 90 ({sheet['start'][20]:%Y-%m-%d})" in said


def test_a_silence_too_short_to_be_an_end_is_no_step_to_nothing():
    week = np.arange(104)
    busy = {"quiet": week[(week % 4 > 0) & (week < 96)], **{f"p{n}": [0, 103] for n in range(1500)}}
    parts = [pd.DataFrame({"product": name, "week": weeks}) for name, weeks in busy.items()]
    sheet = pd.concat(parts, ignore_index=True).assign(price=50, days=3)
    sheet["start"] = FIRST + pd.to_timedelta(7 * sheet.pop("week"), "D")
    outlook = Outlook.of(read_demand(Source(sheet)).orders, 728, 1000, seed=0)
    assert outlook.rentals.groupby("product")["Q1"].sum()["quiet"] > 0
