"""What a charger is sent when it connects, and the form that its profiles take."""

from datetime import datetime

import pytest

from simulator.station import Outlet, Quirks
from tests.fleet import held_kwh, limit, profiles
from tests.harness import TAG, VERSIONS, eventually, iso, now


def configuration(**keys):
    return {"configurationKey": [{"key": key, "readonly": False, "value": value} for key, value in keys.items()]}


def schedule(profile):
    return (
        profile["chargingSchedule"][0] if isinstance(profile["chargingSchedule"], list) else profile["chargingSchedule"]
    )


async def reported(api, charger, expected):
    async def matches():
        return (await api.ok("GET", f"/chargers/{charger.id}"))["reported"] == expected

    return await eventually(matches)


@pytest.mark.parametrize("version", VERSIONS)
async def test_foreign_defaults_are_cleared_once_then_ours_go_before_any_question(wire, version):
    charger = await wire(version, connectors=2)
    assert [action for action, _ in charger.received[:3]] == ["ClearChargingProfile", *["SetChargingProfile"] * 2]
    defaults = profiles(charger, "TxDefaultProfile")
    assert [schedule(each)["chargingSchedulePeriod"][0]["limit"] for each in defaults] == [0, 0]
    assert len({each.get("id", each.get("chargingProfileId")) for each in defaults}) == 2
    await charger.close()
    await charger.open()
    await charger.boot()
    assert len(profiles(charger, "TxDefaultProfile")) == 4
    assert len(charger.requests("ClearChargingProfile")) == 1


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_profile_is_backdated_at_level_zero_in_whole_amps_and_ends_on_zero(api, wire, version):
    charger = await wire(version)
    token = {"idToken": TAG, "type": "ISO14443"}
    if version == "ocpp1.6":
        transaction = await charger.start()
    else:
        await charger.event("Started", transaction := "tx-a", 0, evse={"id": 1}, idToken=token)
    profile = await charger.profile()
    periods = schedule(profile)["chargingSchedulePeriod"]
    assert (profile["transactionId"], profile["stackLevel"], profile["chargingProfileKind"]) == (
        transaction,
        0,
        "Absolute",
    )
    assert not {"validFrom", "validTo", "duration"} & {*profile, *schedule(profile)}
    assert datetime.fromisoformat(schedule(profile)["startSchedule"]).timestamp() <= now() - 60
    assert (periods[0]["startPeriod"], periods[-1]["limit"]) == (0, 0)
    assert all(type(period["limit"]) is int for period in periods)


async def test_untidy_capabilities_are_understood(api, wire):
    keys = configuration(chargingscheduleallowedchargingrateunit=' "W" ', ChargingScheduleMaxPeriods=" 5")
    keys["configurationKey"] += [{"key": "ChargeProfileMaxStackLevel", "readonly": True, "value": 3}, {"key": "Empty"}]
    charger = await wire(
        answers={"GetConfiguration": lambda request: "OccurenceConstraintViolation" if request else keys}
    )
    assert await reported(api, charger, {"rate_units": ["W"], "max_periods": 5, "max_stack_level": 3})
    await charger.start()
    profile = await charger.profile()
    assert (profile["stackLevel"], schedule(profile)["chargingRateUnit"]) == (0, "W")
    assert schedule(profile)["chargingSchedulePeriod"][0]["limit"] == 32 * 230 * 3


async def test_capabilities_arrive_in_a_report_too(api, wire):
    charger = await wire("ocpp2.0.1")
    data = [
        {
            "component": {"name": "SmartChargingCtrlr"},
            "variable": {"name": name},
            "variableAttribute": [{"value": value}],
        }
        for name, value in (("RateUnit", "A,W"), ("PeriodsPerSchedule", "8"))
    ]
    await charger.call("NotifyReport", {"requestId": 1, "generatedAt": iso(), "seqNo": 0, "reportData": data})
    assert await reported(api, charger, {"rate_units": ["A", "W"], "max_periods": 8, "max_stack_level": None})


async def test_only_settings_that_differ_are_written_and_none_after_a_quick_second_boot(wire):
    keys = configuration(
        MeterValuesSampledData="Energy.Active.Import.Register, SoC",
        MeterValueSampleInterval="30",
        WebSocketPingInterval="0",
    )

    def change(request):
        return {"status": "Rejected" if "Power" in request["value"] else "Accepted"}

    charger = await wire(answers={"GetConfiguration": keys, "ChangeConfiguration": change})
    await eventually(lambda: len(charger.requests("ChangeConfiguration")) == 3)
    assert [each["value"] for each in charger.requests("ChangeConfiguration")][1:] == [
        "Energy.Active.Import.Register,SoC,Current.Import",
        "60",
    ]
    await charger.close()
    await charger.open()
    await charger.boot()
    await charger.start()
    await charger.profile()
    assert len(charger.requests("ChangeConfiguration")) == 3


