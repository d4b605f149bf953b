"""Expected amounts are worked out by hand."""

import asyncio
import csv
import io

import pytest

from tests.harness import VERSIONS, iso, now, unique
from tests.wire import sample

TARIFF = {
    "currency": "EUR",
    "demand_charge_per_kw": 10,
    "rates": [{"from": "00:00", "to": "12:00", "price_per_kwh": 0.40}, {"price_per_kwh": 0.10}],
}


def at(clock, day="2024-03-05"):
    return f"{day}T{clock}:00Z"


async def cost_of(api, charger):
    return await api.ok("GET", f"/sessions/{(await api.sessions(charger=charger.id))[0]['id']}/cost")


async def visit(charger, day="2024-03-05", tag="TAG"):
    """1 kWh from 10:00, and then 11 kWh from 12:00 to 14:00."""
    transaction = await charger.begin(meter=1000, at=at("10:00", day), tag=tag)
    if charger.version == "ocpp1.6":
        await charger.meter(transaction, sample("2000"), at=at("12:00", day))
    else:
        await charger.event("Updated", transaction, 1, wh=2000, at=at("12:00", day))
    await charger.end(transaction, 13_000, at=at("14:00", day))


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_record_keeps_the_prices_that_were_in_force(api, wire, version):
    charger = await wire(version)
    await api.ok("PUT", f"/sites/{charger.site}/tariff", TARIFF)
    await api.ok(
        "PUT", f"/sites/{charger.site}/prices", content=f"start,end,price_per_kwh\n{at('13:00')},{at('14:00')},-0.02"
    )
    # It was offline when the tariff changed, and reports the visit afterwards.
    await api.ok("PUT", f"/sites/{charger.site}/tariff", {"currency": "EUR", "rates": [{"price_per_kwh": 9}]})
    await visit(charger)
    record = await cost_of(api, charger)
    lines = [(line["energy_kwh"], line["price_per_kwh"], line["cost"]) for line in record["lines"]]
    assert lines == [(1, 0.4, 0.4), (5.5, 0.1, 0.55), (5.5, -0.02, -0.11)]
    assert (record["energy_kwh"], record["cost"], record["currency"]) == (12, 0.84, "EUR")
    for part in ("tariff", "prices"):
        await api.ok("DELETE", f"/sites/{charger.site}/{part}")
    assert await cost_of(api, charger) == record


async def test_a_tariff_changed_during_a_session_applies_from_then(api, wire):
    charger = await wire()
    await api.ok("PUT", f"/sites/{charger.site}/tariff", {"rates": [{"price_per_kwh": 0.25}]})
    transaction = await charger.begin(at=iso(hours=-1))
    await charger.meter(transaction, sample("4000"), at=iso(now() - 5))
    await charger.meter(transaction, sample("4000"))
    await api.ok("PUT", f"/sites/{charger.site}/tariff", {"rates": [{"price_per_kwh": 2}]})
    await asyncio.sleep(1.1)
    await charger.meter(transaction, sample("4000"))
    await asyncio.sleep(1.1)
    await charger.end(transaction, 4500)
    assert (await cost_of(api, charger))["cost"] == 4 * 0.25 + 0.5 * 2


async def test_a_late_stop_corrects_the_record_and_no_price_is_no_cost(api, wire):
    charger = await wire()
    await visit(charger, "2024-03-04")
    assert (await cost_of(api, charger))["cost"] is None
    await api.ok("PUT", f"/sites/{charger.site}/tariff", TARIFF)
    transaction = await charger.begin(at=at("13:00"))
    await charger.status("Available", at=at("14:00"))
    assert (await cost_of(api, charger))["cost"] == 0
    await charger.end(transaction, 3000, at=at("14:00"))
    corrected, ended, *_ = await api.items("/events", charger=charger.id)
    assert [(each["kind"], each["data"]["cost"]) for each in (ended, corrected)] == [
        ("session.ended", 0),
        ("session.corrected", 0.3),
    ]


async def test_reports_give_each_periods_bill_and_saving(api, wire):
    site = await api.site(amps=40)
    await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    chargers = [await wire(site=site), await wire("ocpp2.0.1", site=site)]
    await visit(chargers[0], "2024-02-05")
    for charger in chargers:
        await visit(charger)
    await api.ok("PUT", f"/sites/{site}/tariff", TARIFF | {"demand_charge_per_kw": 99})
    wanted = {"to": "2024-04-01T00:00:00Z", "limit": 1}
    page = await api.ok("GET", f"/sites/{site}/reports", params=wanted)
    assert page["items"] == [
        {
            "start": "2024-03-01T00:00:00Z",
            "end": "2024-04-01T00:00:00Z",
            "is_over": True,
            "currency": "EUR",
            "sessions": 2,
            "unpriced_sessions": 0,
            "energy_kwh": 24,
            "other_load_kwh": 0,
            "peak_kw": 11,
            "peak_at": at("12:00"),
            "energy_cost": 2 * (0.4 + 1.1),
            "demand_cost": 110,
            "cost": 113,
            # Two cars of 22.08 kW, held to the supply, and full before noon.
            "uncontrolled_peak_kw": 27.6,
            "uncontrolled_cost": 285.6,
            "saving": 172.6,
            # No car left wanting, so a higher peak would have bought nothing.
            "sessions_left_wanting": 0,
            "unmet_kwh": 0,
            "higher_peak_kw": 11,
            "higher_peak_gives_kwh": 0,
            "higher_peak_costs": 0,
        }
    ]
    page = await api.ok("GET", f"/sites/{site}/reports", params=wanted | {"cursor": page["next"]})
    assert (page["items"][0]["uncontrolled_peak_kw"], page["items"][0]["cost"], page["next"]) == (22.08, 56.5, None)
    rows = list(csv.DictReader(io.StringIO((await api.get(f"/sites/{site}/reports.csv")).text)))
    assert len(rows) > 12
    assert [float(row["cost"]) for row in rows if row["sessions"] != "0"] == [113, 56.5]


async def test_sessions_are_filtered_and_exported_with_their_text_as_text(api, wire):
    charger = await wire(charger=unique("=cmd()"))
    await api.ok("PUT", "/tokens/@evil", {"status": "accepted", "group": charger.site})
    await visit(charger, "2024-03-04", tag="@EVIL")
    await visit(charger)
    for wanted in ({"id_tag": "@evil"}, {"group": charger.site}, {"to": at("00:00")}):
        assert [each["id_tag"] for each in await api.sessions(site=charger.site, **wanted)] == ["@EVIL"]
    assert len(await api.sessions(site=charger.site, by="end", **{"from": at("13:00")})) == 1
    response = await api.get("/sessions.csv", params={"site": charger.site, "limit": 1})
    rows = list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))
    assert [(row["charger"][:5], row["id_tag"], row["energy_kwh"]) for row in rows] == [
        ("'=cmd", "TAG", "12.0"),
        ("'=cmd", "'@EVIL", "12.0"),
    ]
