"""All levels change at once, however they read each other."""

import numpy as np
import pytest
from small_models import vensim_file

import sdflow as sd


@pytest.mark.parametrize("seed", range(6))
def test_levels_that_read_each_other_follow_a_matrix_power(seed, engine, tmp_path):
    dice, count = np.random.default_rng(seed), 9
    reads = dice.random((count, count)) < 0.2
    start = dice.integers(1, 9, count)
    equations = [
        f"level {n} = INTEG(0{''.join(f' + level {k}' for k in np.flatnonzero(row))}, {start[n]})"
        for n, row in enumerate(reads)
    ]
    found = sd.load(vensim_file(tmp_path, *equations)).run(stop=6, dt=1, engine=engine)
    expected = np.linalg.matrix_power(np.eye(count) + reads, 6) @ start
    assert [found[f"level {n}"].values[-1] for n in range(count)] == expected.tolist()
