"""Gives an installation something of every kind that it stores, through its own API and sockets."""

import re
import time
from dataclasses import dataclass, field

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from tests.harness import KEY, PASSWORD, TAG, eventually, iso
from tests.live.field.telling import CURRENT, POWER, Telling
from tests.records.sessions.test_costs import TARIFF, at, visit
from tests.wire import Wire, basic

DEPOT, PARETO, TRACKED = "depot", "front-yard", "tracked"
NEW_PASSWORD = "a-rotated-password"

_DEPOT_SETTINGS = {
    "timezone": "Europe/Berlin",
    "max_amps": 180,
    "strategy": "cost-fairness",
    "beta": 0.6,
    "fallback_amps": 6,
    "clock_skew_seconds": 20,
    "first_charge_minutes": 5,
    "default_need": {"energy_kwh": 17, "leave_at": "18:30"},
    "need_quantile": 0.6,
    "scheduling_window": True,
    "export_limit_kw": 30,
    "allocation": {"method": "random", "hold_minutes": 60, "drivers_may_ask": True},
    "driver_access": "first-scan",
    "driver_charge_now": True,
}
_ANSWERS = {
    action: {"status": "Accepted"}
    for action in ("ReserveNow", "CancelReservation", "ChangeConfiguration", "UpdateFirmware")
}


@dataclass
class Kept:
    """What people and chargers keep outside the installation, and expect it to know again."""

    passwords: dict = field(default_factory=dict)
    """By charger."""
    running: list = field(default_factory=list)
    """A `Telling` of each session that has not ended. Each has 5 kWh, and its register stands at 205 kWh."""
    key: str = ""
    revoked_key: str = ""
    console_cookies: dict = field(default_factory=dict)
    phone_cookies: dict = field(default_factory=dict)
    driver_page: str = ""
    webhook_secret: str = ""


async def fill(api, webhook_url):
    kept = Kept()
    await _people(api, kept)
    await _depot(api)
    kept.webhook_secret = (await api.ok("PUT", "/webhooks/office", {"url": webhook_url, "sites": [DEPOT]}))["secret"]
    await api.ok("PUT", "/webhooks/off", {"url": webhook_url, "kinds": ["charger.fault"], "enabled": False})
    chargers = [*await _depot_chargers(api, kept), *await _other_sites(api, kept)]
    await _driver(api, kept)
    await _replay(api)
    with pytest.raises(InvalidStatus):
        await Wire(api.server, "stranger").open(headers=basic("stranger"))
    for charger in chargers:
        await charger.close()
    return kept


async def _people(api, kept):
    await api.site(200, DEPOT, **_DEPOT_SETTINGS)
    van = {"name": "Zoë's van", "group": "fleet", "kind": "eMAID", "priority": 2, "never_pause": True}
    need = {"battery_kwh": 60, "soc_percent": 30, "target_soc_percent": 80, "stay_hours": 9}
    await api.ok(
        "PUT", "/tokens/Van-1", {"status": "accepted", "expires_at": iso(hours=99), "default_need": need} | van
    )
    await api.ok("PUT", "/tokens/lost", {"status": "blocked"})
    kept.key = await api.key("viewer", sites=[DEPOT], expires_at=iso(hours=99))
    revoked = await api.ok("POST", "/keys", {"name": "revoked", "role": "admin"})
    await api.ok("DELETE", f"/keys/{revoked['id']}")
    kept.revoked_key = revoked["key"]
    async with browser(api.server) as console:
        signed_in = await console.post("/console/session", json={"key": KEY}, headers={"X-CSRF-Token": "none yet"})
        assert signed_in.status_code == 204, signed_in.text
        kept.console_cookies = dict(console.cookies)


def browser(server, cookies=None):
    return httpx.AsyncClient(base_url=server.url, cookies=cookies, timeout=60, trust_env=False)


def _table(column, *values):
    """Of a value for each of the hours to come."""
    hour = time.time() // 3600 * 3600
    rows = [f"{iso(hour, hours=n)},{iso(hour, hours=n + 1)},{value}" for n, value in enumerate(values, 1)]
    return "\n".join([f"start,end,{column}", *rows])


async def _depot(api):
    site = f"/sites/{DEPOT}"
    await api.ok("PUT", f"{site}/circuits/hall", {"max_amps": 160, "max_kw": 100})
    await api.ok("PUT", f"{site}/circuits/row", {"parent": "hall", "max_amps": 80})
    window = {"start": iso(hours=5), "end": iso(hours=6)}
    await api.ok("PUT", f"{site}/curtailments/grid", {"capacity_kw": 90} | window)
    await api.ok("PUT", f"{site}/curtailments/works", {"circuit": "row", "max_amps": 40} | window)
    await api.ok("PUT", f"{site}/loads/ovens", {"circuit": "hall", "worst_case_kw": 20, "stale_seconds": 3600})
    await api.ok("PUT", f"{site}/loads/ovens/reading", {"power_kw": 7.5, "amps": [10, 11, 12]})
    await api.ok("PUT", f"{site}/loads/ovens/forecast", content=_table("power_kw", 5, 6.25))
    await api.ok("PUT", f"{site}/generators/roof", {"kind": "solar", "rated_kw": 25, "area_m2": 120, "circuit": "hall"})
    await api.ok("PUT", f"{site}/generators/mast", {"kind": "wind", "rated_kw": 5, "cut_in_m_per_s": 2.5})
    await api.ok("PUT", f"{site}/generators/roof/forecast", content=_table("power_kw", 12, 3.5))
    await api.ok("PUT", f"{site}/tariff", TARIFF)
    prices = f"{_table('price_per_kwh', 0.31, 0.12345)}\n{at('13:00')},{at('14:00')},-0.02"
    await api.ok("PUT", f"{site}/prices", content=prices)
    evenings = {"price_per_kw": 4, "windows": [{"days": ["mon", "fri"], "from": "17:00", "to": "20:00"}]}
    later = {"name": "Tarif «é»", "billing_period": "week", "demand_charges": [evenings], "export_price_per_kwh": 0.05}
    await api.ok("PUT", f"{site}/tariff", TARIFF | later)


