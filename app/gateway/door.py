"""Decides who may connect, and in which version."""

import asyncio
import base64
import logging
from dataclasses import dataclass
from urllib.parse import unquote

from starlette.responses import PlainTextResponse
from starlette.websockets import WebSocket

from app.chargers import capabilities
from app.chargers.capabilities import Overrides
from app.chargers.passwords import hash_password, verify_password
from app.db import UNAVAILABLE, Database, Db
from app.gateway import v16, v201
from app.gateway.dialect import Dialect
from app.models import Charger

log = logging.getLogger(__name__)

DIALECTS = (v201.DIALECT, v16.DIALECT)
"""In our order of preference."""

# An unknown charger takes as long to refuse as a wrong password.
_NOBODYS_HASH = hash_password("")


@dataclass(frozen=True)
class Admitted:
    charger_id: str
    site_id: str
    overrides: Overrides
    dialect: Dialect
    subprotocol: str | None


async def admit(socket: WebSocket, database: Database) -> Admitted | None:
    """Answers the handshake itself if it refuses."""
    user_and_password = _credentials(socket.headers.get("authorization", ""))
    charger_id = _identity(socket.scope["raw_path"].decode(), user_and_password)
    try:
        known = await database.run(_look_up, charger_id) if charger_id.isprintable() else None
    except UNAVAILABLE:
        await refuse(socket, 503, "the database is not answering")
        return None

    # The password is bytes, which may hold colons and need not be text.
    password = user_and_password.removeprefix(charger_id.encode(errors="replace") + b":")
    named = password != user_and_password
    correct = await asyncio.to_thread(verify_password, password, known[1] if known else _NOBODYS_HASH)
    if known is None or not named or not correct:
        why = (
            "it is not registered" if known is None else "wrong password" if named else "no Basic auth in its own name"
        )
        await refuse(socket, 401, "unknown charger or wrong password", why)
        return None

    site_id, _, overrides = known
    offered = socket.scope["subprotocols"]
    spoken = [dialect for dialect in DIALECTS if overrides.protocol in (None, dialect.protocol)]
    if not any(offered):
        return Admitted(charger_id, site_id, overrides, spoken[-1], None)
    for dialect in spoken:
        if subprotocol := next((each for each in offered if each.lower() == dialect.protocol), None):
            return Admitted(charger_id, site_id, overrides, dialect, subprotocol)
    await refuse(socket, 400, f"offer the subprotocol {' or '.join(dialect.protocol for dialect in spoken)}")
    return None


async def refuse(socket: WebSocket, status: int, message: str, why: str | None = None) -> None:
    log.warning("refused a connection to %r: %s", socket.scope["raw_path"].decode()[:200], why or message)
    headers = {"WWW-Authenticate": 'Basic realm="chargeloom"'} if status == 401 else None
    await socket.send_denial_response(PlainTextResponse(message, status, headers))


def _credentials(header: str) -> bytes:
    scheme, _, encoded = header.strip().partition(" ")
    try:
        return base64.b64decode(encoded.strip() + "==") if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _identity(raw_path: str, credentials: bytes) -> str:
    """The last segment of the path. Firmware that leaves it out, or joins it to `/ocpp`, is known by its user name."""
    segments = [segment for segment in raw_path.split("/") if segment]
    last = unquote(segments[-1]) if segments else ""
    user = credentials.partition(b":")[0].decode(errors="replace")
    return user if last in ("", "ocpp", f"ocpp{user}") else last


def _look_up(db: Db, charger_id: str) -> tuple[str, str, Overrides] | None:
    charger = db.get(Charger, charger_id)
    return (charger.site_id, charger.password_hash, capabilities.overrides(charger)) if charger else None
