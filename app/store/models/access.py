"""The tables of tokens, API keys, console sign-ins, chargers' certificates and the audit log."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ARRAY, ForeignKey, Index, Text, text
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial, by_age

NAMES_A_TAG = "(starts_with(path, '/api/v1/tokens/') OR strpos(body, 'id_tag') > 0)"
"""Of an entry in the audit log."""


class Token(Base):
    __tablename__ = "tokens"

    key: Mapped[str] = mapped_column(primary_key=True)
    """The tag in lower case: OCPP compares tags without case."""
    id_tag: Mapped[str]
    """For a PIN, this and `key` are its alias."""
    pin: Mapped[str | None]
    pin_key: Mapped[str | None] = mapped_column(unique=True)
    """The PIN in lower case."""
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    """None for all of them."""
    status: Mapped[str]
    name: Mapped[str | None]
    kind: Mapped[str]
    group: Mapped[str | None] = mapped_column("group_tag")
    expires_at: Mapped[datetime | None]
    priority: Mapped[int]
    never_pause: Mapped[bool | None]
    default_need: Mapped[Json | None]


class Secret(Base):
    """A random key that this installation makes when it first needs it."""

    __tablename__ = "secrets"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]


class Certificate(Base):
    """One that a charger has connected with, or that is revoked. It has no foreign key, so a revocation lasts."""

    __tablename__ = "certificates"

    charger_id: Mapped[str] = mapped_column(primary_key=True)
    serial: Mapped[str] = mapped_column(primary_key=True)
    issuer: Mapped[str | None]
    expires_at: Mapped[datetime | None]
    connected_at: Mapped[datetime | None]
    connection_id: Mapped[UUID | None]
    """These four are None until it has been seen."""
    revoked_at: Mapped[datetime | None]
    reason: Mapped[str | None]


class ApiKey(Base):
    __tablename__ = "api_keys"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    key_hash: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    """None for all of them."""
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]


class SignIn(Base):
    __tablename__ = "sign_ins"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    key_id: Mapped[int | None] = mapped_column(ForeignKey("api_keys.id", ondelete="CASCADE"))
    person_key: Mapped[str | None] = mapped_column(ForeignKey("people.key", ondelete="CASCADE"))
    proof: Mapped[str]
    """Ties it to the key that was shown, for the one key that is not stored."""
    expires_at: Mapped[datetime]


class AuditEntry(Base):
    __tablename__ = "audit"
    __table_args__ = (
        Index(None, "site_id", "id"),
        Index("ix_audit_tags", "id", postgresql_where=text(NAMES_A_TAG)),
        by_age("at"),
    )

    id: Mapped[Serial]
    at: Mapped[datetime]
    key: Mapped[str]
    is_person: Mapped[bool] = mapped_column(server_default="false")
    """`key` is then a person's id, and not a key's name."""
    address: Mapped[str]
    method: Mapped[str]
    path: Mapped[str]
    site_id: Mapped[str | None]
    charger_id: Mapped[str | None]
    body: Mapped[str | None]
    status: Mapped[int | None]
    """None until the request is answered, and for ever if the server stopped first."""
    outcome: Mapped[str | None]
