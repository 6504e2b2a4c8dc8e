"""Plans from a history, against the days that follow it and against what generated it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import sdflow as sd
from sdflow.models.forecast import forecast
from sdflow.models.held_out import MARGINS, HeldOut, Replay, corrected, rolling_origins

RUSH = {"review period": 5, "lead time": 2, "unit holding cost": 1, "unit rush cost": 50}


def rows(demand, freq="D", start="2025-01-06", **terms):
    table = pd.DataFrame(demand)
    table = table.set_axis(pd.date_range(start, periods=len(table), freq=freq)).rename(columns=str)
    return (
        table.stack().rename_axis(["date", "item"]).rename("quantity").reset_index().assign(**terms)
    )


def lost_sales(levels, demand, review, lead_time):
    """The share of pieces that are met, and the days on which some are not."""
    stock, coming, met, short = np.array(levels, float), {}, 0, 0
    for day, asked in enumerate(demand):
        if day % review == 0:
            coming[day + lead_time] = levels - stock - sum(coming.values())
        stock = stock + coming.pop(day, 0)
        met, short = met + np.minimum(stock, asked).sum(), short + (asked > stock).sum()
        stock = (stock - asked).clip(0)
    return met / demand.sum(), short


def test_a_short_history_is_forecast_with_the_doubt_about_its_mean():
    random = np.random.default_rng(0)
    past = random.poisson(20, (60, 25)).astype(float)
    expected = forecast(past)
    means = np.stack([expected.paths(item, 100, 100, random).mean(axis=1) for item in range(60)])
    assert means.mean() == pytest.approx(past.mean(), rel=0.01)
    # Of the mean of 25 periods, and of the 100 to come. A known rate would give the second alone.
    assert means.var(axis=1).mean() == pytest.approx(20 / 25 + 20 / 100, rel=0.3)


def test_a_forecast_follows_a_trend_a_new_item_and_an_end():
    random, time = np.random.default_rng(1), np.arange(60)
    rates = [100 + 2 * time, 220 - 2 * time, 50 * (time >= 45), 50 * (time < 40), 0.3 + 0 * time]
    expected = forecast(random.poisson(rates).astype(float))
    assert expected.mean(1)[:4, 0] == pytest.approx([220, 100, 50, 0], rel=0.08)
    assert expected.start.tolist() == [0, 0, 45, 0, 0]
    assert expected.ended.tolist() == [False, False, False, True, False]
    assert (expected.paths(4, 50, 20, random) % 1 == 0).all()


def test_a_season_is_followed_only_where_it_repeats():
    random, month = np.random.default_rng(2), np.arange(40) % 12
    seasonal = forecast(random.poisson(np.where(month == 5, 300, 100), (3, 40)).astype(float), 12)
    assert seasonal.mean(3) == pytest.approx(np.tile([100, 300, 100], (3, 1)), rel=0.15)
    wandering = 500 + random.normal(0, 15, (3, 40)).cumsum(axis=1)
    once = random.poisson(np.where(np.arange(40) == 5, 300, 100), (3, 40)).astype(float)
    assert not forecast(wandering, 12).seasonal.any() and not forecast(once, 12).seasonal.any()


def test_closed_weekdays_stay_closed():
    random, weekdays = np.random.default_rng(3), np.arange(2, 73) % 7
    past = random.poisson(30, (1, 71)) * (weekdays < 5.0) * 1.0
    paths = forecast(past, None, weekdays).paths(0, 20, 14, random)
    assert (paths.any(axis=0) == (np.arange(73, 87) % 7 < 5)).all()


def replay(times_as_short):
    """A thousand items that promise 5% short. A margin divides what they really are."""
    short = np.tile(0.05 * times_as_short / MARGINS, (1000, 1))
    return Replay(np.full(short.shape, 0.05), short, np.full(1000, 100.0), short)


def test_the_quoted_result_is_not_from_the_replays_that_tuned_its_margin():
    test = HeldOut([replay(2), replay(2), replay(2)])
    assert test.margin == pytest.approx(2, rel=0.2)
    assert test.score.short[0].sum() == pytest.approx(1000 * 100 * 0.1)  # nothing came before it
    worse = HeldOut([replay(2), replay(2), replay(6)])
    assert worse.margins[:3] == test.margins[:3]
    assert worse.short == pytest.approx((0.1 + 0.05 + 0.15) / 3)
    assert HeldOut([replay(1), replay(1)]).margin == 1


@pytest.mark.parametrize(("periods", "least"), [(120, 1), (48, 12), (72, 13), (9, 12)])
def test_held_out_windows_follow_each_other_to_the_end(periods, least):
    origins, window = rolling_origins(periods, least)
    assert window % least == 0 and (np.diff([*origins, periods]) == window).all()
    assert bool(origins) == (periods > least)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.1, 20])
def test_the_fill_rate_holds_on_later_days(rate):
    random = np.random.default_rng(4)
    demand = random.poisson(rate, (3120, 60))
    plan = sd.plan("automotive", rows(demand[:120], **{"lead time": 14}))
    fill, _ = lost_sales(plan.table["level"].to_numpy(), demand[120:], 1, 14)
    low, high = map(float, re.search(r"expect (\S+)% to (\S+)%", plan.summary[0]).groups())
    assert fill == pytest.approx(0.955, abs=0.015) and low < 100 * fill < high
    assert "Caution" not in " ".join(plan.summary) and len(plan.exceptions) < 4


@pytest.mark.slow
def test_the_promised_rushes_hold_on_later_days():
    demand = np.random.default_rng(5).negative_binomial(0.4, 0.25, (12_120, 60))
    plan = sd.plan("rush", rows(demand[:120], "B", **RUSH))
    _, rushes = lost_sales(plan.table["order_up_to_level"].to_numpy(), demand[120:], 5, 2)
    assert rushes * 261 / 12_000 == pytest.approx(plan.table["rushes_a_year"].sum(), rel=1 / 3)


def test_the_cheapest_level_is_found_beyond_a_dearer_stretch():
    terms = RUSH | {"review period": 1, "lead time": 0}
    demand = {"bolt": 2 + 45 * (np.arange(200) % 13 == 3), "gone": 9 * (np.arange(200) < 90)}
    plan = sd.plan("rush", rows(demand, "B", **terms))
    bolt, gone = plan.table["order_up_to_level"]
    assert 47 <= bolt <= 50 and gone == 0  # below 47, twenty rushes a year
    assert "counts as ended" in " ".join(plan.exceptions["exception"])
    assert plan.plot("timeline").axes[0].get_title("left") == "bolt"
    bill = {"component": "bolt", "product": ["a", "b"], "product demand": [2, 0.04]}
    plan = sd.plan("rush", pd.DataFrame(bill | {"quantity": [1, 200]} | terms))
    assert 200 < plan.table["order_up_to_level"][0] < 215  # or ten rushes a year, at 50 each


def test_a_level_is_for_the_coming_season_and_says_so():
    month = np.arange(48) % 12
    demand = np.random.default_rng(6).poisson(np.where(month == 10, 300, 100))
    sheet, terms = rows({"toy": demand}, "MS", "2021-01-01"), {"horizon": 3, "chance": 0.9}
    plan = sd.plan("sla", sheet, penalty=0, **terms)
    assert plan.table["base_stock_level"][0] < 130
    assert any("do not cover the season's peak around November 2025" in s for s in plan.summary)
    assert sd.plan("sla", sheet, penalty=0, ahead=12, **terms).table["base_stock_level"][0] > 240


def test_giving_up_on_a_review_is_called_that():
    item = pd.DataFrame({"mean demand": [5], "demand sd": [5], "horizon": [10], "penalty": [1]})
    plan = sd.plan("sla", item)
    levels = plan.tables["changeover levels"]
    assert plan.table["may_give_up"][0] == "yes" and "giving up on a review" in plan.summary[-1]
    assert (levels["advice"].str.startswith("give up") == (levels["new_level"] == 0)).all()
    with pytest.raises(sd.DataError, match="is for a history"):
        sd.plan("sla", item, ahead=5)


def test_a_month_without_demand_is_one_silent_period():
    # Demand in a third of the months: gaps of five at either end are no start and no end.
    months = np.zeros((3, 36))
    months[0, 5:31:3], months[1, :24], months[2, 24:] = 20, 20, 20
    days = np.repeat(months / 30, 30, axis=1)
    expected = forecast(days, 360, np.arange(1080) % 7, np.arange(1080) // 30)
    assert expected.ended.tolist() == [False, True, False]
    assert expected.start.tolist() == [0, 0, 720]


def test_one_large_order_at_the_end_is_no_new_level():
    past = np.random.default_rng(7).poisson([[10], [0]], (2, 240)).astype(float)
    past[:, -3] = 1000
    expected = forecast(past, 365, np.arange(240) % 7)
    assert expected.mean(80).mean(axis=1) == pytest.approx(past.mean(axis=1))
    assert expected.outlier.tolist() == [1000, 1000] and expected.outlier_at.tolist() == [237, 237]


def test_the_interval_is_neither_empty_nor_everything():
    def of(*counts, promised):
        tables = [np.tile((np.arange(30) < n)[:, None] * 1.0, len(MARGINS)) for n in counts]
        return HeldOut([Replay(0 * t + promised, t, np.ones(30), t) for t in tables])

    # 6 of 60 reviews missed. Thirty more would have over 12 less than once in a thousand.
    assert 0.2 < of(1, 5, promised=0.1).interval(0.1)[1] < 0.6
    # None of 120 leaves a share of 3 / 120 possible.
    assert of(0, 0, 0, 0, promised=0).interval(0)[1] > 3 / 120


@pytest.mark.slow
def test_a_dear_rush_is_made_rarer_than_the_simulation_can_show():
    from scipy.stats import poisson

    demand = np.random.default_rng(8).poisson(10, (120, 8))
    plan = sd.plan("rush", rows(demand, "B", **RUSH | {"unit rush cost": 1e5}))

    def cost(level):  # a cycle covers seven days, and its stock is about five days' below the level
        return level - 40 + 1e5 * 261 / 5 * poisson.sf(level, 70)

    assert cost(plan.table["order_up_to_level"]).mean() < 1.6 * cost(np.arange(200)).min()
    assert "nothing fell short" in " ".join(plan.summary)


@pytest.mark.slow
def test_a_planner_is_told_what_a_level_rests_on():
    day, random = np.arange(470), np.random.default_rng(9)
    demand = {
        "tender": random.poisson(10, 470) + 5000 * (day == 400),
        "summer": random.poisson(10, 470) * (abs(day - 180) < 60),
        "stopped": random.poisson(10, 470) * (day < 450),
        "rising": random.poisson(5 + day / 20),
    }
    sheet = rows(demand)
    plan = sd.plan("automotive", sheet.assign(**{"lead time": 7 + 170 * (sheet.item == "rising")}))
    said = plan.exceptions.groupby("item")["exception"].sum()
    assert "single demand of 5,0" in said["tender"] and "this time last year" in said["summer"]
    assert "no demand for 20 days, and is still stocked" in said["stopped"]
    assert "--ahead 356" in " ".join(plan.summary) and "out of season" in " ".join(plan.summary)
    curves = plan.tables["cost against service"].groupby("part")["fill_rate"]
    assert curves.is_monotonic_increasing.all()


@pytest.mark.slow
def test_an_agreement_is_planned_on_constant_demand_and_on_one_sale():
    demand = {"fixed": np.full(120, 7), "once": 9 * (np.arange(120) == 60)}
    plan = sd.plan("sla", rows(demand), horizon=20, chance=0.99, penalty=0)
    fixed, once = plan.table["base_stock_level"]
    assert fixed == 7 and once >= 9


def test_an_item_borrows_the_large_orders_that_others_have_had():
    random = np.random.default_rng(10)
    past = (random.random((150, 120)) < 0.05) * random.lognormal(2, 1, (150, 120))
    expected = forecast(past)
    drawn = (expected.paths(item, 100, 200, random) for item in range(150) if past[item].any())
    highest = [np.quantile(sizes[sizes > 0], 0.99) for sizes in drawn]
    # One true size in a hundred should exceed these. On an item's own six or so, five do.
    assert 0.005 < ndtr(2 - np.log(highest)).mean() < 0.02


def test_one_of_many_slow_movers_may_be_silent_by_chance():
    day = np.arange(120)
    unlucky, steady = 1.0 * (day % 6 == 0) * (day < 70), 1.0 * (day % 6 == 0)
    assert forecast(np.array([unlucky, steady])).ended.tolist() == [True, False]
    assert not forecast(np.array([unlucky, *[steady] * 99])).ended.any()


def test_a_silent_item_is_paused_where_others_came_back():
    day, random = np.arange(300), np.random.default_rng(11)
    stopped, steady = random.poisson(8, 300) * (day < 240), random.poisson(8, (4, 300))
    away = [abs(day - middle) > 25 for middle in (80, 110, 140, 170)]
    assert forecast(np.vstack([stopped, steady]).astype(float)).ended[0]
    expected = forecast(np.vstack([stopped, steady * away]).astype(float))
    paths = expected.paths(0, 400, 100, random)
    assert not expected.ended.any() and (paths[:, 0] == 0).mean() > 0.9
    assert paths[paths[:, -10:].any(axis=1), -5:].mean() == pytest.approx(8, rel=0.1)


def test_a_level_comes_back_only_where_such_levels_have():
    week, random = np.arange(60), np.random.default_rng(12)
    lasting = np.where(week > random.integers(20, 50, (40, 1)), 30, 10)
    passing = 10 + 20 * np.repeat(random.random((40, 20)) < 0.15, 3, axis=1)
    passing[:, -3:] = 30
    for rates, later in ((lasting, 30), (passing, passing.mean())):
        expected = forecast(random.poisson(rates).astype(float))
        drawn = np.mean([expected.paths(n, 50, 20, random)[:, -1] for n in range(40)])
        assert drawn == pytest.approx(expected.mean(20)[:, -1].mean(), rel=0.05)
        assert drawn == pytest.approx(later, rel=0.2)


def test_an_ended_item_that_came_back_raises_no_other_items_margin():
    ladder = np.ones((30, len(MARGINS)))
    ladder[:10] = 0
    short = np.where(ladder, 0.05, 1)
    test = HeldOut([Replay(0.05 * ladder, short, np.full(30, 100.0), ladder)] * 4)
    assert test.margin == 1 and test.short == pytest.approx((10 + 20 * 0.05) / 30)


@pytest.mark.slow
def test_a_wide_interval_names_the_window_that_made_it_so():
    day = np.arange(120)
    demand = np.random.default_rng(13).poisson(10 + 40 * (abs(day - 70) < 4)[:, None], (120, 5))
    said = " ".join(sd.plan("automotive", rows(demand, **{"lead time": 7})).summary)
    assert "wide because the 20 days from 2025-03-07 gave" in said


def test_an_item_borrows_nothing_from_others_that_are_unlike_it():
    random = np.random.default_rng(14)
    boxes = np.tile([0] * 9 + [12] + [0] * 9 + [24], 9)
    wild = np.ceil((random.random((30, 180)) < 0.3) * random.lognormal(3, 1.5, (30, 180)))
    alone, beside = (
        forecast(np.vstack([boxes, *others]).astype(float)).paths(0, 500, 100, random)
        for others in ([], wild)
    )
    assert [alone.mean(), beside.mean()] == pytest.approx([1.8, 1.8], rel=0.15)
    assert beside.std() < 1.25 * alone.std()


def test_other_items_promotions_do_not_undo_a_lasting_change():
    week, random = np.arange(60), np.random.default_rng(15)
    passing = 100 + 200 * np.repeat(random.random((40, 20)) < 0.15, 3, axis=1)
    rates = np.vstack([np.where(week < 30, 300, 30), passing])
    expected = forecast(random.poisson(rates).astype(float))
    assert 15 < expected.paths(0, 500, 20, random).mean() < 45  # its own mean is 165


def test_a_season_with_silent_months_is_forecast_at_its_height():
    day, random = np.arange(3 * 365), np.random.default_rng(16)
    rates = np.vstack([8.0 * (abs(day % 365 - 180) < 60), np.full((5, len(day)), 5)])
    paths = forecast(random.poisson(rates).astype(float), 365.25, day % 7).paths(
        0, 200, 365, random
    )
    assert paths[:, 140:220].mean() == pytest.approx(8, rel=0.1)
    assert paths[:, 140:220].std() < 1.3 * 8**0.5 and paths[:, :100].mean() < 0.2


@pytest.mark.slow
def test_a_shutdown_is_neither_a_fall_in_demand_nor_a_pause():
    day = np.arange(200)
    demand = np.random.default_rng(17).poisson(5, (200, 6)) * (abs(day - 177) > 16)[:, None]
    demand[60:, 5] = 0
    sheet = rows(demand, **{"lead time": 14})
    table = sd.plan("automotive", sheet[sheet["quantity"] > 0]).table.set_index("part").sort_index()
    assert table["planned_on"].tolist() == ["steady"] * 5 + ["ended"]
    assert table["demand"][:5].mean() == pytest.approx(5, rel=0.04)


def test_one_vast_order_sets_no_margin_for_the_others():
    ones = np.ones((20, len(MARGINS)))
    promised, usual = corrected(0.05 * ones, MARGINS), np.full(20, 100.0)
    calm = Replay(promised, 0.05 * ones, usual, ones)
    vast = Replay(promised, np.vstack([ones[0], 0.05 * ones[1:]]), np.r_[1e5, usual[1:]], ones)
    assert HeldOut([calm, calm, vast, calm]).margin == 1


def test_a_stray_piece_undoes_neither_an_end_nor_a_start():
    day = np.arange(365)
    demand = np.random.default_rng(18).poisson(20, (2, 365)) * [day < 150, day >= 325]
    expected = forecast(demand + 1.0 * np.array([day == 260, day == 10]), 365.25, day % 7)
    assert expected.ended.tolist() == [True, False] and expected.start.tolist() == [0, 325]


@pytest.mark.slow
def test_the_usual_rule_is_compared_by_cost_where_pieces_cost_differently():
    sheet = rows(np.random.default_rng(19).poisson(10, (120, 10)), "B", **RUSH)
    sheet["unit holding cost"] = np.where(sheet["item"] < "5", 0.02, 60)
    said = re.search(
        r"holding cost of ([\d,]+); .* had ([\d,]+)", " ".join(sd.plan("rush", sheet).summary)
    )
    theirs, ours = (float(figure.replace(",", "")) for figure in said.groups())
    assert 5 * 60 * 20 < ours < theirs  # a dear one holds at least two days' demand


@pytest.mark.slow
def test_a_level_is_not_just_short_of_orders_of_one_size():
    demand = 500 * (np.random.default_rng(20).random((365, 12)) < 0.03)
    table = sd.plan("sla", rows(demand), horizon=12, chance=0.9, penalty=0).table
    assert table["level"].between(475, 500).all()  # three reviews in ten have an order


@pytest.mark.slow
def test_an_empty_month_is_a_shutdown_and_empty_months_at_the_end_are_not():
    random = np.random.default_rng(21)
    months = random.poisson(240, (9, 10)) * (np.arange(9) != 5)[:, None]
    table = sd.plan("automotive", rows(months, "MS", "2025-01-01", **{"lead time": 14})).table
    assert table["level"].between(8 * 14, 8 * 14 + 35).all()
    days = random.poisson(20, (200, 10)) * (np.arange(200) < 140)[:, None]
    assert not sd.plan("rush", rows(days, **RUSH)).table["order_up_to_level"].any()


def test_a_trend_that_has_stopped_is_not_followed():
    day = np.arange(365)
    rates = np.tile([np.interp(day, [0, 215], [60, 10]), 60 - day / 10], (5, 1))
    expected = forecast(np.random.default_rng(22).poisson(rates).astype(float), 365.25, day % 7)
    stopped, falling = expected.mean(120).reshape(5, 2, -1).mean(axis=(0, 2))
    assert stopped == pytest.approx(10, rel=0.1) and falling == pytest.approx(18, rel=0.1)


def test_other_items_mistyped_orders_are_not_borrowed():
    random = np.random.default_rng(23)
    past = (random.random((30, 120)) < 0.3) * random.lognormal(2, 0.8, (30, 120))
    past[:5, 60] = 1e7
    expected = forecast(past)
    assert all(
        expected.paths(n, 200, 100, random).max() < 100 * past[n].max() for n in range(5, 30)
    )
