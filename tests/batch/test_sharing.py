"""What a batch's runs share is computed once, and no bit of a result depends on that."""

import random
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from random_models import random_model

import sdflow as sd
from sdflow import engines
from sdflow.batch import batch, shared_kernels, sharing
from sdflow.compiler.sharing import varied_part
from sdflow.engines.native import machine


@contextmanager
def shared(always=True):
    """Share whatever it costs, or never. It gives the steps of the pasts that were forked."""
    pasts, fork = [], shared_kernels.ForkingKernel._fork

    def watched(self, job, step):
        pasts.append(step)
        return fork(self, job, step)

    with (
        mock.patch.object(sharing, "_pays", lambda gain, price: always),
        mock.patch.object(sharing, "_FELT", np.inf),
        mock.patch.object(shared_kernels.ForkingKernel, "_fork", watched),
        warnings.catch_warnings(action="ignore"),
    ):
        yield pasts


def assert_same_bits(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        ours, theirs = (np.array(each[name]).view(np.int64) for each in (found, expected))
        np.testing.assert_array_equal(ours, theirs, err_msg=name)


def compare(model, design, **options):
    """The shared past in steps, once a sweep is seen to give the same bits either way."""
    with shared(always=False):
        expected = model.sweep(design, engine="native", **options)
    with shared() as pasts:
        assert_same_bits(model.sweep(design, engine="native", **options), expected)
    return min(pasts, default=0)


def check_random_model(seed):
    rng = random.Random(seed)
    arrays, late = seed % 2, seed % 4 > 1
    model = random_model(seed, arrays, late)
    names = ["p0", "p1", "p2", *(["by a[2]", "by b[1]", "by a[3]"] * 2 if arrays else [])]
    design = {name: [0.6, 2.9, 1.7] for name in rng.sample(names, rng.choice([1, 1, 2]))}
    computed = [name for name in model if model[name].kind not in ("lookup", "parameter")]
    options = {
        "outputs": rng.sample(computed, rng.choice([1, 3, len(computed)])),
        "reps": rng.choice([None, None, None, 2]),
        "method": rng.choice([None] * 6 + ["rk2_midpoint", "rk4_auto"]),
        "save_every": rng.choice([None, 2]),
    }
    with (
        mock.patch.object(shared_kernels, "_WINDOW_WORK", rng.choice([2e9, 2e9, 1, 5000])),
        mock.patch.object(batch, "_UNBROKEN_WORK", rng.choice([1e9, 0])),
    ):
        return compare(model, design, seed=seed, **options)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))]
)
def test_random_models(seed):
    check_random_model(seed)


def trapped(effect, method="euler"):
    """A stock that `effect` of the parameter p feeds, beside a part that p cannot reach."""
    m = sd.Model(stop=20, dt=0.5, method=method)
    p, wave = m.param("p", 2), m.stock("wave", 1)
    m.flow("swell", sd.sin(sd.time) - wave / 7, to=wave)
    level = m.stock("level", 1)
    m.flow("change", effect(m, p, wave) + sd.exp(wave / 9) - level / 3, to=level)
    m.metric("mean", sd.over_time.mean(level) * p + sd.over_time.final(wave))
    return m


def late(value):
    return sd.where(sd.time >= 12, value, 1)


def conveyed(m, p, wave):
    belt = m.conveyor("belt", 1, transit=late(p))
    m.flow("loading", abs(wave), to=belt)
    return m.flow("unloading", source=belt)


def one_element(m, p, wave):
    d = m.dimension("d", 4)
    weights = m.param("weights", [0, 1, 2, 3], dims=d)
    return m.aux("parts", sd.exp(weights * wave / 9), dims=d)[late(p)]


