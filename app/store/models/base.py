"""The base class of the tables, and the column types that they share."""

import secrets
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from sqlalchemy import BigInteger, DateTime, Double, ForeignKey, Identity, Index, MetaData, Numeric, Text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, mapped_column

Json = dict[str, Any]
Serial = Annotated[int, mapped_column(BigInteger, Identity(), primary_key=True)]
SiteKey = Annotated[str, mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), primary_key=True)]


def new_driver_code() -> str:
    return secrets.token_urlsafe(12)


def by_age(column: str) -> Index:
    """For a table that only grows at its end. It costs a write almost nothing."""
    return Index(None, column, postgresql_using="brin", postgresql_with={"autosummarize": "on"})


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map = {  # noqa: RUF012
        str: Text,
        float: Double,
        Decimal: Numeric,
        datetime: DateTime(timezone=True),
        Json: JSONB(none_as_null=True),
    }
