from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from app.records.tariffs.tariff import Tariff

START = datetime(2030, 1, 1, tzinfo=UTC)


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


def test_the_most_rates_that_a_tariff_may_have_are_checked_and_priced():
    rates = [{"from": clock(2 * at + 1), "to": clock(2 * at + 2), "price_per_kwh": at} for at in range(598)]
    night = {"from": "23:00", "to": "22:59", "price_per_kwh": -1}
    with pytest.raises(ValidationError, match="none covers mon 22:59 in month 1"):
        Tariff.model_validate({"rates": [*rates, night]})
    tariff = Tariff.model_validate({"rates": [*rates, night, {"from": "22:00", "price_per_kwh": -2}]})
    prices = tariff.prices(ZoneInfo("UTC"), START, START + timedelta(7))
    assert [prices.at(START.timestamp() + 60 * (1440 + minute)) for minute in (0, 7, 1195, 1379)] == [-1, 3, 597, -2]


def test_a_price_with_endless_decimals_is_rounded():
    rates = [{"price_per_kwh": price} for price in ("1e-9999999", "0." + "3" * 50_000, "0.25")]
    prices = [rate.price_per_kwh for rate in Tariff.model_validate({"rates": rates}).rates]
    assert prices == [0, Decimal("0." + "3" * 20), Decimal("0.25")]


@pytest.mark.parametrize(
    ("periods", "message"),
    [([[{"rate": "1e9999999"}]], "is not a number"), ([[{"rate": 1}]] * 601, "no more than 600")],
)
def test_a_urdb_tariff_past_all_reason_is_refused_by_its_field(periods, message):
    with pytest.raises(ValidationError, match=f"energyratestructure.*{message}"):
        Tariff.model_validate({"energyratestructure": periods})
