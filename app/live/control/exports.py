"""Keeps discharge within a site's export limits. No charge ever makes room for a discharge, nor the other way round."""

from collections.abc import Iterable, Sequence

import numpy as np

from app.core.steps import TOLERANCE, Floats
from app.live.control.grants import Grant, Reason
from app.live.control.ledger import Account, Ledger, amps_within


class Exports:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.capacity = np.array([bound.export_capacity.sample(ledger.times) for bound in ledger.bounds])
        self.generation = np.array([bound.generation.sample(ledger.times) for bound in ledger.bounds])
        self.room: Floats = np.maximum(self.capacity - self.generation, 0)
        self.envelopes = {
            index: self.envelope(account)
            for index, account in enumerate(ledger.accounts)
            if account.discharge_amps or any(grant.discharges for grant in account.grants)
        }
        self.reserved = self._usage(self.envelopes)

    def envelope(self, account: Account, more: Iterable[Grant] = ()) -> Floats:
        """The most that a connector could be giving. No default ever discharges."""
        ledger = self._ledger
        envelope = ledger.full(0 if account.trusted else account.discharge_amps)
        for grant in (*account.grants, *more):
            if grant.counts(ledger.now) and grant.reason == Reason.UNKNOWN:
                envelope = np.maximum(envelope, account.discharge_amps)
            elif grant.counts(ledger.now) and grant.discharges:
                worst, rescaled = ledger.worst_on(account, grant.discharge), account.is_rescaled(grant)
                envelope = np.maximum(envelope, (worst > 0) * account.rating_amps if rescaled else worst)
        return envelope

    def _usage(self, indexes: Iterable[int]) -> Floats:
        used = (np.outer(self._ledger.accounts[index].weights, self.envelopes[index]) for index in indexes)
        return sum(used, np.zeros_like(self.room))

    def left_by(self, stuck: Sequence[bool]) -> Floats:
        """Bounds by times: what is left for the plan by the connectors that cannot be told anything."""
        fixed = [index for index in self.envelopes if stuck[index] or not self._ledger.accounts[index].trusted]
        return np.maximum(self.room - self._usage(fixed), 0)

    @property
    def is_overbooked(self) -> bool:
        return bool(np.any(self.reserved > self.room + TOLERANCE))

    def fits(self, index: int, grant: Grant) -> bool:
        """Within what it gives already, or within what all the others leave."""
        if not grant.discharges:
            return True
        account, own = self._ledger.accounts[index], self.envelopes[index]
        held = [self._ledger.worst(each.discharge) for each in account.candidates(grant.purpose)]
        left = amps_within(self.room - self.reserved + np.outer(account.weights, own), account.weights)
        most = np.maximum(np.min([own, *held], axis=0), left)
        return bool(np.all(self._ledger.worst(grant.discharge) <= most + TOLERANCE))

    def add(self, index: int, grant: Grant) -> None:
        if grant.discharges:
            account = self._ledger.accounts[index]
            self.reserved += np.outer(account.weights, self.envelope(account, [grant]) - self.envelopes[index])
