"""`chargeloom demo`: a sample depot, run through the same sockets and API as a real one."""

import asyncio
import itertools
import os
import random
import secrets
import signal
import sys
import tempfile
import threading
import time
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import httpx
from pydantic import SecretStr

from app.cli import services
from app.cli.demo_history import DAYS, add_history
from app.cli.demo_output import Narrator
from app.core.settings import Settings, load_settings
from app.records.access import keys
from app.store import migrate
from app.store.db import Db
from simulator.charger import VirtualCharger
from simulator.station import Car, Outlet, Station

SITE = "demo"
ZONE = "Europe/Amsterdam"
CAPACITY_KW = 55.2
TARIFF = {
    "currency": "EUR",
    "demand_charge_per_kw": 6,
    "rates": [
        {"from": "23:00", "to": "07:00", "price_per_kwh": 0.16},
        {"from": "11:00", "to": "15:00", "price_per_kwh": 0.19},
        {"from": "17:00", "to": "21:00", "price_per_kwh": 0.38},
        {"price_per_kwh": 0.27},
    ],
}
# The kind of car, and the ranges of its need in kWh and of its stay in hours.
FLEET = (("taxi", (12, 20), (1, 1.5)), ("van", (30, 55), (9, 14)), ("pool", (10, 25), (3, 6)))

_CHARGERS = 6
# Each of these comes to one connector, and needs what its roster says. One more never comes.
_VANS, _MISSING_VAN_HOURS = 4, 2
# Its own chargers connect to it, and would not trust its certificate.
_PLAIN = {"tls_cert": None, "tls_port": None}
_FIRST_WAVE, _FIRST_WAVE_SECONDS, _LATER_SECONDS = 8, 2.5, 25


def run_demo(host: str, port: int, data_dir: Path | None, *, open_browser: bool) -> None:
    settings = load_settings()
    key = settings.admin_key.get_secret_value() if settings.admin_key else keys.new_key()
    demo = _Demo(key, is_users_key=bool(settings.admin_key), open_browser=open_browser)
    print("Starting Postgres, Valkey, a worker and the server...")
    with ExitStack() as stack, suppress(SystemExit):
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chargeloom-demo-")))
        settings = settings.model_copy(update={"admin_key": SecretStr(key), **_PLAIN})
        services.serve(host, port, folder, settings, demo.start)
    sys.exit(int(demo.has_failed))


@dataclass
class _Demo:
    """Runs the depot in a thread beside the server, and tells the user where to look."""

    key: str
    is_users_key: bool
    """A key of the user's own is not printed, or put in a link."""
    open_browser: bool
    has_failed: bool = False

    def start(self, url: str, settings: Settings) -> None:
        threading.Thread(target=self._run_depot, args=(url, settings), name="depot", daemon=True).start()

    def _run_depot(self, url: str, settings: Settings) -> None:
        try:
            asyncio.run(_Depot(url, self.key).run(partial(self._announce, url, settings)))
        except* httpx.TransportError:
            pass  # The server is stopping.
        except* httpx.HTTPStatusError as errors:
            print(f"chargeloom: the demo stopped: {errors.exceptions[0]}", file=sys.stderr)
            self.has_failed = True
            os.kill(os.getpid(), signal.SIGTERM)

    def _announce(self, url: str, settings: Settings) -> None:
        with migrate.transaction(settings.need_database_url()) as connection, Db(connection) as db, db.begin():
            add_history(db, SITE, settings.clock.now())
        # What follows the # never leaves the browser.
        console = url if self.is_users_key else f"{url}/#key={self.key}"
        shown_key = "$CHARGELOOM_ADMIN_KEY" if self.is_users_key else self.key
        print(
            f"\nSite {SITE!r}: {2 * _CHARGERS} connectors of 22 kW on {CAPACITY_KW} kW, OCPP 1.6 and 2.0.1.\n"
            f"Van {_VANS + 1} leaves soon and is not plugged in; the console's first page flags it.\n"
            f"Cars, prices and {DAYS} days of history are simulated. Times are in {ZONE}. Stop with Ctrl-C.\n"
            f"  Console:  {console}\n"
            f"  API docs: {url}/docs\n"
            f'  Try:      curl -H "Authorization: Bearer {shown_key}" {url}/api/v1/sites/{SITE}/plan\n'
        )
        has_screen = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if self.open_browser and has_screen and sys.stdout.isatty():
            webbrowser.open(console)


