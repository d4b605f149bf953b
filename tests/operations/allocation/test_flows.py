"""Every branch of figures 8 and 9 of Zhang et al. A car stays 2 hours, so it waits 36 minutes at most."""

import random
from dataclasses import replace
from math import inf

import pytest

from optimizer.allocation import Place, Seat, Wish, allocate

WISH = Wish(fast=True, arrival=0, departure=7200, target_kwh=60, least_kwh=48)


def answer(places, method="lowest-power", seed=0, spare_kw=inf, **wish):
    """Places are their kW and the minute at which each is free."""
    wish = replace(WISH, **wish)
    places = [Place(at, wish.fast, kw, minute * 60) for at, (kw, minute) in enumerate(places)]

    def reach_kwh(place, start):
        return min(place.max_kw, spare_kw) * (wish.departure - start) / 3600

    seat = allocate(wish, places, 0, reach_kwh, method, random.Random(seed))
    return (seat.place.index, seat.start / 60, seat.scheduled) if isinstance(seat, Seat) else seat


BRANCHES = {
    "free, and reaches the target": ([(25, 0), (40, 0), (120, 5)], (1, 0, True)),
    "free, and reaches only the least": ([(20, 0), (25, 0), (120, 5)], (1, 0, False)),
    "free but too weak, so it waits for the target": ([(20, 0), (120, 30), (120, 20), (30, 10)], (2, 20, True)),
    "free but too weak, so it waits for the least": ([(20, 0), (30, 20), (30, 10)], (2, 10, False)),
    "free but too weak, and nothing later will do": ([(20, 0), (25, 10)], "too_little_power"),
    "all taken, so it waits for the target": ([(30, 10), (120, 36)], (1, 36, True)),
    "all taken, so it waits for the least": ([(30, 20), (30, 10)], (1, 10, False)),
    "all taken, and nothing later will do": ([(25, 10)], "too_little_power"),
    "all taken for longer than it waits": ([(120, 37)], "wait_too_long"),
    "there is none": ([], "no_connector"),
}


@pytest.mark.parametrize("method", ["lowest-power", "random"])
@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("branch", BRANCHES)
def test_each_branch(branch, fast, method):
    places, expected = BRANCHES[branch]
    assert {answer(places, method, seed, fast=fast) for seed in range(5)} == {expected}


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("branch", BRANCHES)
def test_with_no_allocation_nobody_waits(branch, fast):
    places, expected = BRANCHES[branch]
    if "wait" in branch or "all taken" in branch:
        expected = "too_little_power" if branch.startswith("free") else "all_taken"
    assert answer(places, "none", fast=fast) == expected


@pytest.mark.parametrize("places", [[(120, 0), (45, 0), (31.5, 0), (20, 0)], [(29, 0), (27, 0), (25, 0), (20, 0)]])
@pytest.mark.parametrize(
    ("method", "fast", "chosen"),
    [
        ("lowest-power", True, {2}),
        ("random", True, {0, 1, 2}),
        ("none", True, {0, 1, 2}),
        ("lowest-power", False, {0, 1, 2}),
    ],
)
def test_only_f_mpam_takes_the_weakest_that_will_do(places, method, fast, chosen):
    assert {answer(places, method, seed, fast=fast)[0] for seed in range(40)} == chosen


def test_fast_and_slow_never_swap():
    assert allocate(WISH, [Place(0, False, 120, 0)], 0, lambda *_: 100, "random", random.Random()) == "no_connector"


def test_the_wait_is_at_most_an_hour():
    assert [answer([(120, minute)], departure=36_000) for minute in (60, 61)] == [(0, 60, True), "wait_too_long"]


def test_a_low_target_or_a_stay_within_one_slot_is_not_scheduled():
    assert answer([(120, 0)], target_soc_percent=79) == answer([(500, 0)], departure=800) == (0, 0, False)


def test_a_connector_is_judged_by_what_the_site_can_spare():
    assert [answer([(120, 0)], spare_kw=kw) for kw in (30, 25, 20)] == [(0, 0, True), (0, 0, False), "too_little_power"]
