"""The messages of a virtual charger, in each OCPP version."""

import itertools
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

from simulator.profiles import Payload
from simulator.station import Quirks

State = Literal["Charging", "SuspendedEV", "SuspendedEVSE"]
Message = tuple[str, Payload]


@dataclass
class Transaction:
    outlet: int
    id_tag: str
    id: str | None = None
    """On 1.6 it is not known until the central system has answered the start."""
    state: State | Literal["Finishing"] | None = None
    """`Finishing` once the charger has ended it with the car still plugged in."""
    sequence: Iterator[int] = field(default_factory=itertools.count)


@dataclass(frozen=True)
class Sample:
    time: float
    register_wh: float
    """As the charger words it."""
    watts: float | None
    amps: tuple[float, ...]
    exported: tuple[int, float] | None = None
    """The register and the watts."""


def iso(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def in_local_time(value: Any, zone: str) -> Any:
    """A payload with its timestamps as a clock on the wall shows them there, naming no zone."""
    if isinstance(value, list):
        return [in_local_time(each, zone) for each in value]
    if not isinstance(value, dict):
        return value
    rewritten = {name: in_local_time(each, zone) for name, each in value.items()}
    if "timestamp" in value:
        local = datetime.fromisoformat(value["timestamp"]).astimezone(ZoneInfo(zone))
        rewritten["timestamp"] = f"{local:%Y-%m-%dT%H:%M:%S}"
    return rewritten


def _values(sample: Sample) -> list[tuple[str, float, str, Payload]]:
    names = ("Energy.Active.Export.Register", "Wh"), ("Power.Active.Export", "W")
    return [
        *((name, value, unit, {}) for (name, unit), value in zip(names, sample.exported or (), strict=False)),
        ("Energy.Active.Import.Register", sample.register_wh, "Wh", {}),
        *([] if sample.watts is None else [("Power.Active.Import", round(sample.watts, 1), "W", {})]),
        *(("Current.Import", round(amps, 2), "A", {"phase": f"L{at}"}) for at, amps in enumerate(sample.amps, 1)),
    ]


class Messages(ABC):
    @abstractmethod
    def boot(self) -> Message: ...
    @abstractmethod
    def status(self, outlet: int, at: float, transaction: Transaction | None) -> Message: ...
    @abstractmethod
    def name(self) -> str | None: ...
    @abstractmethod
    def start(self, transaction: Transaction, sample: Sample) -> Message: ...
    @abstractmethod
    def state(self, transaction: Transaction, at: float, state: State) -> Message: ...
    @abstractmethod
    def reading(self, transaction: Transaction, sample: Sample) -> Message: ...
    @abstractmethod
    def meter(self, outlet: int, transaction: Transaction | None, sample: Sample) -> Message: ...
    @abstractmethod
    def stop(self, transaction: Transaction, sample: Sample) -> Message: ...
    @abstractmethod
    def settings(self, action: str, request: Payload, quirks: Quirks) -> Payload | None: ...


class Messages16(Messages):
    def boot(self) -> Message:
        return "BootNotification", {"chargePointVendor": "Chargeloom", "chargePointModel": "Virtual"}

    def status(self, outlet: int, at: float, transaction: Transaction | None) -> Message:
        status = (transaction.state or "Preparing") if transaction else "Available"
        return "StatusNotification", {
            "connectorId": outlet,
            "errorCode": "NoError",
            "status": status,
            "timestamp": iso(at),
        }

    def name(self) -> str | None:
        return None

    def start(self, transaction: Transaction, sample: Sample) -> Message:
        return "StartTransaction", {
            "connectorId": transaction.outlet,
            "idTag": transaction.id_tag,
            "meterStart": int(sample.register_wh),
            "timestamp": iso(sample.time),
        }

    def state(self, transaction: Transaction, at: float, state: State) -> Message:
        action, payload = self.status(transaction.outlet, at, transaction)
        return action, payload | {"status": state}

    def reading(self, transaction: Transaction, sample: Sample) -> Message:
        return self.meter(transaction.outlet, transaction, sample)

    def meter(self, outlet: int, transaction: Transaction | None, sample: Sample) -> Message:
        values = [
            {"measurand": name, "value": str(value), "unit": unit, **more}
            for name, value, unit, more in _values(sample)
        ]
        return "MeterValues", {
            "connectorId": outlet,
            **({"transactionId": int(transaction.id or -1)} if transaction else {}),
            "meterValue": [{"timestamp": iso(sample.time), "sampledValue": values}],
        }

    def stop(self, transaction: Transaction, sample: Sample) -> Message:
        return "StopTransaction", {
            "transactionId": int(transaction.id or -1),
            "meterStop": int(sample.register_wh),
            "timestamp": iso(sample.time),
            "reason": "Other" if transaction.state == "Finishing" else "EVDisconnected",
        }

    def settings(self, action: str, request: Payload, quirks: Quirks) -> Payload | None:
        values = {
            "ChargingScheduleAllowedChargingRateUnit": ",".join(
                {"A": "Current", "W": "Power"}[unit] for unit in quirks.rate_units
            ),
            "ChargingScheduleMaxPeriods": str(quirks.claimed_periods or quirks.max_periods),
        }
        keys = [{"key": key, "readonly": True, "value": value} for key, value in values.items()]
        return {"configurationKey": keys} if action == "GetConfiguration" else None


class Messages201(Messages):
    def boot(self) -> Message:
        return "BootNotification", {
            "reason": "PowerUp",
            "chargingStation": {"vendorName": "Chargeloom", "model": "Virtual"},
        }

    def status(self, outlet: int, at: float, transaction: Transaction | None) -> Message:
        status = "Occupied" if transaction else "Available"
        return "StatusNotification", {
            "evseId": outlet,
            "connectorId": 1,
            "connectorStatus": status,
            "timestamp": iso(at),
        }

    def name(self) -> str | None:
        return str(uuid.uuid4())

    def _event(
        self, kind: str, reason: str, transaction: Transaction, at: float, sample: Sample | None, **info: str
    ) -> Message:
        payload: Payload = {
            "eventType": kind,
            "triggerReason": reason,
            "timestamp": iso(at),
            "seqNo": next(transaction.sequence),
            "transactionInfo": {"transactionId": transaction.id, **info},
        }
        if sample is not None:
            payload["meterValue"] = self._meter_value(at, sample)
        return "TransactionEvent", payload

    def _meter_value(self, at: float, sample: Sample) -> list[Payload]:
        values = [
            {"measurand": name, "value": value, "unitOfMeasure": {"unit": unit}, **more}
            for name, value, unit, more in _values(sample)
        ]
        return [{"timestamp": iso(at), "sampledValue": values}]

    def meter(self, outlet: int, transaction: Transaction | None, sample: Sample) -> Message:
        return "MeterValues", {"evseId": outlet, "meterValue": self._meter_value(sample.time, sample)}

    def start(self, transaction: Transaction, sample: Sample) -> Message:
        action, payload = self._event("Started", "Authorized", transaction, sample.time, sample)
        token = {"idToken": transaction.id_tag, "type": "ISO14443"}
        return action, payload | {"evse": {"id": transaction.outlet, "connectorId": 1}, "idToken": token}

    def state(self, transaction: Transaction, at: float, state: State) -> Message:
        return self._event("Updated", "ChargingStateChanged", transaction, at, None, chargingState=state)

    def reading(self, transaction: Transaction, sample: Sample) -> Message:
        return self._event("Updated", "MeterValuePeriodic", transaction, sample.time, sample)

    def stop(self, transaction: Transaction, sample: Sample) -> Message:
        if transaction.state == "Finishing":
            return self._event("Ended", "AbnormalCondition", transaction, sample.time, sample, stoppedReason="Other")
        return self._event("Ended", "EVDeparted", transaction, sample.time, sample, stoppedReason="EVDisconnected")

    def settings(self, action: str, request: Payload, quirks: Quirks) -> Payload | None:
        values = {
            "RateUnit": ",".join(quirks.rate_units),
            "PeriodsPerSchedule": str(quirks.claimed_periods or quirks.max_periods),
        }
        results = [
            {**asked, "attributeStatus": "Accepted", "attributeValue": values[asked["variable"]["name"]]}
            if asked["variable"]["name"] in values
            else {**asked, "attributeStatus": "UnknownVariable"}
            for asked in request.get("getVariableData", ())
        ]
        return {"getVariableResult": results} if action == "GetVariables" else None

    def needs(self, outlet: int, energy_kwh: float, departure: float, max_amps: float) -> Message:
        parameters = {
            "energyAmount": round(energy_kwh * 1000),
            "evMinCurrent": 6,
            "evMaxCurrent": int(max_amps),
            "evMaxVoltage": 400,
        }
        needs = {
            "requestedEnergyTransfer": "AC_three_phase",
            "departureTime": iso(departure),
            "acChargingParameters": parameters,
        }
        return "NotifyEVChargingNeeds", {"evseId": outlet, "chargingNeeds": needs}


MESSAGES: dict[str, Messages] = {"ocpp1.6": Messages16(), "ocpp2.0.1": Messages201(), "ocpp2.1": Messages201()}
