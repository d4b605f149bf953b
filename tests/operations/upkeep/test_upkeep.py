from datetime import timedelta

from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import func, select

from app.core.settings import Settings
from app.live.intake import charger_events as events
from app.operations.upkeep.retention import prune
from app.records.chargers import unknown
from app.store import migrate as schema
from app.store.db import Database, connect
from app.store.models import Notice, Profile, Reading, Session, StoredPlan, UnknownCharger
from tests.live.planning.depot import Depot


async def test_metrics_count_messages_and_show_each_site(api, wire, server):
    async def read():
        families = text_string_to_metric_families((await api.get(f"{server.url}/metrics")).text)
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    charger, starts = await wire(), ("chargeloom_ocpp_calls_total", "StartTransaction", "answered", "charger")
    before = await read()
    await charger.begin()
    await charger.frame("MadeUp", {})
    after = await read()
    assert after[starts] - before.get(starts, 0) == 1
    assert [after[f"chargeloom_site_{name}", charger.site] for name in ("sessions", "chargers_online")] == [1, 1]
    assert "MadeUp" not in str(after)


async def test_retention_spares_sessions_and_whatever_control_still_needs(database_url):
    schema.migrate(database_url)
    depot, database = Depot(engine := connect(database_url)), Database(database_url)

    def counts():
        tables = (Session, Reading, StoredPlan, Notice)
        return [depot.run(lambda db, table=table: db.scalar(select(func.count(table.id)))) for table in tables]

    def held():
        return depot.run(lambda db: db.scalars(select(Profile.id).filter_by(released_at=None)).all())

    for is_running in (False, True):
        depot.set_clock(depot.now.timestamp() + 60)
        depot.plug_in(10, hours=2)
        reading = events.Measurement(events.Stamp(), "[]", energy_wh=5)
        depot.report(events.SessionReported(1, None, (reading,)))
        if not is_running:
            depot.report(events.SessionEnded("1", events.Stamp(), 5))
            depot.settle()
    before, profiles = counts(), held()
    await prune(database, Settings(), depot.now + timedelta(29))
    assert counts() == before
    await prune(database, Settings(keep_events_days="forever"), depot.now + timedelta(401))
    assert (counts(), held()) == ([2, 1, 1, 3], profiles)
    assert before[1:3] > [2, 1]

    for number in range(unknown.MOST_LISTED + 5):
        depot.run(unknown.note, str(number), "", [], False, depot.now + timedelta(seconds=number))
    listed = depot.run(lambda db: db.scalars(select(UnknownCharger.id)).all())
    assert sorted(map(int, listed)) == list(range(5, unknown.MOST_LISTED + 5))
    await database.engine.dispose()
    engine.dispose()
