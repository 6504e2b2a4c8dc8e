"""Waits that a user feels: a large model's next run, layouts, long belts and many outflows."""

from __future__ import annotations

import os
import random
import threading
from collections.abc import Iterator
from functools import partial
from unittest import mock

from measuring import Bench, Row, quickest, timed

import sdflow as sd
from sdflow.diagram import laid_out
from sdflow.explorer import descriptions, outcomes
from sdflow.explorer.model_version import ModelVersion
from sdflow.explorer.request import PageRequest


def frida(bench: Bench) -> Iterator[Row]:
    model = sd.load(bench.model("FRIDA.stmx"))
    model.run()
    yield Row("FRIDA, second run, while better code is compiled", timed(model.run))
    _wait_for_better_code()
    yield Row("FRIDA, a later run with all variables", quickest(model.run, repeats=3)[0])

    version = ModelVersion(model._definition)

    def show(view: str) -> None:
        descriptions.view(version, request := PageRequest(view=view))
        outcomes.run(version, request)

    show("Demographics")
    yield Row("FRIDA, another view in the explorer's server", timed(partial(show, "Ocean")))

    _wait_for_better_code()
    dice = random.Random(0)

    def slide() -> None:
        tax = {"Government Regulations.wage tax policy": dice.uniform(0.2, 0.25)}
        outcomes.run(version, PageRequest(view="Ocean", params=tax))

    yield Row("FRIDA, a slider in the explorer's server", quickest(slide, repeats=3)[0])


def layout(bench: Bench) -> Iterator[Row]:
    first, again = (timed(lambda: sd.load("automotive").diagram().svg) for _ in range(2))
    yield Row("The automotive diagram, laid out and drawn", first)
    yield Row("The automotive diagram, from the cache", again)
    m, dice, stocks = sd.Model("large", stop=1), random.Random(0), []
    for n in range(1250):
        stocks.append(m.stock(f"stock {n}", 1))
        effect = m.aux(f"effect {n}", m.param(f"rate {n}", 0.1) * dice.choice(stocks[-6:]))
        m.flow(f"flow {n}", effect * stocks[-1], source=stocks[-1])
    with mock.patch.dict(os.environ, SDFLOW_CACHE="off"):
        (least,) = quickest(partial(laid_out, m._definition), repeats=3)
    yield Row("Laying out 5,000 variables", least)


def containers(bench: Bench) -> Iterator[Row]:
    m = sd.Model("belt", stop=200_000, save_every=1000)
    belt = m.conveyor("belt", 0, transit=m.param("slats", 1))
    m.flow("on", 1, to=belt), m.flow("off", source=belt), m.leak("lost", 0.5, source=belt)
    long, short = quickest(*(partial(m.run, {"slats": n}, engine="native") for n in (20_000, 2000)))
    yield Row("A leaky conveyor of 20,000 slats", long, "a tenth as many", short)
    with mock.patch.dict(os.environ, SDFLOW_CACHE="off"):
        many, few = quickest(partial(_outflows, 1000), partial(_outflows, 100), repeats=3)
    yield Row("1,000 outflows of a non-negative stock", many, "a tenth as many", few)


def _outflows(count: int) -> None:
    m = sd.Model("outflows", stop=100)
    tank = m.stock("tank", 50 * count, non_negative=True)
    for n in range(count):
        m.flow(f"use {n}", 1 + n / count, source=tank)
    m.run(engine="native")


def _wait_for_better_code() -> None:
    for thread in threading.enumerate():
        if thread.name == "sdflow compiler":
            thread.join()
