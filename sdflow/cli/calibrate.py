"""`sdflow calibrate`: parameters fitted to observed series."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdflow.cli import options, ranges
from sdflow.cli.output import check_findings, save_findings
from sdflow.files import check_apart
from sdflow.plotting.style import save_figure

if TYPE_CHECKING:
    from sdflow.analysis.calibration.result import Calibration


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    observed: Annotated[
        Path | None,
        typer.Argument(
            metavar="OBSERVED", help="A CSV or Excel file: Time, and series named after variables."
        ),
    ] = None,
    vary: ranges.Vary = None,
    errors: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]KIND",
            help="normal, lognormal, poisson, 'negative binomial' or student.",
        ),
    ] = None,
    autocorrelated: Annotated[
        bool, typer.Option("--autocorrelated", help="Model the errors as AR(1).")
    ] = False,
    profile: Annotated[
        bool, typer.Option("--profile", help="Find intervals by profile likelihood.")
    ] = False,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Sample the posterior.")] = None,
    holdout: Annotated[
        float | None, typer.Option(metavar="TIME", help="Fit up to here, and score the forecast.")
    ] = None,
    likelihood: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A log likelihood that the model computes itself."),
    ] = None,
    control: options.Control = None,
    payoff: options.Payoff = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(
            "--weight", metavar="NAME=WEIGHT", help="Multiplies a series' errors; or 'relative'."
        ),
    ] = None,
    starts: Annotated[
        int, typer.Option("--starts", metavar="N", help="Descend from this many points.")
    ] = 1,
    method: Annotated[
        options.Word,
        typer.Option("--method", metavar="NAME", help="local, or global to search the ranges."),
    ] = "local",
    reps: options.Reps = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    output: options.Findings = None,
    plot: options.Plot = None,
) -> None:
    """Fit the --vary parameters to observed series, and give the estimates' uncertainty."""
    import pandas as pd

    check_findings(output, plot)
    check_apart(output or (), [observed, control, payoff, *reading.files])
    params, varied = options.read_params(set_, set_file), ranges.read_ranges(vary or [])
    weights = dict(options.split_assignment(text, "--weight") for text in weight or ())
    reading.expect([observed])
    fit = partial(
        reading.open(model, set_file).calibrate,
        varied if varied or not control else None,
        reading.described(observed) if observed else None,
        errors=_errors(errors or []),
        autocorrelated=autocorrelated,
        profile=profile,
        draws=draws,
        holdout=holdout,
        likelihood=likelihood,
        control=control,
        payoff=payoff,
        weights=weights,
        starts=starts,
        method=method,
        reps=reps,
        params=params,
        seed=seed,
        engine=engine,
        workers=workers,
        **clock,
    )
    found = _without_remarks(fit)
    tables = {
        "estimates": found.estimates.reset_index(),
        "fit": found.fit.reset_index(),
        "residuals": found.residuals,
    }
    more = {"errors": found.errors, "forecast": found.forecast}
    tables |= {name: table.reset_index() for name, table in more.items() if table is not None}
    if found.optima is not None and len(found.optima) > 1:
        tables["optima"] = found.optima.reset_index()
    if found.remarks:
        tables["remarks"] = pd.DataFrame({"remark": found.remarks})
    if found.draws is not None:  # first, so that a .csv holds them for `sweep --design`
        tables = {"draws": found.draws, **tables}
    save_findings(output, str(found), found.params, tables)
    if plot:
        save_figure(found.plot(), plot)


def _without_remarks(fit: Callable[[], Calibration]) -> Calibration:
    """The report has the remarks, so they are not shown as warnings too."""
    remarks: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            found = fit()
            remarks = found.remarks
    finally:
        for each in caught:
            if str(each.message) not in remarks:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return found


def _errors(given: list[str]) -> Any:
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    return dict(options.split_assignment(text, "--errors", "NAME=KIND") for text in given) or None
