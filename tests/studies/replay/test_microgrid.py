import pytest
from pytest import approx

from app.core.steps import Steps
from app.studies.replay.inputs import RealCurrents
from app.studies.replay.microgrid import Batteries, Microgrid
from optimizer import ParetoSettings
from tests.studies.replay.sites import at, replay, tariff, visit, workplace

DEAR = {"from": "18:00", "to": "19:00", "price_per_kwh": 0.5}


def test_cars_wait_for_the_sun_and_pay_only_the_export_that_is_forgone():
    site = Microgrid(Steps.constant(2), Steps.spans([(at(0, 12), at(0, 14), 8)], elsewhere=0))
    rates = tariff(export_price_per_kwh=0.02, demand_charge_per_kw=1)
    got = replay([visit(0, 8, 16, 12)], rates, "asap,otcsa,offline", microgrid=site)
    assert (got["asap"].cost, got["asap"].peak_kw) == (approx(1.2 + 10), 12)
    assert [(got[name].cost, got[name].peak_kw) for name in ("otcsa", "offline")] == [(approx(0.24), 2)] * 2


@pytest.mark.parametrize("currents", [None, RealCurrents(250)])
def test_a_full_car_gives_back_when_dear_and_leaves_full(currents):
    more = {
        "microgrid": Microgrid(export_limit_kw=8),
        "batteries": Batteries(True, wear_cost_per_kwh=0.05, efficiency=1),
    }
    visits = [visit(0, 16, 23, 5, max_kw=8), visit(0, 17.5, 17.75, 1, max_kw=8)]
    got = replay(visits, tariff(DEAR, export_price_factor=1), "asap,otcsa,offline", currents=currents, **more)
    assert (got["asap"].cost, got["asap"].discharged_kwh) == (approx(0.6), 0)
    for summary in (got["otcsa"], got["offline"]):
        assert (summary.cost, summary.discharged_kwh, summary.wear_cost) == approx((1.4 - 4, 8, 0.4))
        assert (summary.delivered_kwh, summary.unmet_kwh) == approx((6, 0))


def test_a_taper_slows_a_car_and_a_window_hurries_it():
    slowed = replay([visit(0, 8, 20, 30)], tariff(), "asap", batteries=Batteries(efficiency=1, taper=((75, 5),)))
    assert slowed["asap"].mean_completion_hours == approx(1.5 + 3)
    rates = tariff({"from": "08:00", "to": "18:00", "price_per_kwh": 0.3})
    assert [
        replay([visit(0, 8, 20, 10)], rates, "otcsa", scheduling_window=each)["otcsa"].cost for each in (False, True)
    ] == [1, 3]


@pytest.mark.parametrize("mode", ["together", "each"])
def test_pareto_flattens_the_load_and_fills_every_car(mode):
    got = replay(workplace([0]), tariff(DEAR), "asap,pareto", pareto=ParetoSettings(mode=mode))
    assert got["pareto"].unmet_kwh == 0
    assert got["pareto"].peak_kw < 0.7 * got["asap"].peak_kw
