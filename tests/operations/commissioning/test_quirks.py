"""Each override has a simulated charger that needs it, and is found. The expected values come from the quirks."""

import asyncio

import pytest

from app.records.chargers.capabilities import Overrides
from simulator.station import Car, Outlet, Quirks
from tests.fleet import profiles
from tests.harness import TAG, eventually
from tests.operations.commissioning.bench import said, side_by_side, took, verdicts

V16, V201, V21 = "ocpp1.6", "ocpp2.0.1", "ocpp2.1"

WITH_A_SESSION = {
    "ignores amps": (V16, Quirks(ignored_units="A"), {"rate_unit": "W"}),
    "claims too many periods": (V201, Quirks(max_periods=7, claimed_periods=48), {"max_periods": 7}),
    "ignores steps": (V16, Quirks(ignores_steps=True), {"max_periods": 1}),
    "masks low levels": (V201, Quirks(masks_below_level=2), {"stack_level": 2}),
    "refuses Absolute": (V16, Quirks(refuses_absolute=True), {"relative": True}),
    "refuses TxProfile": (V201, Quirks(refuses_session_profiles=True), {"default_profile_only": True}),
    "ignores TxProfile": (V16, Quirks(ignores_session_profiles=True), {"default_profile_only": True}),
    "cannot pause": (V21, Quirks(cannot_pause=True), {"can_pause": False}),
    "forgets": (V16, Quirks(forgets_profiles=True), {"forgets_profiles": True}),
    "disobeys": (V201, Quirks(disobeys=True), {"managed": False}),
    "local time": (V16, Quirks(naive_zone="Asia/Tokyo"), {"timezone": "Etc/GMT-9"}),
    "kWh as Wh": (V201, Quirks(register_in_kwh=True), {"energy_in_kwh": True}),
    "2.0.1 inside 2.1": (V201, Quirks(offers=(V21,)), {"protocol": V201}),
}
WITH_NO_SESSION = {
    "1.6 inside 2.0.1": (V16, Quirks(offers=(V201,)), {"protocol": V16}),
    "ends under zero, 1.6": (V16, Quirks(ends_under_zero_default=True), {"zero_default": False}),
    "ends under zero, 2.0.1": (V201, Quirks(ends_under_zero_default=True), {"zero_default": False}),
    "upset by set-up, 1.6": (V16, Quirks(upset_by_setup=True), {"skip_setup": True}),
    "upset by set-up, 2.0.1": (V201, Quirks(upset_by_setup=True), {"skip_setup": True}),
}


def offered(runs):
    return {name: run["overrides"] for name, run in runs.items()}


def expected(cases):
    return {name: case[-1] for name, case in cases.items()}


def test_every_override_has_a_charger_that_needs_it():
    needed = {name for each in expected(WITH_A_SESSION | WITH_NO_SESSION).values() for name in each}
    assert needed == set(Overrides.model_fields)


async def test_a_good_charger_is_offered_nothing_and_left_as_it_was(bench):
    api = bench.api

    async def record(charger):
        session, plan = await api.session(charger.id), await api.plan(charger.site)
        stored = await api.ok("GET", f"/chargers/{charger.id}")
        connectors = [
            {name: value for name, value in each.items() if name != "status"} for each in stored["connectors"]
        ]
        kept = {name: stored[name] for name in ("overrides", "reported", "in_use", "deviations", "booted_at")}
        (car,) = plan["cars"]
        return kept, connectors, session["id"], car["standing"], car["need"], car["shortfall_kwh"]

    async def attempt(version):
        charger = await bench.occupied(version=version)
        await eventually(lambda: bench.amps(charger))
        before, amps = await record(charger), bench.amps(charger)
        run = await bench.commission(charger)
        assert await record(charger) == before
        await eventually(lambda: bench.amps(charger) == amps)
        assert {(each.unit, each.stack_level) for each in charger.station.profiles} == {("A", 0)}
        schedules = [each["chargingSchedule"] for each in profiles(charger)]
        assert max(len((each if version == V16 else each[0])["chargingSchedulePeriod"]) for each in schedules) == 24
        assert not await api.alerts(charger.site)
        assert not await api.items("/events", site=charger.site, kind="alert.overdraw")
        assert not {"Reset", "ChangeConfiguration", "SetVariables"} & {action for action, _ in charger.received}
        return run

    for run in (await side_by_side({version: version for version in (V16, V201, V21)}, attempt)).values():
        assert run["overrides"] == {}
        assert "problem" not in {check["verdict"] for check in run["checks"]}
        for topic in ("amps", "watts", "step", "zero", "default", "setup", "phases", "clock", "meter"):
            assert set(verdicts(run, topic)) == {"good"}, topic
        assert verdicts(run, "reset") == ["unknown"]


@pytest.mark.slow
@pytest.mark.alone
async def test_each_quirk_is_found_and_its_override_mends_it(bench):
    async def overrides_of(charger):
        return Overrides(**(await bench.api.ok("GET", f"/chargers/{charger.id}"))["overrides"])

    async def attempt(case):
        async def is_back():
            """One that is given another version has to connect again, and may not have been told so yet."""
            return (await bench.api.ok("GET", f"/chargers/{charger.id}"))["online"] and charger.is_idle

        version, quirks, _ = case
        site = await bench.site(64, settle_seconds=10)
        charger = await bench.add(site, version, quirks=quirks, wait=False)
        await eventually(lambda: charger.is_idle and len(charger.received) > 1)
        await bench.arrive(charger)
        run = await bench.commission(charger, reset=quirks.forgets_profiles)
        assert await overrides_of(charger) == Overrides()
        await bench.api.ok("POST", f"/chargers/{charger.id}/commission/apply")
        assert await overrides_of(charger) == Overrides(**run["overrides"])
        if run["overrides"].get("managed", True):
            await eventually(is_back)
            run["again"] = await bench.commission(charger)
        return run

    runs = await side_by_side(WITH_A_SESSION, attempt)
    assert offered(runs) == expected(WITH_A_SESSION)
    again = {name: run["again"] for name, run in runs.items() if "again" in run}
    assert {name: run["findings"] for name, run in again.items() if run["overrides"]} == {}


