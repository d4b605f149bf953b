import pytest

from tests.fleet import limit
from tests.harness import VERSIONS, eventually, iso


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_manual_limit_holds_one_car_back_and_frees_the_rest_for_another(api, fleet, version):
    site = await fleet.site(32)
    held, other = await fleet.car(site, version=version), await fleet.car(site)
    path = f"/chargers/{held.id}/connectors/1/limit"
    assert await api.ok("PUT", path, {"max_kw": 5}) == {"max_amps": 7, "max_kw": 4.83, "until": None}
    await eventually(lambda: max(limit(held, hours / 8) for hours in range(15)) == 7 and limit(other) >= 25)
    await api.ok("PUT", path, {"max_amps": 0, "until": iso(hours=1)})
    await eventually(lambda: (limit(held), limit(held, 0.9), limit(other)) == (0, 0, 32) and limit(held, 1.5) > 7)
    await api.ok("DELETE", path)
    assert (await api.get(path)).status_code == 404


async def test_a_limit_that_cannot_be_delivered_is_pending_and_no_overload(api, fleet):
    charger = await fleet.car(site := await fleet.site(32))
    await eventually(lambda: limit(charger) == 32)
    charger.go_offline()
    path = f"/chargers/{charger.id}/connectors/1/limit"
    assert "minimum of 6 A" in (await api.put(path, json={"max_amps": 3})).text
    await api.ok("PUT", path, {"max_amps": 10})
    assert await api.alerts(site) & {"limit_pending", "overload_risk"} == {"limit_pending"}
    charger.go_online()
    await eventually(lambda: limit(charger) == 10)
