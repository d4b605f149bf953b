"""The site's own driver page, on which a driver who has just come asks for a connector."""

import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import select

from app.api.access import Server
from app.console import pages, phones
from app.core.errors import ForbiddenError, InvalidError, NotFoundError, UserError
from app.core.values import is_name
from app.operations.allocation import tickets
from app.operations.allocation.bodies import OPEN, AllocationBody
from app.operations.drivers import codes
from app.operations.drivers.wishes import typed_departure, typed_number
from app.operations.runtime import Runtime
from app.operations.status.reasons import clock
from app.records.access import audit, pins, tokens
from app.records.access.keys import hash_key, new_key
from app.records.access.proxies import address_of
from app.records.access.throttle import network_of
from app.store.db import UNAVAILABLE, Db
from app.store.models import Site, Ticket

router = APIRouter(prefix=f"{codes.PATH}/site", include_in_schema=False)

_SHOWN_FOR = timedelta(minutes=15)
_FIELDS = ("kind", "battery", "soc", "target", "least", "departure")


@router.get("/{code}")
async def show(server: Server, request: Request, code: str) -> Response:
    return await _page(server, request, code)


@router.post("/{code}")
async def act(server: Server, request: Request, code: str) -> Response:
    form: dict[str, str] = {}
    try:
        form = await phones.read_form(request)
        phone, address, tag = phones.check(request, form), address_of(request), form.get("tag", "").strip()
        subject, guess = network_of(address), tag.lower().encode(errors="replace")
        if wait := server.driver_changes.attempt(
            (code[:64], subject), new_key().encode()
        ) or server.tag_guesses.attempt(subject, guess):
            return await _page(server, request, code, f"Too many tries. Try again in {wait} seconds.", 429, form)
        site_id = await server.database.run(_act, code, phone, form, address, server.clock.now(), server)
        server.tag_guesses.passed(subject, guess)
    except UserError as error:
        return await _page(server, request, code, error.message, 422, form)
    except UNAVAILABLE:
        return await _page(server, request, code, "That was not saved. Try again.", 503, form)
    await request.app.state.usher.run_errands(site_id)
    return RedirectResponse(request.url.path, 303)


def _site(db: Db, code: str) -> Site:
    site = db.scalar(select(Site).filter_by(driver_code=code)) if is_name(code) else None
    if site is None or not site.allocation["drivers_may_ask"]:
        raise NotFoundError("This code is not in use.")
    return site


def _own_ticket(db: Db, site: Site, phone: str) -> Ticket | None:
    own = select(Ticket).filter_by(site_id=site.id, phone=hash_key(phone))
    return db.scalar(own.order_by(Ticket.id.desc()).limit(1))


def _act(db: Db, code: str, phone: str, form: Mapping[str, str], address: str, now: datetime, server: Runtime) -> str:
    site = _site(db, code)
    tickets.lock(db, site.id)
    ticket = _own_ticket(db, site, phone)
    is_open = ticket is not None and ticket.status in OPEN
    if form.get("do") == "cancel" and ticket and is_open:
        tickets.cancel(db, site.id, ticket.id, server.clock)
    elif form.get("do") == "ask" and not is_open:
        tickets.ask(db, site.id, _request(db, site, form, now), server.clock, hash_key(phone))
    said = json.dumps({name: form[name] for name in ("do", *_FIELDS) if name in form})
    audit.finish(
        db, audit.begin(db, "(driver)", address, "POST", f"{codes.PATH}/site/…", site.id, None, said), 303, None, None
    )
    return site.id


def _request(db: Db, site: Site, form: Mapping[str, str], now: datetime) -> AllocationBody:
    soc = typed_number(form.get("soc", ""), "the charge now", 0, 99, "%")
    target = typed_number(form.get("target", ""), "the charge that you want", 1, 100, "%")
    least = typed_number(form["least"], "the least charge", 0, 100, "%") if form.get("least", "").strip() else None
    battery_kwh = typed_number(form.get("battery", ""), "the battery's size", 1, 1000, " kWh")
    departure, tag = typed_departure(form.get("departure", ""), site, now), form.get("tag", "").strip()
    if not soc < target >= (least or 0):
        raise InvalidError("The charge that you want must be above the charge now, and no lower than the least.")
    # Anyone can have the link, so only a whole tag lets someone hold a connector or set a need.
    if not is_name(tag) or pins.is_alias(tag) or tokens.card(db, tag, now, site_id=site.id).status != "accepted":
        raise ForbiddenError("That tag is not accepted here. Enter its whole number.")
    return AllocationBody(
        kind="fast" if form.get("kind") == "fast" else "slow",
        battery_kwh=battery_kwh,
        soc_percent=soc,
        target_soc_percent=target,
        least_soc_percent=least,
        departure=departure,
        id_tag=tag,
    )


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
    # The tag is not sent back, as it may be a PIN.
    shown["typed"] |= {name: typed[name] for name in _FIELDS if typed and name in typed}
    return phones.render(request, phone, "arrival.html", status, error=error, **shown)


def _shown(db: Db, code: str, phone: str, now: datetime) -> dict[str, Any]:
    site = _site(db, code)
    zone, ticket = ZoneInfo(site.timezone), _own_ticket(db, site, phone)
    typed = {
        "kind": "slow",
        "battery": "60",
        "target": "100",
        "departure": f"{(now + timedelta(hours=4)).astimezone(zone):%Y-%m-%dT%H:00}",
    }
    shown: dict[str, Any] = {
        "site": site.id,
        "zone": zone.key.rpartition("/")[2].replace("_", " "),
        "typed": typed,
        "ticket": None,
    }
    if ticket and (
        ticket.status in OPEN or now < max(ticket.created_at, ticket.held_until or ticket.wait_until) + _SHOWN_FOR
    ):
        view = tickets.view(db, ticket)
        times = {name: clock(at, now, zone) for name in ("ready_at", "held_until") if (at := getattr(view, name))}
        shown |= {"ticket": view, "times": times}
    return shown
