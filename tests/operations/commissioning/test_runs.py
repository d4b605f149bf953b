"""A test's life: what keeps it from starting, what cuts it short, and the site's limits all the while."""

import asyncio

import pytest

from simulator.station import Outlet, Quirks
from tests.harness import Operator, eventually, iso
from tests.operations.commissioning.bench import Bench, FastServer, said, side_by_side, verdicts


async def refusal(api, method, path, body=None):
    response = await api.request(method, path, json=body)
    return response.status_code, response.json()["detail"]


async def test_a_test_that_cannot_start_says_why_and_leaves_no_record(api, wire):
    charger = await wire(connectors=2)
    route = f"/chargers/{charger.id}/commission"
    assert (await api.post("/chargers/nobody/commission")).status_code == 404
    assert "there is no car on connector 1" in (await refusal(api, "POST", route))[1]
    assert (await refusal(api, "POST", route, {"connector": 3}))[0] == 422
    assert (await refusal(api, "POST", route, {"rest": True}))[0] == 422
    await charger.status("Preparing", connector=2)
    assert "the car on connector 2" in (await refusal(api, "POST", route))[1]
    await charger.start(tag="STRANGER")
    assert "not authorised" in (await refusal(api, "POST", route))[1]
    offline, unmanaged = await wire(connect=False), await wire(overrides={"managed": False})
    assert await refusal(api, "POST", f"/chargers/{offline.id}/commission") == (
        409,
        f"charger {offline.id!r} is offline",
    )
    assert "not managed" in (await refusal(api, "POST", f"/chargers/{unmanaged.id}/commission"))[1]
    for method, path in (("GET", route), ("DELETE", route), ("POST", f"{route}/apply")):
        assert (await refusal(api, method, path))[0] == 404


async def test_a_running_test_is_not_started_twice_or_applied_and_can_be_cancelled(api, fleet):
    charger = await fleet.car(await fleet.site(32))
    route, session = f"/chargers/{charger.id}/commission", (await api.session(charger.id))["id"]
    first, second = await asyncio.gather(api.post(route), api.post(route))
    assert sorted((first.status_code, second.status_code)) == [200, 409]
    assert (await refusal(api, "POST", f"{route}/apply"))[0] == 409

    def amps():
        return charger.station.drawn_amps(charger.station.outlet(1), fleet.now())

    await eventually(lambda: amps() == 13)
    await api.plan((await api.ok("GET", f"/chargers/{charger.id}"))["site"])
    assert "being tested" in (await api.get(f"/sessions/{session}/progress")).text
    run = await api.ok("DELETE", route)
    assert (run["status"], run["overrides"]) == ("done", {})
    assert "cancelled" in run["findings"][0]
    await eventually(lambda: amps() == 32)
    assert (await refusal(api, "DELETE", route))[0] == 409
    assert (await refusal(api, "POST", f"{route}/apply", {"only": ["managed"]}))[0] == 422


async def crowded(bench, quirks=None, amps=40, **more):
    """A neighbour that wants all that it can get, on a site that cannot carry two ratings."""
    site = await bench.site(amps, settle_seconds=10)
    neighbour = await bench.occupied(site)
    charger = await bench.occupied(site, quirks=quirks, **more)
    await eventually(lambda: bench.amps(neighbour) + bench.amps(charger) > amps - 6)
    return charger, neighbour


async def gives_way(bench, charger, neighbour):
    """Its rating is no longer held for it."""
    await bench.api.ok("PUT", f"/chargers/{charger.id}/connectors/1/limit", {"max_amps": 6})
    await eventually(lambda: bench.amps(neighbour) == 32)


async def test_a_charger_that_ignores_a_trial_and_goes_offline_keeps_its_rating_reserved(bench):
    charger, neighbour = await crowded(bench)
    await bench.start(charger)
    await eventually(lambda: bench.amps(charger) == 13 and bench.amps(neighbour) == 8)
    charger.station.quirks.disobeys = True
    charger.go_offline()
    run = await bench.finished(charger)
    assert "went offline" in run["findings"][0]
    await bench.api.plan(charger.site)
    await asyncio.sleep(2)
    assert (bench.amps(charger), bench.amps(neighbour)) == (32, 8)
    charger.station.quirks.disobeys = False
    charger.go_online()
    # The readings that it kept show the overdraw.
    await bench.api.alerted(charger.site, "overdraw")
    await eventually(lambda: charger.is_idle)
    await bench.api.ok("POST", f"/chargers/{charger.id}/trust")
    await gives_way(bench, charger, neighbour)


