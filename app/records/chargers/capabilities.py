"""A charger's capabilities: the operator's overrides, then what it reports, then what nearly all chargers manage."""

from typing import Literal

from pydantic import Field

from app.core.values import Body, ClockState, Zone
from app.records.chargers.timekeeping import READING_DELAY_SECONDS, Timekeeping
from app.store.models import Charger, Connector
from optimizer.rounding import DEFAULT_MAX_PERIODS

Protocol = Literal["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
RateUnit = Literal["A", "W"]


class Reported(Body):
    """What a charger says of itself. Absent means unknown."""

    rate_units: list[RateUnit] | None = None
    max_periods: int | None = None
    max_stack_level: int | None = None
    connectors: int | None = Field(None, exclude_if=lambda count: count is None)


class Learned(Body):
    """What it took for a charger to accept its profiles."""

    rate_unit: RateUnit | None = None
    max_periods: int | None = None
    relative: bool = False
    """It refuses Absolute profiles."""
    dated: bool = False
    """It refuses Relative profiles, or those that started long ago."""
    default_profile_only: bool = False
    discharge: bool = True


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


_NO_OVERRIDES, _NOTHING_LEARNED = Overrides(), Learned()


def overrides(charger: Charger) -> Overrides:
    return Overrides.model_validate(charger.overrides) if charger.overrides else _NO_OVERRIDES


def learned(charger: Charger) -> Learned:
    """With the form that is being tried, if one is."""
    forms = charger.forms
    changes = forms and forms["learned"] | forms["for_now"] | forms["trying"]
    return Learned.model_validate(changes) if changes else _NOTHING_LEARNED


def _is_bidirectional(charger: Charger, connector: Connector) -> bool:
    """Neither 1.6 nor 2.0.1 has a way to ask for a discharge."""
    return bool(connector.max_discharge_kw) and charger.protocol == "ocpp2.1"


def commands_discharge(charger: Charger, connector: Connector) -> bool:
    return _is_bidirectional(charger, connector) and learned(charger).discharge


def is_relative(charger: Charger) -> bool:
    chosen = overrides(charger)
    return chosen.relative or (learned(charger).relative and chosen.max_periods in (None, 1))


def is_default_only(charger: Charger) -> bool:
    chosen = overrides(charger)
    return chosen.default_profile_only or (learned(charger).default_profile_only and chosen.max_periods in (None, 1))


def rate_unit(charger: Charger, connector: Connector) -> RateUnit:
    # The standard leaves it open whether a setpoint in amps is for each phase or for all.
    preferred: RateUnit = "W" if connector.kind == "dc" or _is_bidirectional(charger, connector) else "A"
    offered: list[RateUnit] = charger.reported.get("rate_units") or [preferred]
    return (
        overrides(charger).rate_unit
        or learned(charger).rate_unit
        or (preferred if preferred in offered else offered[0])
    )


def clock_is_off(charger: Charger) -> bool:
    return abs(charger.clock_offset_seconds or 0) > charger.site.clock_skew_seconds + READING_DELAY_SECONDS


def clock_state(charger: Charger) -> ClockState:
    """By its latest timestamp, or by its measured offset."""
    state = Timekeeping.of(charger).state
    return "off" if state == "right" and clock_is_off(charger) else state


def max_periods(charger: Charger) -> int:
    """One means a constant limit, which the dispatcher moves as the plan steps. It needs no clock on the charger."""
    chosen = overrides(charger)
    reported = charger.reported.get("max_periods")
    # A wrongly advertised maximum can crash a charger, so more than is usual has to be asked for.
    most = min(each for each in (reported, learned(charger).max_periods, DEFAULT_MAX_PERIODS) if each)
    periods = chosen.max_periods or most
    # A default outlives its session, and a charger may start its periods again for the next car.
    is_untimed = is_relative(charger) or is_default_only(charger) or clock_state(charger) != "right"
    return 1 if is_untimed or periods < 3 else periods