async def test_a_fault_that_leaves_no_session_to_test_with_is_found_all_the_same(bench):
    async def attempt(case):
        version, quirks, _ = case
        charger = await bench.add(await bench.site(64), version, quirks=quirks, wait=False)
        await eventually(lambda: len(charger.received) >= (8 if quirks.upset_by_setup else 2))
        charger.plug_in(1, Car(50), TAG)

        async def started():
            return (await bench.api.post(f"/chargers/{charger.id}/commission")).is_success

        await asyncio.sleep(1)
        await eventually(started)
        run = await bench.finished(charger)
        await bench.api.ok("POST", f"/chargers/{charger.id}/commission/apply")
        if quirks.ends_under_zero_default:
            await eventually(lambda: charger.station.limit_amps(charger.station.outlet(1), bench.now()))
            await bench.api.command(charger.id, "start", id_tag=TAG)
        await eventually(lambda: bench.amps(charger) and charger.is_idle)
        assert await bench.api.session(charger.id)
        return run

    assert offered(await side_by_side(WITH_NO_SESSION, attempt)) == expected(WITH_NO_SESSION)


@pytest.mark.slow
@pytest.mark.alone
async def test_quirks_that_come_together_are_all_found(bench):
    cases = {
        "refusals": (
            Quirks(refuses_absolute=True, refuses_session_profiles=True, cannot_pause=True),
            {"default_profile_only": True, "can_pause": False},
        ),
        "ignored": (Quirks(ignored_units="A", masks_below_level=1), {"rate_unit": "W", "stack_level": 1}),
        "one of each": (
            Quirks(refuses_absolute=True, ignored_units="A", register_in_kwh=True),
            {"relative": True, "rate_unit": "W", "energy_in_kwh": True},
        ),
        "a bare register in kWh": (Quirks(energy_only=True, register_in_kwh=True), {"energy_in_kwh": True}),
        "a bare register, and no pause": (Quirks(energy_only=True, cannot_pause=True), {"can_pause": False}),
        "a bare register, and no amps": (Quirks(energy_only=True, ignored_units="A"), {"rate_unit": "W"}),
    }

    async def attempt(case):
        return await bench.commission(await bench.occupied(quirks=case[0], wait=not case[0].refuses_absolute))

    assert offered(await side_by_side(cases, attempt)) == expected(cases)


@pytest.mark.slow
@pytest.mark.alone
async def test_a_good_charger_that_is_hard_to_read_is_offered_nothing(bench):
    unasked = {"takes_triggers": False, "sample_seconds": 60}
    one_phase = {"outlets": [Outlet(1, 16, (0,))], "connectors": [{"phases": 1, "max_amps": 16}]}
    direct_current = {"outlets": [Outlet(1, 50 / 0.69)], "connectors": [{"kind": "dc", "max_amps": None, "max_kw": 40}]}
    cases = {
        "once a minute": {"behaviour": unasked},
        "every ten seconds": {"behaviour": unasked | {"sample_seconds": 10}},
        "only its register": {"quirks": Quirks(energy_only=True)},
        "only its register, once a minute": {"quirks": Quirks(energy_only=True), "behaviour": unasked},
        "only its register, and a car on one phase": {"quirks": Quirks(energy_only=True), "car": Car(500, phases=1)},
        "a car on one phase": {"car": Car(500, phases=1), "connectors": [{"rotation": "STR"}]},
        "a car that takes 10 A": {"car": Car(500, max_amps=10)},
        "slow": {"quirks": Quirks(delay_seconds=30)},
        "only watts": {"quirks": Quirks(rate_units="W")},
        "ignores watts": {"quirks": Quirks(ignored_units="W")},
        "16 A on one phase": one_phase,
        "DC": direct_current,
    }
    unclear = {
        "steps of 100 Wh": {"quirks": Quirks(energy_only=True, register_step_wh=100)},
        "a full car": {"car": Car(0)},
        "a car that takes 6 A": {"car": Car(500, max_amps=6)},
        "no readings": {"behaviour": unasked | {"sample_seconds": 1e9}},
    }

    async def attempt(case):
        charger = await bench.occupied(**case)
        run = await bench.commission(charger)
        return run | {"alerts": await bench.api.alerts(charger.site)}

    runs = await side_by_side(cases | unclear, attempt)
    assert {name: run["overrides"] for name, run in runs.items() if run["overrides"]} == {}
    for name in cases:
        topic = "watts" if name in ("only watts", "DC") else "amps"
        assert [verdicts(runs[name], each) for each in (topic, "zero")] == [["good"]] * 2, name
        assert runs[name]["alerts"] <= ({"shortfall"} if "one phase" in name else set()), name
    for name in ("a full car", "a car that takes 6 A", "no readings"):
        assert "Could not tell" in said(runs[name], "amps"), name
    assert verdicts(runs["slow"], "speed") == ["problem"]
    assert "the site's L2" in said(runs["a car on one phase"], "phases")
    assert took(runs["every ten seconds"]) < took(runs["once a minute"])
