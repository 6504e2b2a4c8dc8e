"""Plans against the days that they have not seen, replayed by plain loops that share no code.

    python benchmarks/promises.py steady [--seed N]     generated histories
    python benchmarks/promises.py public FOLDER         the public ones that forecasts.md names
    python benchmarks/promises.py large                 CPU time and memory of two large plans

Each plan is made by `sdflow plan` on the first part of a history, and read back from its workbook.
"""

from __future__ import annotations

import argparse
import re
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

RUSH = {"review period": 5, "lead time": 2, "unit holding cost": 1, "unit rush cost": 50}
# A file, its period, the dates to plan before, and each study's lead time or horizon.
DAILY, WEEKLY = {"automotive": 14, "rush": 2}, {"automotive": 14, "sla": 13}
PUBLIC = [
    ("online-retail", "D", [f"2011-{month:02}-01" for month in (4, 6, 8, 9, 10)], DAILY),
    *(
        (name, "D", ["2017-05-01", "2017-07-01", "2017-09-01"], DAILY)
        for name in ("groceries", "groceries-2", "groceries-slow")
    ),
    ("car-parts", "MS", ["2000-01-01", "2000-07-01", "2001-01-01"], {"automotive": 28}),
    ("hospital", "MS", [f"{year}-01-01" for year in range(2003, 2007)], {"sla": 12}),
    ("jewellery", "W-MON", ["1999-06-14", "1999-10-04", "2000-01-03"], WEEKLY),
    ("orange-juice", "W-MON", ["1991-06-10", "1991-10-28", "1992-03-16"], WEEKLY),
]
Z = np.linspace(-4, 14, 91)


@dataclass
class Plan:
    table: pd.DataFrame
    summary: str
    changes: pd.DataFrame | None

    def figures(self, pattern: str) -> list[float]:
        found = re.search(pattern.replace("#", r"([\d,.]*\d)%?"), self.summary)
        return [float(x.replace(",", "")) for x in found.groups()] if found else [np.nan] * 2


def planned(study: str, rows: pd.DataFrame, *options: str) -> Plan:
    with tempfile.TemporaryDirectory() as folder:
        given, saved = Path(folder, "in.csv"), Path(folder, "plan.xlsx")
        rows.to_csv(given, index=False)
        command = [sys.executable, "-m", "sdflow", "plan", study, given, "-o", saved, *options]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        sheets = pd.read_excel(saved, sheet_name=None, engine="calamine")
    table = sheets["safety stocks" if study == "rush" else "plan"]
    table = table.set_index(table.iloc[:, 0].astype(str))
    return Plan(table, " ".join(printed.split("\n\n")[0].split()), sheets.get("changeover levels"))


def order_up_to(levels, demand, warm_up: int, review: int, lead_time: int):
    """Lost sales. Gives the pieces missed, the days short, and the mean stock after receipts."""
    stock, coming = np.array(levels, float), {}
    missed = days_short = held = 0
    for day, asked in enumerate(demand):
        if (day - warm_up) % review == 0:
            coming[day + lead_time] = levels - stock - sum(coming.values())
        stock = stock + coming.pop(day, 0)
        if day >= warm_up:
            missed, held = missed + (asked - stock).clip(0), held + stock
            days_short = days_short + (asked > stock)
        stock = (stock - asked).clip(0)
    return missed, days_short, held / (len(demand) - warm_up)


