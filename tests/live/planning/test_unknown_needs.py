"""Live sites at which nobody states a need."""

from pytest import approx

from app.operations import bills
from app.records.sessions.history import load_visits
from app.records.tariffs import site_prices
from app.store.models import Site
from tests.api.test_resources import refused
from tests.studies.replay.lived_day import SITE, LiveSite, Stay
from tests.studies.replay.sites import at, tariff

CONNECTORS = [{"id": number, "max_amps": 16, "phases": 3} for number in (1, 2)]


def test_the_bill_says_who_left_wanting_and_what_a_higher_peak_would_have_given(migrated):
    site = LiveSite(migrated, at(0, 7), capacity_kw=50, settle_seconds=0, usage="workplace", peak_target_kw=6.9)
    site.run(site_prices.put_tariff, SITE, tariff(demand_charge_per_kw=10), site.now)
    site.add_charger("a", connectors=CONNECTORS)
    day = [Stay("a", 1, 0.69, at(0, 8), at(0, 10), 60), Stay("a", 2, 0.69, at(0, 10), at(0, 11.5), 3)]
    site.live_through(day, needs_are_stated=False)

    assert [stay.taken_kwh for stay in day] == approx([2 * 6.9, 3], rel=0.01)
    visits = site.run(lambda db: load_visits(db, db.get_one(Site, SITE), None))
    assert [visit.left_wanting for visit in reversed(visits)] == [True, False]
    (bill,) = site.run(bills.list_all, SITE, bills.ReportFilter(), site.now).items
    assert (bill.sessions, bill.sessions_left_wanting, bill.peak_kw) == (2, 1, approx(6.9))
    # Its charger could have given it 11.04 kW for its two hours.
    assert 2 * 0.69 < bill.unmet_kwh <= 2 * (11.04 - 6.9) + 0.1
    assert (bill.higher_peak_kw, bill.higher_peak_gives_kwh, float(bill.higher_peak_costs)) == approx((7.59, 1.4, 6.9))


async def test_a_first_car_is_planned_on_its_sites_usage_under_the_named_peak(api, wire):
    site = await api.site(amps=64, usage="workplace", peak_target_kw=13.8)
    charger = await wire(site=site, connectors=2)
    first, second = await charger.start(1), await charger.start(2)
    plan = await api.plan(site)
    assert {car["need"]["energy_source"] for car in plan["cars"]} == {"learned"}
    assert all(0 < car["chance_of_leaving_short"] < 1 and car["shortfall_kwh"] == 0 for car in plan["cars"])
    assert max(slot["power_kw"] for slot in plan["slots"]) == approx(13.8, abs=0.01)
    assert (await api.ok("GET", f"/sites/{site}/status"))["predicted_peak_kw"] == 13.8
    reasons = [(await api.ok("GET", f"/sessions/{each}/progress"))["why"] for each in (first, second)]
    assert any(reason.startswith("Waiting its turn") for reason in reasons)

    await api.need(charger.id, 20, 1, connector=2)
    plan = await api.plan(site)
    assert (plan["shortfall_kwh"], plan["peak_kw"]) == (0, approx(20.5, abs=0.8))


async def test_a_usage_or_a_target_that_cannot_be_is_refused(api):
    body = {"timezone": "UTC", "capacity_kw": 10, "voltage": 230, "phases": 3}
    for name, value in (("usage", "airport"), ("energy_target_percent", 0.99), ("peak_target_kw", -1)):
        refused(await api.put("/sites/refused", json=body | {name: value}), 422, name)
