"""Where a command's results go: a file, standard output, a plot, or a table to read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from sdflow import files
from sdflow.formats.endings import RESULTS, SCENARIOS, TABLES, checked_ending
from sdflow.formats.scenario import write_scenario
from sdflow.formats.tables import write_table
from sdflow.plotting.style import check_figure_path
from sdflow.terminal import frame_text, table_text

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 100


def check_outputs(output: Path | None, plot: Path | None = None) -> None:
    """Refuse what could not be written, before the work that would be lost."""
    if output and str(output) != "-":
        checked_ending(output, RESULTS, "a result")
        files.check_writable(output)
    if plot:
        check_figure_path(plot)
        import matplotlib

        matplotlib.use("agg")


def check_findings(outputs: list[Path] | None, plot: Path | None) -> None:
    for output in outputs or ():
        if str(output) != "-":
            checked_ending(output, (*SCENARIOS, *TABLES), "a result")
            files.check_writable(output)
    check_outputs(None, plot)


def save_findings(
    outputs: list[Path] | None,
    report: str,
    params: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> None:
    """Show an analysis's report, and save its winning values or its tables."""
    typer.echo(report, err=Path("-") in (outputs or ()))
    for output in outputs or ():
        if output.suffix.lower() in SCENARIOS:
            write_scenario(params, output)
        else:
            write_table(tables, output)


def print_table(
    headings: Sequence[str], rows: Sequence[Sequence[Any]], fixed: int = 1, after_gap: bool = False
) -> None:
    typer.echo(("\n" if after_gap else "") + table_text(headings, rows, fixed))


def print_frame(frame: pd.DataFrame, fixed: int = 1) -> None:
    typer.echo(frame_text(frame.head(_MOST_ROWS), fixed))
    if len(frame) > _MOST_ROWS:
        note(f"{_MOST_ROWS} of {len(frame):,} rows are shown; -o FILE saves them all.")


def note(message: str) -> None:
    typer.echo(message, err=True)
