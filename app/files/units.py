"""Recognises units, as headers and cells spell them."""

import re
from collections.abc import Mapping
from decimal import Decimal

ENERGY_KWH = {"kwh": Decimal(1), "mwh": Decimal(1000), "wh": Decimal("0.001")}
POWER_KW = {"kw": Decimal(1), "mw": Decimal(1000), "w": Decimal("0.001")}

_HUNDREDTHS = {
    "c",
    "ct",
    "cts",
    "cent",
    "cents",
    "eurocent",
    "snt",
    "p",
    "pence",
    "gbx",
    "öre",
    "øre",
    "ore",
    "rp",
    "¢",
}
_CURRENCIES = {
    "eur",
    "usd",
    "gbp",
    "chf",
    "nok",
    "sek",
    "dkk",
    "pln",
    "czk",
    "huf",
    "ron",
    "aud",
    "cad",
    "nzd",
    "cny",
    "jpy",
}


def _words(text: str) -> list[str]:
    # "PricePerMWh" and "energyKwh" have no separators to split at.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    # A tool that splits "kWh" at its capital must not turn it into Wh.
    joined = re.sub(r"(?<![a-z])([km])[ _-](wh?)(?![a-z])", r"\1\2", spaced.lower())
    return re.findall(r"[^\W\d_]+|¢", joined)


def factor(text: str, units: Mapping[str, Decimal]) -> Decimal | None:
    return next((units[word] for word in reversed(_words(text)) if word in units), None)


def price_factor(text: str) -> Decimal | None:
    """From this unit to whole currency per kWh."""
    per_kwh = factor(text, ENERGY_KWH)
    if per_kwh is None:
        return None
    return 1 / per_kwh / (100 if _HUNDREDTHS.intersection(_words(text)) else 1)


def currency(text: str) -> str | None:
    return next((word.upper() for word in _words(text) if word in _CURRENCIES), None)
