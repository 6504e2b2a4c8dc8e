"""Whole processes, from a file to its first results, beside PySD and an earlier sdflow."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import peers
from earlier import COMMIT, Version, versions
from measuring import Bench, Row, Unavailable, check_agreement, execute, quickest, timed
from published import C_LEARN

import sdflow as sd

LARGEST = {
    "EPS": "EPS.mdl",
    "MEDEAS": "pymedeas_w.mdl",
    "C-LEARN": C_LEARN,
    "FRIDA": "FRIDA.stmx",
    "BSM": "BSM-public.STMX",
    "PANDEM": "model_05.stmx",
}
_PATIENCE = 15  # seconds for PySD on one model
_LOOPS_PATIENCE = 40  # seconds for the earlier sdflow
_Arguments = tuple[str | Path, ...]

_SMALL = """{UTF-8}
Susceptible = INTEG(-infecting, 9999) ~ people ~ |
Infected = INTEG(infecting - recovering, 1) ~ people ~ |
Recovered = INTEG(recovering, 0) ~ people ~ |
infecting = contact rate * Susceptible * Infected / 10000 ~ people/day ~ |
recovering = Infected / duration ~ people/day ~ |
contact rate = 0.5 ~ 1/day ~ |
duration = 5 ~ day ~ |
INITIAL TIME = 0 ~ day ~ |
FINAL TIME = 100 ~ day ~ |
TIME STEP = 0.25 ~ day ~ |
SAVEPER = TIME STEP ~ day ~ |
"""
_OURS = "import sys, sdflow; sdflow.load(sys.argv[1]).run()"
_PYSD = """import sys, pysd
read = pysd.read_vensim if sys.argv[1].endswith(".mdl") else pysd.read_xmile
results = read(sys.argv[1]).run()
"""


def command(bench: Bench) -> Iterator[Row]:
    folder = _ready(bench)
    (folder / "small.mdl").write_text(_SMALL, "utf-8")
    ours, theirs = quickest(
        partial(_python, folder, "-m", "sdflow", "run", "small.mdl", "-o", "ours.csv"),
        partial(_python, folder, "-c", _PYSD + "results.to_csv('theirs.csv')", "small.mdl"),
    )
    tables = [pd.read_csv(folder / name)["Infected"] for name in ("ours.csv", "theirs.csv")]
    check_agreement("the small model", np.array(tables[0]), np.array(tables[1]), 1e-9)
    yield Row("`sdflow run` of a small model to CSV", ours, "PySD", theirs)


def largest(bench: Bench) -> Iterator[Row]:
    """EPS and FRIDA are timed by `reopening`."""
    _ready(bench)
    for name in ("MEDEAS", "C-LEARN", "BSM", "PANDEM"):
        with tempfile.TemporaryDirectory() as scratch:
            yield from _opened(name, bench.model(LARGEST[name]), Path(scratch))


def reopening(bench: Bench) -> Iterator[Row]:
    for name in ("EPS", "FRIDA"):
        arguments = "-c", _OURS, bench.model(LARGEST[name])
        yield from _beside_earlier(bench, f"{name}, for the first time", arguments, 3)
        yield from _beside_earlier(bench, f"{name}, from the cache", arguments, 3, is_warm=True)


def publishing(bench: Bench) -> Iterator[Row]:
    ring = bench.folder / "ring.mdl"
    ring.write_text(_ring(1000), "utf-8")
    for name, model in (("4,000 variables with no diagram", ring), ("FRIDA", None)):
        path = model or bench.model(LARGEST[name])
        arguments = "-m", "sdflow", "publish", path, "-o", "page.html"
        yield from _beside_earlier(bench, f"`publish` of {name}", arguments)


def frida_loops(bench: Bench) -> Iterator[Row]:
    arguments = "-m", "sdflow", "loops", bench.model(LARGEST["FRIDA"])
    today, earlier = _compiled(bench)
    ours, _ = _seconds(today, arguments)
    row = partial(Row, "`loops` of FRIDA", ours, f"sdflow at {COMMIT}")
    try:
        yield row(_seconds(earlier, arguments, timeout=_LOOPS_PATIENCE)[0])
    except subprocess.TimeoutExpired:
        yield row(_LOOPS_PATIENCE, unfinished=True)


def _beside_earlier(
    bench: Bench, work: str, arguments: _Arguments, rounds: int = 1, is_warm: bool = False
) -> Iterator[Row]:
    """The least time by each clock. They differ, as some work overlaps on a second core."""
    both = _compiled(bench)
    times = [[_seconds(version, arguments, is_warm) for version in both] for _ in range(rounds)]
    ours, theirs = np.min(times, axis=0).tolist()
    yield Row(work, ours[0], f"sdflow at {COMMIT}", theirs[0])
    yield Row("The same, in CPU time", ours[1], f"sdflow at {COMMIT}", theirs[1])


def _compiled(bench: Bench) -> tuple[Version, Version]:
    """Both versions, with their sources compiled to bytecode as an install would."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    both = versions(bench)
    for version in both:
        version.python("-m", "compileall", "-q", version.tree / "sdflow")
    return both


