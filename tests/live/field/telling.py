"""A session told message by message, at minutes from its start, in the same words for every OCPP version."""

import itertools

import pytest

from tests.harness import TAG, iso, now, unique
from tests.wire import sample

V16, V201, V21 = VERSIONS = ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
in_each_version = pytest.mark.parametrize("version", VERSIONS)
in_2x = pytest.mark.parametrize("version", [V201, V21])

REGISTER, INTERVAL = "Energy.Active.Import.Register", "Energy.Active.Import.Interval"
POWER, CURRENT = "Power.Active.Import", "Current.Import"
TOKEN = {"idToken": TAG, "type": "ISO14443"}


class Telling:
    def __init__(self, api, charger, lasts_minutes=0):
        """It began so long ago that its last message is stamped now."""
        self.api, self.charger, self.began = api, charger, now() - lasts_minutes * 60
        self.is_v16, self.name, self._numbers = charger.version == V16, unique("tx"), itertools.count()

    def at(self, minutes):
        return iso(self.began + minutes * 60)

    def sample(self, value, measurand=REGISTER, **more):
        return sample(str(value) if self.is_v16 else value, measurand, **more)

    def _entries(self, minutes, samples):
        samples = [each if isinstance(each, dict) else self.sample(each) for each in samples if each is not None]
        return [{"timestamp": self.at(minutes), "sampledValue": samples}] if samples else []

    async def event(self, kind, minutes, *samples, **more):
        entries = self._entries(minutes, samples)
        more |= {"meterValue": entries} if entries else {}
        return await self.charger.event(kind, self.name, next(self._numbers), at=self.at(minutes), **more)

    async def start(self, wh, minutes=0, tag=TAG):
        if self.is_v16:
            self.name = await self.charger.start(meter=wh or 0, at=self.at(minutes), tag=tag)
        else:
            await self.event("Started", minutes, wh, evse={"id": 1, "connectorId": 1}, idToken=TOKEN | {"idToken": tag})
        return self

    async def read(self, minutes, *samples):
        if self.is_v16:
            await self.charger.meter(
                self.name, *self._entries(minutes, samples)[0]["sampledValue"], at=self.at(minutes)
            )
        else:
            await self.event("Updated", minutes, *samples)

    async def read_apart(self, minutes, *samples, connector=1):
        """In a message that names no session."""
        place = "connectorId" if self.is_v16 else "evseId"
        await self.charger.call("MeterValues", {place: connector, "meterValue": self._entries(minutes, samples)})

    async def stop(self, minutes, wh, *samples):
        if self.is_v16:
            data = {"transactionData": self._entries(minutes, samples)} if samples else {}
            await self.charger.stop(self.name, int(wh or 0), at=self.at(minutes), **data)
        else:
            await self.event("Ended", minutes, wh, *samples)

    async def boot(self):
        if self.is_v16:
            request = {"chargePointVendor": "Acme", "chargePointModel": "One"}
        else:
            request = {"reason": "PowerUp", "chargingStation": {"vendorName": "Acme", "model": "Two"}}
        await self.charger.call("BootNotification", request)

    async def session(self):
        sessions = await self.api.sessions(charger=self.charger.id)
        return next(each for each in sessions if each["reference"] == str(self.name))

    async def verdict(self):
        session = await self.session()
        return session["energy_kwh"], session["energy_quality"]

    async def events(self):
        return [each["kind"] for each in reversed(await self.api.items("/events", charger=self.charger.id))]

    async def peak_kw(self):
        return max(each["peak_kw"] for each in await self.api.items(f"/sites/{self.charger.site}/reports"))


async def connector_of(api, charger, number=1):
    connectors = (await api.ok("GET", f"/sites/{charger.site}/status"))["connectors"]
    return next(each for each in connectors if (each["charger"], each["connector"]) == (charger.id, number))


def has(api, charger, **wanted):
    """For `eventually`."""

    async def check():
        connector = await connector_of(api, charger)
        assert {name: connector[name] for name in wanted} == wanted
        return True

    return check
