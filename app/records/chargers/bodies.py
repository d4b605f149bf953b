"""The API's bodies and views of a charger."""

import re
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from app.core.values import Access, Amps, Body, ClockState, Kilowatts, Name
from app.records.chargers.capabilities import Learned, Overrides, RateUnit, Reported
from app.records.chargers.turned_away import Refusal
from app.store.paging import Paging

Line = Literal["L1", "L2", "L3"]

_LONGEST_ROTATION = 64


def _lines(rotation: object) -> object:
    """Also takes "L2L3L1", "L2", and OCPP's "STR"."""
    if not isinstance(rotation, str):
        return rotation
    if len(rotation) > _LONGEST_ROTATION:
        return [rotation]
    if re.fullmatch("[RST]{1,3}", rotation):
        return [f"L{'RST'.index(letter) + 1}" for letter in rotation]
    return re.findall(r"L\d", rotation) if re.fullmatch(r"(L\d[-, ]*)+", rotation) else [rotation]


class ConnectorBody(Body):
    id: int = Field(ge=1, le=10_000)
    """On OCPP 2.0.1, the EVSE's."""
    kind: Literal["ac", "dc"] = "ac"
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    """Per phase, on the grid side."""
    max_kw: Annotated[Kilowatts, Field(gt=0)] | None = None
    """In place of `max_amps`, as DC connectors are rated."""
    max_discharge_kw: Annotated[Kilowatts, Field(gt=0)] | None = None
    """If it is bidirectional. Discharge also takes OCPP 2.1."""
    min_amps: int = Field(6, ge=1, le=1000)
    phases: Literal[1, 3]
    rotation: Annotated[list[Line], Field(fail_fast=True), BeforeValidator(_lines)] | None = None
    """The site's phase on each of the connector's terminals. Unless given, it counts on all of them."""
    line_to_line: bool = False
    """A single-phase connector across two of the site's phases, as at 208 or 240 V."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.max_amps is None) == (self.max_kw is None):
            raise ValueError("give either max_amps or max_kw")
        if self.line_to_line and self.phases != 1:
            raise ValueError("a line_to_line connector has phases 1")
        if self.rotation is not None:
            terminals = 2 if self.line_to_line else self.phases
            if len(set(self.rotation)) != len(self.rotation) or len(self.rotation) < terminals:
                raise ValueError(f"rotation must name {terminals} different phases")
        return self


class _Wiring(Body):
    site: Name
    circuit: Name | None = None
    """The site's supply unless given."""
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    """Per phase, for all its connectors together."""
    access: Access | None = None
    """Whether a car needs an accepted tag. As its site's unless given."""
    overrides: Overrides = Overrides()


class ChargerBody(_Wiring):
    password: SecretStr | None = Field(None, min_length=1, max_length=256)
    """Needed for a new charger. Leave it out to keep the present one."""
    keep_sent_password: bool = False
    """In place of `password`: approve an unknown charger with the one that it has been sending."""
    security_profile: Literal[1, 2, 3] | None = None
    """1 is a password, 2 a password over TLS, and 3 a client certificate. Leave it out to keep the present one."""
    connectors: list[ConnectorBody] = Field(min_length=1, max_length=64)

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        if len({connector.id for connector in self.connectors}) != len(self.connectors):
            raise ValueError("connectors: two have the same id")
        return self

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if self.password and self.keep_sent_password:
            raise ValueError("give either password or keep_sent_password")
        return self


class ConnectorView(ConnectorBody):
    discovered: bool
    status: str | None
    error_code: str | None
    overdrawn_at: datetime | None
    limit_amps: float | None
    limit_until: datetime | None


class InUse(Body):
    """The capabilities that profiles are made for."""

    rate_units: dict[int, RateUnit]
    """By connector."""
    max_periods: int
    relative: bool = False
    default_profile_only: bool = False
    discharge: bool = False
    clock: ClockState = "right"
    """Unless it is `right`, no profile relies on it."""
    learned: Learned = Learned()
    """From its refusals. An override goes before it."""


class ChargerView(_Wiring):
    id: str
    connectors: list[ConnectorView]
    security_profile: int
    online: bool
    protocol: str | None
    status: str | None
    error_code: str | None
    details: dict[str, str]
    reported: Reported
    in_use: InUse
    last_seen_at: datetime | None
    booted_at: datetime | None
    released_at: datetime | None
    clock_offset_seconds: float | None
    """How far its clock is behind ours."""
    deviations: int
    """How often it has strayed from the standard."""
    last_deviation: str | None
    refusal: Refusal | None = None
    """Why it was last refused a connection, until it gets in."""


class ChargerFilter(Paging):
    site: Name | None = None
    online: bool | None = None


class ProfilePeriod(Body):
    start: datetime
    limit_amps: float


class ProfileView(Body):
    id: int
    connector: int
    session: int | None
    purpose: str
    reason: str
    sent_at: datetime
    outcome: str
    answered_at: datetime | None
    released_at: datetime | None
    """From when it no longer counts in the ledger."""
    periods: list[ProfilePeriod]


class OrphanStopView(Body):
    id: int
    reference: str | None
    id_tag: str | None
    ended_at: datetime
    received_at: datetime
    meter_wh: float | None
