from tests.harness import connect, eventually


async def test_a_reader_who_leaves_during_a_query_does_not_break_it_off(api):
    site, logged = await api.site(), len(api.server.output)
    waiting = (
        "SELECT pid FROM pg_locks WHERE relation = 'events'::regclass AND NOT granted AND mode = 'AccessShareLock'"
    )
    with connect(api.server.database_url) as database:
        with database.transaction():
            database.execute("LOCK TABLE events")
            async with api.stream("GET", "/events/stream", params={"site": site}, headers={"Last-Event-ID": "0"}):
                blocked = await eventually(lambda: set(database.execute(waiting)))
            # By the time these are answered, the server has seen the reader go.
            for _ in range(5):
                await api.ok("GET", f"/sites/{site}")
            assert blocked <= set(database.execute(waiting))
        await eventually(lambda: not set(database.execute(waiting)))
    assert await api.items("/events", site=site) == []
    assert "Traceback" not in api.server.output[logged:]
