"""This version, on sessions that 8de208b stored. That release did not yet judge whether a meter was to be believed."""

import pytest

from tests.harness import VERSIONS, Operator, Server
from tests.live.field.telling import Telling
from tests.records.sessions.test_costs import TARIFF, visit
from tests.releases.history import running, unpack
from tests.wire import Wire


async def charger_on(api, site, version):
    charger = Wire(api.server, await api.charger(site), version)
    charger.site = site
    await (await charger.open()).boot()
    return charger


async def records(api, site):
    sessions = await api.sessions(site=site, active=False)
    costs = [await api.ok("GET", f"/sessions/{each['id']}/cost") for each in sessions]
    return sessions, costs, await api.items(f"/sites/{site}/reports", to="2024-04-01T00:00:00Z")


@pytest.mark.slow
async def test_sessions_of_the_first_release_keep_their_energy_and_cost_and_running_ones_go_on(tmp_path):
    with running(unpack("8de208b", tmp_path / "release")):
        server = Server(tmp_path)
    try:
        async with Operator(server.ready()) as api:
            site = await api.site(amps=100)
            await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
            chargers = [await charger_on(api, site, version) for version in VERSIONS]
            tellings = []
            for charger in chargers:
                await visit(charger)
                wild = await charger.begin(meter=13_000, at="2024-03-06T13:00:00Z")
                await charger.end(wild, 163_000, at="2024-03-06T13:10:00Z")
                tellings.append(told := await Telling(api, charger, 60).start(200_000))
                await told.read(30, 205_000)
                await charger.close()
            sessions, costs, reports = await records(api, site)
            assert [each["energy_kwh"] for each in sessions] == [150, 12] * 2
            assert "energy_quality" not in sessions[0]
    finally:
        server.stop()

    server = Server(tmp_path)
    try:
        async with Operator(server.ready()) as api:
            upgraded, costs_now, reports_now = await records(api, site)
            assert [{name: each[name] for name in sessions[0]} for each in upgraded] == sessions
            assert costs_now == costs
            assert [{name: each[name] for name in reports[0]} for each in reports_now] == reports
            assert [each["sessions_left_wanting"] for each in reports_now] == [0]
            assert [each["energy_quality"] for each in upgraded] == ["doubtful", "metered"] * 2
            for told in tellings:
                told.api, told.charger.server = api, server
                assert await told.verdict() == (5, "metered")
                await told.charger.open()
                await told.read(45, 207_000)
                await told.stop(60, 208_000)
                assert await told.verdict() == (8, "metered")
                await told.charger.close()
            for wild in upgraded[::2]:
                await api.ok("PUT", f"/sessions/{wild['id']}/energy", {"energy_kwh": 0, "reason": "No car came"})
            (march,) = (await records(api, site))[2]
            assert (march["energy_kwh"], march["energy_cost"], march["peak_kw"]) == (24, 3, 11)
    finally:
        server.stop()
