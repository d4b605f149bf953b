from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from app.records.needs.priors import PRIORS
from app.records.sessions.habits import Habits
from app.records.sessions.unfilled import with_needs_estimated
from tests.studies.replay.sites import ZONE, at, visit


def mean_kwh(habits, **told):
    stays = habits.stays_like(visit(42, 9, 9, 0, **told))
    return stays and np.average(stays.energy_kwh, weights=stays.weight)


def test_cars_that_left_unfilled_are_not_learned_as_small_needs():
    rng = np.random.default_rng(0)
    needs_kwh, offered_kwh = rng.lognormal(2.2, 0.5, 600), rng.uniform(4, 30, 600)
    seen = [
        visit(0, 8, 16, min(need, offer), left_wanting=need > offer)
        for need, offer in zip(needs_kwh, offered_kwh, strict=True)
    ]
    estimated_kwh = np.array([each.energy_kwh for each in with_needs_estimated(seen, None)])
    assert np.minimum(needs_kwh, offered_kwh).mean() < 0.9 * needs_kwh.mean()
    assert estimated_kwh.mean() == approx(needs_kwh.mean(), rel=0.04)
    assert np.all(estimated_kwh >= np.minimum(needs_kwh, offered_kwh))


def test_a_car_that_charged_flat_out_to_the_end_missed_nothing():
    seen = [visit(0, 8, 10, 20, left_wanting=True), visit(0, 8, 11, 29)]
    assert [each.energy_kwh for each in with_needs_estimated(seen, PRIORS["workplace"])] == [20, 29]


def test_a_sites_own_sessions_replace_its_prior_gradually():
    own = [visit(day, 9, 17, 40) for day in (35, 36, 37, 38, 39) for _ in range(60)]
    means = [mean_kwh(Habits(own[:count], ZONE, PRIORS["workplace"], at(42, 4))) for count in (0, 3, 30, 300)]
    assert means[0] < 12
    assert means == approx([(30 * means[0] + count * 40) / (30 + count) for count in (0, 3, 30, 300)], rel=0.01)


def test_a_weekend_hardly_sways_the_monday_after_it():
    monday, sunday = at(42, 4), [visit(41, 9, 11, 20)] * 10
    prior_kwh, then_kwh = (mean_kwh(Habits(own, ZONE, PRIORS["workplace"], monday)) for own in ([], sunday))
    assert prior_kwh < then_kwh < prior_kwh + 0.2


@pytest.mark.parametrize(("came", "left", "hours"), [(10, 18, 8.5), (8, 20, 11.5), (10, 10.8, 0.85)])
def test_a_car_that_comes_earlier_than_the_others_is_expected_to_stay_somewhat_longer(came, left, hours):
    habits = Habits([visit(39, came, left, 5)] * 20, ZONE, None, at(42, 4))
    assert habits.stays_like(visit(42, 9, 9, 0)).hours == approx(hours)


def test_with_no_usage_a_few_sessions_are_not_gone_by_unless_they_are_the_drivers_own():
    habits = Habits([visit(day, 9, 17, 40, user="Ann") for day in range(35, 39)], ZONE, None, at(42, 4))
    assert (mean_kwh(habits), mean_kwh(habits, user="ann")) == (None, approx(40))


def test_sessions_that_ended_after_the_day_began_are_not_seen():
    sessions = [visit(39, 9, 17, 10)] * 20
    assert mean_kwh(Habits([*sessions, visit(41, 20, 30, 80)], ZONE, None, at(42, 4))) == approx(10)


def test_an_estimate_is_scaled_by_how_earlier_ones_turned_out():
    sessions = [replace(visit(39, 9, 17, 10), stated_energy_kwh=20)] * 20
    assert mean_kwh(Habits(sessions, ZONE, None, at(42, 4)), stated_energy_kwh=30) == approx(15)


@pytest.mark.parametrize(
    ("usage", "hour", "least", "most"),
    [
        ("workplace", 5.5, 6, 9),
        ("workplace", 9, 6, 9),
        ("workplace", 15, 1, 4),
        ("depot", 17, 14, 19),
        ("depot", 21, 9, 13),
    ],
)
def test_a_prior_has_cars_stay_as_long_as_their_kind_does(usage, hour, least, most):
    assert least < np.median(PRIORS[usage].stays(hour, 11)[0]) < most
