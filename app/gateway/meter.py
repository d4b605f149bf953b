"""Turns OCPP meter values into measurements. A sample that cannot be used is kept, and left out of the sums."""

import json
from collections import defaultdict

from pydantic_core import to_json

from app.core.slices import sliced
from app.gateway import wire
from app.gateway.frames import Payload
from app.live.intake.charger_events import Measurement, Stamp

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
_FEW = 100


class _Found:
    """The best samples of one measurand so far, by terminal. All are from the location nearest to the connector."""

    __slots__ = ("nearness", "ranked")

    def __init__(self, nearness: int) -> None:
        self.nearness = nearness
        self.ranked: dict[int, tuple[bool, float]] = {}

    def add(self, terminal: int, value: float, *, is_preferred: bool) -> None:
        if terminal not in self.ranked or (is_preferred, value) > self.ranked[terminal]:
            self.ranked[terminal] = is_preferred, value

    @property
    def whole(self) -> float:
        """The total if there is one, else the sum of the phases; never both."""
        return self.ranked[_TOTAL][1] if _TOTAL in self.ranked else sum(value for _, value in self.ranked.values())


def measurements(meter_values: object) -> tuple[Measurement, ...]:
    """Some chargers give each sample an entry of its own, so entries with one timestamp are read together."""
    by_time: dict[str | None, list[Payload]] = defaultdict(list)
    for entry in wire.mappings(meter_values):
        by_time[wire.text(entry.get("timestamp"))] += wire.mappings(entry.get("sampledValue"))
    return tuple(_measurement(time, samples) for time, samples in sliced(by_time.items()) if samples)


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
    found = _by_measurand(samples)
    if ENERGY in found and INTERVAL in found and found[ENERGY].nearness <= 0 < found[INTERVAL].nearness:
        del found[ENERGY]
    if POWER in found and CURRENT in found and (found[POWER].nearness < 0) != (found[CURRENT].nearness < 0):
        del found[POWER if found[POWER].nearness < 0 else CURRENT]
    whole = {measurand: each.whole for measurand, each in found.items() if measurand != CURRENT}
    amps = {terminal: value for terminal, (_, value) in found[CURRENT].ranked.items()} if CURRENT in found else {}
    by_phase, soc = len(amps) != 1 or _TOTAL not in amps, whole.get(SOC)
    energy, draw = found.get(ENERGY) or found.get(INTERVAL), found.get(POWER) or found.get(CURRENT)
    return Measurement(
        at=wire.stamp(time),
        samples=_as_text(samples),
        energy_wh=whole.get(ENERGY),
        power_w=whole.get(POWER),
        amps=(amps.get(0 if by_phase else _TOTAL), amps.get(1), amps.get(2)),
        amps_by_phase=by_phase,
        soc_percent=soc if soc is not None and 0 <= soc <= 100 else None,
        export_wh=whole.get(EXPORTED),
        export_w=whole.get(EXPORT_POWER),
        interval_wh=whole.get(INTERVAL),
        export_interval_wh=whole.get(EXPORT_INTERVAL),
        is_aligned=INTERVAL in found and not any(is_periodic for is_periodic, _ in found[INTERVAL].ranked.values()),
        register_is_shared=energy is not None and energy.nearness <= 0,
        draw_is_shared=draw is not None and draw.nearness < 0,
    )


def _by_measurand(samples: list[Payload]) -> dict[str, _Found]:
    found: dict[str, _Found] = {}
    for sample in samples if len(samples) <= _FEW else sliced(samples):
        measurand = _word(sample.get("measurand")) or ENERGY
        if measurand not in _UNITS or ((phase := _word(sample.get("phase"))) and phase not in _TERMINALS):
            continue
        value = _value(sample, _UNITS[measurand])
        if value is None:
            continue
        nearness = _NEARNESS.get(_word(sample["location"]), 1) if "location" in sample else _NEARNESS[None]
        best = found.get(measurand)
        if best is None or nearness > best.nearness:
            best = found[measurand] = _Found(nearness)
        if nearness == best.nearness:
            # A begin sample of zero can stand beside the real reading, and a clock's interval beside the session's.
            lesser = "Sample.Clock" if measurand == INTERVAL else "Transaction.Begin"
            best.add(_TERMINALS[phase] if phase else _TOTAL, value, is_preferred=sample.get("context") != lesser)
    return found


def _word(value: object) -> str | None:
    return value if value is None or (type(value) is str and value in _USUAL_WORDS) else wire.text(value)


def _as_text(samples: list[Payload]) -> str:
    if len(samples) > _FEW:
        parts = (_as_text(samples[first : first + _FEW]) for first in sliced(range(0, len(samples), _FEW)))
        return f"[{','.join(part[1:-1] for part in parts)}]"
    try:
        return to_json(samples).decode()
    except ValueError:
        # Half of a surrogate pair can only be written as an escape.
        return json.dumps(samples, separators=(",", ":"))


def _value(sample: Payload, units: dict[str | None, int]) -> float | None:
    if sample.get("format") == "SignedData":
        return None
    unit, exponent = sample.get("unit"), 0
    if "unitOfMeasure" in sample:
        of_measure = wire.mapping(sample["unitOfMeasure"])
        unit, exponent = unit or of_measure.get("unit"), wire.integer(of_measure.get("multiplier")) or 0
    unit = _word(unit)
    value, scale = wire.number(sample.get("value")), units.get(unit and unit.lower())
    return None if value is None or scale is None or abs(exponent) > 9 else value * scale * 10.0**exponent
