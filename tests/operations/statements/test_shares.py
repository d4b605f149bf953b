import random
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pytest

from app.operations.statements.parts import Part
from app.operations.statements.shares import Booked, DemandCost, apportion, share

NOW = datetime(2030, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("exact", "total", "expected"),
    [
        ("3.3333 3.3333 3.3334", "10.00", "3.33 3.33 3.34"),
        ("0.005 0.005", "0.01", "0.01 0.00"),
        ("1.004 2.006 5", "8.01", "1.00 2.01 5.00"),
        ("-1.004 -2.006", "-3.01", "-1.00 -2.01"),
        ("1.00", "1.02", "1.02"),
    ],
)
def test_odd_cents_go_to_the_largest_remainders(exact, total, expected):
    assert apportion([*map(Decimal, exact.split())], Decimal(total)) == [*map(Decimal, expected.split())]


def made_up_sessions(chance):
    prices = [None, None, Decimal("0.3125"), Decimal(0)]
    return [
        Part(
            NOW,
            driver=str(driver := chance.randrange(8)),
            price_per_kwh=prices[driver % 4],
            session=number,
            sessions=1,
            energy_kwh=Decimal(chance.choice([0, chance.randrange(600_000)])) / 10_000,
            exact_cost=Decimal(chance.randrange(-9_000, 90_000)) / 10_000,
        )
        for number in range(1, chance.randrange(2, 200))
    ]


@pytest.mark.parametrize("seed", range(30))
def test_no_cent_is_lost_and_every_driver_is_within_two_of_their_exact_share(seed):
    chance = random.Random(seed)
    parts, demand = made_up_sessions(chance), Decimal(chance.randrange(1, 5_000_000)) / 10_000
    own, _ = share(parts, DemandCost(demand), Booked(start=0, end=1))
    bill = sum(part.exact_cost for part in parts) + demand
    assert abs(own + sum(part.cost for part in parts) - bill) <= Decimal("0.005")

    energy_kwh = Fraction(sum(part.energy_kwh for part in parts))
    for driver in {part.driver for part in parts}:
        theirs = [part for part in parts if part.driver == driver]
        kwh, price = sum(part.energy_kwh for part in theirs), theirs[0].price_per_kwh
        shared = Fraction(demand - own) * Fraction(kwh) / energy_kwh if energy_kwh else 0
        cost, amount = sum(part.cost for part in theirs), sum(part.amount for part in theirs)
        assert abs(Fraction(cost - sum(part.exact_cost for part in theirs)) - shared) < Fraction(2, 100)
        assert amount == cost if price is None else abs(amount - kwh * price) <= Decimal("0.005")


@pytest.mark.parametrize("seed", range(30))
def test_sessions_come_to_the_same_one_by_one_as_gathered(seed):
    chance = random.Random(seed)
    apart, edge, gathered = made_up_sessions(chance), chance.randrange(200), {}
    for part in apart:
        if whole := gathered.get(key := (part.session < edge, part.driver)):
            whole.sessions += 1
            whole.energy_kwh += part.energy_kwh
            whole.exact_cost += part.exact_cost
        else:
            gathered[key] = replace(part)
    for parts in (apart, list(gathered.values())):
        share(parts, DemandCost(Decimal("123.4567"), Decimal(20)), Booked(start=0, end=1))
    for key, whole in gathered.items():
        pieces = [part for part in apart if (part.session < edge, part.driver) == key]
        assert (whole.cost, whole.amount) == (sum(each.cost for each in pieces), sum(each.amount for each in pieces))
