"""Time sdflow beside other tools, once their numbers are seen to agree, and print a table."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path

import analyses
import feedback
import opening
import peers
import plain
import posterior
import published
import scaling
import sharing
import stability
import tables
import waits
import webassembly
from measuring import Bench, Row, Unavailable

from sdflow.engines.native import cpu
from sdflow.version import VERSION

QUESTIONS = {
    "How long does each run of a large sweep take?": (
        *(published.world3, published.cores, published.engines, published.c_learn),
        *(plain.automotive, plain.sla, tables.tables),
    ),
    "How long does a run take when the runs have much in common?": (sharing.shared,),
    "How long does one run take?": (published.single, webassembly.webassembly, opening.command),
    "How long from a large model's file to its results?": (
        *(opening.reopening, opening.largest, opening.source),
        *(opening.publishing, opening.frida_loops),
    ),
    "How long are the waits after that?": (waits.frida, waits.layout),
    "What does ten times the size cost?": (scaling.scaling, waits.containers, analyses.store),
    "How long do analyses take?": (
        analyses.sobol,
        analyses.extremes,
        analyses.futures,
        feedback.loops,
        stability.stability,
        posterior.posterior,
    ),
}
CASES = {case.__name__.replace("_", "-"): case for cases in QUESTIONS.values() for case in cases}
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_HEADINGS = ["Work", "sdflow", "Compared with", "Its time", "Ratio"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--models", type=Path, help="a folder that holds the published models")
    parser.add_argument("--write", action="store_true", help=f"put the table in docs/{PAGE.name}")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    if options.write and (options.cases or not options.models):
        parser.error("--write replaces every row, so it needs --models and no CASE")

    warnings.simplefilter("ignore")
    lines, missing = [], []
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SDFLOW_CACHE"] = str(Path(scratch, "cache"))
        bench = Bench(options.models, Path(scratch))
        for line in _tables(options.cases or list(CASES), bench, missing):
            lines.append(line)
            print(line, flush=True)
    print(_conditions())
    if options.write and not missing:
        _rewrite("\n".join([*lines, _conditions()]))
    elif options.write:
        print(f"{PAGE.name} is unchanged, for lack of {', '.join(missing)}", file=sys.stderr)
    return 1 if missing else 0


def _tables(wanted: list[str], bench: Bench, missing: list[str]) -> Iterator[str]:
    for question, cases in QUESTIONS.items():
        if names := [name for name in wanted if CASES[name] in cases]:
            yield from (f"### {question}", "", _line(_HEADINGS), _line(["---"] * len(_HEADINGS)))
            yield from (_line(row.cells()) for row in _rows(names, bench, missing))
            yield ""


def _rows(names: Iterable[str], bench: Bench, missing: list[str]) -> Iterator[Row]:
    for name in names:
        try:
            yield from CASES[name](bench)
        except Unavailable as reason:
            missing.append(name)
            print(f"{name} is left out: {reason}", file=sys.stderr)
        except Exception:  # the other cases are still worth having
            missing.append(name)
            traceback.print_exc()


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _conditions() -> str:
    host = cpu.host()
    machine = f"{os.cpu_count()} cores ({host.name}, {64 * host.width}-bit vectors)"
    ours = [f"sdflow {VERSION}", *(f"{name} {version(name)}" for name in ("NumPy", "llvmlite"))]
    software = ", ".join([f"Python {platform.python_version()}", *ours, *peers.versions()])
    return f"Measured on {machine} under {platform.system()}, with {software}."


def _rewrite(table: str) -> None:
    between = r"(?s)(?<=<!-- table -->\n).*(?=\n<!-- end of table -->)"
    PAGE.write_text(re.sub(between, lambda _: table, PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    sys.exit(main())
