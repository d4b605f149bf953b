"""How quickly a month's statements are answered, open and closed.

python -m benchmarks.statements [--sessions 100000]
"""

import argparse
import time
from datetime import UTC, datetime, timedelta

import uvloop

from benchmarks.gateway import run
from benchmarks.load import spread, sql

DRIVERS, VEHICLES, DEPARTMENTS, ROUNDS = 2000, 500, 25, 5

# Every driver has a tag. A tenth of them change department in the month, and the first tags are also vehicles'.
_FILL = """
INSERT INTO drivers (id, name, department) SELECT 'd' || n, 'Driver ' || n, 'dept ' || n % {departments}
FROM generate_series(1, {drivers}) n;
INSERT INTO postings (driver_id, department, until)
SELECT id, department, CASE WHEN id LIKE '%0' THEN timestamptz '{start}' + '15 days' END FROM drivers;
INSERT INTO postings (driver_id, department, since)
SELECT driver_id, 'moved', until FROM postings WHERE until IS NOT NULL;
INSERT INTO vehicles (id, site_id, name, roster) SELECT 'v' || n, '{site}', 'Van ' || n, '{{}}'
FROM generate_series(1, {vehicles}) n;
INSERT INTO tokens (key, id_tag, status, kind, priority)
SELECT 'tag-' || n, 'TAG-' || n, 'accepted', 'ISO14443', 0 FROM generate_series(1, {drivers}) n;
INSERT INTO holdings (kind, owner_id, id_tag, key, made_token)
SELECT kind, left(kind, 1) || n, 'TAG-' || n, 'tag-' || n, true
FROM (VALUES ('driver', {drivers}), ('vehicle', {vehicles})) kinds (kind, most), generate_series(1, most) n;
INSERT INTO sessions (
    site_id, charger_id, connector_id, reference, id_tag, token_status, created_at, started_at, ended_at, metered_at,
    priced_at, end_inferred, energy_wh, exported_wh, drained_wh, driver_tries, uptake, drift_kwh, cost, currency
)
SELECT '{site}', 'cp-' || n % 1000, 1, 'old-' || n, 'TAG-' || n * 7919 % ({drivers} + 100), 'accepted', at, at,
    at + '6 h', at + '6 h', at + '6 h', false, 9000 + n % 9973, 0, 0, 0, 1, 0, (9000 + n % 9973) * 0.0002, 'EUR'
FROM generate_series(1::bigint, {sessions}) n,
    LATERAL (SELECT timestamptz '{start}' + interval '27 days' * (n::float / {sessions}) AS at) began
ORDER BY n;
INSERT INTO demand (site_id, starts_at, charging_kwh, other_kwh)
SELECT '{site}', at, random() * 900, random() * 100
FROM generate_series(timestamptz '{start}', timestamptz '{start}' + '27 days', '15 min') at;
"""


async def timed(api, name, path, wanted):
    seconds = []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        reply = await api.get(path, params=wanted)
        seconds.append(time.perf_counter() - started)
        assert reply.is_success, reply.text
    print(f"{name}: {spread(seconds)}", flush=True)
    return reply


async def read_all(api, state, month, sessions):
    totals = []
    for by in ("driver", "vehicle", "department"):
        totals.append((await timed(api, f"{state}, by {by}", "/statements", month | {"by": by})).json()["total"])
    assert totals[0] == totals[1] == totals[2]
    assert totals[0]["sessions"] == sessions
    await timed(api, f"{state}, as CSV", "/statements.csv", month)
    await timed(api, f"{state}, one driver's sessions", "/statements/sessions", month | {"id": "d7"})
    return totals[0]


async def measure(api, options):
    site, sessions = await api.site(), options["sessions"]
    end = datetime.now(UTC).date().replace(day=1)
    start = (end - timedelta(1)).replace(day=1)
    tariff = {"currency": "EUR", "demand_charge_per_kw": 12, "rates": [{"price_per_kwh": 0.2}]}
    await api.ok("PUT", f"/sites/{site}/tariff", tariff)
    await api.ok("PUT", f"/sites/{site}/driver-tariff", {"at_cost": True})
    sizes = {"drivers": DRIVERS, "vehicles": VEHICLES, "departments": DEPARTMENTS, "sessions": sessions}
    sql(api.server, _FILL.format(site=site, start=f"{start}T00:00Z", **sizes))
    sql(api.server, "VACUUM ANALYZE")  # As autovacuum would have done over the month.
    print(f"{sessions:,} sessions in one month, of {DRIVERS:,} drivers and {VEHICLES} vehicles, at cost", flush=True)

    month = {"site": site, "from": str(start), "to": str(end)}
    total = await read_all(api, "open", month, sessions)
    started = time.perf_counter()
    await api.ok("POST", f"/sites/{site}/closings", {"to": str(end)}, timeout=600)
    print(f"closing: {time.perf_counter() - started:.1f} s", flush=True)
    assert await read_all(api, "closed", month, sessions) == total


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sessions", type=int, default=100_000)
    uvloop.run(run(measure, vars(parser.parse_args())))


if __name__ == "__main__":
    main()
