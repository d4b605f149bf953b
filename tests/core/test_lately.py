import weakref

import pytest

from app.core.lately import KEPT_SECONDS, cached_lately


class Result:
    pass


def maker(most=1000):
    clock = [0.0]
    return cached_lately(most, now=lambda: clock[0])(lambda *_, **__: Result()), clock


def test_the_same_arguments_give_the_same_result():
    make, _ = maker()
    assert make(1, highest=True) is make(1, highest=True)
    assert len({make(1), make(2), make(1, highest=True), make(1, highest=False), make(1, ("highest", True))}) == 5


def test_what_is_in_use_stays_and_the_rest_is_let_go():
    make, clock = maker()
    in_use, used_once = make("in use"), []
    for turn in range(10):
        used_once.append(weakref.ref(make(turn)))
        assert make("in use") is in_use
        clock[0] += KEPT_SECONDS
    assert [each() is not None for each in used_once] == [False] * 8 + [True] * 2


def test_a_burst_is_bounded_too():
    make, _ = maker(most=10)
    results = [weakref.ref(make(number)) for number in range(1000)]
    assert sum(each() is not None for each in results) == 20


def test_a_failure_is_not_kept():
    answers = iter([0, 2])
    half = cached_lately(10)(lambda: 1 / next(answers))
    with pytest.raises(ZeroDivisionError):
        half()
    assert half() == half() == 0.5
