"""`sdflow convert`: a model saved in another format."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from sdflow.batch.results.files import is_run, read_run, write_run
from sdflow.cli import options
from sdflow.files import check_apart
from sdflow.formats.endings import READERS, RESULTS, WRITERS, either, ending_of


@options.grouped
def command(
    reading: options.Reading,
    model: options.Source,
    target: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The same as -o FILE.")
    ] = None,
    output: Annotated[
        Path | None,
        options.output_file(f"A {either(WRITERS)} file; for a saved run, {either(RESULTS)}."),
    ] = None,
    run: options.RunName = None,
    set_: options.Set = None,
    set_file: options.SetFile = None,
) -> None:
    """Save a model for Vensim, for Stella or as Python, or a saved run as a table."""
    path = output or target
    if path is None or (output and target):
        raise typer.BadParameter("name one file to write, such as model.xmile", param_hint="-o")
    is_set = bool(set_ or set_file)
    # Values may go home into the model's own file, which keeps all else and is written atomically.
    goes_home = (
        is_set and reading.reader == "native" and ending_of(model) in READERS.keys() - {".py"}
    )
    check_apart([path], [None if goes_home else model, *reading.files, *(set_file or ())])
    if is_run(model):
        if is_set:
            raise typer.BadParameter("a saved run takes no values", param_hint="--set")
        write_run(read_run(reading.described(Path(model)), run=run), path)
    else:
        reading.open(model, set_file).save(path, params=options.read_params(set_, set_file) or None)
