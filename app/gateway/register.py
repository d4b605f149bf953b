"""Looks chargers up as they connect, many in one query when a whole fleet comes at once."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import select

from app.records.chargers import certificates
from app.records.chargers.capabilities import Overrides
from app.store.db import Database, Db, among
from app.store.models import Charger


@dataclass(frozen=True)
class Known:
    site_id: str
    security_profile: int
    password_hashes: tuple[str, ...]
    overrides: Overrides
    revoked_serials: Collection[str] = ()


class Register:
    def __init__(self, database: Database) -> None:
        self._database, self._turn = database, asyncio.Lock()
        self._next: tuple[set[str], asyncio.Task[dict[str, Known]]] | None = None

    async def look_up(self, charger_id: str) -> Known | None:
        """By a query that begins after this call, so that the answer is never stale."""
        if self._next is None:
            names: set[str] = set()
            self._next = names, asyncio.create_task(self._read(names))
        self._next[0].add(charger_id)
        return (await asyncio.shield(self._next[1])).get(charger_id)

    async def _read(self, names: set[str]) -> dict[str, Known]:
        async with self._turn:
            self._next = None
            return await self._database.run(_known, names)


def _known(db: Db, names: Collection[str]) -> dict[str, Known]:
    query = select(Charger.id, Charger.site_id, Charger.security_profile, Charger.overrides)
    rows = db.execute(
        query.add_columns(Charger.password_hash, Charger.next_password_hashes).where(among(Charger.id, names))
    ).all()
    revoked = certificates.revoked_serials(db, [row.id for row in rows if row.security_profile == 3])
    return {
        name: Known(
            site_id,
            profile,
            tuple(filter(None, (present, *offered))),
            Overrides.model_validate(overrides),
            revoked[name],
        )
        for name, site_id, profile, overrides, present, offered in rows
    }
