"""The certificates that a charger has connected with, and those that operators have revoked.

One is known by its charger and its serial number, so a site's admin cannot revoke another site's.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from app.core.errors import NotFoundError
from app.core.values import Body, Text
from app.records.access.certificates import Identity, serial_text
from app.records.access.revocation_list import RevocationList
from app.records.chargers.lookup import get_charger
from app.store import on_commit
from app.store.db import Db, among
from app.store.models import Certificate, Charger
from app.store.paging import Page, Paging, page

Serial = Annotated[
    str,
    Field(max_length=128, pattern=r"^(0[xX])?[0-9A-Fa-f][0-9A-Fa-f: ]*$"),
    AfterValidator(lambda text: serial_text(int(text.replace(":", "").replace(" ", ""), 16))),
]


class RevocationBody(Body):
    reason: Text | None = None


class CertificateView(BaseModel):
    serial: str = Field(description="In hex, as `openssl x509 -serial` prints it.")
    issuer: str | None = Field(description="This and the next two are null if the charger has never shown it.")
    expires_at: datetime | None
    connected_at: datetime | None = Field(description="When the charger last connected with it.")
    in_use: bool
    revoked_by: Literal["operator", "ca"] | None
    revoked_at: datetime | None = Field(description="By an operator.")
    reason: str | None


@dataclass(frozen=True)
class Use:
    """A connection that a certificate has let in."""

    charger_id: str
    connected_at: datetime
    certificate: Identity
    is_open: bool = True


def note(db: Db, uses: Sequence[Use]) -> None:
    named = among(Charger.id, {use.charger_id for use in uses})
    present = {row.id: row.connection_id for row in db.execute(select(Charger.id, Charger.connection_id).where(named))}
    rows = {
        (use.charger_id, use.certificate.serial): asdict(use.certificate)
        | {"charger_id": use.charger_id, "connected_at": use.connected_at}
        | {"connection_id": present.get(use.charger_id) if use.is_open else None}
        for use in uses
    }
    new = insert(Certificate)
    seen = {name: new.excluded[name] for name in ("issuer", "expires_at", "connected_at", "connection_id")}
    db.execute(new.on_conflict_do_update(constraint="pk_certificates", set_=seen), [rows[key] for key in sorted(rows)])


def revoked_serials(db: Db, charger_ids: Collection[str]) -> dict[str, set[str]]:
    """By charger, those that operators have revoked."""
    found: dict[str, set[str]] = defaultdict(set)
    query = select(Certificate.charger_id, Certificate.serial).where(Certificate.revoked_at.is_not(None))
    for charger_id, serial in (
        db.execute(query.where(among(Certificate.charger_id, charger_ids))) if charger_ids else ()
    ):
        found[charger_id].add(serial)
    return found


def list_all(db: Db, charger_id: str, paging: Paging, listed: RevocationList) -> Page[CertificateView]:
    charger = get_charger(db, charger_id)
    query = select(Certificate).filter_by(charger_id=charger_id)
    return page(db, query, Certificate.serial, paging, lambda each: _view(each, charger, listed))


def revoke(
    db: Db, charger_id: str, serial: str, body: RevocationBody, now: datetime, listed: RevocationList
) -> CertificateView:
    charger = get_charger(db, charger_id)
    db.execute(insert(Certificate).values(charger_id=charger_id, serial=serial).on_conflict_do_nothing())
    certificate = db.get_one(Certificate, (charger_id, serial), with_for_update=True)
    if certificate.revoked_at is None:
        certificate.revoked_at = now
        event = {"source": "server", "type": "CertificateRevoked", "info": serial}
        on_commit.publish(db, "charger.security", now, charger.site_id, charger_id, event)
    certificate.reason = body.reason or certificate.reason
    return _view(certificate, charger, listed)


def reinstate(db: Db, charger_id: str, serial: str) -> None:
    certificate = db.get(Certificate, (get_charger(db, charger_id).id, serial), with_for_update=True)
    if certificate is None or certificate.revoked_at is None:
        raise NotFoundError(f"no operator has revoked certificate {serial} of charger {charger_id!r}")
    certificate.revoked_at = certificate.reason = None
    if certificate.connected_at is None:
        db.delete(certificate)


def forget(db: Db, charger_id: str) -> None:
    """For a charger that is deleted. What is revoked stays so, in case its name is registered again."""
    db.execute(delete(Certificate).filter_by(charger_id=charger_id, revoked_at=None))


def _view(certificate: Certificate, charger: Charger, listed: RevocationList) -> CertificateView:
    is_listed = listed.revokes(certificate.issuer, certificate.serial)
    stored = ("serial", "issuer", "expires_at", "connected_at", "revoked_at", "reason")
    return CertificateView(
        **{name: getattr(certificate, name) for name in stored},
        in_use=charger.online and charger.connection_id == certificate.connection_id,
        revoked_by="ca" if is_listed else "operator" if certificate.revoked_at else None,
    )
