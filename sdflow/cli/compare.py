"""`sdflow compare`: a model against a saved run, two models, or two runs."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from sdflow.batch.results.files import is_run
from sdflow.cli import options
from sdflow.cli.output import check_outputs
from sdflow.errors import Error
from sdflow.files import check_apart
from sdflow.formats.tables import write_table
from sdflow.formats.tables.writing import check_table_path
from sdflow.plotting.style import save_figure

_DIFFERENT = 3


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    a: Annotated[str, typer.Argument(metavar="A", help="A model or a saved run.")],
    b: Annotated[str, typer.Argument(metavar="B", help="A model or a saved run.")],
    rtol: Annotated[
        float | None, typer.Option(metavar="X", help="The tolerance; by default it fits the files.")
    ] = None,
    run: options.RunName = None,
    set_file: options.SetFile = None,
    output: Annotated[
        Path | None, options.output_file("Save the differences as .csv, or every table as .xlsx.")
    ] = None,
    plot: options.Plot = None,
    edits: Annotated[
        bool, typer.Option("--edits", help="List two models' differences in full, and run neither.")
    ] = False,
    as_if_at: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Look for both models' data and modules from this file."),
    ] = None,
) -> None:
    """Compare a model with a saved run, two models, or two runs. Exits with 3 if they differ."""
    from sdflow.comparison.changes import changes, moved
    from sdflow.comparison.compare import compare

    check_outputs(None, plot)
    check_apart([output], [a, b, *reading.files])
    if output:
        check_table_path(output)

    def opened(side: str) -> Any:
        if is_run(side):
            return reading.described(Path(side))
        return moved(side, as_if_at) if as_if_at else reading.open(side, changes=set_file)

    if as_if_at and (reading.files or set_file):
        raise Error("--as-if-at cannot be combined with --data or --set-file")
    is_timed = any(value is not None for value in clock.values())
    if edits and (output or plot or is_timed or is_run(a) or is_run(b)):
        raise Error("--edits takes two models, and no option that is about their runs")
    reading.expect(Path(side) for side in (a, b) if is_run(side))
    one, other = opened(a), opened(b)
    if edits:
        listed = changes(one._definition, other._definition)
        typer.echo("\n".join(map(str, listed)) or "The models do not differ.")
        raise typer.Exit(_DIFFERENT if listed else 0)
    found = compare(one, other, rtol=rtol, run=run, **clock)
    typer.echo(found, err=str(output) == "-")
    if output:
        origins = found.origins.assign(unseen=found.origins["unseen"].map(", ".join))
        write_table({"series": found.series, "origins": origins, "changes": found.changes}, output)
    if plot:
        save_figure(found.plot(), plot)
    if not found.agrees:
        raise typer.Exit(_DIFFERENT)