def _seconds(
    version: Version, arguments: _Arguments, is_warm: bool = False, timeout: float | None = None
) -> tuple[float, float]:
    """The wall-clock and CPU time of a fresh process, whose cache is empty unless it `is_warm`."""
    if not is_warm:
        shutil.rmtree(version.folder / "cache", ignore_errors=True)
    before = os.times()
    seconds = timed(partial(version.python, *arguments, timeout=timeout))
    after = os.times()
    user = after.children_user - before.children_user
    return seconds, user + after.children_system - before.children_system


def _ring(tanks: int) -> str:
    """Four variables for each tank, one of them with a lookup."""
    equations = "".join(
        f"tank {i} = INTEG(flow {(i - 1) % tanks} - flow {i}, {10 + i % 7}) ~ l ~ |\n"
        f"flow {i} = tank {i} * effect {i} / time {i} ~ l/day ~ |\n"
        f"time {i} = {2 + i % 5} ~ day [1,10] ~ |\n"
        f"effect {i} = WITH LOOKUP(tank {i}, ((0,0.5),(10,1),(40,{2 + i % 3}))) ~ dmnl ~ |\n"
        for i in range(tanks)
    )
    return "{UTF-8}\n" + equations + _SMALL[_SMALL.index("INITIAL TIME") :]


def source(bench: Bench) -> Iterator[Row]:
    """Loading, beside the same with nothing kept of the files for saving edits into them."""

    def load(model: Path, is_kept: bool) -> None:
        keeping = nullcontext() if is_kept else patch("sdflow.loading.Source", return_value=None)
        with (
            tempfile.TemporaryDirectory() as own,
            patch.dict(os.environ, SDFLOW_CACHE=own),
            keeping,
        ):
            sd.load(model)

    for name in ("C-LEARN", "PANDEM"):
        model = bench.model(LARGEST[name])
        ours, bare = quickest(partial(load, model, True), partial(load, model, False), repeats=3)
        yield Row(f"Loading {name} and keeping its source", ours, "keeping none", bare)


def _ready(bench: Bench) -> Path:
    """Have both tools installed, and their sources compiled to bytecode as an install would."""
    peers.python_peer("PySD")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    _python(bench.folder, "-m", "compileall", "-q", Path(sd.__file__).parent)
    _python(bench.folder, "-c", "import llvmlite.binding, pysd")
    return bench.folder


def _opened(name: str, model: Path, scratch: Path) -> Iterator[Row]:
    ours = partial(_python, scratch, "-c", _OURS, model, SDFLOW_CACHE=str(scratch / "cache"))
    first, again = timed(ours), quickest(ours, repeats=3)[0]
    copy = shutil.copytree(model.parent, scratch / "copy", copy_function=shutil.copyfile)
    copy.chmod(0o700)  # PySD writes its translation beside the model
    work = f"{name}, for the first time"
    try:
        theirs = timed(partial(_python, copy, "-c", _PYSD, model.name, timeout=_PATIENCE))
        yield Row(work, first, "PySD", theirs)
    except subprocess.TimeoutExpired:
        yield Row(work, first, "PySD", _PATIENCE, unfinished=True)
    except Unavailable:
        yield Row(work, first, "PySD cannot run it")
    yield Row(f"{name}, from the cache", again)


def _python(folder: Path, *arguments: str | Path, timeout: float = 120, **variables: str) -> None:
    execute([sys.executable, *arguments], folder, timeout, **variables)
