"""`sdflow optimize`: the best values of some parameters, in one future or across many."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdflow.cli import options, ranges
from sdflow.cli.output import check_findings, save_findings
from sdflow.files import check_apart
from sdflow.formats.endings import ending_of
from sdflow.plotting.style import save_figure

if TYPE_CHECKING:
    import pandas as pd

    from sdflow.analysis.optimisation.result import Optimum

_USUAL_SAMPLE = 1000
_futures_option = partial(typer.Option, rich_help_panel="Uncertain futures")


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    vary: ranges.Vary = None,
    minimize: Annotated[
        list[str] | None,
        typer.Option(
            "--minimize",
            metavar="NAME",
            help="A metric or final value to lower, or such as max(NAME) or mean(NAME,FROM,TO).",
        ),
    ] = None,
    maximize: Annotated[
        list[str] | None,
        typer.Option(
            "--maximize", metavar="NAME", help="One to raise. Several goals give a front."
        ),
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option("--subject-to", metavar="TEXT", help="A constraint, such as 'afr>=99.5'."),
    ] = None,
    futures: Annotated[
        Path | None,
        _futures_option(metavar="FILE", help="A table with a future in each row, or a .vsc."),
    ] = None,
    uncertain: Annotated[
        list[str] | None,
        _futures_option(
            metavar="NAME[=RANGE]",
            help="Draw futures from LOW:HIGH, normal(MEAN,SD), one_of(A,B) or a file of tables.",
        ),
    ] = None,
    sample: Annotated[
        int | None,
        _futures_option(metavar="N", help=f"How many to draw; {_USUAL_SAMPLE} by default."),
    ] = None,
    statistic: Annotated[
        list[str] | None,
        _futures_option(
            metavar="[NAME=]HOW",
            help="Judge by mean, worst, regret or a share such as 0.9; by default, mean.",
        ),
    ] = None,
    holdout: Annotated[
        float | None,
        _futures_option(metavar="SHARE", help="Futures kept out of the search; 0.3 of 50 or more."),
    ] = None,
    control: options.Control = None,
    payoff: options.Payoff = None,
    reps: options.Reps = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    output: options.Findings = None,
    plot: options.Plot = None,
) -> None:
    """Search the --vary parameters for the best of one goal, or the front between several."""
    if futures and uncertain:
        raise typer.BadParameter("it takes the place of --uncertain", param_hint="--futures")
    if sample is not None and not uncertain:
        raise typer.BadParameter("name what to draw with --uncertain", param_hint="--sample")
    check_findings(output, plot)
    read = [
        control,
        payoff,
        *ranges.design_files(futures),
        *ranges.files_among(uncertain),
        *reading.files,
    ]
    check_apart(output or (), read)
    params, varied = options.read_params(set_, set_file), ranges.read_ranges(vary or [])
    drawn, judged = ranges.read_ranges(uncertain or [], "--uncertain"), _statistics(statistic)
    opened, count = reading.open(model, set_file), _USUAL_SAMPLE if sample is None else sample
    found = opened.optimize(
        varied if varied or not control else None,
        control=control,
        payoff=payoff,
        minimize=minimize,
        maximize=maximize,
        subject_to=subject_to or (),
        futures=opened.sample(drawn, count, seed=seed) if drawn else futures,
        statistic=judged,
        holdout=holdout,
        reps=reps,
        params=params,
        seed=seed,
        engine=engine,
        workers=workers,
        **clock,
    )
    found.settings["file"] = found.settings["file"] or model  # a Python model knows no file
    if uncertain:
        found.settings["uncertain"] = uncertain
    whole = [path for path in output or () if ending_of(path) == ".json"]
    others = [path for path in output or () if path not in whole]
    save_findings(others, str(found), found.params, _tables(found))
    for path in whole:
        found.save(path)
    if plot:
        save_figure(found.plot(), plot)


def _statistics(assignments: list[str] | None) -> dict[str, str] | None:
    pairs = [
        options.split_assignment(text, "--statistic", "NAME=0.9") if "=" in text else ("*", text)
        for text in assignments or ()
    ]
    if len(dict(pairs)) < len(pairs):
        message = "give one for each NAME=, and one at most for all the others"
        raise typer.BadParameter(message, param_hint="--statistic")
    return dict(pairs) or None


def _tables(found: Optimum) -> dict[str, pd.DataFrame]:
    import pandas as pd

    def text(value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    settings = found.settings | {f"params: {n}": str(value) for n, value in found.params.items()}
    tables = {
        "front": found.front,
        "outcomes": found.outcomes.reset_index(),
        "trials": found.trials,
        "futures": None
        if found.futures is None
        else found.futures.map(lambda cell: getattr(cell, "name", cell)).reset_index(
            allow_duplicates=True
        ),
        "failures": found.failures,
        "policies": found.policies,
        "remarks": pd.DataFrame({"remark": found.remarks}),
        "settings": pd.DataFrame(
            {"setting": list(settings), "value": map(text, settings.values())}
        ),
    }
    return {name: table for name, table in tables.items() if table is not None and len(table)}
