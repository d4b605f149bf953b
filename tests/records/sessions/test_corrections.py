"""An operator's own figure for a session's energy. Expected amounts are worked out by hand."""

import csv
import io

import pytest
from pytest import approx

from tests.harness import Operator, unique
from tests.live.field.telling import Telling
from tests.records.sessions.test_costs import TARIFF, visit

MARCH = {"from": "2024-03-01T00:00:00Z", "to": "2024-04-01T00:00:00Z"}


async def correct(api, session, energy_kwh, reason="The car's own display"):
    return await api.ok("PUT", f"/sessions/{session['id']}/energy", {"energy_kwh": energy_kwh, "reason": reason})


@pytest.fixture
async def visited(api, wire):
    """1 kWh at 0.40 from 10:00, and 11 kWh at 0.10 from 12:00 to 14:00."""
    charger = await wire()
    await api.ok("PUT", f"/sites/{charger.site}/tariff", TARIFF)
    await visit(charger)
    return (await api.sessions(charger=charger.id))[0]


@pytest.mark.parametrize(("energy_kwh", "cost", "peak_kw"), [(6, 0.75, 2.75), (16, 1.5 + 0.8 + 0.2, 6.5), (0, 0, 0)])
async def test_cost_and_peak_follow_a_correction_and_its_undoing(api, visited, energy_kwh, cost, peak_kw):
    async def bill():
        (report,) = await api.items(f"/sites/{visited['site']}/reports", **MARCH)
        return report["energy_kwh"], report["energy_cost"], report["peak_kw"]

    await correct(api, visited, 99)
    session = await correct(api, visited, energy_kwh)
    assert (session["energy_kwh"], session["metered_kwh"], session["energy_quality"]) == (energy_kwh, 12, "repaired")
    assert await bill() == approx((energy_kwh, cost, peak_kw))
    await api.ok("DELETE", f"/sessions/{visited['id']}/energy")
    assert await api.ok("GET", f"/sessions/{visited['id']}") == visited
    assert await bill() == approx((12, 1.5, 5.5))


async def test_a_correction_is_an_operators_and_is_audited_announced_and_exported(api, visited):
    route, body = f"/sessions/{visited['id']}/energy", {"energy_kwh": 6, "reason": "Read off the meter;=1+1"}
    async with Operator(api.server, await api.key("viewer")) as viewer:
        assert (await viewer.put(route, json=body)).status_code == 403
    async with Operator(api.server, await api.key("operator", sites=[visited["site"]])) as operator:
        session = await operator.ok("PUT", route, body)
    entry = (await api.items("/audit", charger=visited["charger"]))[0]
    assert (entry["key"], entry["status"]) == (session["correction"]["by"], 200)
    assert "Read off the meter" in entry["body"]
    event = (await api.items("/events", charger=visited["charger"]))[0]
    assert (event["kind"], event["data"]["energy_kwh"], event["data"]["metered_kwh"]) == ("session.corrected", 6, 12)
    exported = await api.get("/sessions.csv", params={"site": visited["site"], "energy_quality": "repaired"})
    (row,) = csv.DictReader(io.StringIO(exported.content.decode("utf-8-sig")))
    assert (row["energy_kwh"], row["metered_kwh"], row["energy_quality"]) == ("6.0", "12.0", "repaired")
    assert row["energy_notes"].endswith("from 12 kWh to 6 kWh: Read off the meter;'=1+1")


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"energy_kwh": -1, "reason": "x"}, "energy_kwh"),
        ({"energy_kwh": 1, "reason": " "}, "reason"),
        ({"energy_kwh": 1}, "reason"),
    ],
)
async def test_a_correction_needs_an_amount_and_a_reason(api, visited, body, field):
    response = await api.put(f"/sessions/{visited['id']}/energy", json=body)
    assert (response.status_code, field in response.text) == (422, True)
    assert (await api.delete(f"/sessions/{visited['id']}/energy")).status_code == 404


async def test_a_session_is_corrected_after_its_charger_is_gone(api, visited):
    await api.ok("DELETE", f"/chargers/{visited['charger']}")
    assert (await correct(api, visited, 6))["cost"] == 0.75


async def test_a_late_stop_does_not_undo_a_correction(api, wire):
    told = await Telling(api, await wire(), 60).start(1000)
    await told.charger.status("Available")
    await correct(api, await told.session(), 7)
    await told.stop(60, 6000)
    session = await told.session()
    assert (session["energy_kwh"], session["metered_kwh"], session["energy_quality"]) == (7, 5, "repaired")


async def test_a_running_session_goes_on_from_its_correction_and_the_plan_follows(api, wire):
    told = await Telling(api, await wire(), 60).start(1000)
    await api.need(told.charger.id, 10, hours=3)
    await told.read(60, 13_000)
    assert [car["standing"] for car in (await api.plan(told.charger.site))["cars"]] == ["done"]
    await correct(api, await told.session(), 4)
    assert [car["standing"] for car in (await api.plan(told.charger.site))["cars"]] == ["planned"]
    await told.read(70, 13_500)
    await told.read(71, 13_600)
    await told.stop(72, 13_700)
    session = await told.session()
    assert (session["energy_kwh"], session["metered_kwh"]) == (4.7, 12.7)


async def test_a_learned_need_follows_corrections(api, wire):
    charger, tag = await wire(), unique("tag")
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted"})
    for day in range(4, 8):
        await visit(charger, f"2024-03-0{day}", tag)
    await charger.begin(tag=tag)
    assert (await api.session(charger.id))["need"]["energy_kwh"] == 12
    for session in await api.sessions(charger=charger.id, active=False):
        await correct(api, session, 5)
    assert (await api.session(charger.id))["need"]["energy_kwh"] == 5
