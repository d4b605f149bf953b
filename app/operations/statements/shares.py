"""Shares a billing period's costs out in whole cents, so that nothing is lost or made up by rounding.

Each account is given its cents for the whole period. Within an account the running total is rounded, and not each part,
so the result is the same however its sessions are gathered into parts, and adjoining statements add up.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, ROUND_HALF_UP, Decimal
from itertools import accumulate

from pydantic import BaseModel

from app.core.slices import sliced
from app.operations.statements.parts import ZERO, Part

CENT = Decimal("0.01")


@dataclass(frozen=True)
class DemandCost:
    whole: Decimal = ZERO
    without_charging: Decimal = ZERO
    """What the site's other load would have come to by itself."""


class Booked(BaseModel):
    """What has been charged of one billing period."""

    start: int
    end: int
    exact_cost: Decimal = ZERO
    energy_cost: Decimal = ZERO
    demand_cost: Decimal = ZERO
    own_demand_cost: Decimal = ZERO
    """The part of `demand_cost` that is the site's own."""
    demand_cost_per_kwh: Decimal = ZERO

    def demand_left(self, demand: DemandCost, more_exact_cost: Decimal = ZERO) -> Decimal:
        """It is rounded with the energy, so that the two come to the bill."""
        exact_cost = self.exact_cost + more_exact_cost
        return cents(exact_cost + demand.whole) - cents(exact_cost) - self.demand_cost

    def add(self, part: Part) -> None:
        self.demand_cost += part.demand_cost
        if part.session is None:
            self.own_demand_cost += part.demand_cost
        if not part.is_carried:
            self.exact_cost += part.exact_cost
            self.energy_cost += part.energy_cost


def cents(amount: Decimal) -> Decimal:
    """Half a cent goes up. Adding zero leaves no minus sign on nothing."""
    return amount.quantize(CENT, ROUND_HALF_UP) + 0


def apportion(exact: Sequence[Decimal], total: Decimal) -> list[Decimal]:
    """Whole cents that come to `total`. Odd cents go to the largest remainders, and among equals to the first."""
    floors = [each.quantize(CENT, ROUND_FLOOR) for each in exact]
    each_gets, odd = divmod(int((total - sum(floors, ZERO)) / CENT), len(exact))
    lucky = set(sorted(range(len(exact)), key=lambda at: floors[at] - exact[at])[:odd])
    return [floor + CENT * (each_gets + (at in lucky)) for at, floor in enumerate(floors)]


def share(parts: Sequence[Part], demand: DemandCost, booked: Booked) -> tuple[Decimal, Decimal]:
    """Fills in the money of all the sessions that ended in a billing period and are not `booked` yet.

    The parts are in the order of their sessions' ends. Gives the demand cost that stays with the site, and what the
    rest comes to for each kWh.
    """
    by_account: dict[object, list[Part]] = defaultdict(list)
    for part in sliced(parts):
        by_account[part.account].append(part)
    # Not by name, so that a new name moves no cent.
    accounts = sorted(by_account.values(), key=lambda account: min(part.session or 0 for part in account))
    exact_costs = [sum((part.exact_cost for part in account), ZERO) for account in accounts]
    energies = [sum((part.energy_kwh for part in account), ZERO) for account in accounts]
    exact_cost, energy_kwh = sum(exact_costs, ZERO), sum(energies, ZERO)

    left = booked.demand_left(demand, exact_cost)
    own = max(ZERO, cents(demand.without_charging) - booked.own_demand_cost)
    shared = max(ZERO, left - own) if energy_kwh > 0 and demand.whole > demand.without_charging else ZERO
    per_kwh = shared / energy_kwh if shared else ZERO
    if accounts:
        energy_costs = apportion(exact_costs, cents(booked.exact_cost + exact_cost) - booked.energy_cost)
        demand_costs = apportion([each * per_kwh for each in energies], shared)
        for account, energy_cost, demand_cost in zip(sliced(accounts), energy_costs, demand_costs, strict=True):
            _spread(account, energy_cost, demand_cost)
    return left - shared, per_kwh


def _spread(account: Sequence[Part], energy_cost: Decimal, demand_cost: Decimal) -> None:
    has_energy = any(part.energy_kwh for part in account)
    weights = list(accumulate(part.energy_kwh if has_energy else Decimal(part.sessions) for part in account))
    exact_costs = list(accumulate(part.exact_cost for part in account))
    odd, price = energy_cost - exact_costs[-1], account[0].price_per_kwh
    columns = (
        _steps([exact + odd * weight / weights[-1] for exact, weight in zip(exact_costs, weights, strict=True)]),
        _steps([demand_cost * weight / weights[-1] for weight in weights]),
        _steps([kwh * (price or 0) for kwh in accumulate(part.net_kwh for part in account)]),
    )
    for part, of_energy, of_demand, at_its_price in zip(sliced(account), *columns, strict=True):
        part.energy_cost, part.demand_cost = of_energy, of_demand
        part.amount = part.cost if price is None else at_its_price


def _steps(running_totals: Sequence[Decimal]) -> Iterator[Decimal]:
    before = ZERO
    for total in map(cents, running_totals):
        yield total - before
        before = total


def charge_alone(part: Part, demand_cost: Decimal) -> Part:
    """Fills in the money of a part that shares in nothing: a late one, or the site's own."""
    part.energy_cost, part.demand_cost = cents(part.exact_cost), cents(demand_cost)
    part.amount = part.cost if part.price_per_kwh is None else cents(part.net_kwh * part.price_per_kwh)
    return part
