"""The public sessions that strategies are measured on, and the tariff that they are billed under."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

from app.files.sessions import SessionOptions, read_sessions
from app.records.tariffs.tariff import Tariff


@dataclass(frozen=True)
class PublicSite:
    files: str
    zone: str
    max_kw: float | None
    usage: str


SITES = {
    "Caltech": PublicSite("acn_caltech_2019-*.csv", "America/Los_Angeles", 6.656, "workplace"),
    "JPL": PublicSite("acn_jpl_2019-*.csv", "America/Los_Angeles", 6.656, "workplace"),
    "Norway": PublicSite("norway_sorensen.csv", "Europe/Oslo", None, "residential"),
    "EPFL": PublicSite("epfl_dc_fast.xlsx", "Europe/Zurich", None, "public"),
}

# Southern California Edison's TOU-EV-4.
SUMMER, WEEKDAYS = {"months": [6, 7, 8, 9]}, {"days": ["mon", "tue", "wed", "thu", "fri"]}
PEAK, SHOULDER = WEEKDAYS | {"from": "12:00", "to": "18:00"}, WEEKDAYS | {"from": "08:00", "to": "23:00"}
RATES = [
    (SUMMER | PEAK, 0.26668),
    (SUMMER | SHOULDER, 0.0925),
    (SUMMER, 0.05623),
    (PEAK, 0.0869),
    (SHOULDER, 0.07492),
    ({}, 0.06087),
]
TARIFF = Tariff.model_validate(
    {
        "currency": "USD",
        "demand_charge_per_kw": 15.51,
        "rates": [when | {"price_per_kwh": price} for when, price in RATES],
    }
)


@cache
def visits(folder, site):
    options = SessionOptions(ZoneInfo(SITES[site].zone), SITES[site].max_kw)
    files = sorted((folder / "sessions").glob(SITES[site].files))
    return [visit for file in files for visit in read_sessions(file.read_bytes(), options).visits]


def month_of(site, month):
    """The start and end of a month of 2019."""
    zone = ZoneInfo(SITES[site].zone)
    return tuple(
        datetime(2019 + (each - 1) // 12, (each - 1) % 12 + 1, 1, tzinfo=zone).timestamp()
        for each in (month, month + 1)
    )
