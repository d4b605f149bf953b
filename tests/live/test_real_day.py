import pytest
from pytest import approx

from tests.harness import data_file
from tests.live.real_day import read_visits, replay_day, run_day


@pytest.mark.slow
@pytest.mark.alone
async def test_a_real_day_runs_through_the_live_server_within_capacity(tmp_path):
    visits = read_visits(data_file("sessions/acn_caltech_2019-05-01_2019-08-31.csv"), "2019-06-11")
    day = await run_day(tmp_path, visits, capacity_amps=192, speed=480)
    assert day.overloads == []
    assert 0 < day.peak_amps <= 192
    charged_kwh = sum(visit.car.charged_kwh for visit in visits)
    assert charged_kwh >= 0.97 * sum(visit.need_kwh for visit in visits)
    assert len(day.sessions) == len(visits) == 46
    assert sum(session["energy_kwh"] for session in day.sessions) == approx(charged_kwh, abs=0.1)


@pytest.mark.slow
@pytest.mark.alone
async def test_a_real_day_with_needs_unknown_comes_to_what_its_replay_does(tmp_path):
    visits = read_visits(data_file("sessions/acn_caltech_2019-05-01_2019-08-31.csv"), "2019-06-11")
    replayed = replay_day(visits, capacity_amps=720, usage="workplace")
    day = await run_day(tmp_path, visits, capacity_amps=720, speed=240, usage="workplace")
    charged_kwh = sum(visit.car.charged_kwh for visit in visits)
    print(f"live {day.bill}, {charged_kwh:.1f} kWh, {day.profiles / len(visits):.1f} profiles each; replay {replayed}")
    assert day.overloads == []
    assert day.bill["cost"] == approx(replayed.cost, rel=0.03)
    assert charged_kwh == approx(replayed.delivered_kwh, rel=0.01)
    assert day.bill["saving"] > 0.2 * day.bill["uncontrolled_cost"]