class _Depot:
    def __init__(self, url: str, key: str) -> None:
        self._random = random.Random(1)
        headers = {"Authorization": f"Bearer {key}"}
        self._api = httpx.AsyncClient(base_url=f"{url}/api/v1", headers=headers, timeout=30, trust_env=False)
        self._narrator = Narrator(ZoneInfo(ZONE), CAPACITY_KW)
        self._rosters: dict[str, dict[str, Any]] = {}
        self._chargers = [
            VirtualCharger(
                f"demo-{number}",
                secrets.token_hex(16),
                f"{url.replace('http', 'ws', 1)}/ocpp",
                Station([Outlet(1), Outlet(2)], time.time(), "ocpp1.6" if number % 2 else "ocpp2.0.1"),
                sample_seconds=10,
            )
            for number in range(1, _CHARGERS + 1)
        ]

    async def _request(self, method: str, path: str, **more: Any) -> Any:
        """Waits out a database that is restarting."""
        while (response := await self._api.request(method, path, **more)).status_code == 503:
            await asyncio.sleep(1)
        return response.raise_for_status().json()

    async def run(self, announce: Callable[[], None]) -> None:
        site = {"timezone": ZONE, "capacity_kw": CAPACITY_KW, "voltage": 230, "phases": 3, "settle_seconds": 1}
        site |= {"simulated": True, "driver_access": "first-scan", "driver_charge_now": True}
        site |= {"allocation": {"drivers_may_ask": True}}
        await self._request("PUT", f"/sites/{SITE}", json=site)
        await self._request("PUT", f"/sites/{SITE}/tariff", json=TARIFF)
        for charger in self._chargers:
            connectors = [
                {"id": outlet.id, "max_amps": outlet.max_amps, "phases": 3} for outlet in charger.station.outlets
            ]
            await self._request(
                "PUT",
                f"/chargers/{charger.id}",
                json={"site": SITE, "password": charger.password, "connectors": connectors},
            )
        await self._add_vans()
        await asyncio.to_thread(announce)
        async with asyncio.TaskGroup() as tasks:
            for charger in self._chargers:
                tasks.create_task(charger.run())
            tasks.create_task(self._traffic())

    async def _add_vans(self) -> None:
        _, energy_range, stay_range = FLEET[1]
        stays = [*(self._random.uniform(*stay_range) for _ in range(_VANS)), _MISSING_VAN_HOURS]
        for number, hours in enumerate(stays, 1):
            at = self._narrator.clock((time.time() + hours * 3600) // 900 * 900)
            trip = self._rosters[f"van-{number}"] = {"at": at, "energy_kwh": round(self._random.uniform(*energy_range))}
            van = {"site": SITE, "name": f"Van {number}", "id_tags": [f"van-{number}"], "battery_kwh": 68}
            await self._request("PUT", f"/vehicles/van-{number}", json=van | {"departures": [trip]})

    async def _traffic(self) -> None:
        outlets = [(charger, charger.station.outlet(number)) for number in (1, 2) for charger in self._chargers]
        while not all(outlet.has_had_default for _, outlet in outlets):
            await asyncio.sleep(0.1)
        names: dict[tuple[str, int], str] = {}
        for count in itertools.count(1):
            charger, outlet = outlets[(count - 1) % len(outlets)]
            if outlet.car:
                self._narrator.say(
                    f"{names.get((charger.id, outlet.id), 'a car')} leaves early with {outlet.car.charged_kwh:.1f} kWh"
                )
                charger.unplug(outlet.id)
            names[charger.id, outlet.id] = await self._arrive(charger, outlet, count)
            plan = await self._fresh_plan()
            self._narrator.planned(plan, names, (charger.id, outlet.id))
            if count >= _FIRST_WAVE or count == _FIRST_WAVE // 2:
                self._narrator.chart(plan, names)
            await asyncio.sleep(_FIRST_WAVE_SECONDS if count < _FIRST_WAVE else _LATER_SECONDS)

    async def _arrive(self, charger: VirtualCharger, outlet: Outlet, count: int) -> str:
        kind, energy_range, stay_range = FLEET[(count - 1) % len(FLEET)]
        if kind == "van":
            name = f"van-{(count - 1) // len(FLEET) % _VANS + 1}"
            energy_kwh, by = self._rosters[name]["energy_kwh"], f"{self._rosters[name]['at']}, as its roster says"
            charger.plug_in(outlet.id, Car(energy_kwh), name)
            await _until_idle(charger)
        else:
            name, energy_kwh = f"{kind}-{(count - 1) % 99 + 1}", round(self._random.uniform(*energy_range))
            departure = (time.time() + self._random.uniform(*stay_range) * 3600) // 300 * 300
            by = self._narrator.clock(departure)
            await self._visit(charger, outlet, name, energy_kwh, departure)
        self._narrator.say(
            f"{name} arrives at {charger.id}/{outlet.id} (OCPP {charger.station.version.removeprefix('ocpp')}), "
            f"needing {energy_kwh} kWh by {by}"
        )
        return name

    async def _visit(
        self, charger: VirtualCharger, outlet: Outlet, name: str, energy_kwh: int, departure: float
    ) -> None:
        """A car that is on no roster. It says what it needs if its charger's version lets it."""
        await self._request("PUT", f"/tokens/{name}", json={"status": "accepted"})
        charger.plug_in(outlet.id, Car(energy_kwh), name)
        from_car = charger.station.version != "ocpp1.6"
        if from_car:
            charger.report_need(outlet.id, energy_kwh, departure)
        await _until_idle(charger)
        if not from_car:
            active = await self._request("GET", "/sessions", params={"charger": charger.id, "active": True})
            need = {"energy_kwh": energy_kwh, "departure": datetime.fromtimestamp(departure, UTC).isoformat()}
            await self._request("PUT", f"/sessions/{active['items'][0]['id']}/need", json=need)

    async def _fresh_plan(self) -> Any:
        while True:
            response = await self._api.get(f"/sites/{SITE}/plan")
            if response.is_success and response.json()["up_to_date"]:
                return response.json()
            await asyncio.sleep(0.2)


async def _until_idle(charger: VirtualCharger) -> None:
    while not charger.is_idle:
        await asyncio.sleep(0.05)
