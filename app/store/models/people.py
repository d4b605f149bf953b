"""The table of people who sign in to the console."""

from datetime import datetime

from sqlalchemy import ARRAY, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base


class Person(Base):
    __tablename__ = "people"

    key: Mapped[str] = mapped_column(primary_key=True)
    """The id in lower case: people do not mind the case of what they type."""
    id: Mapped[str]
    name: Mapped[str | None]
    email: Mapped[str | None] = mapped_column(unique=True)
    """In lower case."""
    role: Mapped[str]
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    """None for all of them."""
    password_hash: Mapped[str | None]
    openid_issuer: Mapped[str | None]
    openid_subject: Mapped[str | None]
    """These two are from their first sign-in through a provider."""
    created_at: Mapped[datetime]
    signed_in_at: Mapped[datetime | None]
    removed_at: Mapped[datetime | None]
