"""How quickly the lists, reports and the console's requests are answered over years of records.

python -m benchmarks.records [--sessions 1000000]
"""

import argparse
import random
import time
from collections import defaultdict

import uvloop

from benchmarks.gateway import at_rest, gradually, run
from benchmarks.load import make_sites, spread, sql
from tests.harness import iso

SITES, CHARGERS_EACH, READINGS_EACH, TOKENS, DAYS = 20, 50, 10, 5000, 730

_FILL = """
CREATE TEMP TABLE places AS SELECT row_number() OVER (ORDER BY id) - 1 AS place, id, site_id FROM chargers;
INSERT INTO sessions (
    site_id, charger_id, connector_id, reference, id_tag, token_status, created_at, started_at, ended_at, metered_at,
    end_inferred, energy_wh, exported_wh, drained_wh, driver_tries, uptake, drift_kwh, cost, currency, flat_out_kw,
    uncontrolled_cost
)
SELECT site_id, id, 1, 'old-' || n, 'tag-' || n * 7919 % {tokens}, 'accepted', at, at, at + '6 h', at + '6 h',
    false, 9000 + n % 20 * 900, 0, 0, 0, 1, 0, 3.1, 'EUR', 11, 3.9
FROM generate_series(1::bigint, {sessions}) n JOIN places ON place = n % {places},
    LATERAL (SELECT now() - interval '1 day' * ({days} * (1 - n::float / {sessions}) + 0.3) AS at) began
ORDER BY n;
-- The key's check would take longer than the rows.
SET session_replication_role = replica;
INSERT INTO readings (
    charger_id, connector_id, session_id, digest, taken_at, charger_time, received_at, energy_wh, session_wh, power_w,
    samples
)
SELECT charger_id, 1, id, id * {readings} + k, at, '', at, wh, wh, 7000, '[{{"value":"' || wh || '"}}]'
FROM (SELECT * FROM sessions ORDER BY id) sessions, generate_series(1, {readings}) k,
    LATERAL (SELECT started_at + interval '30 min' * k AS at, energy_wh * k / {readings} AS wh) taken;
INSERT INTO demand (site_id, starts_at, charging_kwh, other_kwh)
SELECT id, at, random() * 30, 0
FROM sites, generate_series(date_trunc('day', now()) - interval '{days} days', now() - interval '1 h', '15 min') at;
INSERT INTO tokens (key, id_tag, status, kind, priority)
SELECT 'tag-' || n, 'tag-' || n, 'accepted', 'ISO14443', 0 FROM generate_series(0, {tokens} - 1) n;
"""


def pages(chance, site, charger, old, running):
    """By name, the path and the query."""
    ago = chance.uniform(40, DAYS) * 24
    month = {"from": iso(hours=-ago), "to": iso(hours=720 - ago)}
    return {
        "sessions": ("/sessions", {}),
        "sessions, deep in": ("/sessions", {"site": site, "cursor": str(old).encode().hex()}),
        "sessions of a charger": ("/sessions", {"charger": charger}),
        "sessions of a token": ("/sessions", {"id_tag": f"TAG-{chance.randrange(TOKENS)}"}),
        "sessions of a site's month": ("/sessions", {"site": site, **month}),
        "sessions of a month": ("/sessions", month),
        "running sessions": ("/sessions", {"site": site, "active": True}),
        "readings": (f"/sessions/{old}/readings", {}),
        "an old session's page": (f"/sessions/{old}/progress", {}),
        "a running session's page": (f"/sessions/{running}/progress", {}),
        "this period's report": (f"/sites/{site}/reports", {"limit": 1}),
        "a year's reports": (f"/sites/{site}/reports", {}),
        "status": (f"/sites/{site}/status", {}),
        "timeline": (f"/sites/{site}/timeline", {}),
        "plan": (f"/sites/{site}/plan", {}),
        "chargers": ("/chargers", {"site": site}),
        "tokens": ("/tokens", {}),
    }


async def browse(api, options):
    sites, count = await make_sites(api, SITES, CHARGERS_EACH), options["sessions"]
    places = SITES * CHARGERS_EACH
    sql(api.server, _FILL.format(sessions=count, places=places, readings=READINGS_EACH, tokens=TOKENS, days=DAYS))
    sql(api.server, "VACUUM ANALYZE")  # As autovacuum would have done over the years.
    print(f"{count:,} sessions and {sql(api.server, 'SELECT count(*) FROM readings'):,} readings", flush=True)
    chargers = [each for fleet in sites.values() for each in fleet]
    await gradually([each.boot for each in chargers])
    await gradually([each.plug_in for each in chargers[::2]])
    await at_rest(api.server, chargers)

    chance, seconds = random.Random(0), defaultdict(list)
    for site, fleet in [*sites.items()] * 2:
        running = chance.choice(await api.sessions(site=site, active=True))["id"]
        for name, (path, query) in pages(
            chance, site, chance.choice(fleet).name, chance.randint(1, count), running
        ).items():
            started = time.perf_counter()
            await api.ok("GET", path, params=query)
            seconds[name].append(time.perf_counter() - started)
    for name, each in seconds.items():
        print(f"{name}: {spread(each)}")
    print(f"all: {spread([one for each in seconds.values() for one in each])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sessions", type=int, default=1_000_000, help=f"with {READINGS_EACH} readings each")
    uvloop.run(run(browse, vars(parser.parse_args()), keep_readings_days=str(2 * DAYS)))


if __name__ == "__main__":
    main()
