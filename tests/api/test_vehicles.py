from tests.harness import Operator, eventually, iso, unique
from tests.smtp_receiver import receiving_mail


def leaving_in(hours):
    return iso(hours=hours)[11:16]


async def test_a_rostered_van_is_planned_for_with_nobody_typing_its_need(api, wire):
    charger, van = await wire(), unique("van")
    mac = ":".join(f"02{van[-8:]}00"[at : at + 2] for at in range(0, 12, 2))
    days = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    departures = [{"days": days, "at": (at := leaving_in(8)), "energy_kwh": 40}]
    body = {"site": charger.site, "id_tags": [mac], "battery_kwh": 60, "departures": departures}
    assert (await api.ok("PUT", f"/vehicles/{van}", body))["id_tags"] == [mac]
    (away,) = await api.items(f"/sites/{charger.site}/readiness")
    assert (away["vehicle"], away["state"], away["shortfall_kwh"], away["departure"][11:16]) == (van, "absent", 40, at)

    await charger.begin(tag="VID:" + mac.replace(":", "").upper())
    (car,) = (await api.plan(charger.site))["cars"]
    assert (car["need"]["energy_kwh"], car["need"]["departure"], car["is_short"]) == (40, away["departure"], False)
    assert [each["state"] for each in await api.items(f"/sites/{charger.site}/readiness")] == ["on_track"]


async def test_a_van_at_risk_is_in_the_status_and_is_mailed_once(api, wire):
    charger, van, path = await wire(), unique("van"), f"/notifications/{unique('depot')}"

    async def leaves_in_an_hour(vehicle, name):
        departures = [{"at": at, "energy_kwh": 100}]
        body = {"site": charger.site, "name": name, "id_tags": [vehicle], "departures": departures}
        await api.ok("PUT", f"/vehicles/{vehicle}", body)

    async def is_short():
        return [each["reason"] for each in await api.items(f"/sites/{charger.site}/readiness")] == ["short"]

    with receiving_mail() as mailbox:
        wanted = {"sites": [charger.site], "kinds": ["alert.vehicle_at_risk"], "gather_seconds": 0}
        await api.ok("PUT", path, {"url": mailbox.url(), **wanted})
        try:
            at = leaving_in(1)
            await leaves_in_an_hour(van, "Van <7>")
            assert "vehicle_at_risk" in await api.alerts(charger.site)
            (text,) = await eventually(mailbox.texts, 90)
            assert text.startswith(f"Van <7> may not be ready at {at}")
            # Its trouble changes, and then another van's mail shows that the site has been looked at again.
            await charger.begin(tag=van)
            await eventually(is_short)
            await leaves_in_an_hour(unique("van"), "Van 8")
            await eventually(lambda: "Van 8" in "".join(mailbox.texts()), 90)
            assert "".join(mailbox.texts()).count("Van <7>") == 1
        finally:
            await api.delete(path)


async def test_a_key_to_one_site_has_only_that_sites_vehicles(api, server):
    ours, theirs, van = await api.site(), await api.site(), unique("van")
    await api.ok("PUT", f"/vehicles/{van}", {"site": theirs, "id_tags": [van]})
    async with Operator(server, await api.key("operator", sites=[ours])) as tenant:
        assert await tenant.items("/vehicles") == []
        attempts = [
            await tenant.get(f"/vehicles/{van}"),
            await tenant.delete(f"/vehicles/{van}"),
            await tenant.put(f"/vehicles/{van}", json={"site": ours}),
            await tenant.put(f"/vehicles/{van}-2", json={"site": theirs}),
            await tenant.put(f"/vehicles/{van}-2?move_tags=true", json={"site": ours, "id_tags": [van]}),
        ]
        assert [each.status_code for each in attempts] == [404, 404, 403, 403, 403]
        assert theirs not in "".join(each.text for each in attempts)
        added = await tenant.ok("POST", f"/sites/{ours}/roster", content=f"van,tag\n{van}-2,{van}-2")
        assert (added["added"], [each["id"] for each in await tenant.items("/vehicles")]) == (1, [f"{van}-2"])
    assert (await api.ok("GET", f"/vehicles/{van}"))["id_tags"] == [van]


async def test_a_refused_change_leaves_the_vehicles_as_they_were(api):
    site, van = await api.site(), unique("van")
    before = await api.ok("PUT", f"/vehicles/{van}", {"site": site, "id_tags": [van]})
    attempts = [
        await api.put(f"/vehicles/{van}", json={"site": site}, headers={"If-None-Match": "*"}),
        await api.put(f"/vehicles/{van}", json={"site": "nowhere"}),
        await api.post(f"/sites/{site}/roster", content=f"van,tag\n{van}-2,{van}-2\n{van}-3,{van}"),
    ]
    assert [each.status_code for each in attempts] == [412, 422, 409]
    assert await api.items("/vehicles", site=site) == [before]
    assert (await api.get(f"/tokens/{van}-2")).status_code == 404


async def test_a_deleted_sites_vehicles_give_up_their_tags(api):
    old, new, van = await api.site(), await api.site(), unique("van")
    await api.ok("PUT", f"/vehicles/{van}", {"site": old, "id_tags": [van]})
    await api.ok("DELETE", f"/sites/{old}")
    await api.ok("PUT", f"/vehicles/{van}-2", {"site": new, "id_tags": [van]})
    assert (await api.ok("GET", f"/tokens/{van}"))["sites"] == [new]
