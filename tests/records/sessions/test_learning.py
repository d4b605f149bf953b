from pytest import approx

from app.records.sessions.history import History
from app.records.sessions.learning import Guess, predict
from tests.studies.replay.sites import ZONE, at, visit

WEEKDAYS = [day for day in range(28) if day % 7 < 5]
SITE = [visit(day, 8, 12, 10) for day in WEEKDAYS]


def guess(visits, user=None, hour=8, quantile=0.75, stated=None):
    result = predict(History(visits, ZONE), user, at(28, hour), quantile, stated)
    return result.energy_kwh, result.departure and (result.departure - at(28, 0)) / 3600


def test_the_drivers_record_comes_first_then_the_sites_then_nothing():
    own = [visit(day, 8, 18, 30, user="Ann") for day in range(4)]
    assert guess(SITE + own, "ANN") == (30, 18)
    assert guess(SITE + own[:3], "ann") == (10, 12)
    assert guess(SITE[:14]) == (None, None)


def test_a_higher_quantile_means_more_energy_and_an_earlier_departure():
    visits = [visit(day, 8, 9 + at / 2, 1 + at) for at, day in enumerate(WEEKDAYS)]
    assert guess(visits, quantile=0.52) == (11, 13.5)
    assert guess(visits, quantile=0.92) == (19, 9.5)


def test_visits_at_the_same_time_of_day_count_most():
    visits = SITE + [visit(day, 19, 31, 40) for day in WEEKDAYS]
    assert (guess(visits, hour=8), guess(visits, hour=19)) == ((10, 12), (40, 31))


def test_what_a_driver_states_is_scaled_by_their_record():
    record = [visit(day, 8, 12, 10, user="ann", stated_departure=at(day, 16), stated_energy_kwh=20) for day in range(4)]
    assert guess(record, "ann", stated=Guess(30, at(28, 18))) == approx((15, 13))
    assert guess(SITE, "ann", stated=Guess(30, at(28, 18))) == (30, 18)


def test_a_visit_that_has_not_ended_teaches_nothing():
    assert guess([visit(27, 8, 60, 10) for _ in range(20)]) == (None, None)