# What p does, and the steps of half a time unit before the runs part.
TRAPS = {
    "at once": (lambda m, p, wave: p * wave, 0),
    "late": (lambda m, p, wave: late(p), 24),
    "times a step": (lambda m, p, wave: sd.step(1, 12) * p, 24),
    "as a year": (lambda m, p, wave: sd.step(1, 10 + p), 22),
    "in a pulse": (lambda m, p, wave: p * sd.pulse(3, 0.5), 6),
    "never": (lambda m, p, wave: sd.step(p, 99), 40),
    "an initial value": (lambda m, p, wave: late(m.stock("hidden", p)), 0),
    "a level that shows late": (lambda m, p, wave: late(sd.smooth(sd.step(p, 2), 3)), 4),
    "a delay time": (lambda m, p, wave: late(sd.delay_fixed(wave, p)), 0),
    "a conveyor": (conveyed, 24),
    "an index": (one_element, 24),
    "a lookup": (lambda m, p, wave: m.lookup("t", [0, 9, 20], [1, 1, 5])(sd.time - p), 21),
    "a draw": (lambda m, p, wave: late(sd.random.gamma(p)) + sd.random.normal(), 24),
    "the sign of zero": (lambda m, p, w: sd.tanh(1 / sd.previous(sd.step(1, 12) * (p - 2), 1)), 0),
    "no number": (lambda m, p, wave: sd.ln(late(p - 2)), 24),
    "infinity times zero": (lambda m, p, wave: sd.step(1, 12) * (1 / (p - 1)), 0),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_past_ends_where_the_runs_part(trap):
    effect, steps = TRAPS[trap]
    assert compare(trapped(effect), {"p": [3, 1, 2.5]}, outputs=["level", "mean"]) == steps


@pytest.mark.parametrize(
    ("values", "steps"), [([0.0, -0.0], 0), ([1, np.inf], 0), ([1, 5e-324, 1e308], 24)]
)
def test_zeros_and_infinities_as_values(values, steps):
    m = trapped(lambda m, p, wave: sd.tanh(1 / (sd.step(1, 12) * p)))
    assert compare(m, pd.DataFrame({"p": values}), outputs="level") == steps


def test_threads_may_sweep_one_model_at_once():
    m = trapped(lambda m, p, wave: late(p) * m.param("q", 1))

    def sweep(n):
        varied, fixed = ("pq", "qp")[n % 2]
        design = {varied: np.linspace(0, n, 70)}
        return m.sweep(design, params={fixed: n // 4}, outputs="level", engine="native", workers=2)

    with shared(always=False):
        expected = [sweep(n) for n in range(1, 13)]
    with shared() as pasts, ThreadPoolExecutor(4) as pool:
        for found, plain in zip(pool.map(sweep, range(1, 13)), expected, strict=True):
            assert_same_bits(found, plain)
    assert pasts


def test_a_later_stage_of_runge_kutta_ends_the_past():
    assert compare(trapped(TRAPS["late"][0], "rk4"), {"p": [3, 1]}, outputs="level") == 23


def test_a_run_that_the_pilot_misses_ends_the_past():
    years = np.full(200, 9.0)
    years[101] = -8
    assert compare(trapped(TRAPS["as a year"][0]), {"p": years}, outputs="level") == 4


def test_replications_share_the_past_before_their_noise():
    m = trapped(lambda m, p, wave: late(sd.random.normal(p, 1)))
    assert compare(m, None, reps=5, outputs="level") == 24


def test_varied_tables_share_the_years_in_which_they_agree():
    m = trapped(lambda m, p, wave: m.lookup("price", [0, 20], [1, 1])(sd.time) * wave)
    paths = {name: [(0, 1), (8, 2), (20, end)] for name, end in (("low", 0), ("high", 9))}
    assert compare(m, {"price": paths}, outputs="level") == 17
    paths["low"][0] = (0, 1.5)
    assert compare(m, {"price": paths}, outputs="level") == 0


def regions():
    m = sd.Model(stop=5)
    d = m.dimension("d", 40)
    rate = m.param("rate", np.linspace(0, 1, 40), dims=d)
    level = m.stock("level", 1, dims=d)
    m.flow("growth", sd.exp(d.position / 7) * rate + (d.position - 3) - level, to=level)
    m.aux("total", sd.sum(level))
    return m


def test_one_element_is_computed_without_the_others():
    m = regions()
    compare(m, {"rate[3]": [0, 5]}, outputs="total")
    planned = m._runner.plan({"rate[3]": [0, 5]}, outputs="total")
    part = varied_part(planned.program, planned.inputs.varied())
    assert [assign.axes for assign in part.program.advance] == [()]


def test_numpy_runs_a_slice_too():
    m = random_model(1, arrays=True)
    planned = m._runner.plan({"by a[2]": [1, 2]}, outputs=["stock 0", "metric"], engine="numpy")
    expected = planned.compute_part(range(2), 1, lambda _: None, None)
    part, steps = varied_part(planned.program, planned.inputs.varied()), planned.timeline.steps
    window = shared_kernels.Recorder(part, planned.inputs.at(np.arange(1)), steps).window()
    kernel = shared_kernels.FedKernel(engines.kernel_for(part.program, "numpy", 2, steps), window)
    found = planned.layout.allocate(2, planned.times)
    kernel.run(planned.job(range(2), found), steps)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_what_is_kept_follows_the_other_inputs_and_new_values_compile_nothing():
    def effect(m, p, wave):
        return sd.step(p, m.param("year", 5)) + sd.random.normal() * m.param("q", 1)

    m, design = trapped(effect), {"p": [3, 1]}
    assert compare(m, design, outputs="level") == 10
    with mock.patch.object(machine, "Entry", side_effect=AssertionError):
        assert compare(m, {"p": [7, 8]}, outputs="level") == 10
        assert compare(m, design, outputs="level", params={"year": -1}) == 0
        assert compare(m, design, outputs="level", params={"q": 2}) == 10
        assert compare(m, design, outputs="level", params={"q": 2}, seed=1) == 10
        assert compare(m, design, outputs="level", params={"q": 2}, seed=1, stop=30) == 10
        assert compare(m, design, outputs="level", params={"q": 2}, seed=1, dt=0.25) == 20


def test_single_runs_share_with_the_one_before():
    def effect(m, p, wave):
        return late(p) * m.param("q", 1)

    moves = [{"p": 1}, {"p": 2}, {"p": 3}, {"p": 3, "q": 2}, {"p": 4, "q": 2}, {"p": 5, "q": 2}]
    m = trapped(effect)
    with shared(always=False):
        expected = [m.run(move, outputs="level", engine="native") for move in moves]
    with shared() as pasts, mock.patch.object(sharing, "FedKernel", wraps=sharing.FedKernel) as fed:
        for move, plain in zip(moves, expected, strict=True):
            assert_same_bits(m.run(move, outputs="level", engine="native"), plain)
    assert fed.called
    assert not pasts  # one run goes through its past anyway, so a probe would only add to it


def test_a_long_run_goes_on_in_smaller_windows(monkeypatch):
    """The first is kept for all threads, but each makes the later ones for itself."""
    monkeypatch.setattr(shared_kernels, "_WINDOW_NUMBERS", 10_000)
    first, later, window = [], [], shared_kernels.Recorder.window

    def watched(self, before=None):
        made = window(self, before)
        (later if before else first).append(made.rows.size)
        return made

    monkeypatch.setattr(shared_kernels.Recorder, "window", watched)
    compare(trapped(TRAPS["late"][0]), {"p": [3, 1]}, outputs="level", save_every=1, dt=1e-3)
    assert max(later) < 1_300 < 9_900 < max(first)


def test_a_long_wait_is_spent_in_the_background():
    m = trapped(TRAPS["at once"][0])
    with shared() as _, mock.patch.object(sharing, "_FELT", 0.031):
        m.run({"p": 1}, outputs="level", engine="native")
        expected = m.run({"p": 2}, outputs="level", engine="native")
        compilers = [each for each in threading.enumerate() if each.name == "sdflow compiler"]
        assert compilers
        for each in compilers:
            each.join()
        m.run({"p": 1}, outputs="level", engine="native")
        with mock.patch.object(engines, "kernel_for", wraps=engines.kernel_for) as asked:
            assert_same_bits(m.run({"p": 2}, outputs="level", engine="native"), expected)
        assert asked.call_args.args[0].feed


def test_a_small_sweep_is_left_alone():
    with mock.patch.object(sharing, "varied_share", side_effect=AssertionError):
        trapped(TRAPS["late"][0]).sweep({"p": np.arange(100)}, engine="native")


def test_only_the_first_names_get_kernels_on_credit():
    def is_shared(model, name, runs):
        planned = model._runner.plan({name: np.arange(runs)}, outputs="level", clock={"dt": 1e-3})
        return planned._shared.share < 1

    def effect(m, p, wave):
        return p * m.param("q", 1)

    assert is_shared(trapped(effect), "q", 1500)
    m = trapped(effect)
    assert is_shared(m, "p", 1500)
    assert not is_shared(m, "q", 1500)
    assert is_shared(m, "q", 1_000_000)


def test_memory_is_bounded_on_a_long_run(monkeypatch):
    monkeypatch.setattr(shared_kernels, "_WINDOW_NUMBERS", 10_000)
    m, options = trapped(TRAPS["late"][0]), {"outputs": "level", "save_every": 1, "dt": 1e-4}
    assert compare(m, {"p": [3, 1]}, **options) == 120_000
    tracemalloc.start()
    with shared():
        m.sweep({"p": [3, 1]}, engine="native", params={"wave": 2}, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_500_000  # a row for each step would take 3 MB in either recorder


def test_a_store_holds_the_same_bits(tmp_path):
    m, design = trapped(TRAPS["late"][0]), {"p": np.linspace(0, 3, 70)}
    with shared(always=False):
        expected = m.sweep(design, engine="native")
    with shared() as pasts:
        assert_same_bits(m.sweep(design, engine="native", store=tmp_path / "s.zarr"), expected)
    assert pasts


def test_a_result_that_is_no_number_in_the_past_is_warned_of():
    m = sd.Model(stop=9)
    m.aux("x", sd.where(sd.time > 5, m.param("p", 1), 1 / (sd.time - 2)))
    with shared() as pasts, pytest.warns(sd.ModelWarning, match="'x'"):
        m.sweep({"p": [1, 2]}, outputs="x", engine="native")
    assert pasts == [6]