@pytest.mark.slow
async def test_no_trial_overloads_a_crowded_site(bench):
    real = {"reset_ends_sessions": True, "boot_seconds": 40}
    cases = {
        "ignores watts": (Quirks(ignored_units="W"), {}, {}),
        "keeps its limits, and ends the session": (Quirks(), real, {}),
        "forgets": (Quirks(forgets_profiles=True), {}, {"forgets_profiles": True}),
        "forgets, and ends the session": (Quirks(forgets_profiles=True), real, {"forgets_profiles": True}),
    }

    async def attempt(case):
        quirks, behaviour, offered = case
        charger, neighbour = await crowded(bench, quirks, behaviour=behaviour)
        car = charger.station.outlet(1).car
        await bench.start(charger, reset=True)
        while (run := await bench.latest(charger))["status"] == "running":
            assert bench.amps(charger) + bench.amps(neighbour) <= 40
            await asyncio.sleep(0.2)
        assert run["overrides"] == offered, run["findings"]
        assert verdicts(run, "reset") == ["problem" if offered else "good"], run["findings"]
        assert charger.station.outlet(1).car is car
        assert set(verdicts(run, "meter")) == {"good"}, run["findings"]
        assert not await bench.api.alerts(charger.site) - {"shortfall"}
        await gives_way(bench, charger, neighbour)
        return run

    await side_by_side(cases, attempt)


async def test_nothing_is_tried_that_the_site_could_not_carry(bench):
    async def attempt(obstacle):
        charger = await bench.occupied(await bench.site(25 if obstacle == "small" else 40))
        if obstacle == "curtailed":
            window = {"start": iso(bench.now(), hours=5), "end": iso(bench.now(), hours=6), "capacity_kw": 11}
            await bench.api.ok("PUT", f"/sites/{charger.site}/curtailments/evening", window)
        elif obstacle == "limited":
            await bench.api.ok("PUT", f"/chargers/{charger.id}/connectors/1/limit", {"max_amps": 10})
        await bench.api.plan(charger.site)
        run = await bench.commission(charger, reset=True)
        assert "Reset" not in {action for action, _ in charger.received}
        assert not await bench.api.alerts(charger.site) - {"shortfall"}
        return run

    runs = await side_by_side({name: name for name in ("small", "curtailed", "limited")}, attempt)
    assert "'supply' would be over its limit by 7 A" in said(runs["small"], "room")
    assert "kW from 20" in said(runs["curtailed"], "room")
    assert "an operator has limited" in said(runs["limited"], "room")
    for run in runs.values():
        assert (run["overrides"], verdicts(run, "amps"), verdicts(run, "phases")) == ({}, [], ["good"])


async def test_a_test_is_cut_short_when_its_car_leaves_or_its_room_goes(bench):
    async def attempt(event):
        charger = await bench.occupied()
        await bench.start(charger)
        await bench.doing(charger, "Trying")
        if event == "leaves":
            charger.unplug(1)
        elif event == "room":
            await bench.api.site(20, charger.site, settle_seconds=10)
        else:
            await bench.api.charger(charger.site, charger=charger.id, overrides={"rate_unit": "W"})
        run = await bench.finished(charger)
        if event != "leaves":
            await bench.api.ok("PUT", f"/sessions/{(await bench.api.session(charger.id))['id']}/charge-now")
            await eventually(lambda: bench.amps(charger) >= 20)
        return run

    runs = await side_by_side({name: name for name in ("leaves", "room", "edited")}, attempt)
    assert "the session ended" in runs["leaves"]["findings"][0]
    assert "no longer has room" in runs["room"]["findings"][0]
    assert "registration was changed" in runs["edited"]["findings"][0]
    assert [run["overrides"] for run in runs.values()] == [{}] * 3


@pytest.mark.slow
async def test_a_reset_is_left_out_where_the_chargers_other_connector_would_not_fit(bench):
    site = await bench.site(40, settle_seconds=10)
    charger = await bench.add(site, outlets=[Outlet(1), Outlet(2)], quirks=Quirks(forgets_profiles=True))
    await bench.arrive(charger, outlet=2)
    run = await bench.commission(charger, reset=True)
    assert (run["connector"], run["overrides"], verdicts(run, "amps")) == (2, {}, ["good"])
    assert "over its limit by 24 A" in said(run, "reset")
    assert "Reset" not in {action for action, _ in charger.received}


@pytest.mark.slow
async def test_a_session_that_a_default_of_zero_ends_is_found_where_it_started_under_more(bench):
    site = await bench.site(64, fallback_amps=6)
    cases = {"ends": Quirks(ends_under_zero_default=True), "lives": Quirks()}

    async def attempt(quirks):
        return await bench.commission(await bench.occupied(site, quirks=quirks))

    runs = await side_by_side(cases, attempt)
    assert [run["overrides"] for run in runs.values()] == [{"zero_default": False}, {}]


@pytest.mark.slow
async def test_a_test_goes_on_after_the_server_is_killed(tmp_path):
    server = FastServer(tmp_path, speed=3)
    try:
        async with Operator(server.ready()) as api:
            bench = Bench(api, server.now)
            charger, _ = await crowded(bench, Quirks(register_in_kwh=True))
            await bench.start(charger)
            await bench.doing(charger, "timed step")
            server.kill()
            server.start()
            await asyncio.to_thread(server.ready)
            run = await bench.finished(charger)
            await bench.close()
    finally:
        server.stop()
    assert (run["overrides"], verdicts(run, "run"), bench.overloads) == ({"energy_in_kwh": True}, [], [])
    assert [verdicts(run, topic) for topic in ("step", "zero")] == [["good"]] * 2
