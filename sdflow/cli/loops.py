"""`sdflow loops`: the feedback loops that drive a model, and when."""

from __future__ import annotations

import textwrap
from itertools import groupby
from typing import Annotated

import numpy as np
import pandas as pd
import typer
import xarray as xr
from numpy.typing import NDArray

from sdflow.batch.results.files import write_run
from sdflow.cli import options, ranges
from sdflow.cli.output import check_outputs, note, print_frame
from sdflow.errors import counted
from sdflow.files import check_apart
from sdflow.plotting.feedback import loop_shares
from sdflow.plotting.style import save_figure
from sdflow.terminal import screen_width

_PERIODS = 12


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="How many loops to list.")] = 10,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="NAME=VALUES", help="Find the leading loop at each value."),
    ] = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    output: options.Output = None,
    plot: options.Plot = None,
) -> None:
    """List a model's leading feedback loops, and the periods in which each dominates."""
    if vary and plot:
        raise typer.BadParameter("it draws one run, so leave out --vary", param_hint="--plot")
    check_outputs(output, plot)
    check_apart([output], reading.files)
    params, design = options.read_params(set_, set_file), ranges.read_grid(vary) if vary else None
    found = reading.open(model, set_file).loops(
        params, design=design, seed=seed, engine=engine, **clock
    )
    if not found.sizes["loop"]:
        typer.echo(
            "The model has no feedback loop."
            if found.attrs["complete"]
            else "No loop is active in this run."
        )
        return
    if output:
        labels = [f"{polarity}{number}: {path}" for number, polarity, path in _listed(found)]
        table = found["score"].reset_coords(["path", "polarity", "partition", "scored"], drop=True)
        write_run(
            found
            if output.suffix.lower() == ".nc"
            else table.assign_coords(loop=labels).to_dataset("loop"),
            output,
        )
    if str(output) != "-":
        _show(found, top)
    if plot:
        save_figure(loop_shares(found), plot)


def _listed(found: xr.Dataset) -> list[tuple[int, str, str]]:
    return list(
        zip(*(found[name].values.tolist() for name in ("loop", "polarity", "path")), strict=True)
    )


def _show(found: xr.Dataset, top: int) -> None:
    size, listed = abs(found["score"]), _listed(found)
    main = size.where(found["partition"] == 1, 0)
    names = np.array([f"{polarity}{number}" for number, polarity, _ in listed])
    table = _by_period(main, names) if size.ndim == 2 else _by_run(main.mean("time"), names)
    shares = size.mean([dim for dim in size.dims if dim != "loop"]).values
    unscored = np.flatnonzero(~found["scored"].values)[:top]
    for place, (_, _, path) in enumerate(listed):
        is_leading = place < top and (shares[place] or not shares.any())
        if is_leading or place in unscored or names[place] in table["dominant"].values:
            partition = int(found["partition"][place])
            apart = f"[partition {partition}] " if partition > 1 else ""
            is_blank = not (shares[place] or found["scored"][place])
            share, apart = (
                ("", f"[not scored] {apart}") if is_blank else (f"{shares[place]:.0%}", apart)
            )
            line = f"{names[place]:5} {share:>4}  {apart}{path}"
            typer.echo(textwrap.fill(line, min(screen_width(), 100), subsequent_indent=" " * 12))
    typer.echo()
    if shares.any():
        print_frame(table)
    elif not found.attrs["unscored"]:
        note("No loop is active, as in equilibrium; disturb the model with --set.")
    which = "all that the model has" if found.attrs["complete"] else "the strongest, but not all"
    note(f"\nFound {counted(found.attrs['found'], 'loop')}: {which}. R reinforces and B balances.")
    if shortened := found.attrs["shortened"]:
        note(
            f"The search was shortened in {counted(shortened, 'very large partition')}. Fewer loops"
            " are found there, so each may have a larger share, and rank higher."
        )


def _by_period(size: xr.DataArray, names: NDArray[np.str_]) -> pd.DataFrame:
    leaders = np.where(size.values.any(axis=0), size.values.argmax(axis=0), -1)
    groups = groupby(range(len(leaders)), leaders.__getitem__)
    spans = [(list(places), leader) for leader, places in groups if leader >= 0]
    if len(spans) > _PERIODS:
        note(f"The lead changes {len(spans) - 1:,} times; the table has the longest periods.\n")
    times = size["time"].values
    rows = [
        (times[at[0]], times[at[-1]], str(names[leader]), f"{size.values[leader, at].mean():.0%}")
        for at, leader in sorted(sorted(spans, key=lambda span: -len(span[0]))[:_PERIODS])
    ]
    return pd.DataFrame(rows, columns=["from", "to", "dominant", "share"])


def _by_run(size: xr.DataArray, names: NDArray[np.str_]) -> pd.DataFrame:
    leaders = size.argmax("loop")
    assert isinstance(leaders, xr.DataArray)
    table = leaders.copy(data=names[leaders.values]).to_dataframe("dominant")
    table["share"] = [f"{share:.0%}" for share in size.max("loop").values.ravel()]
    return table.reset_index()
