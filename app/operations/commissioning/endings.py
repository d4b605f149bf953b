"""Ends a commissioning test: stores its findings, and tells the ledger what can no longer be relied on."""

from datetime import datetime

from app.live.control import books
from app.live.control.accounts import account, load_wiring
from app.operations.commissioning.bodies import Check, unknown
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Commissioning


def end(db: Db, run: Commissioning, site_ids: set[str], checks: list[Check], now: datetime) -> None:
    run.ended_at, run.hold, run.state, run.report = now, None, None, report(checks)
    for site_id in site_ids:
        on_commit.replan(db, site_id, "commissioned")
        on_commit.suspect(db, site_id)


def report(checks: list[Check], doing: str | None = None) -> dict[str, object]:
    return {"checks": [check.model_dump(mode="json") for check in checks], "doing": doing}


def cut_short(because: str) -> Check:
    return unknown("run", f"The test was cut short, because {because}. Could not tell what is not named here.")


def explained(tried: list[Check], recorded: list[Check]) -> list[Check]:
    """What its record shows goes before a trial on the same topic, and a wrong version explains every refusal."""
    topics = {check.topic for check in recorded}
    kept = [check for check in tried if check.topic not in topics or check.verdict == "problem"]
    found = {name for check in kept for name in check.overrides}
    if "version" in topics:
        kept = [check for check in kept if "managed" not in check.overrides]
    return [*(check for check in recorded if not found.issuperset(check.overrides)), *kept]


def assume_the_worst(db: Db, charger: Charger, connector_ids: list[int], now: datetime) -> None:
    """These go on counting at their ratings until they have taken everyday profiles again."""
    wiring = load_wiring(db, charger.site, now)
    books.assume_the_worst(
        db, [account(wiring, charger, each) for each in charger.connectors if each.id in connector_ids], now
    )
