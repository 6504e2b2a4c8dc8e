"""`sdflow compile`: a model as a Python script that needs NumPy alone."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

from sdflow import files
from sdflow.cli import options
from sdflow.files import check_apart


@options.grouped
def command(
    reading: options.Reading,
    clock: options.Clock,
    model: options.Source,
    set_: options.Set = None,
    set_file: options.SetFile = None,
    var: options.Var = None,
    seed: options.Seed = 0,
    output: Annotated[Path | None, options.output_file("Save the script here.")] = None,
) -> None:
    """Print the NumPy code that runs a model."""
    path = None if str(output) == "-" else output
    if path:
        files.check_writable(path)
        check_apart([path], [model, *(set_file or ()), *reading.files])
    params = options.read_params(set_, set_file)
    script = reading.open(model, set_file).script(params, outputs=var or None, seed=seed, **clock)
    if path:
        files.write_text(path, script)
    else:
        sys.stdout.write(script)
