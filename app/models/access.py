from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Base, Json, Serial


class Token(Base):
    __tablename__ = "tokens"

    key: Mapped[str] = mapped_column(primary_key=True)
    """The tag in lower case: OCPP compares tags without case."""
    id_tag: Mapped[str]
    status: Mapped[str]
    priority: Mapped[int]
    never_pause: Mapped[bool | None]
    default_need: Mapped[Json | None]


class ApiKey(Base):
    __tablename__ = "api_keys"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    key_hash: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime]
