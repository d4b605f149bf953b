"""Generation, discharge and the front, through the live server."""

import asyncio
import json
import time

import pytest
from pytest import approx

from simulator.station import Car
from tests.fleet import Fleet, held_kwh, profiles
from tests.harness import TAG, Operator, Server, data_file, eventually, iso, now
from tests.wire import sample

NET_METERING = {"rates": [{"price_per_kwh": 0.1}], "export_price_factor": 1}
BOTH_WAYS = [{"max_discharge_kw": 11.04}]
OPTED_IN = {"battery_kwh": 38, "soc_percent": 80, "min_soc_percent": 60, "discharge": True}
SPEED = 240


def setpoints(charger):
    schedules = [body["chargingSchedule"] for body in profiles(charger)]
    schedules = [each[0] if isinstance(each, list) else each for each in schedules]
    return [
        [period["setpoint"] for period in each["chargingSchedulePeriod"] if "setpoint" in period] for each in schedules
    ]


async def dear_site(fleet, export_limit_kw=20, start=1, **more):
    site = await fleet.site(64, export_limit_kw=export_limit_kw, **more)
    fleet.supply(site).export_kw = export_limit_kw or 0
    await fleet.api.ok("PUT", f"/sites/{site}/tariff", NET_METERING)
    dear = {"start": iso(fleet.now(), hours=start), "end": iso(fleet.now(), hours=start + 1), "price_per_kwh": 0.6}
    await fleet.api.ok("PUT", f"/sites/{site}/prices", [dear])
    return site


async def bidirectional(fleet, site, version="ocpp2.1", need=OPTED_IN, hours=5, **more):
    charger = await fleet.add(site, version, **({"connectors": BOTH_WAYS} | more))
    charger.plug_in(1, Car(8, spare_kwh=32), TAG)
    session = await fleet.api.session(charger.id)
    await fleet.api.ok("PUT", f"/sessions/{session['id']}/need", need | {"departure": iso(fleet.now(), hours=hours)})
    return charger


@pytest.mark.slow
@pytest.mark.alone
async def test_a_car_discharges_when_dear_recharges_when_cheap_and_leaves_full(tmp_path):
    origin = time.time()
    server = Server(tmp_path, clock=json.dumps({"speed": SPEED, "wall_origin": origin, "origin": origin}))
    try:
        async with Operator(server.ready()) as api:
            fleet = Fleet(api, now=lambda: origin + (time.time() - origin) * SPEED)
            site = await dear_site(fleet, start=0.6)
            leaves, dear_until = fleet.now() + 3.2 * 3600, fleet.now() + 1.6 * 3600
            giver, older = await asyncio.gather(
                *(bidirectional(fleet, site, each, hours=3) for each in ("ocpp2.1", "ocpp1.6"))
            )
            outlet = giver.station.outlet(1)
            await eventually(lambda: outlet.export_register_wh > 1000)
            session = (await api.session(giver.id))["id"]
            assert (await api.ok("GET", f"/sessions/{session}/progress"))["why"].startswith("Giving back 11.0 kW")
            await eventually(lambda: fleet.now() > dear_until + 60)
            given_wh = outlet.export_register_wh
            await eventually(lambda: fleet.now() > leaves)

            assert outlet.export_register_wh == given_wh == approx(11_000, rel=0.1)
            assert [each.station.outlet(1).car.charged_kwh for each in (giver, older)] == approx([8, 8], abs=0.04)
            assert outlet.car.lowest_kwh >= -8
            assert not any(setpoints(older))
            assert not fleet.overloads
            giver.unplug(1)
            (record,) = await eventually(lambda: api.sessions(charger=giver.id, active=False))
            assert record["exported_kwh"] == approx(given_wh / 1000, abs=0.01)
            assert record["cost"] == approx(0.1 * record["energy_kwh"] - 0.6 * record["exported_kwh"], abs=0.2)
            await fleet.close()
    finally:
        server.stop()
    assert "Traceback" not in server.output


@pytest.mark.parametrize(
    ("export_limit_kw", "differs"),
    [
        (None, {}),
        (20, {"version": "ocpp2.0.1"}),
        (20, {"need": OPTED_IN | {"discharge": False}}),
        (20, {"connectors": 1}),
        (20, {"overrides": {"max_periods": 4}}),
    ],
    ids=str,
)
async def test_discharge_takes_the_site_the_charger_and_the_driver(fleet, export_limit_kw, differs):
    site = await dear_site(fleet, export_limit_kw)
    charger = await bidirectional(fleet, site, **differs)
    (car,) = (await fleet.api.plan(site))["cars"]
    assert (car["discharge_kwh"], car["planned_kwh"] + car["delivered_kwh"]) == (0, approx(8, abs=0.01))
    await eventually(lambda: held_kwh(charger.station, 5) > 7.9)
    assert not any(setpoints(charger))


