"""Everything that a release stored is there in this version, from its data folder and from its backup."""

import asyncio
import base64
import csv
import hmac
import io
import re
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
import pytest

from app.core.settings import Settings
from app.server.stack import database
from tests.harness import Operator, Server, chargeloom, eventually, wait_until
from tests.releases.filling import DEPOT, PARETO, TRACKED, Kept, browser, fill
from tests.releases.history import running
from tests.releases.reading import differences, read, read_all
from tests.webhook_receiver import receiving
from tests.wire import basic

pytestmark = pytest.mark.slow

SETTINGS = {"webhook_networks": "127.0.0.1", "public_url": "http://127.0.0.1", "alert_seconds": "1"}

EMPTY_TABLES = {"gateways": "a server removes its row as it stops"}

OF_THE_MOMENT = {
    "/sites/{site}/plan": r"(?!\.(site|strategy|currency|cars\.\d+\.(session|need\..*))$).*",
    "/sites/{site}/plans/{plan}": r"\.up_to_date",
    "/sites/{site}/status": r"\.(time|plan_up_to_date|predicted_peak_kw|alerts.*|.*\.(reserved|\w+_amps))",
    "/sites/{site}/timeline": r"(?!\.currency).*",
    "/sites/{site}/flexibility": r"\.(min|max|power)_kw",
    "/sessions/{id}/progress": r"(?!\.(session|currency)).*",
}
"""By route, the fields that follow the clock or the latest plan. Each must still be there, with any value.

The plan that was in force is compared whole under its own id. A restore raises what is reserved, on purpose.
"""


@dataclass
class Written:
    folder: Path
    backup: Path
    rows: dict
    said: dict
    kept: Kept


@pytest.fixture(scope="module")
def receiver():
    with receiving() as listening:
        yield listening


@contextmanager
def serving(folder):
    server = Server(folder, **SETTINGS)
    try:
        # A release that has just been unpacked has all its source to compile.
        wait_until(lambda: server.answers("/readyz"), 240)
        yield server
    finally:
        server.stop()
    assert "Traceback" not in server.output, server.output


def rows_in(data_dir):
    """By table, as they stand: this starts Postgres alone, and migrates nothing."""
    with (
        database(Settings(), data_dir, beside_serve=False) as url,
        psycopg.connect(url.replace("+psycopg", ""), options="-c timezone=UTC") as connection,
    ):
        tables = [name for (name,) in connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")]
        return {name: [row for (row,) in connection.execute(f"SELECT to_jsonb(t) FROM {name} t")] for name in tables}


@pytest.fixture(scope="module")
def written(release, receiver, tmp_path_factory):
    async def fill_and_read(server):
        async with Operator(server) as api:
            kept = await fill(api, f"http://127.0.0.1:{receiver.server_port}/")
            await eventually(lambda: is_at_rest(api))
            return await read_all(api), kept

    folder = tmp_path_factory.mktemp("installation")
    with running(release):
        with serving(folder) as server:
            said, kept = asyncio.run(fill_and_read(server))
        backed_up = chargeloom("backup", folder / "backup", "--data-dir", folder / "data")
    assert backed_up.returncode == 0, backed_up.stderr
    return Written(folder, folder / "backup", rows_in(folder / "data"), said, kept)


async def is_at_rest(api):
    for site in (DEPOT, PARETO, TRACKED):
        await api.plan(site)
    deliveries = await api.items("/webhooks/office/deliveries")
    return not await api.items("/chargers", online=True) and all(each["delivered_at"] for each in deliveries)


def test_the_release_was_given_something_of_every_kind(written):
    assert {name for name, rows in written.rows.items() if not rows} == EMPTY_TABLES.keys()
    assert len(written.said) > 50
    for route, replies in written.said.items():
        assert any(not isinstance(reply, dict) or reply.get("items") != [] for reply in replies.values()), route


async def test_this_version_starts_on_its_data_folder_and_finds_everything(written, receiver):
    with serving(written.folder) as server:
        async with Operator(server) as api:
            await check_says_the_same(api, written.said)
            await check_knows_everyone(api, written.kept, receiver)
            await check_sessions_go_on(api, written.kept)


async def test_this_version_restores_its_backup_and_finds_everything(written, receiver, tmp_path):
    restored = chargeloom("restore", written.backup, "--data-dir", tmp_path / "data")
    assert restored.returncode == 0, restored.stderr
    check_keeps_every_row(written.rows, rows_in(tmp_path / "data"))
    with serving(tmp_path) as server:
        async with Operator(server) as api:
            await check_says_the_same(api, written.said)
            await check_knows_everyone(api, written.kept, receiver)
            await check_sessions_go_on(api, written.kept)


def check_keeps_every_row(released, migrated):
    for table in released.keys() - {"alembic_version"}:
        assert len(migrated[table]) == len(released[table]), table
        for row in released[table]:
            assert any(not any(differences(row, each)) for each in migrated[table]), (table, row)


async def check_says_the_same(api, said):
    found = []
    for route, replies in said.items():
        for url, old in replies.items():
            new = await read(api, url)
            assert new is not None, f"{url} is gone"
            if route.endswith(".csv"):
                old, new = (list(csv.DictReader(io.StringIO(each))) for each in (old, new))
            for where, was, now in differences(old, new):
                may_differ = route in OF_THE_MOMENT and re.fullmatch(OF_THE_MOMENT[route], where)
                if now == "nothing" or not may_differ:
                    found.append(f"{url} {where}: was {was!r:.200}, is {now!r:.200}")
    assert not found, "\n".join(found)


async def check_knows_everyone(api, kept, receiver):
    async with Operator(api.server, kept.key) as viewer, Operator(api.server, kept.revoked_key) as revoked:
        assert [site["id"] for site in await viewer.items("/sites")] == [DEPOT]
        assert (await revoked.get("/sites")).status_code == 401
    async with browser(api.server, kept.console_cookies) as console:
        assert (await console.get("/console/session")).json()["role"] == "admin"
    async with browser(api.server, kept.phone_cookies) as phone, browser(api.server) as stranger:
        assert 'value="now"' in (await phone.get(kept.driver_page)).text
        assert 'value="contest"' in (await stranger.get(kept.driver_page)).text

    while not receiver.deliveries.empty():
        receiver.deliveries.get()
    await api.ok("POST", "/webhooks/office/test")
    headers, body = receiver.deliveries.get(timeout=40)
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = hmac.digest(base64.b64decode(kept.webhook_secret.removeprefix("whsec_")), signed, "sha256")
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(signature).decode()}"


async def check_sessions_go_on(api, kept):
    for told in kept.running:
        charger = told.charger
        told.api, charger.server = api, api.server
        await charger.open(headers=basic(charger.id, kept.passwords[charger.id]))
        await told.read(40, 206_000)
        assert str((await told.session())["id"]) in {
            str(car["session"]) for car in (await api.plan(charger.site))["cars"]
        }
        await told.stop(45, 207_000)
        assert await told.verdict() == (7, "metered")
        await charger.close()
