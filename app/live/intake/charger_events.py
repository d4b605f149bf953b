"""Reports and events, which are the same for every OCPP version.

A report is what one message says, and holds events.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal
from uuid import UUID

from app.live.control.grants import Outcome
from app.records.access.tokens import Card
from app.records.chargers.capabilities import Reported

Status = Literal[
    "available", "occupied", "charging", "paused_by_car", "paused_by_charger", "reserved", "unavailable", "faulted"
]


@dataclass(frozen=True)
class Stamp:
    """A charger's timestamp. `time` may name no zone, and is None if the text could not be read."""

    text: str = ""
    time: datetime | None = None


@dataclass(frozen=True)
class Measurement:
    at: Stamp
    samples: str
    energy_wh: float | None = None
    power_w: float | None = None
    amps: tuple[float | None, float | None, float | None] = (None, None, None)
    """On the charger's own terminals."""
    amps_by_phase: bool = True
    """False if the charger gave one current and named no phase; that is then the first of `amps`."""
    soc_percent: float | None = None
    export_wh: float | None = None
    export_w: float | None = None
    interval_wh: float | None = None
    """What was taken since the reading before, where `energy_wh` is a register."""
    export_interval_wh: float | None = None
    is_aligned: bool = False
    """Its interval ends on the clock, and not on the session's own period."""
    register_is_shared: bool = False
    """The energy was measured at the charger's inlet or by the car, and not at the connector."""
    draw_is_shared: bool = False
    """The power and currents were measured at the charger's inlet."""

    def without_draw(self) -> "Measurement":
        return replace(self, power_w=None, amps=(None, None, None), export_w=None)


@dataclass(frozen=True)
class Connected:
    gateway_id: UUID
    connection_id: UUID
    protocol: str
    password_hash: str | None = None
    """The one that it was let in by."""


@dataclass(frozen=True)
class Disconnected:
    connection_id: UUID


@dataclass(frozen=True)
class Booted:
    details: dict[str, str]


@dataclass(frozen=True)
class Heard:
    """A sign of life."""


@dataclass(frozen=True)
class Deviated:
    """The charger strayed from the standard, and was understood as well as could be."""

    how: str


@dataclass(frozen=True)
class CapabilitiesRead:
    reported: Reported


@dataclass(frozen=True)
class StatusChanged:
    connector_id: int | None
    """None for the charger as a whole."""
    status: Status
    at: Stamp
    error_code: str | None = None
    speaks_for_session: bool = True
    """False where a session's state comes with the session's own reports."""
    info: str | None = None
    plug: int | None = None
    """Which of the connector's plugs it is about. A connector may have several, and charges through one at a time."""


@dataclass(frozen=True)
class FaultReported:
    connector_id: int | None
    code: str
    at: Stamp
    info: str | None = None


@dataclass(frozen=True)
class SecurityReported:
    kind: str
    at: Stamp
    info: str | None = None


@dataclass(frozen=True)
class TransferReported:
    kind: Literal["firmware", "logs"]
    number: int | None
    status: str


@dataclass(frozen=True)
class ReservationEnded:
    number: int
    expired: bool
    """If not, the charger has dropped it, as after a fault."""


@dataclass(frozen=True)
class TokenPresented:
    id_tag: str
    is_pin: bool = False
    """The charger says that the tag was typed."""


@dataclass(frozen=True)
class SessionStarted:
    connector_id: int | None
    at: Stamp
    meter_wh: float | None
    id_tag: str | None = None
    reference: str | None = None
    """None if it is for us to name the session."""
    reservation: int | None = None
    meter_is_shared: bool = False
    is_pin: bool = False


@dataclass(frozen=True)
class SessionReported:
    connector_id: int | None
    """0, in a report of readings alone, is the charger's main meter."""
    reference: str | None
    measurements: tuple[Measurement, ...] = ()
    at: Stamp | None = None
    """Set if the report belongs to a session that the charger named, and so can be about no other."""
    sequence: int | None = None
    state: Status | None = None
    id_tag: str | None = None
    reservation: int | None = None
    plug: int | None = None
    remote_start: int | None = None
    """Our number for the command that started it."""
    is_authorised: bool = False
    """The charger has let the car in, whether or not it says by which tag."""
    is_last: bool = False
    is_pin: bool = False


@dataclass(frozen=True)
class SessionEnded:
    reference: str | None
    at: Stamp
    meter_wh: float | None = None
    measurements: tuple[Measurement, ...] = ()
    id_tag: str | None = None
    reason: str | None = None
    meter_is_shared: bool = False


@dataclass(frozen=True)
class NeedReported:
    connector_id: int
    departure: Stamp
    energy_kwh: float | None = None
    """Still to come, as opposed to the whole session's."""
    battery_kwh: float | None = None
    soc_percent: float | None = None
    min_amps: float | None = None
    max_amps: float | None = None
    max_kw: float | None = None
    max_periods: int | None = None
    max_discharge_kw: float | None = None
    to_floor_kwh: float | None = None
    """From its present charge to the least that the car itself allows. It is negative above that."""


@dataclass(frozen=True)
class ProfileAnswered:
    connector_id: int
    grant_id: int
    outcome: Outcome


Event = (
    Connected
    | Disconnected
    | Booted
    | Heard
    | Deviated
    | CapabilitiesRead
    | StatusChanged
    | FaultReported
    | SecurityReported
    | TransferReported
    | ReservationEnded
    | TokenPresented
    | SessionStarted
    | SessionReported
    | SessionEnded
    | NeedReported
    | ProfileAnswered
)


@dataclass(frozen=True)
class Report:
    """What one OCPP message says. Its events are stored together or not at all."""

    charger_id: str
    received_at: datetime
    events: tuple[Event, ...]
    in_real_time: bool = True
    """False on a simulation's fast clock, where a moment's delay would look like a clock that is minutes slow."""


@dataclass
class Receipt:
    """What the charger's reply needs from the store."""

    session_id: int | None = None
    card: Card | None = None
    is_new: bool = False
    """It holds no profile of ours and has no session, so whatever profiles it has are someone else's."""
    ever_booted: bool = False
    boot_loop: bool = False
    """It booted a short while ago too, perhaps because of something that we sent."""
