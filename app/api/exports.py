"""Streams any of the API's lists as CSV."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, TypeVar

from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from app.files.spreadsheet import as_csv
from app.store.paging import Page, Paging

Filter = TypeVar("Filter", bound=Paging)

_ROWS_AT_ONCE = 1000


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


async def export(
    name: str,
    columns: type[BaseModel] | Sequence[str],
    wanted: Filter,
    read: Callable[[Filter], Awaitable[Page[Any]]],
    at_once: int = _ROWS_AT_ONCE,
) -> CsvResponse:
    """Every page. If a later one fails the connection is cut, so that part of a file never passes for the whole."""
    titles = list(columns.model_fields if isinstance(columns, type) else columns)
    first = await read(wanted.model_copy(update={"limit": at_once}))

    async def text() -> AsyncIterator[str]:
        # Without the mark, Excel reads UTF-8 as its own code page.
        yield "\ufeff" + as_csv([titles])
        page = first
        while True:
            yield as_csv([getattr(item, title) for title in titles] for item in page.items)
            if page.next is None:
                return
            # A reader who leaves must not break a query off.
            page = await asyncio.shield(read(wanted.model_copy(update={"limit": at_once, "cursor": page.next})))

    return CsvResponse(text(), headers={"Content-Disposition": f'attachment; filename="{name}.csv"'})