async def test_export_is_bounded_beside_an_offline_charger_and_generation(api, fleet):
    site = await dear_site(fleet, 15.5)
    first = await bidirectional(fleet, site)
    # At some times of day its last minutes are an amp lower, so that whole amps of recharge still meet the need.
    await eventually(lambda: setpoints(first) and setpoints(first)[-1][:1] == [-11040])
    first.go_offline()
    await api.alerted(site, "offline")
    second = await bidirectional(fleet, site)
    await eventually(lambda: setpoints(second) and setpoints(second)[-1][:1] == [-4140])

    def most_amps_together():
        stations, minutes = [first.station, second.station], [now() + 60 * each for each in range(300)]
        return max(sum(each.discharge_amps(each.outlet(1), at) for each in stations) for at in minutes)

    assert most_amps_together() == 22
    await api.ok("PUT", f"/sites/{site}/generators/mill", {"kind": "wind", "rated_kw": 6})
    await eventually(lambda: setpoints(second)[-1] == [])
    await api.alerted(site, "overload_risk")
    first.go_online()
    await eventually(lambda: most_amps_together() == 13)


async def test_a_charger_that_gives_more_than_it_was_asked_is_no_longer_trusted(api, wire):
    charger = await wire("ocpp2.1", site=await api.site(export_limit_kw=20), connectors=BOTH_WAYS)
    transaction = await charger.begin()
    values = [{"timestamp": iso(), "sampledValue": [sample(5000, "Power.Active.Export")]}]
    await charger.event("Updated", transaction, 1, meterValue=values)
    await api.alerted(charger.site, "overdraw")


async def test_opting_in_names_what_is_missing(api, wire):
    charger = await wire("ocpp2.1")
    await charger.begin()
    path, whole = f"/sessions/{(await api.session(charger.id))['id']}/need", OPTED_IN | {"departure": iso(hours=3)}
    for missing in ("soc_percent", "departure"):
        refusal = await api.put(path, json={name: value for name, value in whole.items() if name != missing})
        assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, missing)


@pytest.mark.parametrize(
    ("kind", "title", "value", "power_kw"),
    [
        ("solar", "power_kw", 12, 12),
        ("solar", "GHI (W/m²)", 600, 12),
        ("wind", "wind speed (km/h)", 30.24, 12),
        ("wind", "per_kw", 0.6, 12),
    ],
)
async def test_a_car_waits_for_the_sites_own_power_which_is_no_capacity(api, fleet, kind, title, value, power_kw):
    site = await fleet.site(16)
    await api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.3}], "export_price_per_kwh": 0.05})
    await api.ok("PUT", f"/sites/{site}/generators/own", {"kind": kind, "rated_kw": 20})
    table = f"start,end,{title}\n{iso(hours=2)},{iso(hours=4)},{value}\n"
    assert (await api.ok("PUT", f"/sites/{site}/generators/own/forecast", content=table))["highest"] == approx(power_kw)
    charger = await fleet.car(site, 20, 6)
    await eventually(lambda: held_kwh(charger.station, 1.99) == 0 and held_kwh(charger.station, 4) > 19.8)
    assert (await api.plan(site))["cost"] == approx(1, abs=0.02)


async def test_the_renewables_ninja_file_uploads_as_it_is(api):
    site = await api.site(timezone="Europe/Amsterdam")
    await api.ok("PUT", f"/sites/{site}/generators/roof", {"kind": "solar", "rated_kw": 50})
    read = await api.ok(
        "PUT", f"/sites/{site}/generators/roof/forecast", content=data_file("solar/pv_netherlands.csv").read_bytes()
    )
    assert (read["count"], read["start"]) == (8760, "2019-01-01T00:00:00Z")
    assert 35 < read["highest"] < 50


async def test_an_operator_picks_a_point_of_the_front(api, fleet):
    site = await fleet.site(32, strategy="pareto", pareto={"seconds": 0.3})
    await api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.3}]})
    await api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(hours=3), "end": iso(hours=5), "price_per_kwh": 0.1}])
    assert (await api.get(f"/sites/{site}/front")).status_code == 404
    charger = await fleet.car(site, 40, 5)
    await api.plan(site)
    front = await api.ok("GET", f"/sites/{site}/front")
    assert front["objectives"] == ["charging_cost", "load_fluctuation"]
    assert 0 < front["chosen"] < len(front["points"]) - 1
    await api.ok("PUT", f"/sites/{site}/front/choice", {"point": 0, "plan": front["plan"]})
    await eventually(lambda: held_kwh(charger.station, 2.99) < 0.5 and held_kwh(charger.station, 5) > 39.5)
    await api.ok("PUT", f"/sites/{site}/front/choice", {"weights": {"load_fluctuation": 1}})
    await eventually(lambda: held_kwh(charger.station, 3) == approx(24, abs=2))
    for body in ({"point": 999}, {"weights": {"network_impact": 1}}, {}):
        assert (await api.put(f"/sites/{site}/front/choice", json=body)).status_code == 422
