"""The whole path, with the `ocpp` package's own ChargePoint as an independent charger."""

import asyncio
from contextlib import AsyncExitStack, suppress

from ocpp import v16, v201
from ocpp.charge_point import snake_to_camel_case
from ocpp.routing import on
from ocpp.v16 import call as call16
from ocpp.v16 import call_result as result16
from ocpp.v201 import call as call201
from ocpp.v201 import call_result as result201
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from simulator.fuse import Fuse
from simulator.station import Car, Outlet, Station
from tests.fleet import held_kwh
from tests.harness import TAG, eventually, iso, now
from tests.wire import basic


class Holds:
    def take(self, request):
        self.station.advance(now())
        status = self.station.set_profile(snake_to_camel_case(request))
        self.overloads += self.fuse.overloads(now())
        return status


class Old(Holds, v16.ChargePoint):
    @on("SetChargingProfile")
    def set_profile(self, **request):
        return result16.SetChargingProfile(self.take(request))

    async def boot(self):
        await self.call(call16.BootNotification("One", "Acme"), suppress=False)

    async def begin(self):
        assert (await self.call(call16.Authorize(TAG), suppress=False)).id_tag_info["status"] == "Accepted"
        started = await self.call(call16.StartTransaction(1, TAG, 0, iso()), suppress=False)
        self.station.outlet(1).transaction = str(started.transaction_id)


class New(Holds, v201.ChargePoint):
    @on("SetChargingProfile")
    def set_profile(self, **request):
        return result201.SetChargingProfile(self.take(request))

    async def boot(self):
        await self.call(call201.BootNotification({"vendor_name": "Acme", "model": "Two"}, "PowerUp"), suppress=False)

    async def begin(self):
        self.station.outlet(1).transaction = "tx"
        token = {"id_token": TAG, "type": "ISO14443"}
        event = call201.TransactionEvent(
            "Started", iso(), "Authorized", 0, {"transaction_id": "tx"}, evse={"id": 1}, id_token=token
        )
        assert (await self.call(event, suppress=False)).id_token_info["status"] == "Accepted"


async def listen(charger):
    with suppress(ConnectionClosed):
        await charger.start()


async def test_more_cars_than_the_site_can_feed_are_all_served_within_capacity_and_follow_prices(api):
    site = await api.site(amps=48, settle_seconds=0.5)
    await api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.3}]})
    fuse, overloads, chargers = Fuse("supply", 48, [], kw=33.12), [], []
    needs = [(12, 1.5), (25, 8), (30, 8), (18, 7), (22, 9), (15, 6)]

    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as sockets:
        for number in range(len(needs)):
            kind, version = (Old, "ocpp1.6") if number % 2 else (New, "ocpp2.0.1")
            name = await api.charger(site)
            link = connect(
                f"{api.server.ws_url}/{name}", subprotocols=[version], additional_headers=basic(name), proxy=None
            )
            charger = kind(name, await sockets.enter_async_context(link))
            charger.station, charger.fuse, charger.overloads = (
                Station([Outlet(1)], now(), version),
                fuse,
                overloads,
            )
            fuse.stations.append(charger.station)
            chargers.append(charger)
            tasks.create_task(listen(charger))
            await charger.boot()
        await eventually(lambda: all(station.outlet(1).has_had_default for station in fuse.stations))

        for charger, (energy_kwh, hours) in zip(chargers, needs, strict=True):
            charger.station.advance(now())
            charger.station.plug_in(1, Car(energy_kwh))
            await charger.begin()
            await api.need(charger.id, energy_kwh, hours)

        def every_profile_meets_its_need():
            for charger, (energy_kwh, hours) in zip(chargers, needs, strict=True):
                charger.station.advance(now())
                total_kwh = charger.station.outlet(1).car.charged_kwh + held_kwh(charger.station, hours)
                assert energy_kwh - 0.05 <= total_kwh <= energy_kwh + 1
            return True

        def kwh_within(hours):
            return sum(held_kwh(station, hours) for station in fuse.stations)

        await eventually(lambda: every_profile_meets_its_need() and kwh_within(3) > 90)
        assert (await api.plan(site))["shortfall_kwh"] == 0

        prices = f"start,end,price_per_kwh\n{iso(hours=-1)},{iso(hours=3)},0.90\n{iso(hours=3)},{iso(hours=12)},0.05\n"
        await api.ok("PUT", f"/sites/{site}/prices", content=prices)
        # Only the car that leaves before the price drops still charges in the dear hours.
        await eventually(lambda: every_profile_meets_its_need() and kwh_within(2.99) < 12.5)
        plan = await api.plan(site)
        assert (plan["strategy"], plan["shortfall_kwh"]) == ("otcsa", 0)
        assert abs(plan["cost"] - (12 * 0.90 + 110 * 0.05)) < 1
        assert any("prices" in each["triggers"] for each in (await api.ok("GET", f"/sites/{site}/plans"))["items"])
    assert not overloads
