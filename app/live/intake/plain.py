"""Reads and writes chargers, connectors and sessions without the ORM, which is the fast path for meter readings.

Most reports only change fields of rows that exist, and the ORM's bookkeeping would double their cost. For those,
each row is read into a plain object with the fields and methods of its model, so the same handlers run on either.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, Generic, TypeVar, cast

from pydantic_core import from_json
from sqlalchemy import ARRAY, JSON, Text, any_, bindparam, select, update

from app.core.lately import cached_lately
from app.store.db import Db, update_many
from app.store.models import Base, Charger, Connector, Session, Site

Model = TypeVar("Model", bound=Base)
Fields = dict[str, Any]


class PlainRow:
    """One row, with an attribute for each column. A subclass borrows the methods and properties of its model."""

    def __init__(self, fields: Fields) -> None:
        self.__dict__ = fields


class PlainCharger(PlainRow):
    online = Charger.online
    is_free = Charger.is_free
    connector = Charger.connector


class PlainConnector(PlainRow):
    is_limited = Connector.is_limited


class PlainSession(PlainRow):
    energy_kwh = Session.energy_kwh
    metered_wh = Session.metered_wh
    net_kwh = Session.net_kwh
    refused = Session.refused
    note_soc = Session.note_soc
    close = Session.close


ROW_CLASSES: dict[type[Base], type[PlainRow]] = {
    Charger: PlainCharger,
    Connector: PlainConnector,
    Session: PlainSession,
}
"""For the models that have methods or properties. The others are read as a `PlainRow`."""

_shared_json = cached_lately(most=4096)(from_json)
"""Most JSON is the same from one reading to the next. Rows then share it, so it is replaced and never edited."""
_EVER_CHANGING_JSON = ("tab",)


class Plain(Generic[Model]):
    """Reads the rows of one table as plain objects, and writes back what has changed in them."""

    def __init__(self, model: type[Model], by: str, *conditions: Any, locked: bool = False) -> None:
        """`by` is the column that holds the names that `read` is given."""
        self.model, self.table = model, Base.metadata.tables[model.__tablename__]
        self.names = self.table.columns.keys()
        self._row_class = ROW_CLASSES.get(model, PlainRow)
        # JSON is fetched as text, so that text that has been seen before need not be parsed again.
        self._json_parsers = {
            column.name: from_json if column.name in _EVER_CHANGING_JSON else _shared_json
            for column in self.table.columns
            if isinstance(column.type, JSON)
        }
        columns = [column.cast(Text) if column.name in self._json_parsers else column for column in self.table.columns]
        is_named = self.table.c[by] == any_(bindparam("names", type_=ARRAY(Text)))
        query = select(*columns).where(is_named, *conditions).order_by(*self.table.primary_key)
        self._query = query.with_for_update(key_share=True) if locked else query

    def read(self, db: Db, names: Collection[str]) -> list[tuple[Model, Fields]]:
        """Each row, with a copy of its fields as they are stored, for `write` to compare it with."""
        if not names:
            return []
        found = []
        for values in db.connection().execute(self._query, {"names": list(names)}).all():
            stored = dict(zip(self.names, values, strict=True))
            for name, parse in self._json_parsers.items():
                if stored[name] is not None:
                    stored[name] = parse(stored[name])
            # The handlers are type-checked against the model, so the row passes for one.
            found.append((cast(Model, self._row_class(stored.copy())), stored))
        return found

    def write(self, db: Db, read: list[tuple[Model, Fields]]) -> None:
        """Only the fields that have changed, as others may be changing the rest."""
        keys = self.table.primary_key.columns.keys()
        by_changed_fields: dict[tuple[str, ...], list[Fields]] = defaultdict(list)
        for row, stored in read:
            fields = vars(row)
            if fields == stored:
                continue
            if changed := [name for name, value in stored.items() if fields[name] != value]:
                by_changed_fields[tuple(changed)].append({name: fields[name] for name in (*keys, *changed)})
        for changes in by_changed_fields.values():
            self._update(db, keys, changes)

    def _update(self, db: Db, keys: list[str], changes: list[Fields]) -> None:
        """In one statement, if the table has a key of one column."""
        if len(keys) == 1:
            db.connection().execute(*update_many(self.model, keys[0], changes))
            return
        for change in changes:
            key = {name: change.pop(name) for name in keys}
            db.connection().execute(update(self.table).filter_by(**key).values(change))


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
