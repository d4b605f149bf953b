"""Faults of the energy register."""

from copy import deepcopy

from simulator.faults.kinds import REGISTER, Fault, Said, Story
from simulator.messages import MESSAGES

_MAIN_METER_WH, _RUNAWAY_WH, _FROZEN_READINGS = 61_000, 150_000, 3


def garble(said: Said, story: Story) -> list[Said]:
    true_wh = said.register_wh
    if true_wh is None:
        return [said]
    ahead = []
    if story.strikes(Fault.RESTART):
        # The boot came at some time since the last reading, and the count until then is lost.
        story.offset_wh = -round(story.chance.uniform(story.last_wh, true_wh))
        ahead.append(Said(*MESSAGES["ocpp1.6" if said.is_v16 else "ocpp2.0.1"].boot()))
    if story.strikes(Fault.NEW_SCALE):
        story.offset_wh += story.chance.randint(500_000, 9_000_000)
    if story.is_at_reading and story.since(Fault.RUNAWAY) >= 0:
        story.offset_wh += _RUNAWAY_WH
    said.set_register(_shown_wh(said, story, true_wh))
    if story.has(Fault.INTERVALS_ONLY):
        _as_interval(said, true_wh - story.last_wh)
    if story.has(Fault.INLET_METER) and said.is_reading:
        said.add_sample(REGISTER, _MAIN_METER_WH + round(1.08 * true_wh), location="Inlet")
    is_asked_for = REGISTER in story.settings.get("TxStartedMeasurands" if said.is_start else "TxEndedMeasurands", "")
    if story.has(Fault.ENDS_ON_REQUEST) and said.is_event and not (said.is_reading or is_asked_for):
        del said.payload["meterValue"]
    story.last_wh = true_wh
    behind = [_main_meter(said, story, true_wh)] if story.has(Fault.STATION_METER) and said.is_reading else []
    return [*ahead, said, *behind]


def _shown_wh(said: Said, story: Story, true_wh: float) -> float:
    wild = (Fault.WILD_START, said.is_start), (Fault.WILD_STOP, said.is_stop)
    if story.strikes(Fault.WILD_READING) or any(story.has(fault) and is_now for fault, is_now in wild):
        return true_wh + story.offset_wh + round(10 ** story.chance.uniform(4.5, 8))
    if story.strikes(Fault.STRAY_ZERO) or (story.has(Fault.PLACEHOLDER_START) and said.is_start):
        return 0
    if said.is_reading and 0 <= story.since(Fault.FROZEN) < _FROZEN_READINGS:
        true_wh = story.kept.setdefault(Fault.FROZEN, story.last_wh)
    if said.is_reading and story.has(Fault.SESSION_SCALE):
        return true_wh - story.start_wh
    return max(0.0, true_wh + story.offset_wh) + (0.6 if story.has(Fault.ROUNDING) and said.is_reading else 0)


def _as_interval(said: Said, taken_wh: float) -> None:
    """A 1.6 start and stop must give a register, so they give zeros."""
    if said.is_v16 and said.is_stop:
        last = {"measurand": "Energy.Active.Import.Interval", "value": str(taken_wh)}
        said.payload["transactionData"] = [{"timestamp": said.timestamp, "sampledValue": [last]}]
    said.set_register(0)
    for sample in said.samples:
        if sample["measurand"] == REGISTER:
            sample |= {"measurand": "Energy.Active.Import.Interval", "value": said.worded(taken_wh)}


def _main_meter(reading: Said, story: Story, true_wh: float) -> Said:
    place = "connectorId" if reading.is_v16 else "evseId"
    main = Said("MeterValues", {place: 0, "meterValue": deepcopy(reading.payload["meterValue"])})
    main.payload["meterValue"][0]["sampledValue"] = []
    main.add_sample(REGISTER, _MAIN_METER_WH + round(1.5 * true_wh))
    if story.chance.random() < 0.5:
        main.add_sample("Current.Import", 45, phase="L1")
    return main