async def test_set_up_can_be_skipped(wire):
    charger = await wire(boot=False, overrides={"skip_setup": True})
    await charger.start()
    await charger.profile()
    assert {action for action, _ in charger.received} == {"SetChargingProfile"}


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_charger_that_answers_no_question_is_still_controlled(fleet, version):
    charger = await fleet.car(await fleet.site(16), 10, version=version, behaviour={"answers_questions": False})
    await eventually(lambda: limit(charger) == 16 and 10 <= held_kwh(charger.station, 2) < 10.5)


@pytest.mark.parametrize(
    ("quirks", "overrides"),
    [
        (Quirks(rate_units="W"), {}),
        (Quirks(max_periods=3), {}),
        (Quirks(max_periods=1), {}),
        (Quirks(refuses_absolute=True), {"relative": True}),
        (Quirks(refuses_session_profiles=True), {"default_profile_only": True}),
    ],
    ids=["watts", "three periods", "one period", "relative", "default only"],
)
@pytest.mark.parametrize("version", VERSIONS)
async def test_each_kind_of_charger_follows_the_plan_and_hands_its_share_on(fleet, version, quirks, overrides):
    site = await fleet.site(16)
    odd = await fleet.car(site, version=version, quirks=quirks, overrides=overrides)
    await eventually(lambda: limit(odd) == 16)
    urgent = await fleet.car(site, need={"priority": 5})
    await eventually(lambda: (limit(odd), limit(urgent)) == (0, 16))
    urgent.unplug(1)
    await eventually(lambda: limit(odd) == 16)
    odd.unplug(1)
    await eventually(lambda: limit(odd) == 0)


async def test_overrides_beat_what_the_charger_claims(api, wire):
    claims = configuration(ChargingScheduleAllowedChargingRateUnit="Current", ChargingScheduleMaxPeriods="500")
    charger = await wire(
        answers={"GetConfiguration": claims}, overrides={"rate_unit": "W", "max_periods": 1, "stack_level": 2}
    )
    await charger.start()
    profile = await charger.profile()
    assert (profile["stackLevel"], schedule(profile)["chargingRateUnit"]) == (2, "W")
    assert len(schedule(profile)["chargingSchedulePeriod"]) == 1


async def test_a_charger_that_cannot_pause_always_has_its_minimum_reserved(fleet):
    site = await fleet.site(20)
    stubborn = await fleet.car(site, quirks=Quirks(cannot_pause=True), overrides={"can_pause": False})
    urgent = await fleet.car(site, need={"priority": 5})
    await eventually(lambda: (limit(stubborn), limit(urgent)) == (6, 14))
    sent = profiles(stubborn) + profiles(stubborn, "TxDefaultProfile")
    assert min(period["limit"] for each in sent for period in schedule(each)["chargingSchedulePeriod"]) == 6


async def test_a_default_of_zero_can_be_ruled_out(wire):
    charger = await wire(overrides={"zero_default": False})
    assert schedule(await charger.profile("TxDefaultProfile"))["chargingSchedulePeriod"][0]["limit"] == 6


async def test_a_dc_connector_is_sent_watts_net_of_its_losses(fleet):
    site = await fleet.site(100)
    connectors = [{"kind": "dc", "max_amps": None, "max_kw": 150}]
    charger = await fleet.car(site, 500, outlets=[Outlet(1, max_amps=220)], connectors=connectors)
    await eventually(lambda: profiles(charger) and limit(charger) > 90)
    assert schedule(profiles(charger)[-1])["chargingSchedulePeriod"][0] == {
        "startPeriod": 0,
        "limit": int(69_000 * 0.95),
    }


async def test_an_unmanaged_charger_has_our_profiles_removed_once_its_rating_is_free(fleet):
    site = await fleet.site(40)
    leaving, other = await fleet.add(site), await fleet.car(site)
    await eventually(lambda: limit(other) == 32)
    await fleet.api.charger(site, charger=leaving.id, overrides={"managed": False})
    await eventually(lambda: not leaving.station.profiles)
    assert limit(other) == 8


async def test_a_first_profile_that_came_too_early_is_sent_again(wire):
    answers = iter(["Accepted", "Rejected"])
    charger = await wire(answers={"SetChargingProfile": lambda request: {"status": next(answers, "Accepted")}})
    await charger.start()
    assert schedule(await charger.profile(count=2))["chargingSchedulePeriod"][0]["limit"] == 32


@pytest.mark.parametrize("answer", ["FormatViolation", "InventedError", {"status": "NotSupported"}, {}], ids=str)
async def test_only_accepted_counts_as_success(api, wire, answer):
    charger = await wire("ocpp2.0.1", answers={"SetChargingProfile": answer})
    await api.alerted(charger.site, "uncontrolled")
    status = await api.ok("GET", f"/sites/{charger.site}/status")
    assert status["connectors"][0]["reserved_amps"] == 32
    assert "pin protocol to ocpp1.6" in status["alerts"][0]["message"]
