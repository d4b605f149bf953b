"""The set-up that Rudnik et al. test their tracker on (section V). The solar traces are synthetic."""

from simulator.tracking.conditions import (
    ARRIVALS_PER_HOUR,
    DEMANDS_KWH,
    MAX_KW,
    MIN_KW,
    SCENARIOS,
    SLOTS,
    SOLAR_KW,
    STATION_KW,
    TRANSFORMER_KW,
    Period,
    solar_kw,
)
from simulator.tracking.metrics import Group, Metrics, simulate
from simulator.tracking.station import RAMP_KW_PER_SECOND

__all__ = [
    "ARRIVALS_PER_HOUR",
    "DEMANDS_KWH",
    "MAX_KW",
    "MIN_KW",
    "RAMP_KW_PER_SECOND",
    "SCENARIOS",
    "SLOTS",
    "SOLAR_KW",
    "STATION_KW",
    "TRANSFORMER_KW",
    "Group",
    "Metrics",
    "Period",
    "simulate",
    "solar_kw",
]
