"""Meter values of either version as measurements. A sample that cannot be used is kept, and left out of the sums."""

import json
from collections import defaultdict

from pydantic_core import to_json

from app.events import Measurement, Stamp
from app.gateway import wire
from app.gateway.frames import Payload

ENERGY, POWER, CURRENT, SOC = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import", "SoC"
EXPORTED, EXPORT_POWER = "Energy.Active.Export.Register", "Power.Active.Export"
INTERVAL, EXPORT_INTERVAL = "Energy.Active.Import.Interval", "Energy.Active.Export.Interval"

_UNITS = {
    EXPORTED: {None: 1, "wh": 1, "kwh": 1000},
    EXPORT_POWER: {None: 1, "w": 1, "kw": 1000},
    ENERGY: {None: 1, "wh": 1, "kwh": 1000},
    INTERVAL: {None: 1, "wh": 1, "kwh": 1000},
    EXPORT_INTERVAL: {None: 1, "wh": 1, "kwh": 1000},
    POWER: {None: 1, "w": 1, "kw": 1000},
    CURRENT: {None: 1, "a": 1},
    SOC: {None: 1, "percent": 1, "%": 1},
}
_TERMINALS = {"L1": 0, "L2": 1, "L3": 2, "L1-N": 0, "L2-N": 1, "L3-N": 2}
_TOTAL = -1
_USUAL_WORDS = {*_UNITS, *_TERMINALS, "Voltage", "Current.Offered", "Wh", "W", "A", "Outlet", "Inlet", "EV"}

# How near each location is to the connector. At 0 or less, a meter may count more than this connector's energy.
_NEARNESS = {None: 2, "Outlet": 2, "Cable": 1, "Body": 1, "EV": 0, "Inlet": -1, "Upstream": -2}
_AT_THE_END_SECONDS = 60

_Ranked = dict[int, tuple[tuple[int, bool], float]]
"""By terminal, the best sample so far and how good it is: its nearness, and whether it is of now."""


def measurements(meter_values: object) -> tuple[Measurement, ...]:
    """Some chargers give each sample an entry of its own, so entries with one timestamp are read together."""
    by_time: dict[str | None, list[Payload]] = defaultdict(list)
    for entry in wire.mappings(meter_values):
        by_time[wire.text(entry.get("timestamp"))] += wire.mappings(entry.get("sampledValue"))
    return tuple(_measurement(time, samples) for time, samples in by_time.items() if samples)


def register_wh(measured: tuple[Measurement, ...], *, last: bool) -> float | None:
    """The first or the last energy reading, by time where every one has a time."""
    return register_at(measured, Stamp(), last=last)[0]


def register_at(measured: tuple[Measurement, ...], at: Stamp, *, last: bool) -> tuple[float | None, bool]:
    """The same, and whether it is a shared meter's. A last reading from well before the end is not the end's."""
    read = [each for each in measured if each.energy_wh is not None]
    read = [each for each in read if not each.register_is_shared] or read
    if all(each.at.time for each in read):
        read.sort(key=lambda each: each.at.time.replace(tzinfo=None) if each.at.time else 0)
    if not read:
        return None, False
    chosen = read[-1 if last else 0]
    if last and at.time and chosen.at.time and '"Transaction.End"' not in chosen.samples:
        age = at.time.replace(tzinfo=None) - chosen.at.time.replace(tzinfo=None)
        if age.total_seconds() > _AT_THE_END_SECONDS:
            return None, False
    return chosen.energy_wh, chosen.register_is_shared


def _measurement(time: str | None, samples: list[Payload]) -> Measurement:
    found: dict[str, _Ranked] = defaultdict(dict)
    is_aligned = False
    for sample in samples:
        measurand = _word(sample.get("measurand")) or ENERGY
        if measurand not in _UNITS or ((phase := _word(sample.get("phase"))) and phase not in _TERMINALS):
            continue
        value = _value(sample, _UNITS[measurand])
        if value is None:
            continue
        # A begin sample of zero can stand beside the real reading, and the inlet's beside the outlet's.
        context, nearness = sample.get("context"), _NEARNESS.get(_word(sample.get("location")), 1)
        is_of_now = context not in (
            ("Transaction.Begin", "Sample.Clock") if measurand == INTERVAL else ("Transaction.Begin",)
        )
        rank, ranked, terminal = (nearness, is_of_now), found[measurand], _TERMINALS[phase] if phase else _TOTAL
        if ranked and nearness != (nearest := next(iter(ranked.values()))[0][0]):
            if nearness < nearest:
                continue
            ranked.clear()
        if terminal not in ranked or (rank, value) > ranked[terminal]:
            ranked[terminal] = rank, value
            is_aligned = context == "Sample.Clock" if measurand == INTERVAL else is_aligned
    nearest_of = {measurand: next(iter(ranked.values()))[0][0] for measurand, ranked in found.items()}
    draws = [nearest_of[measurand] for measurand in (POWER, CURRENT) if measurand in nearest_of]
    for measurand in (POWER, CURRENT):
        if nearest_of.get(measurand, 0) < 0 <= max(draws, default=0):
            del found[measurand]
    if nearest_of.get(ENERGY, 1) <= 0 < nearest_of.get(INTERVAL, 0):
        del found[ENERGY], nearest_of[ENERGY]
    amps = {terminal: value for terminal, (_, value) in found[CURRENT].items()}
    by_phase = set(amps) != {_TOTAL}
    soc = _whole(found[SOC])
    return Measurement(
        at=wire.stamp(time),
        samples=_as_text(samples),
        energy_wh=_whole(found[ENERGY]),
        power_w=_whole(found[POWER]),
        amps=(amps.get(0 if by_phase else _TOTAL), amps.get(1), amps.get(2)),
        amps_by_phase=by_phase,
        soc_percent=soc if soc is not None and 0 <= soc <= 100 else None,
        export_wh=_whole(found[EXPORTED]),
        export_w=_whole(found[EXPORT_POWER]),
        interval_wh=_whole(found[INTERVAL]),
        export_interval_wh=_whole(found[EXPORT_INTERVAL]),
        is_aligned=is_aligned,
        register_is_shared=nearest_of.get(ENERGY, nearest_of.get(INTERVAL, 1)) <= 0,
        draw_is_shared=max(draws, default=0) < 0,
    )


def _word(value: object) -> str | None:
    return value if value is None or (type(value) is str and value in _USUAL_WORDS) else wire.text(value)


def _as_text(samples: list[Payload]) -> str:
    try:
        return to_json(samples).decode()
    except ValueError:
        # Half of a surrogate pair can only be written as an escape.
        return json.dumps(samples, separators=(",", ":"))


def _value(sample: Payload, units: dict[str | None, int]) -> float | None:
    if sample.get("format") == "SignedData":
        return None
    of_measure = wire.mapping(sample.get("unitOfMeasure"))
    unit = _word(sample.get("unit") or of_measure.get("unit"))
    value, scale = wire.number(sample.get("value")), units.get(unit and unit.lower())
    exponent = (wire.integer(of_measure.get("multiplier")) or 0) if of_measure else 0
    return None if value is None or scale is None or abs(exponent) > 9 else value * scale * 10.0**exponent


def _whole(samples: _Ranked) -> float | None:
    """The total if there is one, else the sum of the phases; never both."""
    if _TOTAL in samples:
        return samples[_TOTAL][1]
    return sum(value for _, value in samples.values()) if samples else None
