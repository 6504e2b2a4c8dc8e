"""A published page's WebAssembly under Node: how fast it is, and whether it equals native code.

Run as a script, it counts the models in a folder whose every value has the native engine's bits.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import peers
from measuring import Bench, Row, Unavailable, check_agreement, execute
from overlaps import models
from published import POPULATION, RESOURCES, WORLD3

import sdflow as sd
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.publishing.offer import curves
from sdflow.explorer.publishing.page import joined
from sdflow.explorer.publishing.runnable import runnable

_LOAD = """
const fs = require("fs");
const { about, names, varied, values, plain } = JSON.parse(fs.readFileSync("job.json", "utf8"));
const engine = new modules["engine.js"].Engine(plain ? about : { ...about, plain: null });
"""
_ONCE = """
const [found, file] = [engine.run(names), fs.openSync("results.bin", "w")];
for (const name of names) fs.writeSync(file, found.get(name).values);
console.log(names.map((name) => found.get(name).values.length).join(" "));
"""
_ONE_BY_ONE = (
    "const run = (v) => engine.run(names, { settings: [[varied, 0, v]] }).get(names[0]).values;"
)


def webassembly(bench: Bench) -> Iterator[Row]:
    path, values = bench.model(WORLD3), np.linspace(0.5e12, 2e12, 2000).tolist()
    model = sd.load(path)
    job = {"varied": model[RESOURCES].name, "values": values}
    peer = peers.SDEverywhere(bench, path, RESOURCES, POPULATION)
    theirs, results = peer.in_javascript(values)
    script, beside = _ONE_BY_ONE + peers.TIMING, "SDEverywhere's JavaScript"
    for work, plain in (
        ("World3 in a published page", True),
        ("The same, with its lookups as inputs", False),
    ):
        ours = float(_node(model, [POPULATION], script, bench.folder, plain=plain, **job))
        check_agreement("WebAssembly", np.fromfile(bench.folder / "results.bin"), results, 1e-9)
        yield Row(work, ours, beside, theirs, repeats=None if plain else "theirs")


def _node(model: sd.Model, names: list[str], script: str, folder: Path, **job: object) -> str:
    shaped = curves(ModelVersion(model._definition), None, [])  # as a page has them
    about = runnable(partial(model._runner.plan, None, outputs=names, engine="native"), shaped)
    (folder / "job.json").write_text(json.dumps({"about": about, "names": names, **job}))
    (folder / "run.cjs").write_text(joined("engine.js") + _LOAD + script, "utf-8")
    return execute(["node", "run.cjs"], folder)


def verdict(model: sd.Model, folder: Path) -> str:
    try:
        native = model.run(engine="native", plain=True)
    except sd.Error:
        return "runs on neither"
    try:
        sizes = _node(model, list(native.variables), _ONCE, folder)
    except (sd.Error, Unavailable) as reason:
        return f"refused: {str(reason)[-160:]}"
    ends = np.cumsum([int(size) for size in sizes.split()])
    found = np.split(np.fromfile(folder / "results.bin"), ends)
    same = all(  # the page keeps once what never changes
        np.array_equal(np.resize(values, native[name].shape), native[name], equal_nan=True)
        for name, values in zip(native.variables, found, strict=False)
    )
    return "identical" if same else "different"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for path, definition in models(parser.parse_args().models):
            found = verdict(sd.Model._from_definition(definition), Path(scratch))
            counts[found.partition(":")[0]] += 1
            if found not in ("identical", "runs on neither"):
                print(f"{path}: {found}", flush=True)
    print(", ".join(f"{count} {kind}" for kind, count in counts.most_common()))
