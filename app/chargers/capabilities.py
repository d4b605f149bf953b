"""What a charger can do: the operator's word first, then the charger's, then what nearly all chargers manage."""

from typing import Literal

from pydantic import Field

from app.models import Charger, Connector
from app.values import Body, Zone
from optimizer.rounding import DEFAULT_MAX_PERIODS

Protocol = Literal["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
RateUnit = Literal["A", "W"]

# A reading may be sent some seconds after it is taken, which looks the same as a slow clock.
_READING_DELAY_SECONDS = 20


class Reported(Body):
    """What a charger says of itself. Absent means unknown."""

    rate_units: list[RateUnit] | None = None
    max_periods: int | None = None
    max_stack_level: int | None = None


class Overrides(Body):
    protocol: Protocol | None = None
    """Speak only this version, whatever the charger offers."""
    rate_unit: RateUnit | None = None
    max_periods: int | None = Field(None, ge=1, le=1024)
    stack_level: int = Field(0, ge=0, le=1000)
    relative: bool = False
    """Send Relative profiles of one period, for chargers that mishandle Absolute ones."""
    default_profile_only: bool = False
    """Send each car's schedule as the connector's TxDefaultProfile."""
    can_pause: bool = True
    """False if a limit of zero is ignored: the connector then always gets at least its minimum."""
    zero_default: bool = True
    """False if a default of zero ends new sessions: the default is then at least the minimum."""
    forgets_profiles: bool = False
    """It loses its limits with its power or its network, so it counts at its rating."""
    managed: bool = True
    """False to remove our profiles and count it at its rating."""
    skip_setup: bool = False
    """Send it profiles and nothing else, for firmware that configuration commands upset."""
    timezone: Zone | None = None
    """The zone of its timestamps when they name none."""
    energy_in_kwh: bool = False
    """Its energy register counts kWh although labelled Wh."""


_NO_OVERRIDES = Overrides()


def overrides(charger: Charger) -> Overrides:
    return Overrides.model_validate(charger.overrides) if charger.overrides else _NO_OVERRIDES


def commands_discharge(charger: Charger, connector: Connector) -> bool:
    """Neither 1.6 nor 2.0.1 has a way to ask for it."""
    return bool(connector.max_discharge_kw) and charger.protocol == "ocpp2.1"


def rate_unit(charger: Charger, connector: Connector) -> RateUnit:
    # The standard leaves it open whether a setpoint in amps is for each phase or for all.
    preferred: RateUnit = "W" if connector.kind == "dc" or commands_discharge(charger, connector) else "A"
    offered: list[RateUnit] = charger.reported.get("rate_units") or [preferred]
    return overrides(charger).rate_unit or (preferred if preferred in offered else offered[0])


def clock_is_off(charger: Charger) -> bool:
    return abs(charger.clock_offset_seconds or 0) > charger.site.clock_skew_seconds + _READING_DELAY_SECONDS


def max_periods(charger: Charger) -> int:
    """One means a constant limit, which the dispatcher moves as the plan steps. It needs no clock on the charger."""
    chosen = overrides(charger)
    reported = charger.reported.get("max_periods")
    # A wrongly advertised maximum can crash a charger, so more than is usual has to be asked for.
    periods = chosen.max_periods or min(reported or DEFAULT_MAX_PERIODS, DEFAULT_MAX_PERIODS)
    return 1 if chosen.relative or periods < 3 or clock_is_off(charger) else periods
