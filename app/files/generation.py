"""Reads a file that forecasts generation, as power or as the weather."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Literal

from app.core.errors import InvalidError
from app.files import units
from app.files.series import POWER, Quantity, Series, SeriesOptions, read_series
from app.files.table import normalise
from optimizer.generation import SolarModel, WindModel

Source = Literal["power", "per-kw", "irradiance", "wind-speed"]

_SPEEDS = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "kn": 0.514444, "kt": 0.514444, "m/s": 1.0}
_OVER_RATING = 1.25


class GenerationOptions(SeriesOptions):
    quantity: Source | None = None
    """What the values are. Unless given, what the column's title says. `per-kw` is output for each kW installed."""


def _speed_factor(text: str) -> Decimal | None:
    words = re.findall(r"[a-z/]+", text.lower().replace("_per_", "/").replace("knots", "kn"))
    return next((Decimal(repr(_SPEEDS[word])) for word in words if word in _SPEEDS), None)


def _as_written(text: str) -> Decimal | None:
    return units.factor(text, {"kw": Decimal(1000), "w": Decimal(1), "wh": Decimal(1)})


# An inverter draws a little at night, so power may be slightly negative.
_QUANTITIES: dict[Source, Quantity] = {
    "irradiance": Quantity(
        (r"(.*_)?(irradiance|irradiation|radiation|ghi|dni|gti|poa)(_.*)?",),
        "irradiance_w_per_m2",
        _as_written,
        "W/m2",
        2000,
        -50,
    ),
    "wind-speed": Quantity(
        (r"(.*_)?(wind_?speed|speed)(_.*)?",), "wind_speed", _speed_factor, "m/s, km/h, mph or kn", 40, 0
    ),
    "per-kw": Quantity(
        (r"electricity|(.*_)?(per_kwp?|capacity_factor)(_.*)?",), "per_kw", lambda text: None, "", 2, -1
    ),
    "power": replace(
        POWER, names=(*POWER.names, r"(.*_)?(generation|output|production|pv|solar|wind)(_.*)?"), lowest=-1000
    ),
}


def read_generation(data: bytes, options: GenerationOptions, zone: str, kind: str) -> tuple[Series, Source]:
    weather: Source = "wind-speed" if kind == "wind" else "irradiance"
    source = options.quantity
    if source not in (None, "power", "per-kw", weather):
        raise InvalidError(f"{source} does not drive {kind}", "quantity")
    if source is None:
        sources: tuple[Source, ...] = ("per-kw", "power", weather)
        names = [name for each in sources for name in _QUANTITIES[each].names]
        # The first reading only finds the column, whose title then says how to read it.
        anything = Quantity(names, "power_kw", lambda text: Decimal(1), "", 0, -(10**6))
        title = normalise(read_series(data, anything, options.model_copy(update={"unit": None}), zone).title)
        telling: tuple[Source, ...] = (weather, "per-kw")
        source = next(
            (each for each in telling if any(re.fullmatch(name, title) for name in _QUANTITIES[each].names)), "power"
        )
    quantity = _QUANTITIES[source]
    series = read_series(data, replace(quantity, names=(*quantity.names, "value")), options, zone)
    return replace(series, notes=[*series.notes, f"read {series.title!r} as {source}"]), source


def to_power(values: Sequence[float], source: Source, model: SolarModel | WindModel) -> list[float]:
    if source in ("irradiance", "wind-speed"):
        return [model.power_kw(value) for value in values]
    rated_kw = model.rated_kw or 0.0
    power_kw = [max(0.0, value) * (rated_kw if source == "per-kw" else 1) for value in values]
    if max(power_kw) > _OVER_RATING * rated_kw:
        raise InvalidError(
            f"it reaches {max(power_kw):g} kW, and the rating is {rated_kw:g} kW; check the unit, or set quantity"
        )
    return [min(kw, rated_kw) for kw in power_kw]
