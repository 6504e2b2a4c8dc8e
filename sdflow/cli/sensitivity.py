"""`sdflow sensitivity`: which parameters matter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from sdflow.batch.results.files import write_run
from sdflow.cli import options, ranges
from sdflow.cli.output import check_outputs, note, print_frame
from sdflow.errors import listing
from sdflow.files import check_apart
from sdflow.formats.tables import write_table
from sdflow.plotting.results import plot as draw
from sdflow.plotting.sensitivity import ranked
from sdflow.plotting.style import save_figure

if TYPE_CHECKING:
    import xarray as xr

_MOST_PARAMETERS, _MOST_OUTPUTS = 15, 6


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="NAME[=RANGE]",
            help="A parameter, with the model's own range, LOW:HIGH, LOW:HIGH:STEP or one_of(A,B); "
            "or tables, as in sweep.",
        ),
    ] = None,
    var: Annotated[
        list[str] | None,
        typer.Option("--var", metavar="NAME", help="An output; the metrics or stocks by default."),
    ] = None,
    method: Annotated[
        options.Word, typer.Option("--method", metavar="NAME", help="tornado, morris or sobol.")
    ] = "tornado",
    n: Annotated[
        int | None,
        typer.Option(
            "--n", "-n", metavar="N", help="Morris trajectories (20), or Sobol points (1024)."
        ),
    ] = None,
    spread: Annotated[
        float,
        typer.Option("--spread", metavar="SHARE", help="How far to move what has no range."),
    ] = 0.1,
    over_time: Annotated[
        bool, typer.Option("--over-time", help="At every saved time, not just the final one.")
    ] = False,
    reps: options.Reps = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    workers: options.Workers = None,
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Rank parameters by how much they move the outputs. With no --vary, all constants."""
    check_outputs(output, plot)
    check_apart([output], [*reading.files, *ranges.files_among(vary)])
    params, varied = options.read_params(set_, set_file), ranges.read_ranges(vary or [])
    result = reading.open(model, set_file).sensitivity(
        varied or None,
        outputs=var or None,
        method=method,
        n=n,
        spread=spread,
        over_time=over_time,
        reps=reps,
        params=params,
        seed=seed,
        engine=engine,
        workers=workers,
        **clock,
    )
    if "output" not in result.dims:
        result = result.expand_dims("output")
    if output is None:
        _show(result)
    elif output.suffix.lower() == ".nc":
        write_run(result, output)
    else:
        table = result.reset_coords().to_dataframe(list(result[next(iter(result))].dims))
        write_table(table[["low", "high", *result]].reset_index(), output)
    if plot:
        save_figure(draw(result), plot)


def _show(result: xr.Dataset) -> None:
    notes = [f"{result.attrs['runs']:,} runs."]
    if "time" in result.dims:
        notes.append(f"Values are at time {result.time.values[-1]:g}.")
        result = result.isel(time=-1)
    for name in result.output.values[:_MOST_OUTPUTS]:
        table = ranked(result.sel(output=name)).to_dataframe()[["low", "high", *result]]
        print_frame(table.rename_axis(f"for {name}").head(_MOST_PARAMETERS).reset_index())
        typer.echo()
    for dim, most in (("parameter", _MOST_PARAMETERS), ("output", _MOST_OUTPUTS)):
        if result.sizes[dim] > most:
            notes.append(f"{most} of {result.sizes[dim]:,} {dim}s are shown; -o FILE saves all.")
    if skipped := result.attrs["skipped"]:
        names = skipped.split("; ")
        notes.append(f"Left as they are, unless named with --vary: {listing(names)}.")
    note(" ".join(notes))
