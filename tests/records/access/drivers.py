"""What a driver does at a charger, in any OCPP version."""

import httpx

from tests.console.test_driver_page import LATER, Phone
from tests.harness import VERSIONS, iso, unique

EVERY_VERSION = [*VERSIONS, "ocpp2.1"]
ACCEPTED = {"status": "Accepted"}


def answers(version):
    """Of a charger that takes every command that names a token."""
    taken = ("RemoteStartTransaction", "RequestStartTransaction", "ReserveNow", "CancelReservation", "SendLocalList")
    held = {"listVersion" if version == "ocpp1.6" else "versionNumber": 1}
    return dict.fromkeys(taken, ACCEPTED) | {"GetLocalListVersion": held}


async def authorize(charger, tag, kind="ISO14443"):
    if charger.version == "ocpp1.6":
        return (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]
    return (await charger.call("Authorize", {"idToken": {"idToken": tag, "type": kind}}))["idTokenInfo"]


async def start(charger, tag, kind="ISO14443", *, connector=1, at=None, name=None):
    """Gives what the charger calls the session, and the status that it is told."""
    if charger.version == "ocpp1.6":
        request = {"connectorId": connector, "idTag": tag, "meterStart": 0, "timestamp": at or iso()}
        reply = await charger.call("StartTransaction", request)
        return reply["transactionId"], reply["idTagInfo"]["status"]
    name, token = name or unique("tx"), {"idToken": tag, "type": kind}
    reply = await charger.event("Started", name, 0, wh=0, at=at, evse={"id": connector}, idToken=token)
    return name, reply["idTokenInfo"]["status"]


async def stop(charger, name, tag, kind="ISO14443"):
    if charger.version == "ocpp1.6":
        return await charger.stop(name, 100, idTag=tag)
    return await charger.event("Ended", name, 9, wh=100, idToken={"idToken": tag, "type": kind})


async def ask_for_a_connector(api, site, tag):
    """On the site's own page, from a new phone."""
    code, *_ = await api.items(f"/sites/{site}/driver-codes")
    form = {"kind": "slow", "battery": "38", "soc": "50", "target": "90", "departure": LATER, "tag": tag}
    async with httpx.AsyncClient(timeout=60, trust_env=False) as client:
        return await Phone(client, code["url"]).do("ask", **form)


def listed(charger):
    """The tags that it has been sent for its local list."""
    entries = [entry for each in charger.requests("SendLocalList") for entry in each.get("localAuthorizationList", [])]
    return {entry.get("idTag") or entry["idToken"]["idToken"] for entry in entries}
