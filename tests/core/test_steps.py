from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from app.core.steps import Steps

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
SECONDS = range(-15, 76)


@st.composite
def steps(draw):
    times = sorted(draw(st.sets(st.integers(0, 60), max_size=8)))
    return Steps.of(times, draw(st.lists(st.integers(0, 5), min_size=len(times) + 1, max_size=len(times) + 1)))


@seeded
@given(steps(), st.integers(0, 7))
def test_widening_and_narrowing_take_the_extremes_nearby(shape, by):
    for time in SECONDS:
        nearby = [shape.at(time + shift) for shift in range(-by, by + 1)]
        assert (shape.narrowed(by).at(time), shape.widened(by).at(time)) == (min(nearby), max(nearby))
        assert shape.narrowed(by).widened(by).at(time) <= shape.at(time)


@seeded
@given(steps(), st.integers(1, 5))
def test_coarsening_never_raises(shape, periods):
    coarse = shape.coarsened(periods)
    assert len(coarse.values) <= periods
    assert all(coarse.at(time) <= shape.at(time) for time in SECONDS)


@seeded
@given(steps())
def test_slots_see_every_second_in_them(shape):
    edges = [-3, 10, 11, 45]
    by_second = [[shape.at(time) for time in range(start, end)] for start, end in pairwise(edges)]
    assert list(shape.per_slot(np.array(edges), np.maximum)) == [max(values) for values in by_second]
    assert list(shape.mean_per_slot(np.array(edges))) == approx([np.mean(values) for values in by_second])
    assert shape.hours(-3, 45) * 3600 == approx(sum(map(sum, by_second)))
