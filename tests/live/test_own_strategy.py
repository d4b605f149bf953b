"""Installed strategies on a real server, whose worker is Celery's."""

import os
import re

import pytest
from pytest import approx

from app.records.sites.bodies import SiteBody, SiteView
from app.records.sites.tracking_settings import planning_strategy, settings_of
from app.store.models import Site
from app.studies.replay.jobs import ReplayBody, stored_request
from tests.api.test_resources import refused
from tests.fleet import Fleet, held_kwh, limit
from tests.harness import ROOT, Operator, Server, eventually
from tests.live.test_history import past
from tests.optimizer.packages import install, uninstall
from tests.optimizer.test_installed import has_ended
from tests.wire import Wire

SUPPLY = {"timezone": "UTC", "capacity_kw": 22.08, "voltage": 230, "phases": 3}
SPINS = "from trials import *\ndef plan(problem):\n    spin()"


def test_a_strategy_that_is_gone_is_read_back_but_not_accepted():
    stored = SUPPLY | {"strategy": "gone", "tracking": {"fallback_strategy": "lost"}}
    assert SiteView.model_validate(stored | {"id": "a"}).model_dump(mode="json")["strategy"] == "gone"
    assert settings_of(Site(**stored)).fallback_strategy == "lost"
    assert planning_strategy(Site(**stored | {"strategy": "tracking"})) == "lost"
    assert stored_request({"strategies": ["gone"]}).strategies == ["gone"]
    with pytest.raises(ValueError, match=r"(?s)no strategy 'gone'.*no strategy 'lost'"):
        SiteBody.model_validate(stored)
    with pytest.raises(ValueError, match=r"no strategy 'gone'; choose from otcsa, .*offline"):
        ReplayBody(strategies=["gone"])


@pytest.fixture
async def own(tmp_path, monkeypatch):
    """A server that has some packages of strategies, one of them broken, and that logs every import."""
    install(packages := tmp_path / "packages")
    install(packages, "broken", "raise SystemExit('broken')", broken="broken:plan")
    install(packages, "spins", SPINS, spins="spins:plan")
    monkeypatch.setenv("PYTHONPATH", f"{packages}{os.pathsep}{ROOT}")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    server = Server(tmp_path)
    try:
        async with Operator(server.ready()) as api:
            fleet = Fleet(api)
            yield fleet
            await fleet.close()
        assert not fleet.overloads
        assert "Traceback" not in server.output
    finally:
        server.stop()


def imports(server, module):
    return len(re.findall(rf"(?m)^import time:.*\| +{module}$", server.output))


async def replayed(api, site, *strategies):
    path = f"/sites/{site}/replays"
    path += f"/{(await api.ok('POST', path, {'strategies': strategies}))['id']}"

    async def done():
        job = await api.ok("GET", path)
        assert job["status"] == "done", job
        return job

    return await eventually(done, 120)


@pytest.mark.slow
async def test_a_site_is_planned_by_an_installed_strategy_and_outlives_its_package(own):
    api, server = own.api, own.api.server
    described = (await api.get(f"{server.url}/openapi.json")).json()["components"]["schemas"]
    assert {"otcsa", "steady", "broken"} <= set(described["SiteBody"]["properties"]["strategy"]["examples"])
    site = await own.site(32)
    charger = await own.car(site, 41, 6)
    assert (await api.plan(site))["strategy"] == "otcsa"

    await api.site(32, site, strategy="steady")
    assert (await api.plan(site))["strategy"] == "steady"
    await eventually(lambda: 9 <= limit(charger) <= 11 and held_kwh(charger.station, 6) == approx(41, abs=1))
    progress = await api.ok("GET", f"/sessions/{(await api.session(charger.id))['id']}/progress")
    assert "as the site's own strategy has planned" in progress["why"]
    assert imports(server, "celery") >= 2, "both the server and its worker log their imports"
    assert imports(server, "cvxpy") == 0
    await api.site(32, site, strategy="convex")
    assert (await api.plan(site))["strategy"] == "convex"
    assert imports(server, "cvxpy") > 0

    await api.site(32, site, strategy="broken")
    assert "cannot be imported: SystemExit" in (await api.plan(site))["fallback_reason"]

    earlier = await Wire(server, await api.charger(site)).open()
    await earlier.boot()
    await past(earlier, range(3, 0, -1))
    await earlier.close()
    job = await replayed(api, site, "even", "steady", "crashes")
    assert job["results"]["steady"] == approx(job["results"]["even"])
    (note,) = [each for each in job["notes"] if "fell back" in each]
    assert re.fullmatch(r"crashes fell back to least-laxity in (\d+) of \1 plans; .* exited with 3", note)

    await api.site(32, site, strategy="steady", tracking={"fallback_strategy": "steady"})
    await api.plan(site)
    uninstall(server.folder / "packages")
    await api.need(charger.id, 40, 6)
    assert "no installed package offers a strategy 'steady'" in (await api.plan(site))["fallback_reason"]
    await api.alerted(site, "solver_fallback")
    await eventually(lambda: limit(charger) == 32)
    assert (await api.ok("GET", f"/sites/{site}"))["strategy"] == "steady"
    assert [each["tracking"]["fallback_strategy"] for each in await api.items("/sites")] == ["steady"]
    assert (await api.items(f"/sites/{site}/replays"))[0]["results"] == job["results"]
    refused(await api.put(f"/sites/{site}", json=SUPPLY | {"strategy": "steady"}), 422, "strategy")
    await api.site(32, site)
    assert (await api.plan(site))["strategy"] == "otcsa"
    assert "solver_fallback" not in await api.alerts(site)


@pytest.mark.slow
async def test_a_strategy_stuck_in_native_code_does_not_hold_the_worker(own):
    api, site = own.api, await own.site(32, strategy="spins")
    charger = await own.car(site, 41, 6)

    async def overran():
        plan = await api.ok("GET", f"/sites/{site}/plan")
        return plan["up_to_date"] and "overran the time limit of 20 s" in (plan["fallback_reason"] or "")

    await eventually(overran, 180)
    await eventually(lambda: limit(charger) == 32 and has_ended(api.server.folder / "packages/child"))
    await api.site(32, site)
    assert (await api.plan(site))["strategy"] == "otcsa"
