"""`sdflow plan`: a study's recommendation for the user's own sheet."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from sdflow import studies
from sdflow.cli import options
from sdflow.definition import match
from sdflow.formats.data_sources import Data
from sdflow.models import STUDIES
from sdflow.plotting.style import check_figure_path, save_figure
from sdflow.studies import study_named

_SHARED = {"study", "file", "output", "plot", "timeline", "sheet", "decimal_comma", "day_first"}
_SHARED |= {"period", "returns", "closed"}


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%").replace(",", ".")) / (
            100 if "%" in text else 1
        )
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise typer.BadParameter("give a share between 0 and 1, such as 0.95 or 95%")
    return share


def command(
    study: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    file: Annotated[Path, typer.Argument(help="A CSV or Excel sheet; see the study's page.")],
    output: Annotated[
        str | None,
        options.output_file("Save the plan: .csv, .xlsx or -."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the plan: .png, .svg or .pdf.")
    ] = None,
    timeline: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw a history's demand and stock over time."),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(parser=_share, metavar="SHARE", help="The service to reach, such as 0.95."),
    ] = None,
    policy: Annotated[
        int | None, typer.Option(min=1, max=3, help="rental: the fulfilment policy.")
    ] = None,
    willingness: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="rental: the share of customers who wait for the hub."),
    ] = None,
    transshipment_cost: Annotated[
        float | None, typer.Option(min=0, help="rental: the cost of lending one item.")
    ] = None,
    years: Annotated[
        float | None, typer.Option(min=0, help="rental: how long that cost is counted for.")
    ] = None,
    min_max: Annotated[
        bool | None, typer.Option("--min-max", help="rental: also search for min/max levels.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(min=1, max=1000, help="sla: the periods in a review.")
    ] = None,
    penalty: Annotated[
        float | None, typer.Option(min=0, max=1e15, help="sla: the cost of a missed review.")
    ] = None,
    chance: Annotated[
        float | None,
        typer.Option(parser=_share, metavar="SHARE", help="sla: the least chance of success."),
    ] = None,
    ahead: Annotated[
        int | None,
        typer.Option(min=1, max=366, help="The periods that levels from a history must hold for."),
    ] = None,
    smoothing: Annotated[
        int | None, typer.Option(min=1, max=52, help="unhcr: the smoothing horizon, in weeks.")
    ] = None,
    lead_time: Annotated[
        int | None, typer.Option(min=1, max=52, help="unhcr: the weeks from order to hub.")
    ] = None,
    review: Annotated[
        int | None, typer.Option(min=1, max=13, help="unhcr: the weeks between orders.")
    ] = None,
    spread: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="unhcr: how far requests stray from leases ending."),
    ] = None,
    today: Annotated[
        str | None, typer.Option(metavar="DATE", help="unhcr: plan from this date or week number.")
    ] = None,
    stock: Annotated[
        Path | None, typer.Option(metavar="FILE", help="unhcr: vehicles at the hub and on order.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A history's period: day, week, month and so on."),
    ] = None,
    returns: Annotated[
        str | None,
        typer.Option(metavar="RULE", help="A history's returns: same-day, net or drop."),
    ] = None,
    closed: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="A history's closed days: sat,sun,2025-12-25 or none."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the simulation.")] = 0,
    sheet: options.SheetName = None,
    decimal_comma: options.DecimalComma = None,
    day_first: options.DayFirst = None,
    match: options.Match = None,
    where: options.Where = None,
) -> None:
    """Answer a study's question on your own data, and check the answer by simulation."""
    name = study_named(study)
    _check_outputs(file, output, [plot, timeline])

    data = Data(
        file,
        sheet=sheet,
        decimal=options.decimal_mark(decimal_comma),
        day_first=day_first,
        match=match,
        where=where,
    )
    every = {
        "horizon": horizon,
        "penalty": penalty,
        "chance": chance,
        "ahead": ahead,
        "smoothing": smoothing,
        "lead_time": lead_time,
        "review": review,
        "spread": spread,
        "policy": policy,
        "willingness": willingness,
        "transshipment_cost": transshipment_cost,
        "years": years,
        "min_max": min_max,
        "target": target,
        "today": today,
        "stock": stock and replace(data, source=stock, sheet=None),
    }
    given = {option: value for option, value in every.items() if value is not None}
    plan = studies.plan(
        name, data, seed=seed, period=period, returns=returns, closed=closed, **given
    )
    if output:
        for table, beside in plan.save(output).items():
            typer.echo(f"The table '{table}' is in {beside}", err=True)
    if plot:
        save_figure(plan.plot(), plot)
    if output == "-":
        flagged = (f"{item}: {why}" for item, why in plan.exceptions.itertuples(index=False))
        typer.echo("\n".join([*plan.summary, *flagged]), err=True)
    else:
        typer.echo(str(plan))
    if timeline:
        save_figure(plan.plot("timeline"), timeline)


def for_help(arguments: Sequence[str]) -> Callable[..., None]:
    """The command as its help shows it: with one study's options alone, if a study is named."""
    if not (study := match(arguments[1] if arguments[1:] else "", STUDIES)):
        return command
    own, kept = inspect.signature(command, eval_str=True), (*_SHARED, *studies.options_of(study))
    parameters = [parameter for name, parameter in own.parameters.items() if name in kept]

    @wraps(command)
    def narrowed(**given: Any) -> None:
        command(**given)

    narrowed.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    narrowed.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return narrowed


def _check_outputs(file: Path, output: str | None, plots: Sequence[Path | None]) -> None:
    from sdflow.files import check_apart
    from sdflow.formats.tables import check_table_path

    if output:
        check_table_path(output)
        check_apart([output], [file])
    for plot in filter(None, plots):
        check_figure_path(plot)
