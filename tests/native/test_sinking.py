"""What a batch's kernel leaves out: sides that no run takes, copies, and divisions by 1."""

from math import inf, nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from programs import program, put, results

from sdflow.definition import Table
from sdflow.engines.native.sinking import sunk
from sdflow.program import STEP, Array, Axis, Repeat, build
from sdflow.program.build import iteration, load

X, EARLY, LATE, CHOSEN = map(Array, ("x", "early", "late", "chosen"))
GIVEN = np.arange(19.0)


def times(factor, x):
    return build.lookup((Table((0, 64, 128), (0, 64 * factor, 128 * factor)),), 0, x, "linear")


def switch(then, otherwise):
    return put(CHOSEN, build.select(load(STEP) < 1, then, otherwise))


def chosen(made):
    return results(made, {X: GIVEN}, until=1, saves=[0, 1])["chosen"][..., 0].T


def test_a_policy_moves_into_its_switch_unless_it_is_an_output():
    half = Array("half")
    compute = [
        *(put(half, load(X) / 2), put(EARLY, times(4, load(half))), put(LATE, times(3, load(X)))),
        switch(load(EARLY), load(LATE)),
    ]
    for shown, left in (([], [CHOSEN]), ([LATE], [LATE, CHOSEN])):
        made = program([X], [CHOSEN, *shown], compute=compute)
        assert [each.target for each in sunk(made).compute] == left
        assert_array_equal(chosen(made), [2 * GIVEN, 3 * GIVEN])


def test_what_the_next_section_reads_stays():
    total = Array("total")
    made = program(
        [X],
        [CHOSEN],
        compute=[put(LATE, times(3, load(X))), switch(load(total), load(LATE) + load(total))],
        advance=[put(total, load(LATE), adds=True)],
    )
    assert_array_equal(chosen(made), [0 * GIVEN, 6 * GIVEN])


@pytest.mark.parametrize("read", [lambda x: x, lambda x: times(1, x)], ids=["copy", "lookup"])
def test_nothing_moves_past_a_change_of_what_it_reads(read):
    level = Array("level")
    stage = (put(EARLY, read(load(level))), put(level, load(level) + 1), switch(load(EARLY), 0))
    made = program([X], [CHOSEN], start=[put(level, load(X))], advance=[Repeat(3, stage)])
    assert_array_equal(chosen(made)[1], GIVEN + 2)


def test_the_length_of_a_sum_stays():
    axis = Axis(LATE)
    count = build.reduce("add", [axis], iteration(axis) < load(LATE))
    made = program([X], [CHOSEN], compute=[put(LATE, load(X) + 1), switch(count, 0)])
    assert_array_equal(chosen(made)[0], GIVEN + 1)


@pytest.mark.parametrize("divisor", [1, -1, np.nextafter(1, 2), 0, nan])
def test_a_divisor_that_all_runs_share(divisor):
    unit, numbers = Array("unit", shared=True), np.array([3, -0.0, 0, 5e-324, -inf, nan, 1e308])
    made = program([X, unit], finals=[CHOSEN], compute=[put(CHOSEN, load(X) / load(unit))])
    found = results(made, {X: numbers, unit: divisor})["chosen"][:, 0]
    with np.errstate(all="ignore"):
        assert_array_equal(found, numbers / divisor)
