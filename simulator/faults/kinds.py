"""The faults, and what they have to remember from one message to the next."""

import random
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from simulator.profiles import Payload

REGISTER = "Energy.Active.Import.Register"


class Fault(StrEnum):
    PLACEHOLDER_START = auto()
    """Its start gives 0 in place of the register."""
    WILD_START = auto()
    WILD_READING = auto()
    WILD_STOP = auto()
    STRAY_ZERO = auto()
    RUNAWAY = auto()
    """From one reading on, its register gains far more than the connector can carry."""
    STATION_METER = auto()
    """It also reports its main meter, which has another count and more behind it."""
    INLET_METER = auto()
    """Its readings have the inlet's register beside the outlet's."""
    RESTART = auto()
    """It boots, and its register starts again from zero."""
    NEW_SCALE = auto()
    """Its register jumps, and goes on from there."""
    SESSION_SCALE = auto()
    """Its readings count from the session's start, and its start and stop over the meter's life."""
    FROZEN = auto()
    """Its register stands still for three readings, and then catches up."""
    INTERVALS_ONLY = auto()
    ROUNDING = auto()
    """Its readings have a decimal that its stop lacks."""
    ENDS_ON_REQUEST = auto()
    """In 2.x, its start and end have no reading until it is set to take one."""
    FEW_MEASURANDS = auto()
    """It takes a list of four measurands, and comes with four of which only one is of use."""

    CLOCK_STEPS_BACK = auto()
    CLOCK_JUMPS_AHEAD = auto()
    CLOCK_IS_DEAD = auto()
    CLOCK_IS_SLOW = auto()

    REPEATS = auto()
    LATE_READING = auto()
    LATE_START = auto()
    """In 2.x, its start comes after its first reading."""
    LOST_READING = auto()
    LOST_STOP = auto()

    SECOND_PLUG = auto()
    """In 2.x, it reports the unused plug of the same connector as Available."""
    STATUS_GLITCH = auto()
    PHANTOM_CONNECTOR = auto()
    GHOST = auto()
    """It loses its stop, says Available, and goes on repeating the session's last reading."""
    NO_TAG = auto()
    NO_START = auto()
    """It never starts a session, and sends only statuses and readings."""
    REMOTE_START_WITHOUT_TAG = auto()


@dataclass
class Said:
    """One message, with its parts under the same names in every version."""

    action: str
    payload: Payload

    @property
    def is_event(self) -> bool:
        return self.action == "TransactionEvent"

    @property
    def is_start(self) -> bool:
        return self.action == "StartTransaction" or self.payload.get("eventType") == "Started"

    @property
    def is_stop(self) -> bool:
        return self.action == "StopTransaction" or self.payload.get("eventType") == "Ended"

    @property
    def is_reading(self) -> bool:
        return "meterValue" in self.payload and not (self.is_start or self.is_stop)

    @property
    def is_v16(self) -> bool:
        return not self.is_event and "evseId" not in self.payload

    @property
    def timestamp(self) -> str:
        return str((self.payload.get("meterValue") or [self.payload])[0].get("timestamp"))

    @property
    def samples(self) -> list[Payload]:
        return [sample for entry in self.payload.get("meterValue", ()) for sample in entry["sampledValue"]]

    @property
    def register_wh(self) -> float | None:
        own = (each["value"] for each in self.samples if each["measurand"] == REGISTER and "location" not in each)
        value = self.payload.get("meterStart", self.payload.get("meterStop", next(own, None)))
        return None if value is None else float(value)

    def set_register(self, wh: float) -> None:
        for name in ("meterStart", "meterStop"):
            if name in self.payload:
                self.payload[name] = int(wh)
        for sample in self.samples:
            if sample["measurand"] == REGISTER and "location" not in sample:
                sample["value"] = self.worded(wh)

    def worded(self, value: float) -> str | float:
        return str(value) if self.is_v16 else value

    def add_sample(self, measurand: str, value: float, **more: str) -> None:
        self.payload["meterValue"][0]["sampledValue"].append(
            {"measurand": measurand, "value": self.worded(value), **more}
        )


@dataclass
class Story:
    """How far the present session has got."""

    chance: random.Random
    faults: Collection[Fault] = ()
    strikes_at: Mapping[Fault, int] = field(default_factory=dict)
    readings: int = 0
    is_at_reading: bool = False
    outlet: int = 1
    start_wh: float = 0.0
    last_wh: float = 0.0
    """The true register at the message before."""
    offset_wh: float = 0.0
    """What the register has lost or gained for good."""
    kept: dict[Fault, Any] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    remote_start: int | None = None

    def turn_to(self, said: Said, faults: Collection[Fault], strikes_at: Mapping[Fault, int]) -> None:
        self.faults, self.strikes_at, self.is_at_reading = faults, strikes_at, said.is_reading
        if said.is_start:
            self.readings, self.kept = 0, {}
            self.start_wh = self.last_wh = said.register_wh or 0.0
            self.outlet = said.payload.get("connectorId") or said.payload["evse"]["id"]
        self.readings += said.is_reading

    def has(self, fault: Fault) -> bool:
        return fault in self.faults

    def since(self, fault: Fault) -> int:
        """Readings since the fault struck: negative before that, and if it never will."""
        return self.readings - self.strikes_at.get(fault, 2) if self.has(fault) else -1

    def strikes(self, fault: Fault) -> bool:
        return self.is_at_reading and self.since(fault) == 0
