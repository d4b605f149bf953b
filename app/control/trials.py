"""Commissioning's trials, as the ledger sees them."""

from app.control.ledger import Account
from app.control.wiring import Wiring
from app.db import Db


def applied(db: Db, wiring: Wiring, accounts: list[Account]) -> list[Account]:
    return accounts
