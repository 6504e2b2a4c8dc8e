"""Finding and scoring the feedback loops of World3 and C-LEARN."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from unittest import mock

import numpy as np
from measuring import Bench, Row, Unavailable, execute, quickest, timed
from peers import python_peer
from published import WORLD3

import sdflow as sd

_C_LEARN = """
import re, sdflow as sd
assert sd.load({path!r}).loops().sizes["loop"]
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


def loops(bench: Bench) -> Iterator[Row]:
    simlin = python_peer("pysimlin")
    for model in _small_models():
        model.save(path := bench.folder / "small.xmile")
        _check_agreement(model, simlin.load(path))
    path = bench.model(WORLD3)
    with mock.patch.dict(os.environ, SDFLOW_CACHE="off"):
        tasks = lambda: sd.load(path).loops(), lambda: simlin.load(path).analyze()
        ours, theirs = quickest(*tasks, repeats=3)
    yield Row("World3's feedback loops, from the file", ours, "pysimlin's `analyze`", theirs)
    if sys.platform != "linux":
        raise Unavailable("it measures memory as Linux does")
    script, printed = _C_LEARN.format(path=str(bench.model("C-LEARN*.mdl"))), []
    seconds = timed(
        lambda: printed.append(
            execute([sys.executable, "-c", script], bench.folder, SDFLOW_CACHE="off")
        )
    )
    yield Row(
        f"C-LEARN's loops, whole process, in {int(printed[0]) / 1e6:.0f} MB",
        seconds,
    )


def _small_models() -> Iterator[sd.Model]:
    growth = sd.Model("growth", stop=40, dt=1 / 32)
    size = growth.stock("size", 10)
    growth.flow("births", size * 0.3, to=size)
    growth.flow("deaths", size * growth.aux("crowding", size / 1000), source=size)
    epidemic = sd.Model("epidemic", stop=40, dt=1 / 32)
    well, ill = epidemic.stock("well", 999), epidemic.stock("ill", 1)
    epidemic.flow("infection", well * ill / 2000, source=well, to=ill)
    epidemic.flow("recovery", ill / 6, source=ill)
    hunt = sd.Model("hunt", stop=20, dt=1 / 64)
    prey, hunters = hunt.stock("prey", 30), hunt.stock("hunters", 4)
    hunt.flow("bred", prey * 0.5, to=prey)
    hunt.flow("eaten", prey * hunters * 0.03, source=prey)
    hunt.flow("fed", prey * hunters * 0.02, to=hunters)
    hunt.flow("starved", hunters * 0.8, source=hunters)
    yield from (growth, epidemic, hunt)


def _check_agreement(model: sd.Model, peer: object) -> None:
    """pysimlin scores a flow one step later, so the shares are close and not equal."""
    found = model.loops()
    paths = (frozenset(path.split(" -> ")) for path in found["path"].values)
    ours = dict(zip(paths, found["score"].values, strict=True))
    theirs = {frozenset(loop.variables): loop.behavior_time_series for loop in peer.run().loops}
    assert ours.keys() == theirs.keys(), model.name
    for loop, score in ours.items():
        assert np.median(abs(score - theirs[loop])) < 0.01, (model.name, loop)