def reviews_missed(levels, demand, horizon: int, changes=()):
    """For a target of 95%. `changes` are an item's column, changeover period and table."""
    missed = held = 0
    for first in range(0, len(demand) - horizon + 1, horizon):
        review = demand[first : first + horizon]
        level = np.repeat(np.array(levels, float)[None], horizon, axis=0)
        for item, period, table in changes:
            early = review[:period, item]
            so_far = np.minimum(early, levels[item]).sum() / early.sum() if early.any() else 1
            rates, new = table["interim_fill_rate"][::-1], table["new_level"][::-1]
            gives_up = new.iloc[0] == 0 and so_far <= rates.iloc[0]
            level[period:, item] = (
                0 if gives_up else np.interp(so_far, rates[new > 0], new[new > 0])
            )
        asked = review if level.ndim == 2 else review[:, None]
        sold = np.minimum(asked, level)
        missed = missed + (sold.sum(axis=0) < 0.95 * asked.sum(axis=0))
        held = held + (level - sold).mean(axis=0)
    return missed / (len(demand) // horizon), held / (len(demand) // horizon)


def judged(study: str, plan: Plan, past: pd.DataFrame, later: pd.DataFrame, term: int, year: float):
    """The later result, and our stock over that of the usual rule at the z with the same result."""
    names = [name for name in past if past[name].any() and name in plan.table.index]
    table, past, later = plan.table.loc[names], past[names].to_numpy(), later[names].to_numpy()
    cover = {"automotive": term + 1, "rush": 7, "sla": 1}[study]
    usual = (cover * past.mean(0) + Z[:, None] * past.std(0, ddof=1) * cover**0.5).round().clip(0)
    warm_up = min(len(past), 4 * cover)
    both = np.vstack([past[-warm_up:], later])
    if study == "sla":
        changes = [
            (n, int(row.changeover_period), plan.changes[plan.changes["item"].astype(str) == name])
            for n, (name, row) in enumerate(table.iterrows())
            if row.policy != "base_stock"
        ]
        ours = reviews_missed(table["level"].to_numpy(), later, term, changes)
        short, stock = map(np.vstack, zip(ours, reviews_missed(usual, later, term), strict=True))
        result = 100 * (1 - short[0].mean())
    elif study == "rush":
        levels = np.vstack([table["order_up_to_level"], usual])
        _, short, stock = order_up_to(levels, both, warm_up, 5, 2)
        result = short[0].mean() * len(plan.table) * year / len(later)
    else:  # what is sold today is ordered tomorrow
        short, _, stock = order_up_to(np.vstack([table["level"], usual]), both, warm_up, 1, term)
        result = 100 * (1 - short[0].sum() / later.sum())
    short, stock = short.sum(axis=1), stock.sum(axis=1)
    at = int((short[1:] <= short[0]).argmax()) + 1
    theirs = np.interp(short[0], short[[at, at - 1]], stock[[at, at - 1]]) if at > 1 else np.nan
    return result, stock[0], stock[0] / theirs


def as_rows(demand: pd.DataFrame) -> pd.DataFrame:
    return demand.stack().rename_axis(["date", "item"]).rename("quantity").reset_index()


def planned_for(study: str, rows: pd.DataFrame, term: int) -> Plan:
    if study == "sla":
        return planned(study, rows, "--horizon", str(term), "--chance", "0.9", "--penalty", "0")
    return planned(study, rows.assign(**RUSH if study == "rush" else {"lead time": term}))


def stated(plan: Plan) -> str:
    (held_out, _), promise = (
        plan.figures(r"gave \D*#.*? promised #"),
        plan.figures("plan promises #"),
    )
    low, high = plan.figures("expect # to #")
    return f"{promise[0]:g} | {held_out:g} | {low:g} to {high:g}"


def steady(seed: int, studies: list[str]) -> None:
    random = np.random.default_rng(seed)
    size = random.uniform(0.5, 2, 100)
    kinds = {
        "smooth": lambda n: random.poisson(20 * size, (n, 100)),
        "lumpy": lambda n: random.negative_binomial(0.4 * size, 0.25, (n, 100)),
        "very lumpy": lambda n: (
            (random.random((n, 100)) < 0.15 * size) * np.ceil(random.lognormal(2, 0.8, (n, 100)))
        ),
        "heavy-tailed": lambda n: (
            (random.random((n, 100)) < 0.15 * size) * np.ceil(random.lognormal(2, 1.2, (n, 100)))
        ),
        "slow": lambda n: random.poisson(0.1 * size, (n, 100)),
    }
    four = [kinds[name] for name in ("smooth", "lumpy", "very lumpy", "slow")]
    kinds["mixed"] = lambda n: np.choose(np.arange(100) % 4, [draw(n) for draw in four])
    print(
        "Demand | Study | Promise | Held out | Interval | Later | Stock / usual rule's | Cautions"
    )
    for kind, draw in kinds.items():
        for study in studies:
            dates = pd.date_range("2025-01-06", periods=120, freq="B" if study == "rush" else "D")
            past, later = (pd.DataFrame(draw(n)).add_prefix("p") for n in (120, 8000))
            term = 20 if study == "sla" else 14
            plan = planned_for(study, as_rows(past.set_axis(dates)), term)
            result, stock, ratio = judged(study, plan, past, later, term, 365.25 * 5 / 7)
            line = f"{kind} | {study} | {stated(plan)} | {result:.1f} | {ratio:.2f}"
            line += f" | {plan.summary.count('Caution')}"
            if study == "rush":
                cost = (stock + 50 * result) / plan.table["simulated_total_cost"].sum()
                line += f" | cost / promise {cost:.2f}"
            print(line, flush=True)


def by_day(totals: pd.DataFrame, period: str, working: bool) -> pd.DataFrame:
    """Each piece of a longer period falls on a day at random."""
    random, parts = np.random.default_rng(0), []
    for start, total in totals.iterrows():
        days = pd.date_range(
            start, start + pd.tseries.frequencies.to_offset(period), inclusive="left"
        )
        days = days[days.day_of_week < 5] if working else days
        pieces = random.multinomial(total.astype(int), np.full(len(days), 1 / len(days)))
        parts.append(pd.DataFrame(pieces.T, days, totals.columns))
    return pd.concat(parts)


def public(folder: Path, studies: list[str], only: str) -> None:
    print("History | Study | Promise | Outlook | Rest | In the interval | Stock in each | Cautions")
    for name, period, cuts, terms in PUBLIC:
        if only not in name or not (folder / f"{name}.csv").exists():
            continue
        rows = pd.read_csv(folder / f"{name}.csv", parse_dates=["date"], dtype={"item": str})
        days = rows["date"].dt.normalize()
        totals = rows.groupby([days, "item"])["quantity"].sum().clip(lower=0).unstack(fill_value=0)
        for study in (study for study in studies if study in terms):
            demand, term = totals, terms[study]
            if period == "D" and study == "automotive":
                demand = totals.asfreq("D", fill_value=0)
            elif period != "D" and study != "sla":
                demand = by_day(totals, period, study == "rush")
            found = []
            for cut in cuts:
                plan = planned_for(study, rows[rows["date"] < cut], term)
                past, later = demand[demand.index < cut], demand[demand.index >= cut]
                ahead = int(plan.figures("[Ff]or the #")[0])
                days = np.nan_to_num(plan.figures("year counts #")[0], nan=365.25)
                year = days if period == "D" else 365.25 * 5 / 7
                near, _, ratio = judged(study, plan, past, later[:ahead], term, year)
                far, _, far_ratio = judged(study, plan, past, later, term, year)
                said = plan.figures("plan promises #")[0], *plan.figures("expect # to #")
                found.append((*said, near, far, ratio, far_ratio, "Caution" in plan.summary))
                print(name, cut, study, np.round(found[-1], 2), file=sys.stderr, flush=True)
            promise, low, high, near, far, *ratios, cautions = np.transpose(found)
            inside = f"{((low <= near) & (near <= high)).sum()} of {len(cuts)}"
            spans = (f"{x.min():.1f} to {x.max():.1f}" for x in (promise, near, far))
            stock = ", ".join(f"{np.exp(np.nanmean(np.log(x))):.2f}" for x in ratios)
            print(name, study, *spans, inside, stock, int(cautions.sum()), sep=" | ", flush=True)


def large(studies: list[str]) -> None:
    random = np.random.default_rng(0)
    rates = random.lognormal(1, 1.5, 10_000)
    days = pd.date_range("2025-01-01", periods=365)
    demand = pd.DataFrame(random.negative_binomial(rates[:1000] / 3, 0.25, (365, 1000)), days)
    parts = as_rows(demand.add_prefix("p"))
    parts["lead time"] = np.tile(random.choice([7, 28, 63], 1000), 365)
    components = pd.DataFrame({"component": range(len(rates)), "mean demand": rates, **RUSH})
    components["assembly coefficient"] = random.choice([1, 2, 5], len(rates))
    before = 0.0
    for study, rows in (("rush", components), ("automotive", parts)):
        if study not in studies:
            continue
        planned(study, rows)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds, before = used.ru_utime + used.ru_stime - before, used.ru_utime + used.ru_stime
        print(
            f"{study}: {seconds:.0f} CPU seconds; the peak so far is {used.ru_maxrss / 1024:.0f} MB"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["steady", "public", "large"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--studies", nargs="+", default=["automotive", "rush", "sla"])
    parser.add_argument("--only", default="", help="Part of a public history's name.")
    given = parser.parse_args()
    if given.what == "steady":
        steady(given.seed, given.studies)
    elif given.what == "public":
        public(given.folder, given.studies, given.only)
    else:
        large(given.studies)
