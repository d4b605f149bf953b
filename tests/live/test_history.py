"""What a live site does with its own past sessions."""

from datetime import datetime

from pytest import approx

from tests.api.test_resources import refused
from tests.harness import TAG, eventually, iso, now, unique
from tests.records.tariffs.test_urdb import ITEM


async def past(charger, days, *, tag=TAG, starts_in=0.0, hours=6, wh=12_000, connector=1):
    for day in days:
        start = now() - day * 86_400 + starts_in * 3600
        await charger.stop(await charger.start(connector, at=iso(start), tag=tag), wh, at=iso(start, hours=hours))


def hours_until(text):
    return round((datetime.fromisoformat(text).timestamp() - now()) / 3600, 1)


async def test_a_learned_need_ranks_between_the_tokens_default_and_the_sites(api, wire):
    charger, tag = await wire(), unique("tag")
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted"})
    await past(charger, range(4, 0, -1), tag=tag)
    await charger.start(tag=tag)
    (car,) = (await api.plan(charger.site))["cars"]
    need = car["need"]
    assert (need["energy_kwh"], need["energy_source"], hours_until(need["departure"])) == (12, "learned", 6)
    assert (car["planned_kwh"], car["shortfall_kwh"]) == (approx(12, abs=0.1), 0)
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted", "default_need": {"energy_kwh": 5}})
    need = (await api.session(charger.id))["need"]
    assert (need["energy_source"], need["departure_source"]) == ("token", "learned")


async def test_a_drivers_estimate_is_corrected_by_their_record_and_an_operators_need_is_not(api, wire):
    charger = await wire()
    for day in range(4, 0, -1):
        transaction = await charger.start(at=iso(hours=-24 * day))
        await api.ok("PUT", f"/sessions/{transaction}/need", {"energy_kwh": 20, "estimate": True})
        await charger.stop(transaction, 10_000, at=iso(hours=5 - 24 * day))
    path = f"/sessions/{await charger.start()}/need"
    for estimate, expected in ((True, (15, "driver")), (False, (30, "api"))):
        need = await api.ok("PUT", path, {"energy_kwh": 30, "estimate": estimate})
        assert (need["energy_kwh"], need["energy_source"]) == expected


async def test_lookahead_charges_before_the_cars_that_come_every_day(api, wire):
    site = await api.site(amps=64)
    await api.ok(
        "PUT",
        f"/sites/{site}/tariff",
        {"billing_period": "day", "demand_charge_per_kw": 50, "rates": [{"price_per_kwh": 0.2}]},
    )
    await api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(hours=2), "end": iso(hours=5), "price_per_kwh": 0.1}])
    charger = await wire(site=site, connectors=2)
    await past(charger, range(8, 0, -1), starts_in=1.75, hours=3, wh=60_000, connector=2)
    await charger.start()
    await api.need(charger.id, 10, 4)

    async def kwh_in_two_hours(strategy):
        await api.site(64, site, strategy=strategy)
        plan = await api.plan(site)
        assert (plan["strategy"], plan["shortfall_kwh"]) == (strategy, 0)
        slots = [slot for slot in plan["slots"] if hours_until(slot["end"]) <= 2]
        return sum(
            slot["power_kw"]
            * (datetime.fromisoformat(slot["end"]) - datetime.fromisoformat(slot["start"])).seconds
            / 3600
            for slot in slots
        )

    assert await kwh_in_two_hours("otcsa") < 3
    assert await kwh_in_two_hours("lookahead") > 9


async def test_a_worker_replays_the_sites_own_history(api, wire):
    charger = await wire()
    path = f"/sites/{charger.site}/replays"

    async def finished(body):
        created = await api.post(path, json=body)
        assert created.status_code == 202

        async def over():
            job = await api.ok("GET", f"{path}/{created.json()['id']}")
            return job["status"] in ("done", "failed") and job

        return await eventually(over, 90)

    failed = await finished(None)
    assert "no finished sessions" in failed["error"]
    refused(await api.get(f"{path}/{failed['id']}/report"), 409, "failed")
    refused(await api.post(path, json={"strategies": ["magic"]}), 422, "strategies")

    stored = await api.ok("PUT", f"/sites/{charger.site}/tariff", {"items": [ITEM]})
    assert (len(stored["demand_charges"]), "fixed charge" in str(stored["not_modelled"])) == (3, True)
    await past(charger, range(3, 0, -1))
    job = await finished({"strategies": ["otcsa", "asap"]})
    assert [(name, each["delivered_kwh"]) for name, each in job["results"].items()] == [("otcsa", 36), ("asap", 36)]
    assert job["results"]["otcsa"]["cost"] < job["results"]["asap"]["cost"]
    assert "fixed charge" in (await api.get(f"{path}/{job['id']}/report")).text
    await api.ok("DELETE", f"{path}/{job['id']}")
    assert [each["id"] for each in (await api.ok("GET", path))["items"]] == [failed["id"]]
