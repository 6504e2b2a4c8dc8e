"""`sdflow show`: what is in a model."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdflow.analysis.description import tree
from sdflow.cli import options
from sdflow.cli.output import note, print_table
from sdflow.definition import canonical, match, suggestion
from sdflow.errors import ModelError
from sdflow.files import check_apart
from sdflow.model import Model
from sdflow.terminal import screen_width

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 60


@options.grouped
def command(
    reading: options.Reading,
    model: options.Source,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A variable, or a pattern such as *rate.")
    ] = None,
    depth: Annotated[
        int, typer.Option(metavar="N", min=1, max=100, help="The levels of the trees.")
    ] = 2,
    set_file: options.SetFile = None,
    output: Annotated[
        Path | None, options.output_file("Document the whole model as .html, .xlsx or .csv.")
    ] = None,
) -> None:
    """Describe a model, or one variable with its causes and uses, or search its names."""
    check_apart([output], reading.files)
    opened = reading.open(model, changes=set_file)
    if output:
        opened.document(output)
        return
    table = opened.variables
    if name is None:
        for heading, text in opened.summary.items():
            _say(f"{heading + ':':12}{text}", 12)
        settable = table[table["kind"].isin(["parameter", "lookup"])]
        typer.echo("\nParameters and lookups, which --set changes:" if len(settable) else "")
        _list(settable, ["name", "equation", "unit", "range"])
    elif found := match(name, table.index):
        _describe(opened, table.loc[[found]].to_dict("records")[0], depth)
    else:
        pattern = re.escape(canonical(name)).replace(r"\*", ".*").replace(r"\?", ".")
        search = re.compile(pattern if "*" in name or "?" in name else f".*{pattern}.*").fullmatch
        if (fitting := table[[bool(search(canonical(each))) for each in table.index]]).empty:
            raise ModelError(f"no variable's name fits '{name}'{suggestion(name, table.index)}")
        _list(fitting, ["name", "kind", "equation"])


def _say(text: str, indent: int) -> None:
    for line in text.splitlines():
        typer.echo(textwrap.fill(line, screen_width(), subsequent_indent=" " * indent))


def _list(table: pd.DataFrame, columns: list[str]) -> None:
    shown = table[columns].head(_ROWS if screen_width() < 1000 else len(table)).copy()
    if shown.empty:
        return
    others = sum(int(shown[c].str.len().max()) + 7 for c in columns if c != "equation")
    room = min(max(screen_width() - others, 20), 80)
    shown["equation"] = [
        textwrap.shorten(text, room, placeholder=" ...") for text in shown["equation"]
    ]
    print_table(columns, shown.to_numpy().tolist())
    if len(shown) < len(table):
        note(f"{len(shown)} of {len(table):,} are shown; give a pattern, or -o FILE for them all.")


def _squeezed(equation: str) -> str:
    return re.sub(r'[\s_"()]', "", equation).casefold()


def _describe(model: Model, row: dict[Hashable, Any], depth: int) -> None:
    name = row["name"]
    typer.echo(f"{name} ({row['kind']})")
    if model._definition.source:  # what it means is shown too, where that is not plain from it
        text, meaning = model[name].text, row["equation"]
        is_plain = _squeezed(text) == _squeezed(meaning)
        row = row | {"equation": text.replace("\t", "  "), "read as": "" if is_plain else meaning}
    for key in ("equation", "read as", "unit", "dimensions", "range", "view", "comment"):
        if row.get(key):
            _say(f"  {key + ':':12}" + row[key].replace("\n", "\n" + " " * 14), 14)
    for heading, links in (
        ("Causes", lambda other: model[other].causes),
        ("Uses", lambda other: model[other].uses),
    ):
        typer.echo("\n".join([f"\n{heading}:", *(list(tree(name, links, depth)) or ["none"])]))
