"""Maps 1.6 configuration keys to 2.0.1 variables and back, so that either name works on either version."""

import re

from app.core.errors import InvalidError
from app.gateway import wire
from app.gateway.frames import Payload

_SAME = {
    "AllowOfflineTxForUnknownId": "AuthCtrlr.OfflineTxForUnknownIdEnabled",
    "AuthorizationCacheEnabled": "AuthCacheCtrlr.Enabled",
    "AuthorizeRemoteTxRequests": "AuthCtrlr.AuthorizeRemoteStart",
    "ChargeProfileMaxStackLevel": "SmartChargingCtrlr.ProfileStackLevel",
    "ChargingScheduleAllowedChargingRateUnit": "SmartChargingCtrlr.RateUnit",
    "ChargingScheduleMaxPeriods": "SmartChargingCtrlr.PeriodsPerSchedule",
    "ClockAlignedDataInterval": "AlignedDataCtrlr.Interval",
    "ConnectionTimeOut": "TxCtrlr.EVConnectionTimeOut",
    "HeartbeatInterval": "OCPPCommCtrlr.HeartbeatInterval",
    "LocalAuthListEnabled": "LocalAuthListCtrlr.Enabled",
    "LocalAuthorizeOffline": "AuthCtrlr.LocalAuthorizeOffline",
    "LocalPreAuthorize": "AuthCtrlr.LocalPreAuthorize",
    "MeterValuesAlignedData": "AlignedDataCtrlr.Measurands",
    "MeterValuesSampledData": "SampledDataCtrlr.TxUpdatedMeasurands",
    "MeterValueSampleInterval": "SampledDataCtrlr.TxUpdatedInterval",
    "ResetRetries": "OCPPCommCtrlr.ResetRetries",
    "SecurityProfile": "SecurityCtrlr.SecurityProfile",
    "SendLocalListMaxLength": "LocalAuthListCtrlr.ItemsPerMessage",
    "StopTransactionOnEVSideDisconnect": "TxCtrlr.StopTxOnEVSideDisconnect",
    "StopTransactionOnInvalidId": "TxCtrlr.StopTxOnInvalidId",
    "StopTxnSampledData": "SampledDataCtrlr.TxEndedMeasurands",
    "TransactionMessageAttempts": "OCPPCommCtrlr.MessageAttempts[TransactionEvent]",
    "TransactionMessageRetryInterval": "OCPPCommCtrlr.MessageAttemptInterval[TransactionEvent]",
    "UnlockConnectorOnEVSideDisconnect": "OCPPCommCtrlr.UnlockOnEVSideDisconnect",
    "WebSocketPingInterval": "OCPPCommCtrlr.WebSocketPingInterval",
}
_VARIABLES = {key.lower(): variable for key, variable in _SAME.items()}
_KEYS = {variable.lower(): key for key, variable in _SAME.items()}

_INSTANCE = r"(?:\[([^\]]+)\])?"
_PATH = re.compile(rf"([^\[@]+?){_INSTANCE}(?:@(\d{{1,9}})(?:/(\d{{1,9}}))?)?\.([^.\[:]+){_INSTANCE}(?::(\w+))?")


def as_key(name: str) -> str:
    return _KEYS.get(name.lower(), name)


def as_variable(name: str) -> Payload:
    """From `Component[instance]@evse/plug.Variable[instance]:Attribute`, of which only the two names are needed."""
    match = _PATH.fullmatch(_VARIABLES.get(name.lower(), name))
    if match is None:
        raise InvalidError(f"this charger knows no {name!r}; name a variable as Component.Variable", "key")
    component, of_component, evse, plug, variable, of_variable, attribute = match.groups()
    where = evse and {"id": int(evse), "connectorId": plug and int(plug)}
    return wire.payload(
        {
            "component": {"name": component, "instance": of_component, "evse": where},
            "variable": {"name": variable, "instance": of_variable},
            "attributeType": attribute,
        }
    )


def of_variable(entry: Payload, attribute: object = None) -> str:
    def part(form: str, value: object) -> str:
        return "" if (text := wire.text(value)) is None else form.format(text)

    component, variable = wire.mapping(entry.get("component")), wire.mapping(entry.get("variable"))
    evse = wire.mapping(component.get("evse"))
    return "".join(
        (
            part("{}", component.get("name")),
            part("[{}]", component.get("instance")),
            part("@{}", evse.get("id")),
            part("/{}", evse.get("connectorId")),
            part(".{}", variable.get("name")),
            part("[{}]", variable.get("instance")),
            part(":{}", None if attribute == "Actual" else attribute),
        )
    )
