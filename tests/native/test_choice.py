"""Which engine and which form of kernel serve some work."""

import gc
import subprocess
import sys
import threading
import weakref
from unittest.mock import Mock

import pytest
from programs import program, put
from random_models import random_model

import sdflow as sd
from sdflow import engines
from sdflow.engines.native import background, forms, hot_spots, machine, translation
from sdflow.engines.native.forms import Chooser, Form
from sdflow.engines.workload import Workload, workload_of
from sdflow.program import Array, Axis, Repeat, build

MIDDLING = Workload(nodes=1800, operations=1300, elements=1300, stored=230)


def growth():
    x = Array("x")
    return program([], [x], advance=[put(x, build.load(x) * 2 + 1)])


def test_work_is_counted_by_node_element_and_stage():
    axis, x = Axis(10), Array("x", 10)
    doubling = put(x, build.load(x, build.iteration(axis)) * 2, build.iteration(axis), [axis])
    counted = workload_of(program(start=[put(x, 1)], advance=[Repeat(3, (doubling,))]))
    assert counted == Workload(nodes=4, operations=9, elements=90, stored=10)


def test_auto_goes_by_the_work_and_not_by_what_is_compiled_already():
    small = growth()
    assert engines.choose(small, "auto", 1_000_000, 100) == "native"
    assert engines.choose(small, "auto", 1, 1_000_000) == "native"
    engines.kernel_for(small, "native", 1, 100)
    assert engines.choose(small, "auto", 1, 100) == "numpy"
    with pytest.raises(sd.Error, match="no engine 'fast'; choose one of auto, native, numpy"):
        engines.kernel_for(small, "fast", 1, 1)


def test_a_small_run_does_not_wait_for_llvm():
    script = (
        "import sys, sdflow as sd; m = sd.Model('m', stop=100); m.flow('f', 1, to=m.stock('s', 0));"
        "m.run(); sys.exit('llvmlite' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_effort_follows_the_work():
    assert Chooser(MIDDLING, 8).choose(1, 400) == Form(1, 0)
    assert Chooser(MIDDLING, 8).choose(1_000_000, 400) == Form(32, 1)
    arrayed = Workload(nodes=200, operations=150, elements=10**7, stored=10**6)
    assert Chooser(arrayed, 8).choose(1, 1000) == Form(1, 1)


def test_repeated_small_jobs_earn_a_better_kernel():
    chooser = Chooser(MIDDLING, 4)
    assert list(dict.fromkeys(chooser.choose(1, 400) for _ in range(2000))) == [(1, 0), (1, 1)]


def test_kernels_are_kept_with_their_program_and_go_with_it(engine):
    small = growth()
    kernel = weakref.ref(engines.kernel_for(small, engine, 1, 10))
    assert engines.kernel_for(small, engine, 1, 10) is kernel()
    del small
    gc.collect()
    assert kernel() is None


def decay():
    m = sd.Model("decay", stop=50)
    level = m.stock("level", 9)
    m.flow("loss", sd.sqrt(level) / 70, source=level)
    return m


def test_better_code_is_made_in_the_background_and_then_serves_from_the_cache(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(forms, "_FELT", 0)
    m = decay()
    made, compiled = [], background.compiled
    monkeypatch.setattr(background, "compiled", lambda *a: made.append(compiled(*a)) or made[0])
    monkeypatch.setenv("SDFLOW_CACHE", str(tmp_path))
    before = set(threading.enumerate())
    first, meanwhile = (m.run(engine="native") for _ in range(2))
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert len(made) == 1
    assert m.run(engine="native").identical(first)
    assert meanwhile.identical(first)
    loaded, entry = [], machine.Entry
    monkeypatch.setattr(machine, "Entry", lambda *a: loaded.append(a[0]) or entry(*a))
    assert decay().run(engine="native").identical(first)
    assert loaded == made


@pytest.mark.parametrize(("seed", "share"), [(1, 0), (2, 0.3), (3, 0.6), (4, 1)])
def test_quick_code_with_optimised_hot_spots_gives_the_same_bits(monkeypatch, seed, share):
    def run():
        return random_model(seed, arrays=True).run(engine="native", method="rk4", plain=True)

    plain, linked, entry = run(), [], machine.Entry
    monkeypatch.setenv("SDFLOW_CACHE", "off")
    monkeypatch.setattr(forms, "_FELT", 0)
    monkeypatch.setattr(hot_spots, "LEAST_TURNS", 0)
    monkeypatch.setattr(hot_spots, "MOST_SHARE", share)
    monkeypatch.setattr(translation, "_LONGEST_PIECES", (0, 0))
    monkeypatch.setattr(translation, "_LONGEST_FUNCTION", 200)
    monkeypatch.setattr(machine, "Entry", lambda *a: linked.append(a[3:]) or entry(*a))
    if seed == 4:  # the system allows no further thread
        monkeypatch.setattr(threading.Thread, "start", Mock(side_effect=RuntimeError))
    before = sys.getswitchinterval(), set(threading.enumerate())
    mixed = run()
    assert max(map(len, linked)) > 3
    assert sys.getswitchinterval() == before[0] and set(threading.enumerate()) <= before[1]
    assert all(mixed[name].tobytes() == plain[name].tobytes() for name in plain.variables)


def test_a_first_run_gives_its_dataset_though_xarray_is_imported_meanwhile():
    script = """
import gc, threading, sdflow as sd
m = sd.Model("tank", stop=3)
m.stock("level", 1, rate=2)
assert m.run(engine="native")["level"].values.tolist() == [1, 3, 5, 7]
assert gc.isenabled() and threading.active_count() == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_work_for_a_second_thread_is_done_though_the_script_has_ended():
    script = """
import threading
from sdflow.interpreter import second_thread
def late():
    threading.main_thread().join()
    with second_thread() as start:
        print(start(pow, 2, 5)())
threading.Thread(target=late).start()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "32\n", done.stderr
