"""Whether a site can carry connectors at their ratings, as it must before they are tried."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from app.core.clock import moment
from app.core.steps import TOLERANCE, Floats
from app.live.control.goals import Reserve
from app.live.control.ledger import Account, Ledger
from app.live.control.trials import at_its_rating


class Room:
    """At every time to come: if the server vanished in a trial that was ignored, the car would go on at its rating."""

    def __init__(self, ledger: Ledger, charger_id: str, connector_ids: Collection[int]) -> None:
        def is_tried(account: Account) -> bool:
            return account.charger_id == charger_id and account.connector_id in connector_ids

        self._tried = [account for account in ledger.accounts if is_tried(account)]
        accounts = [
            replace(at_its_rating(each), default_amps=0) if is_tried(each) else each for each in ledger.accounts
        ]
        self._ledger = Ledger(ledger.bounds, accounts, ledger.timing, ledger.now)

    def lack(self) -> str | None:
        """Why it could not carry them, even if every other car made way."""
        return self._worst(-Reserve(self._ledger).left)

    def is_free(self) -> bool:
        """Whether the others have made way, and have had their time to settle."""
        return self._worst(self._ledger.reserved - self._ledger.room) is None

    def _worst(self, over: Floats) -> str | None:
        for row, bound in enumerate(self._ledger.bounds):
            if over[row].max() <= TOLERANCE or not any(account.weights[row] for account in self._tried):
                continue
            if bound.is_manual:
                return "an operator has limited the connector, and a trial that was ignored would pass that limit"
            first = int(np.argmax(over[row] > TOLERANCE))
            when = f" from {moment(self._ledger.times[first]):%Y-%m-%dT%H:%M:%SZ}" if first else ""
            amount = f"{over[row, first]:.3g} {'A' if bound.phase else 'kW'}"
            return f"if the charger ignored it, {bound.circuit!r} would be over its limit by {amount}{when}"
        return None
