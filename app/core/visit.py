"""One car's stay as a plain value, whether it comes from the database, a file or a model."""

from dataclasses import dataclass

USUAL_MAX_KW = 7.4


@dataclass(frozen=True)
class Visit:
    """One car's whole stay. Times are seconds since 1970."""

    arrival: float
    departure: float
    energy_kwh: float
    max_kw: float
    user: str | None = None
    stated_departure: float | None = None
    stated_energy_kwh: float | None = None
    soc_percent: float | None = None
    """As it arrived."""
    battery_kwh: float | None = None
    connector: str | None = None
    """As `connector_name` has it."""
    terminals: tuple[int, ...] = ()
    """Those of its connector that it drew on, if that is known."""
    left_wanting: bool = False
    """It left while it was still taking what it was offered, so its need was more than its energy."""


def connector_name(charger: str, connector: int | str) -> str:
    return f"{charger}/{connector}"


def at_least_its_mean(max_kw: float, energy_kwh: float, seconds: float) -> float:
    """For a rating that is only assumed: the car did take that energy in that time."""
    return max(max_kw, energy_kwh * 3600 / seconds)