async def _connect(api, kept, site, name, version, connectors=1, **registration):
    charger = Wire(api.server, await api.charger(site, connectors, name, **registration), version)
    charger.site, kept.passwords[name] = site, PASSWORD
    charger.answers |= _ANSWERS
    await (await charger.open()).boot()
    await charger.status("Available")
    return charger


async def _plug_in(api, kept, charger, **need):
    told = await Telling(api, charger, 45).start(200_000)
    phases = [told.sample(15 + n, CURRENT, phase=f"L{n}") for n in (1, 2, 3)]
    await told.read(30, 205_000, told.sample(11_000, POWER), told.sample(41, "SoC"), *phases)
    kept.running.append(told)
    return await api.need(charger.id, 20, 8, **need)


async def _depot_chargers(api, kept):
    overrides = {"max_periods": 12, "stack_level": 2, "timezone": "Europe/Berlin"}
    two = [{"rotation": ["L2", "L3", "L1"]}, {"phases": 1, "max_amps": 16, "min_amps": 8}]
    old = await _connect(api, kept, DEPOT, "cp-16", "ocpp1.6", two, circuit="row", max_amps=40, overrides=overrides)
    new = await _connect(api, kept, DEPOT, "cp-201", "ocpp2.0.1", circuit="hall")
    fast = [{"kind": "dc", "max_amps": None, "max_kw": 22, "max_discharge_kw": 11}]
    both_ways = await _connect(api, kept, DEPOT, "cp-21", "ocpp2.1", fast)
    await api.charger(DEPOT, charger="never-seen")
    for charger in (old, new):
        await visit(charger)
        await visit(charger, "2024-03-06", "Van-1")
    await old.stop(987_654, 5_000)

    await _plug_in(api, kept, old)
    await api.ok("PUT", f"/sessions/{await _plug_in(api, kept, new, priority=3)}/charge-now")
    taper = [{"from_soc_percent": 80, "max_kw": 7}]
    await _plug_in(api, kept, both_ways, battery_kwh=70, soc_percent=40, discharge=True, taper=taper)
    for charger in (old, new, both_ways):
        await charger.profile()

    await api.ok("PUT", f"/chargers/{old.id}/connectors/1/limit", {"max_amps": 20, "until": iso(hours=9)})
    await old.status("Available", 2)
    ask = {"kind": "slow", "battery_kwh": 50, "soc_percent": 20, "departure": iso(hours=12)}
    for id_tag in ("Van-1", None, None):
        await api.ok("POST", f"/sites/{DEPOT}/allocations", ask | {"id_tag": id_tag})
    await api.command(new.id, "reserve", id_tag=TAG, expires_at=iso(hours=3))
    await api.command(new.id, "update-firmware", location="https://127.0.0.1/firmware.bin")
    await new.call("FirmwareStatusNotification", {"status": "Downloading"})
    assert (await api.command(old.id, "rotate-password", password=NEW_PASSWORD))["status"] == "Accepted"
    kept.passwords[old.id] = NEW_PASSWORD
    return [old, new, both_ways]


async def _other_sites(api, kept):
    """Two strategies store more than a plan."""
    pareto = {"objectives": ["charging_cost", "load_fluctuation"], "mode": "each", "seed": 7, "seconds": 1}
    await api.site(64, PARETO, strategy="pareto", pareto=pareto, never_pause=True)
    await api.site(64, TRACKED, strategy="tracking", tracking={"fallback_strategy": "asap", "lock_seconds": 5})
    chargers = []
    for site in (PARETO, TRACKED):
        await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
        chargers.append(await _connect(api, kept, site, f"cp-{site}", "ocpp1.6"))
        await _plug_in(api, kept, chargers[-1])
        await api.plan(site)
    await api.ok("PUT", f"/sites/{PARETO}/front/choice", {"weights": {"charging_cost": 3, "load_fluctuation": 1}})
    await api.ok("PUT", f"/sites/{TRACKED}/solar", {"power_kw": 9, "grid_kw": 2})
    await api.ok("PUT", f"/sites/{TRACKED}/setpoint", {"power_kw": 8, "valid_seconds": 3600})
    return chargers


async def _driver(api, kept):
    codes = await api.items(f"/sites/{DEPOT}/driver-codes")
    url = next(each["url"] for each in codes if (each["charger"], each["connector"]) == ("cp-16", 1))
    kept.driver_page = httpx.URL(url).path
    async with browser(api.server) as phone:
        csrf = re.search(r'name="csrf" value="([^"]+)"', (await phone.get(kept.driver_page)).text)[1]
        assert (await phone.post(kept.driver_page, data={"do": "claim", "csrf": csrf})).status_code == 303
        kept.phone_cookies = dict(phone.cookies)


async def _replay(api):
    body = {"strategies": ["asap", "otcsa"], "from": "2024-03-05", "to": "2024-03-07"}
    path = f"/sites/{DEPOT}/replays/{(await api.ok('POST', f'/sites/{DEPOT}/replays', body))['id']}"

    async def is_over():
        return (await api.ok("GET", path))["status"] in ("done", "failed")

    await eventually(is_over, 180)
    assert (await api.ok("GET", path))["error"] is None
