"""File uploads: the request body and the query options that the routes that take a file share."""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from fastapi import Request
from pydantic import BaseModel, Field

from app.api.body_reader import read_body
from app.core.errors import InvalidError
from app.core.span import Span
from app.files.series import Quantity, Series, SeriesOptions, read_series
from app.operations.runtime import Runtime
from app.operations.setup import sites
from app.store import span_tables
from app.store.db import Db
from app.store.paging import Between, cursor_after, key_of

_FILE = {"schema": {"type": "string", "format": "binary"}}
FILE_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "text/csv": _FILE,
            "application/json": {"schema": {"type": "array", "items": {"type": "object"}}},
            "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": _FILE,
        },
    }
}


class Uploaded(BaseModel):
    count: int
    start: datetime
    end: datetime
    lowest: float = Field(description="Per kWh, or in kW: a check that the unit was understood.")
    highest: float
    timezone: str = Field(description="In which times with no offset were read.")
    notes: list[str]


async def read_upload(
    server: Runtime, request: Request, site: str, quantity: Quantity, options: SeriesOptions
) -> Series:
    zone = (await server.database.run(sites.read, site)).timezone
    return await asyncio.to_thread(read_series, await read_file(request), quantity, options, zone)


async def read_file(request: Request) -> bytes:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InvalidError("send the file itself as the body, as `curl --data-binary @file` does, and not as a form")
    return await read_body(request)


def uploaded(upload: Series, spans: Sequence[Span], notes: Sequence[str] = ()) -> Uploaded:
    values = [float(span.value) for span in spans]
    return Uploaded(
        count=len(spans),
        start=spans[0].start,
        end=spans[-1].end,
        lowest=min(values),
        highest=max(values),
        timezone=upload.timezone,
        notes=[*upload.notes, *notes],
    )


def page_of_spans(
    db: Db, table: span_tables.Table, owner: span_tables.Owner, wanted: Between
) -> tuple[list[Span], str | None]:
    start = key_of(wanted.cursor, datetime.fromisoformat) if wanted.cursor else wanted.start
    spans = span_tables.spans(db, table, owner, start, wanted.end, wanted.limit + 1)
    return spans[: wanted.limit], cursor_after(spans[-2].end) if len(spans) > wanted.limit else None
