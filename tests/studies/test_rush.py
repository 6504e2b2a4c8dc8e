"""Rush deliveries: the model against a day-by-day ledger, and the formulas against brute force."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import sdflow as sd
from sdflow.cli import main
from sdflow.models.planning import Source
from sdflow.models.reproduction import published
from sdflow.models.rush import approximate, reproduce
from sdflow.models.rush.plan import plan
from sdflow.models.rush.simulated import Simulation

SAMPLE = Path(__file__).parents[2] / "examples" / "data" / "rush.csv"
NAMES = ["mean demand", "assembly coefficient", "review period", "lead time", "shipments"]


def component(*values, holding=1, rush=100):
    costs = {"unit holding cost": holding, "unit rush cost": rush}
    return pd.DataFrame([{**dict(zip(NAMES, values, strict=True)), **costs}])


def ledger(demands, level, period, lead_time, shipments):
    """The paper's order of events: each day's stock before demand, and whether it needed a rush."""
    on_hand, due, days = level, defaultdict(float), []
    for day, demand in enumerate(demands):
        if day % period == 0:
            order = level - on_hand - sum(due.values())
            for i in range(shipments):
                due[day + lead_time + i * period // shipments] += order / shipments
        on_hand += due.pop(day, 0)
        days.append((on_hand, demand > on_hand + 1e-7))
        on_hand = max(on_hand - demand, 0)
    return np.array(days).T


@pytest.mark.parametrize(
    "system",
    [(5, 1, 5, 2, 5), (5, 1, 1, 2, 5), (12, 3, 10, 13, 3), (4, 2, 7, 0, 2), (1, 1, 3, 1, 1)],
)
def test_the_model_follows_the_order_of_events(system, engine):
    demand, _, period, lead_time, shipments = system
    params = {**dict(zip(NAMES, system, strict=True)), "safety stock": 2, "warm up": 50}
    run = sd.load("rush").run(params, stop=400, engine=engine)
    level = 2 + demand * (period + lead_time)
    held, rushed = ledger(run["assembling"].values, level, period, lead_time, shipments)

    assert rushed.sum() > 5
    np.testing.assert_allclose(run["held"], held, atol=1e-9)
    assert run["holding cost"].item() == pytest.approx(held[50:].mean())
    assert run["rush cost"].item() == pytest.approx(100 * 240 * rushed[50:].mean())


def test_daily_delivery_without_lead_time_has_a_closed_form():
    # Each day starts at the level, so a rush is a day's demand above it.
    part = component(6, 2, 1, 0, 1, holding=3)
    costs = Simulation(days=20_000, reps=8).costs(part, [4]).mean("rep")
    assert costs["holding cost"].item() == pytest.approx(3 * 10)
    assert costs["rush cost"].item() == pytest.approx(100 * 240 * poisson.sf(5, 3), rel=0.03)


def test_the_search_finds_the_best_of_a_closed_form():
    levels = np.arange(20, 60)
    best = levels[np.argmin(levels + 0.65 * 240 * poisson.sf(levels, 20))]
    found = Simulation(days=20_000, reps=8).best_safety_stock(component(20, 1, 1, 0, 1, rush=0.65))
    assert found.item() == best - 20


def test_the_search_goes_on_beyond_its_first_window():
    # With many shipments and dear stock, the formula's answer is far too low.
    part, simulation = component(100, 1, 20, 2, 20, rush=4), Simulation(days=4000, reps=8)
    stocks = np.arange(120)
    costs = simulation.costs(part.loc[[0] * len(stocks)], stocks)["total cost"].mean("rep")
    found = simulation.best_safety_stock(part).item()
    assert found == stocks[costs.values.argmin()] > approximate.best_safety_stock(part).item() + 35


@pytest.mark.parametrize("system", [(0.1, 50, 15, 2, 4), (7.3, 2, 10, 3, 3), (5000, 1, 4, 0, 6)])
def test_the_formula_against_brute_force(system):
    demand, batch, period, lead_time, shipments = system
    mean = demand / batch * (period + lead_time + math.ceil((shipments - 1) * period / shipments))
    landed = [sum(i * period // shipments <= j for i in range(shipments)) for j in range(period)]
    cycle = np.mean([demand * (n * period / shipments - j) for j, n in enumerate(landed)])
    levels = np.arange(math.ceil(mean), mean + 2000)
    stocks = batch * (levels - mean)
    costs = cycle + stocks + 100 * 240 / period * poisson.sf(levels, mean)

    part = component(*system)
    best = approximate.best_safety_stock(part)
    assert best.item() == pytest.approx(stocks[costs.argmin()])
    assert approximate.costs(part, best)["total cost"].item() == pytest.approx(costs.min())


def test_the_formula_gives_the_published_figures():
    paper = published("sdflow.models.rush", "appendix5")
    ours = reproduce.solved(reproduce.scenarios(reproduce.COMPARED))
    np.testing.assert_allclose(ours, paper[["SS_a", "TC_a", "IHC_a", "ROC_a"]], atol=0.0051)

    explored = reproduce.scenarios(reproduce.EXPLORED)
    solved = reproduce.solved(explored)
    means = pd.concat(solved.groupby(explored[factor]).mean() for factor in reproduce.EXPLORED)
    paper = published("sdflow.models.rush", "table4")
    np.testing.assert_allclose(means, paper[["SS", "TC", "IHC", "ROC"]], atol=0.0051)


def test_the_simulation_gives_the_published_costs_where_rushes_are_many():
    cases, paper = (
        reproduce.scenarios(reproduce.COMPARED),
        published("sdflow.models.rush", "appendix5"),
    )
    cheap = (cases["unit rush cost"] == 10) & (cases["mean demand"] <= 20)
    costs = Simulation(days=100_000, reps=16).costs(cases[cheap], paper["SS_e"][cheap]).mean("rep")
    np.testing.assert_allclose(costs["holding cost"], paper["IHC_e"][cheap], atol=0.15)
    np.testing.assert_allclose(costs["total cost"], paper["TC_e"][cheap], rtol=0.02)


def test_a_plan_from_the_command_line(tmp_path, capsys):
    files = ["-o", str(tmp_path / "plan.xlsx"), "--plot", str(tmp_path / "plan.png")]
    with pytest.raises(SystemExit, match="0"):
        main(["plan", "rush", str(SAMPLE), *files])
    table = sd.read_table(tmp_path / "plan.xlsx").set_index("component")

    printed = " ".join(capsys.readouterr().out.split())
    assert "levels of 11 of the 12 components cost" in printed and "the plan saves" in printed
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert (table["order_up_to_level"] % 1 == 0).all()
    assert (table["simulated_saving"].dropna() > -0.01 * table["simulated_total_cost"].max()).all()
    saving = table["current_simulated_total_cost"] - table["simulated_total_cost"]
    np.testing.assert_allclose(table["simulated_saving"], saving, atol=0.011)
    assert table.loc["massage unit", "current_safety_stock":].isna().all()


def test_a_plan_for_the_papers_example_and_for_idle_components(tmp_path):
    (tmp_path / "parts.csv").write_text(
        "Part;Demand;Review period (days);Lead time;Holding cost;Rush cost\n"
        "example;20,0;5;2;1;100\nunused;0;5;2;1;100\nfree rushes;3;1;0;1;0\n"
    )
    table = plan(Source(tmp_path / "parts.csv")).tables["safety stocks"]
    assert table["safety_stock"].tolist() == [38, 0, -3]
    assert table["order_up_to_level"].tolist() == [178, 0, 0]
    assert table["total_cost"].tolist() == [102.15, 0, 0]
