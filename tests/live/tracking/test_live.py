import asyncio
import json

import pytest
from pytest import approx
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.fleet import Fleet, limit, profiles
from tests.harness import KEY, KW_PER_AMP, Operator, Server, eventually


def total_kw(fleet, hours=0.0):
    return sum(limit(charger, hours) for charger in fleet.chargers) * KW_PER_AMP


async def depot(fleet, amps=96, cars=3, **tracking):
    site = await fleet.site(amps, strategy="tracking", tracking={"lock_seconds": 1} | tracking)
    for energy_kwh in (40, 20, 20, 20)[:cars]:
        await fleet.car(site, energy_kwh, hours=4)
    return site


async def follows(fleet, site, power_kw, **more):
    await fleet.api.ok("PUT", f"/sites/{site}/setpoint", {"power_kw": power_kw, **more})
    await eventually(lambda: total_kw(fleet) == approx(power_kw, abs=KW_PER_AMP / 2))


async def have_accepted(api, site, amps):
    await api.plan(site)
    return [each["limit_amps"] for each in (await api.ok("GET", f"/sites/{site}/status"))["connectors"]] == amps


async def test_chargers_follow_a_rising_and_a_falling_setpoint_and_then_the_plan(api, fleet):
    site = await depot(fleet, fallback_strategy="asap")
    for power_kw in (0, 10, 25, 60, 35, 5, 0):
        await follows(fleet, site, power_kw)
    await follows(fleet, site, 36)

    async def is_at_rest():
        """No car is locked between two steps either, so the quiet has to outlast several locks."""
        before = [len(profiles(each)) for each in fleet.chargers]
        await asyncio.sleep(3)
        is_free = (await api.ok("GET", f"/sites/{site}/flexibility"))["min_kw"] == 0
        return is_free and before == [len(profiles(each)) for each in fleet.chargers]

    await eventually(is_at_rest)
    assert [limit(each) for each in fleet.chargers] == approx([26, 13, 13], abs=5)
    sent = [len(profiles(each)) for each in fleet.chargers]
    await follows(fleet, site, 36.1)
    seen = await api.ok("GET", f"/sites/{site}/flexibility")
    assert (seen["min_kw"], seen["max_kw"], seen["setpoint_kw"]) == (0, approx(96 * KW_PER_AMP), 36.1)
    assert [len(profiles(each)) for each in fleet.chargers] == sent

    await follows(fleet, site, 5, valid_seconds=4)
    await eventually(lambda: total_kw(fleet) == approx(96 * KW_PER_AMP) and total_kw(fleet, 3) == 0)
    assert (await api.plan(site))["strategy"] == "asap"


async def test_circuits_hold_and_a_cut_overrides_a_lock(api, fleet):
    # With every car locked after it, one step has to reach the setpoint from whatever the plan was.
    site = await fleet.site(96, strategy="tracking", tracking={"lock_seconds": 600, "c0": 1000})
    await api.ok("PUT", f"/sites/{site}/circuits/shed", {"max_amps": 16})
    shed = [await fleet.car(site, circuit="shed") for _ in range(2)]
    fleet.fuse("shed", 16).stations += [each.station for each in shed]
    outside = await fleet.car(site)
    await api.plan(site)
    await eventually(lambda: sum(map(limit, shed)) <= 16 and limit(outside))
    assert (await api.ok("GET", f"/sites/{site}/flexibility"))["max_kw"] == approx(48 * KW_PER_AMP)
    await follows(fleet, site, 28)
    locked = [limit(each) for each in fleet.chargers]
    await api.ok("PUT", f"/sites/{site}/setpoint", {"power_kw": 0})
    assert (await api.ok("GET", f"/sites/{site}/flexibility"))["min_kw"] >= locked[2] * KW_PER_AMP - 0.01 > 10
    await api.site(10, site, strategy="tracking", tracking={"lock_seconds": 600})
    await eventually(lambda: total_kw(fleet) <= 10 * KW_PER_AMP)


