"""`sdflow sweep`: many runs, over a grid, a sample or a table of scenarios."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
import typer

from sdflow.batch import Results
from sdflow.batch.labelled import LabelledArray
from sdflow.batch.results.files import write_run
from sdflow.batch.results.table import ResultTable
from sdflow.cli import options, ranges
from sdflow.cli.output import check_outputs, note, print_table
from sdflow.files import check_apart
from sdflow.model import Model
from sdflow.plotting.results import plot as draw
from sdflow.plotting.style import save_figure

_MOST_ROWS = 100
_MOST_COLUMNS = 24


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="NAME=VALUES",
            help="A list 1,3,7 or a range FROM:TO:STEP with both ends. Several make a grid. "
            "Tables are low:(0,1),(5,2);high:(0,2),(5,3), or a file's columns.",
        ),
    ] = None,
    sample: Annotated[
        int | None,
        typer.Option(
            "--sample",
            metavar="N",
            help="Draw N runs from LOW:HIGH, normal(MEAN,SD) or one_of(A,B).",
        ),
    ] = None,
    sampling: Annotated[
        options.Word,
        typer.Option("--sampling", metavar="NAME", help="Draw by lhs, sobol or random."),
    ] = "lhs",
    design: Annotated[
        Path | None,
        typer.Option("--design", metavar="FILE", help="A table with a run in each row, or a .vsc."),
    ] = None,
    reps: options.Reps = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    equilibrium: options.Equilibrium = False,
    initial: options.Initial = None,
    var: options.Var = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    store: Annotated[
        Path | None,
        typer.Option("--store", metavar="PATH", help="Fill a Zarr store, or resume filling it."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Run a model many times, and show, save or plot its metrics, or else its stocks."""
    if not (vary or design) and reps is None:
        message = "give --vary NAME=1,3,7, --design FILE or --reps N"
        raise typer.BadParameter(message, param_hint="what to sweep")
    check_outputs(output, plot)
    read = [initial, *reading.files, *ranges.files_among(vary)]
    check_apart([output], [*(ranges.design_files(design) if output else ()), *read])
    params = options.read_params(set_, set_file)
    opened = reading.open(model, set_file)
    sweep = partial(
        opened.sweep,
        _design(opened, vary or [], sample, sampling, design, seed),
        reps=reps,
        params=params,
        outputs=var,
        seed=seed,
        engine=engine,
        workers=workers,
        client=scheduler,
        store=store,
        initial=options.read_initial(equilibrium, initial),
        **clock,
    )
    if store and not (output or plot):
        sweep()
        note(f"The runs are in {store}; xarray.open_zarr reads them.")
        return
    results = cast(Results, sweep(plain=True))
    if output:
        write_run(results, output)
    else:
        _show(results)
    if plot:
        save_figure(draw(results.dataset()), plot)


def _design(
    model: Model, vary: list[str], sample: int | None, sampling: Any, file: Path | None, seed: int
) -> Any:
    if file and (vary or sample is not None):
        raise typer.BadParameter("it takes the place of --vary and --sample", param_hint="--design")
    if file:
        return file
    if sample is None:
        return ranges.read_grid(vary)
    return model.sample(ranges.read_ranges(vary), sample, method=sampling, seed=seed)


def _show(results: Results) -> None:
    """The final values, averaged over replications."""
    summary = _summary(results)
    table = ResultTable(summary, _MOST_COLUMNS)
    columns = table.columns(np.arange(min(table.rows, _MOST_ROWS)))
    print_table(table.headings, list(zip(*columns, strict=True)), table.labels)
    notes = []
    if "time" in results.coords:
        notes.append(f"Values are at time {results['time'][-1]:g}.")
    if len(summary.batch) < len(results.batch):
        notes.append(f"Each is the mean of {len(results['rep']):,} replications.")
    if table.rows > _MOST_ROWS:
        notes.append(f"{_MOST_ROWS} of {table.rows:,} rows are shown.")
    width = table.labels + sum(v.values.size for v in summary.variables.values()) // table.rows
    if len(columns) < width:
        notes.append(f"{len(columns)} of {width:,} columns are shown.")
    note("\n" + " ".join([*notes, "-o FILE saves every run."]))


def _summary(results: Results) -> Results:
    variables = {}
    for name, (dims, values, attrs) in results.variables.items():
        if "time" in dims:
            values = values.take(-1, dims.index("time"))
        kept = tuple(dim for dim in dims if dim not in ("time", "rep"))
        if "rep" not in results.batch:
            variables[name] = LabelledArray(kept, values, attrs)
            continue
        axis = dims.index("rep")
        with np.errstate(all="ignore"):
            variables[name] = LabelledArray(kept, np.asarray(values.mean(axis)), attrs)
            if values.shape[axis] > 1:
                variables[f"sd of {name}"] = LabelledArray(
                    kept, np.asarray(values.std(axis, ddof=1)), {}
                )
    coords = {name: c for name, c in results.coords.items() if name not in ("time", "rep")}
    return Results(variables, coords, tuple(d for d in results.batch if d != "rep"), results.attrs)
