"""`sdflow run`: one run of a model."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import typer

from sdflow.batch import Results
from sdflow.batch.results.files import write_run
from sdflow.batch.results.table import ResultTable
from sdflow.cli import options
from sdflow.cli.output import check_outputs, note, print_table
from sdflow.files import check_apart
from sdflow.plotting.graphs import plot_graphs
from sdflow.plotting.results import plot as draw
from sdflow.plotting.style import save_figure
from sdflow.terminal import screen_width

_ROWS = 21
_COLUMNS = 24


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    change: Annotated[
        list[str] | None,
        typer.Option("--change", metavar="NAME=VALUE@TIME", help="Set a value from a time on."),
    ] = None,
    equilibrium: options.Equilibrium = False,
    initial: options.Initial = None,
    var: options.Var = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """Run a model once, and show, save or plot its variables over time."""
    check_outputs(output, plot)
    check_apart([output], [initial, *reading.files])
    params = options.read_params(set_, set_file)
    opened = reading.open(model, set_file)
    changes: dict[float, dict[str, Any]] = {}
    for time, values in map(_change, change or ()):
        changes.setdefault(time, {}).update(values)

    def run(outputs: list[str] | None) -> Results:
        return opened.run(
            params,
            outputs=outputs,
            seed=seed,
            engine=engine,
            changes=changes,
            initial=options.read_initial(equilibrium, initial),
            plain=True,
            **clock,
        )

    graphs = opened.graphs if plot and not var else ()
    keys = (key for each in graphs for key in (each.against, *(o.name for o in each.lines)))
    whole = results = run(var or (None if output else [*opened.main_outputs, *filter(None, keys)]))
    if output:
        write_run(results, output)
    else:
        results = results.only(opened.main_outputs) if graphs else results
        _show(results, everything=bool(var))
    if plot and graphs:
        save_figure(plot_graphs(graphs, whole), plot)
    elif plot:
        main = [name for name in opened.main_outputs if opened[name].kind != "metric"]
        drawn = results if var else results.only(main or opened.main_outputs)
        save_figure(draw(drawn.dataset()), plot)


def _change(text: str) -> tuple[float, dict[str, Any]]:
    assignment, _, time = text.rpartition("@")
    try:
        if "=" in assignment:
            return float(time), options.read_params([assignment])
    except ValueError:
        pass
    raise typer.BadParameter(f"write NAME=VALUE@TIME, not '{text}'", param_hint="--change")


def _show(results: Results, everything: bool) -> None:
    """Some rows of the series, then the values that have no time."""
    timed = [name for name, variable in results.variables.items() if "time" in variable.dims]
    once = [name for name in results.variables if name not in timed]
    table = ResultTable(results.only(timed), None if everything else _COLUMNS)
    if not everything:  # on a terminal, as many as fit side by side
        widths = np.cumsum([max(len(heading), 11) + 2 for heading in table.headings])
        table = ResultTable(results.only(timed), max(int((widths <= screen_width()).sum()) - 1, 1))
    stride = next(s for p in range(10) for k in (1, 2, 5) if table.rows <= (s := k * 10**p) * _ROWS)
    rows = np.union1d(np.arange(0, table.rows, stride), [table.rows - 1])
    if timed:
        print_table(table.headings, list(zip(*table.columns(rows), strict=True)))
    if once:
        values = [(name, float(value)) for v in once for name, value in results.elements(v)]
        print_table(["", "value"], values, fixed=2, after_gap=bool(timed))
    if timed and len(rows) < table.rows:
        note(f"\n{len(rows)} of {table.rows:,} times are shown; -o FILE saves them all.")
    if (count := sum(results[name][0].size for name in timed)) > len(table.headings) - 1:
        note(f"{len(table.headings) - 1} of {count:,} columns are shown.")
    if not everything:
        note("--var NAME shows other variables.")
