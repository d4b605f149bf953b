"""The audit log: who changed or commanded what. An entry is committed before its request is carried out."""

from datetime import UTC, datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import insert, select, update

from app.core.redaction import storable
from app.core.values import Name
from app.records.access.callers import Caller
from app.store.db import Db
from app.store.models import AuditEntry
from app.store.paging import Between, Page, page

_LONGEST_BODY, _LONGEST_LINE = 8000, 500


class AuditFilter(Between):
    site: Name | None = None
    charger: Name | None = None
    key: Name | None = None


class AuditView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    at: datetime
    key: str = Field(description="The key's name, or the person's id.")
    address: str
    method: str
    path: str
    site: str | None = Field(validation_alias="site_id")
    charger: str | None = Field(validation_alias="charger_id")
    body: str | None = Field(description="With its secrets redacted. An uploaded file is not kept.")
    status: int | None = Field(description="Null while the request runs, or if the server stopped before answering.")
    outcome: str | None = Field(description="A charger's answer, or why the request was refused.")
    is_person: bool = False


def begin(
    db: Db,
    key: str,
    address: str,
    method: str,
    path: str,
    site_id: str | None,
    charger_id: str | None,
    body: str | None,
    *,
    is_person: bool = False,
) -> int:
    entry = insert(AuditEntry).values(
        at=datetime.now(UTC),
        key=key,
        is_person=is_person,
        address=storable(address, _LONGEST_LINE),
        method=method,
        path=storable(path, _LONGEST_LINE),
        site_id=site_id,
        charger_id=charger_id,
        body=body and storable(body, _LONGEST_BODY),
    )
    return db.scalars(entry.returning(AuditEntry.id)).one()


def finish(
    db: Db, entry_id: int, status: int, outcome: str | None, site_id: str | None, path: str | None = None
) -> None:
    """`site_id` is for a request whose site was not known from its path, and `path` replaces the entry's."""
    path = path and storable(path, _LONGEST_LINE)
    outcome = outcome and storable(outcome, _LONGEST_LINE)
    db.execute(
        update(AuditEntry)
        .filter_by(id=entry_id)
        .values(status=status, outcome=outcome, site_id=site_id or AuditEntry.site_id, path=path or AuditEntry.path)
    )


def list_all(db: Db, caller: Caller, wanted: AuditFilter) -> Page[AuditView]:
    query = wanted.narrow(caller.within(select(AuditEntry), AuditEntry.site_id, wanted.site), AuditEntry.at)
    if wanted.charger is not None:
        query = query.filter_by(charger_id=wanted.charger)
    if wanted.key is not None:
        query = query.filter_by(key=wanted.key)
    return page(db, query, AuditEntry.id, wanted, AuditView.model_validate, newest_first=True)
