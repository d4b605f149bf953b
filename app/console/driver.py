"""The page behind a connector's QR code. It is a plain form, and needs no script."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from app.api.access import Server
from app.console import pages, phones
from app.core.errors import InvalidError, NotFoundError, UserError
from app.operations.drivers import claims, codes, troubles, wishes
from app.operations.notifications import post, reminders
from app.operations.runtime import Runtime
from app.operations.status import progress
from app.operations.status.reasons import clock
from app.records.access import audit
from app.records.access.keys import new_key
from app.records.access.proxies import address_of
from app.store.db import UNAVAILABLE, Db
from app.store.models import Revision

router = APIRouter(prefix=codes.PATH, include_in_schema=False)

_NEED_FIELDS = ("energy", "unit", "battery", "level", "departure", "floor")


@router.get("/{code}")
async def show(server: Server, request: Request, code: str) -> Response:
    return await _page(server, request, code)


@router.post("/{code}")
async def act(server: Server, request: Request, code: str) -> Response:
    form: dict[str, str] = {}
    try:
        form = await phones.read_form(request)
        phone = phones.check(request, form)
        if wait := server.driver_changes.attempt(code[:64], new_key().encode()):
            return await _page(server, request, code, f"Too many changes. Try again in {wait} seconds.", 429, form)
        refusal = await server.database.run(_act, code, phone, form, address_of(request), server.clock.now())
    except UserError as error:
        refusal = error.message
    except UNAVAILABLE:
        refusal = "That was not saved. Try again."
    if refusal:
        return await _page(server, request, code, refusal, 422, form)
    return RedirectResponse(f"{codes.PATH}/{code}", 303)


def _act(db: Db, code: str, phone: str, form: Mapping[str, str], address: str, now: datetime) -> str | None:
    scan, action, refusal = claims.look(db, code, phone, now, lock=True), form.get("do"), None
    if scan.state == "mine" or action == "claim":
        # Marking each session that a phone uses keeps it among the recent ones that it is remembered by.
        refusal = claims.claim(db, scan, phone, form.get("tag", ""))
    if action == "contest":
        claims.contest(db, scan)
        if scan.session is not None:
            reminders.cancel(db, scan.session)
    elif action == "mail":
        reminders.ask(db, wishes.own_session(scan), form.get("email", ""), post.CLOCK.now())
    elif action == "no-mail":
        reminders.cancel(db, wishes.own_session(scan))
    elif action == "need":
        _set_need(db, scan, form, now)
    elif action in ("now", "smart"):
        wishes.set_charge_now(db, scan, wanted=action == "now")
    elif action != "claim":
        raise InvalidError("That is not something that this page does.")
    said = json.dumps({name: form[name] for name in ("do", *_NEED_FIELDS, "give") if name in form})
    path = f"{codes.PATH}/… session {scan.session and scan.session.id}"
    entry = audit.begin(db, "(driver)", address, "POST", path, scan.site.id, scan.charger.id, said)
    audit.finish(db, entry, 422 if refusal else 303, refusal, None)
    return refusal


def _set_need(db: Db, scan: claims.Scan, form: Mapping[str, str], now: datetime) -> None:
    energy, battery = form.get("energy", ""), None
    if wishes.is_level(energy, form.get("unit", "")):
        battery = wishes.TypedBattery(form.get("battery", ""), form.get("level", ""))
    floor = form.get("floor", "") if "give" in form else None
    wishes.set_need(db, scan, energy, form.get("departure", ""), now, floor, battery)


async def _page(
    server: Runtime,
    request: Request,
    code: str,
    error: str | None = None,
    status: int = 200,
    typed: Mapping[str, str] | None = None,
) -> Response:
    phone = phones.of(request)
    try:
        shown = await server.database.run(_shown, code, phone, server.clock.now())
    except NotFoundError:
        return pages.render("driver.html", 404, state="unknown", error=None, place=None)
    except UNAVAILABLE:
        return pages.render("driver.html", 503, state="away", error=None, place=None)
    if typed and typed.get("do") == "need":
        shown |= {name: typed[name] for name in _NEED_FIELDS if name in typed} | {"gives": "give" in typed}
        shown["unit"] = "percent" if wishes.is_level(typed.get("energy", ""), typed.get("unit", "")) else "kwh"
    if typed and typed.get("do") == "mail":
        shown["email"] = typed.get("email", "")
    return phones.render(request, phone, "driver.html", status, error=error, **shown)


def _shown(db: Db, code: str, phone: str, now: datetime) -> dict[str, Any]:
    scan = claims.look(db, code, phone, now)
    place = f"{scan.charger.id}, connector {scan.connector.id}"
    shown: dict[str, Any] = {"state": scan.state, "place": place, "characters": claims.TAG_CHARACTERS}
    shown |= {"trouble": troubles.trouble(db, scan, now), "is_free": scan.charger.is_free}
    if scan.site.allocation["drivers_may_ask"]:
        shown["site_page"] = codes.site_path(scan.site)
    if scan.session is None or scan.state != "mine":
        return shown
    going, zone = progress.read(db, scan.session.id, now), ZoneInfo(scan.site.timezone)
    need, revision = going.session.need, db.get_one(Revision, scan.site.id)
    assert need is not None
    car = wishes.known_battery(scan.session)
    return shown | {
        "going": going,
        "need": need,
        "net_kwh": scan.session.net_kwh,
        "is_planning": revision.planned_revision < revision.revision and not shown["trouble"],
        "finish": going.expected_finish and clock(going.expected_finish, now, zone),
        "leaves": clock(need.departure, now, zone),
        "zone": zone.key.rpartition("/")[2].replace("_", " "),
        "car": car,
        "energy": f"{car.target_percent or need.energy_kwh:.4g}",
        "unit": "percent" if car.target_percent else "kwh",
        "battery": "" if car.size_kwh is None else f"{car.size_kwh:g}",
        "level": "" if car.level_percent is None else f"{car.level_percent:.0f}",
        "departure": f"{need.departure.astimezone(zone):%Y-%m-%dT%H:%M}",
        "may_give": wishes.may_give(scan),
        "gives": bool(need.battery and need.battery.discharge),
        "floor": f"{need.battery.min_soc_percent if need.battery else wishes.USUAL_FLOOR_PERCENT:g}",
        "is_fixed": wishes.is_set_by_the_site(scan.session),
        "reminder": reminders.offered(db, scan.session),
        "charge_now": scan.session.charge_now,
        "may_charge_now": scan.site.driver_charge_now,
    }
