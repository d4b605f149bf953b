"""The cookie by which the drivers' pages know a phone again, and the CSRF check of their forms."""

import hmac
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Request, Response

from app.api.body_reader import read_body
from app.console import pages
from app.core.errors import ForbiddenError
from app.operations.drivers import codes
from app.records.access.keys import new_key
from app.records.access.proxies import is_encrypted
from app.records.access.sign_ins import csrf_token

_COOKIE, _COOKIE_SECONDS = "chargeloom_phone", 365 * 86_400
_MOST_FORM_BYTES = 2048


def of(request: Request) -> str:
    return request.cookies.get(_COOKIE) or new_key()


async def read_form(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await read_body(request, _MOST_FORM_BYTES)).decode(errors="replace")))


def check(request: Request, form: Mapping[str, str]) -> str:
    """Gives the phone."""
    phone = request.cookies.get(_COOKIE, "")
    if not phone or not hmac.compare_digest(form.get("csrf", "").encode(errors="replace"), csrf_token(phone).encode()):
        raise ForbiddenError("This page needs cookies, and had expired. Try again.")
    return phone


def render(request: Request, phone: str, template: str, status: int, **shown: Any) -> Response:
    response = pages.render(template, status, csrf=csrf_token(phone), **shown)
    response.set_cookie(_COOKIE, phone, _COOKIE_SECONDS, path=codes.PATH, httponly=True, secure=is_encrypted(request))
    return response
