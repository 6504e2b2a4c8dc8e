"""`sdflow stability`: whether a model swings, why, and where that ends."""

from __future__ import annotations

import textwrap
from typing import Annotated, Any

import numpy as np
import typer

from sdflow.analysis.stability.report import report, tables
from sdflow.batch.results.files import write_run
from sdflow.cli import options, ranges
from sdflow.cli.output import check_outputs
from sdflow.files import check_apart
from sdflow.formats.tables import write_table
from sdflow.plotting.results import plot as draw
from sdflow.plotting.style import save_figure
from sdflow.terminal import screen_width

_POINTS = {1: 36, 2: 15}  # along a range without a step, by how many are varied


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="NAME=LOW:HIGH",
            help="Find the edge of stability in a range, or among values as in sweep.",
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(
            "--at", metavar="TIMES", help="Times of the run, in place of the equilibrium."
        ),
    ] = None,
    gain_from: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="The input, for a gain.")
    ] = None,
    gain_to: Annotated[
        str | None, typer.Option("--to", metavar="NAME", help="The output, for a gain.")
    ] = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Say whether a disturbance dies away, how it swings, and how much an input is amplified."""
    if (gain_from is None) != (gain_to is None):
        raise typer.BadParameter("a gain needs both", param_hint="--from and --to")
    check_outputs(output, plot)
    check_apart([output], reading.files)
    design, times = _design(vary or []), _times(at)
    dimensions = len(design) + np.ndim(times)
    if plot and dimensions > 2:
        raise typer.BadParameter("it draws at most two dimensions", param_hint="--plot")
    opened = reading.open(model, set_file)
    found = opened.stability(
        options.read_params(set_, set_file),
        at=times,
        design=design or None,
        input=gain_from,
        output=gain_to,
        edges=len(design) == dimensions == 1,
        seed=seed,
        engine=engine,
        **clock,
    )
    width = min(screen_width(), 100)
    parts = (p if "\n" in p else textwrap.fill(p, width) for p in report(found).split("\n\n"))
    typer.echo("\n\n".join(parts), err=str(output) == "-")
    if output and output.suffix.lower() == ".nc":
        write_run(found, output)
    elif output:
        write_table(tables(found), output)
    if plot:
        save_figure(draw(found), plot)


def _design(vary: list[str]) -> dict[str, Any]:
    def stepless(assignment: str) -> bool:
        text = assignment.rpartition("=")[2]
        return text.count(":") == 1 and "," not in text

    spans = ranges.read_ranges(list(filter(stepless, vary)))
    grid = ranges.read_grid([each for each in vary if not stepless(each)])
    if twice := spans.keys() & grid.keys():
        raise typer.BadParameter(f"'{twice.pop()}' is varied twice", param_hint="--vary")
    count = _POINTS.get(len(vary), 7)
    grid |= {name: np.linspace(low, high, count) for name, (low, high) in spans.items()}
    return {name: grid[name] for name in (options.split_assignment(v, "--vary")[0] for v in vary)}


def _times(text: str | None) -> Any:
    if text is None:
        return None
    try:
        times = np.array(ranges.read_grid([f"at={text}"])["at"], np.float64)
    except (ValueError, typer.BadParameter):
        raise typer.BadParameter(
            f"write 50, 10,20 or 0:100:10, not '{text}'", param_hint="--at"
        ) from None
    return times.item() if times.size == 1 else times