async def test_a_stream_of_setpoints_ends_on_the_newest(api, fleet, server):
    site = await depot(fleet)
    url = f"ws://127.0.0.1:{server.port}/api/v1/sites/{site}/setpoint"
    keys = {"": "401", await api.key("viewer"): "403", await api.key("admin", sites=[await api.site()]): "403"}
    for key, status in keys.items():
        with pytest.raises(InvalidStatus, match=status):
            await connect(url, additional_headers={"Authorization": f"Bearer {key}"}, proxy=None)
    async with connect(url, additional_headers={"Authorization": f"Bearer {KEY}"}, proxy=None) as stream:
        assert json.loads(await stream.recv())["max_kw"] == approx(96 * KW_PER_AMP)
        await stream.send('{"power_kw": -1}')
        while "error" not in (reply := json.loads(await stream.recv())):
            pass
        assert reply["error"].startswith("power_kw")
        for power_kw in (*range(60, 30, -1), 17):
            await stream.send(json.dumps({"power_kw": power_kw}))
    await eventually(lambda: total_kw(fleet) == approx(17, abs=KW_PER_AMP / 2))


async def test_the_built_in_controller_takes_the_surplus_that_the_meters_show(api, fleet):
    site = await depot(fleet, controller="surplus")
    await follows(fleet, site, 0)
    await api.ok("DELETE", f"/sites/{site}/setpoint")

    async def reaches(power_kw, solar_kw, building_kw):
        await api.ok(
            "PUT", f"/sites/{site}/solar", {"power_kw": solar_kw, "grid_kw": building_kw + total_kw(fleet) - solar_kw}
        )
        await asyncio.sleep(0.5)
        return total_kw(fleet) == approx(power_kw, abs=KW_PER_AMP)

    await eventually(lambda: reaches(30, solar_kw=40, building_kw=10))
    await eventually(lambda: reaches(9, solar_kw=19, building_kw=10))
    assert (await api.ok("GET", f"/sites/{site}/flexibility"))["source"] == "controller"


@pytest.mark.parametrize("exceeds", [False, True])
async def test_solar_exceeds_the_connection_only_if_allowed_and_falls_back_by_itself(api, fleet, exceeds):
    site = await depot(fleet, amps=32, controller="connection", exceed_on_solar=exceeds)
    fuse = fleet.fuses.pop() if exceeds else fleet.supply(site)
    await api.ok("PUT", f"/sites/{site}/solar", {"power_kw": 23})
    await eventually(lambda: total_kw(fleet) == approx(22.08 + 0.9 * 23 * exceeds, abs=KW_PER_AMP))
    # With no further word from the server, the chargers are back under the fuse within a minute.
    assert list(fuse.overloads(fleet.now() + 61)) == []
    await api.ok("PUT", f"/sites/{site}/solar", {"power_kw": 0})
    await eventually(lambda: list(fuse.overloads(fleet.now())) == [])


@pytest.mark.slow
async def test_the_setpoint_and_the_locks_survive_a_restart(tmp_path):
    server = Server(tmp_path)
    try:
        async with Operator(server.ready()) as api:
            site = await depot(fleet := Fleet(api), cars=2, lock_seconds=600, fallback_strategy="asap", c0=1000)
            # Only a car whose limit changes is locked. From these, both must change to meet the setpoint.
            await eventually(lambda: have_accepted(api, site, [32, 32]))
            await follows(fleet, site, 15, valid_seconds=900)
            before, sent = await api.ok("GET", f"/sites/{site}/flexibility"), len(profiles(fleet.chargers[0]))
            held = [limit(each) for each in fleet.chargers]
            server.kill()
            server.start()
            await asyncio.to_thread(server.ready)
            await eventually(
                lambda: len(profiles(fleet.chargers[0])) > sent and all(each.is_idle for each in fleet.chargers)
            )
            assert await api.ok("GET", f"/sites/{site}/flexibility") == before
            assert before["min_kw"] == before["max_kw"]
            assert [limit(each) for each in fleet.chargers] == held
            await fleet.close()
    finally:
        server.stop()
