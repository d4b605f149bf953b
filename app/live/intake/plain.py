"""Rows as plain objects, for the reports that only change the fields of rows that exist. Nearly all are readings.

They have the models' attributes and methods, so the same handlers run on them, at a third of the cost.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache
from itertools import compress
from operator import ne
from types import FunctionType
from typing import Any, Generic, TypeVar

from pydantic_core import from_json
from sqlalchemy import ARRAY, JSON, Text, any_, bindparam, cast, select, update

from app.store.db import Db, update_many
from app.store.models import Base, Charger, Connector, Session, Site

Model = TypeVar("Model", bound=Base)

_parsed = lru_cache(maxsize=4096)(from_json)
"""Most JSON is the same from one reading to the next. Rows then share it, so it is replaced and never edited."""
_EVER_CHANGING = ("tab",)


class Plain(Generic[Model]):
    """Reads one table by a list of names."""

    def __init__(self, model: type[Model], by: str, *conditions: Any, locked: bool = False) -> None:
        self.model, self.table = model, Base.metadata.tables[model.__tablename__]
        behaviour = {name: each for name, each in vars(model).items() if isinstance(each, property | FunctionType)}
        self._twin = type(model.__name__, (), {name: each for name, each in behaviour.items() if name != "__init__"})
        self.names = self.table.columns.keys()
        named = self.table.c[by] == any_(bindparam("names", type_=ARRAY(Text)))
        self._json_names = [column.name for column in self.table.columns if isinstance(column.type, JSON)]
        columns = (cast(column, Text) if column.name in self._json_names else column for column in self.table.columns)
        query = select(*columns).where(named, *conditions).order_by(*self.table.primary_key)
        self._query = query.with_for_update(key_share=True) if locked else query

    def read(self, db: Db, names: Collection[str]) -> list[tuple[Model, dict[str, Any]]]:
        """Each with a copy of what was read."""
        found = []
        for row in db.connection().execute(self._query, {"names": list(names)}).all() if names else ():
            twin, stored = self._twin(), dict(zip(self.names, row, strict=True))
            for name in self._json_names:
                if stored[name] is not None:
                    stored[name] = (from_json if name in _EVER_CHANGING else _parsed)(stored[name])
            twin.__dict__ = stored.copy()
            found.append((twin, stored))
        return found

    def write(self, db: Db, read: list[tuple[Model, dict[str, Any]]]) -> None:
        """Only the fields that have changed, as others may be changing the rest."""
        keys, alike = self.table.primary_key.columns.keys(), defaultdict(list)
        for twin, stored in read:
            now = vars(twin)
            if changed := tuple(compress(stored, map(ne, stored.values(), now.values()))):
                alike[changed].append({name: now[name] for name in (*keys, *changed)})
        for rows in alike.values():
            if len(keys) == 1:
                db.connection().execute(*update_many(self.model, keys[0], rows))
                continue
            for row in rows:
                db.connection().execute(update(self.table).filter_by(**{key: row.pop(key) for key in keys}).values(row))


_CHARGERS = Plain(Charger, "id", locked=True)
_CONNECTORS = Plain(Connector, "charger_id")
_SESSIONS = Plain(Session, "charger_id", Session.__table__.c.ended_at.is_(None))
_SITES = Plain(Site, "id")


class PlainChargers:
    """Some chargers, locked, with their sites, connectors and running sessions."""

    def __init__(self, db: Db, charger_ids: Collection[str]) -> None:
        self._db, self._chargers = db, _CHARGERS.read(db, charger_ids)
        self.chargers = {charger.id: charger for charger, _ in self._chargers}
        sites = {site.id: site for site, _ in _SITES.read(db, {each.site_id for each in self.chargers.values()})}
        for charger in self.chargers.values():
            charger.site, charger.connectors = sites[charger.site_id], []
        self._connectors, self._sessions = _CONNECTORS.read(db, self.chargers), _SESSIONS.read(db, self.chargers)
        self.active: dict[str, list[Session]] = defaultdict(list)
        for connector, _ in self._connectors:
            self.chargers[connector.charger_id].connectors.append(connector)
        for session, _ in self._sessions:
            self.active[session.charger_id].append(session)

    def save(self) -> None:
        _CHARGERS.write(self._db, self._chargers)
        _CONNECTORS.write(self._db, self._connectors)
        _SESSIONS.write(self._db, self._sessions)
