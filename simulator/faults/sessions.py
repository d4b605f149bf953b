"""Faults in how a charger tells of its connectors and sessions."""

from copy import deepcopy

from simulator.faults.kinds import Fault, Said, Story

_PHANTOM = 37


def garble(said: Said, story: Story) -> list[Said]:
    if said.is_start:
        _without_tag(said, story)
    if story.has(Fault.NO_START):
        return _without_session(said, story)
    if story.has(Fault.GHOST) and said.is_stop:
        return [_status(said, story.outlet, "Available"), *_echoes(said, story)]
    if not said.is_reading or 0 in (said.payload.get("connectorId"), said.payload.get("evseId")):
        return [said]
    story.kept[Fault.GHOST], behind = deepcopy(said), []
    if story.strikes(Fault.SECOND_PLUG) and not said.is_v16:
        behind.append(_status(said, story.outlet, "Available", plug=2))
    if story.strikes(Fault.STATUS_GLITCH):
        behind += [
            _status(said, story.outlet, each) for each in ("Available", "Charging" if said.is_v16 else "Occupied")
        ]
    if story.strikes(Fault.PHANTOM_CONNECTOR):
        behind.append(_status(said, _PHANTOM, "Available"))
    return [said, *behind]


def _without_tag(start: Said, story: Story) -> None:
    if story.has(Fault.REMOTE_START_WITHOUT_TAG) and start.is_event and story.remote_start is not None:
        del start.payload["idToken"]
        start.payload["triggerReason"] = "RemoteStart"
        start.payload["transactionInfo"]["remoteStartId"], story.remote_start = story.remote_start, None
    elif story.has(Fault.NO_TAG) and start.is_event:
        del start.payload["idToken"]
        start.payload["triggerReason"] = "CablePluggedIn"
    elif story.has(Fault.NO_TAG):
        start.payload["idTag"] = ""


def _without_session(said: Said, story: Story) -> list[Said]:
    if said.is_event and said.is_reading:
        return [Said("MeterValues", {"evseId": story.outlet, "meterValue": said.payload["meterValue"]})]
    if said.is_event or said.is_start or said.is_stop:
        return []
    said.payload.pop("transactionId", None)
    return [said]


def _echoes(stop: Said, story: Story) -> list[Said]:
    """In 2.x a session that is over has no message to repeat its reading in."""
    echo: Said | None = story.kept.get(Fault.GHOST)
    if echo is None or not stop.is_v16:
        return []
    register = [each for each in echo.samples if each["measurand"].startswith("Energy.Active.Import.R")]
    echo.payload["meterValue"] = [{"timestamp": stop.timestamp, "sampledValue": register}]
    return [echo] if register else []


def _status(beside: Said, outlet: int, status: str, plug: int = 1) -> Said:
    if beside.is_v16:
        fields = {"connectorId": outlet, "errorCode": "NoError", "status": status}
    else:
        fields = {"evseId": outlet, "connectorId": plug, "connectorStatus": status}
    return Said("StatusNotification", fields | {"timestamp": beside.timestamp})
