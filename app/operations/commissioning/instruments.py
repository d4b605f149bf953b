"""What a charger's readings say of its phases, its clock and its meter."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from app.operations.commissioning.bodies import Check, good, problem, unknown
from app.operations.commissioning.draws import IDLE_AMPS, Sample, counts_kwh, registers, resolution, seconds_between
from app.operations.commissioning.subject import Subject

_FLOWING_AMPS = 5
_STAMP_SECONDS = 2
# A reading may be sent some seconds after it is taken, which looks the same as a slow clock.
_SENT_LATE_SECONDS = 20
_ZONE_STEP_SECONDS, _ZONE_WITHIN_SECONDS, _FARTHEST_ZONE_SECONDS = 900, 180, 14 * 3600
_METER_PART, _VOLTAGE_PART = 0.1, 0.2
_LEAST_WH = 20
_UNSEEN_CHANGES = 3
_LONGEST_GAP_SECONDS = 180


def checks(samples: Sequence[Sample], subject: Subject, since: float, booted_at: float = 0) -> list[Check]:
    """The samples are the session's. Only those from `since` on are known to have been sent as they were taken."""
    live = [sample for sample in samples if sample.received_at >= since]
    if not live:
        return [unknown("meter", "Could not tell how right its clock and its meter are, as it sent no readings.")]
    return [
        *_phases(live, subject),
        _clock(live, subject),
        *_power(live, subject),
        _register(samples, subject, booted_at),
    ]


def _phases(samples: Sequence[Sample], subject: Subject) -> Iterator[Check]:
    if subject.kind == "dc":
        return
    flowing = [each for each in samples if max(each.currents, default=0) >= _FLOWING_AMPS]
    used = sorted({at for each in flowing for at, amps in enumerate(each.amps) if (amps or 0) >= IDLE_AMPS})
    # A connector across two lines carries the same current on both.
    terminals = 2 if subject.line_to_line else subject.phases
    if len(used) > terminals:
        finding = f"The car drew on {len(used)} phases, and the connector is registered with one."
        yield problem("phases", f"{finding} Correct its phases at once: the others are not being counted.")
    elif not flowing or not any(len(each.currents) >= subject.phases for each in flowing):
        why = "it does not report each phase's current" if any(each.power_w for each in samples) or flowing else None
        yield unknown("phases", f"Could not tell which phases the car uses, as {why or 'no current was reported'}.")
    elif subject.phases == 1:
        yield good("phases", "The car drew on one phase, as the connector is registered.")
    elif len(used) == subject.phases:
        yield good("phases", "The car drew on all three phases.")
    else:
        named = " and ".join(f"L{at + 1}" for at in used)
        where = (
            f"By its rotation that is the site's {' and '.join(subject.lines[at] for at in used)}."
            if subject.lines
            else "It has no rotation, so such a car counts on all the site's phases."
        )
        yield good("phases", f"The car drew on the charger's {named} only. {where}")


def _clock(samples: Sequence[Sample], subject: Subject) -> Check:
    timed = [(time, each.received_at) for each in samples if (time := each.time)]
    if not timed:
        return problem("clock", "Its timestamps cannot be read, so each message is dated as it arrives.")

    def ahead_seconds(zone: str) -> float:
        """Delay on the way only makes a clock look slower, so the fastest reading is the truest."""
        return max(_seconds(time, zone) - received_at for time, received_at in timed)

    is_naive, chosen = timed[-1][0].tzinfo is None, subject.overrides.timezone
    ahead = min(map(ahead_seconds, [chosen] if chosen else ["UTC", subject.site_zone]), key=abs)
    allowed = subject.skew_seconds + _STAMP_SECONDS
    if abs(ahead) <= allowed:
        return good("clock", f"Its clock is right to within {max(_STAMP_SECONDS, abs(ahead)):.0f} s.")

    offset = round(ahead_seconds("UTC") / _ZONE_STEP_SECONDS) * _ZONE_STEP_SECONDS
    is_a_zone = abs(ahead) > _ZONE_WITHIN_SECONDS >= abs(ahead_seconds("UTC") - offset)
    zone = _zone_at(offset, timed[-1][1], subject.site_zone) if is_a_zone else None
    if is_naive and zone:
        finding = (
            f"Its timestamps name no zone, and are {_span(offset)} {'ahead of' if offset >= 0 else 'behind'} UTC, as "
            f"in {zone}. If it changes for summer time, name its own zone in place of that."
        )
        return problem("clock", finding, timezone=zone)
    if -allowed - _SENT_LATE_SECONDS <= ahead < 0:
        finding = f"Its readings arrive {-ahead:.0f} s after their timestamps."
        return unknown("clock", f"{finding} Could not tell whether its clock is slow or they are sent late.")
    guess = " It may be labelling local time as UTC." if zone else ""
    return problem(
        "clock",
        f"Its clock is {_span(ahead)} {'fast' if ahead > 0 else 'slow'}, where the site's clock_skew_seconds allows "
        f"{subject.skew_seconds} s.{guess} Set it to UTC, or let it take the time from heartbeats.",
    )


def _seconds(time: datetime, zone: str) -> float:
    return (time.replace(tzinfo=time.tzinfo or ZoneInfo(zone)) - datetime.fromtimestamp(0, UTC)).total_seconds()


def _zone_at(offset_seconds: int, now: float, site_zone: str) -> str | None:
    def matches(name: str) -> bool:
        return datetime.fromtimestamp(now, ZoneInfo(name)).utcoffset() == timedelta(seconds=offset_seconds)

    if abs(offset_seconds) > _FARTHEST_ZONE_SECONDS:
        return None
    # The signs of these names are the reverse of everyone else's.
    known, fixed = available_timezones(), f"Etc/GMT{-offset_seconds // 3600:+d}"
    names = [site_zone, "UTC", *({fixed} & known), *sorted(name for name in known if "/" in name)]
    return next(filter(matches, names), None)


def _span(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60))
    name, size = next(((name, size) for name, size in units if abs(seconds) >= 2 * size), ("s", 1))
    return f"{round(abs(seconds) / size, 1 if size > 60 else 0):g} {name}"


def _watts_by_current(sample: Sample, subject: Subject) -> float | None:
    if subject.kind == "dc" or len(sample.currents) < subject.phases:
        return None
    amps = max(sample.currents) if subject.line_to_line else sum(sample.currents) / subject.phases
    return amps * subject.kw_per_amp * 1000


def _power_per_current(samples: Sequence[Sample], subject: Subject) -> float | None:
    """The power that it reports, over what its currents carry at the site's voltage."""
    parts = [
        each.power_w / watts
        for each in samples
        if each.power_w is not None
        and (watts := _watts_by_current(each, subject))
        and max(each.currents) >= _FLOWING_AMPS
    ]
    return median(parts) if parts else None


def _power(samples: Sequence[Sample], subject: Subject) -> Iterator[Check]:
    part = _power_per_current(samples, subject)
    if part is not None and abs(part - 1) <= _VOLTAGE_PART:
        yield good("meter", f"Its power is {part:.0%} of what its currents carry at the site's voltage.")
    elif part is not None:
        finding = f"Its power is {part:.3g} times what its currents carry at the site's voltage."
        yield problem("meter", f"{finding} Check that voltage, the connector's wiring and the meter's units.")


class _Rise(NamedTuple):
    """What the energy register rose by between readings, and the bounds that their power puts on that."""

    gain_wh: float
    least_wh: float
    most_wh: float

    @property
    def misfit_wh(self) -> float:
        return max(self.gain_wh - self.most_wh, self.least_wh - self.gain_wh)

    def agrees(self, slack: float, step_wh: float) -> bool:
        return self.least_wh * (1 - slack) - step_wh <= self.gain_wh <= self.most_wh * (1 + slack) + step_wh


def _summed(rises: Sequence[_Rise]) -> _Rise:
    return _Rise(
        sum(each.gain_wh for each in rises), sum(each.least_wh for each in rises), sum(each.most_wh for each in rises)
    )


def _watts(sample: Sample, subject: Subject, *, by_current: bool) -> float | None:
    return _watts_by_current(sample, subject) if by_current else sample.power_w


def _rises(samples: Sequence[Sample], subject: Subject, booted_at: float, *, by_current: bool) -> Iterator[_Rise]:
    """Between two readings the power may have been either's, so they only bracket the energy."""
    with_power = [
        (sample, wh, watts)
        for sample, wh in registers(samples)
        if (watts := _watts(sample, subject, by_current=by_current)) is not None
    ]
    for (first, first_wh, first_w), (last, last_wh, last_w) in pairwise(with_power):
        seconds = seconds_between(first, last)
        # Across a boot the power was neither's.
        if 0 <= seconds <= _LONGEST_GAP_SECONDS and not first.received_at < booted_at <= last.received_at:
            least_w, most_w = sorted((first_w, last_w))
            yield _Rise(last_wh - first_wh, least_w * seconds / 3600, most_w * seconds / 3600)


def _register(samples: Sequence[Sample], subject: Subject, booted_at: float) -> Check:
    read, cannot_tell = registers(samples), "Could not tell how right its energy register is"
    if not read:
        return unknown("meter", f"{cannot_tell}, as none of its readings has one.")
    part = _power_per_current(samples, subject)
    by_current = not any(each.power_w for each in samples) or (part is not None and not 0.5 < part < 2)
    rises = list(_rises(samples, subject, booted_at, by_current=by_current))
    gain_wh, least_wh, most_wh = total = _summed(rises)

    is_kwh = 0 < gain_wh < least_wh / 100 if least_wh >= _LEAST_WH else counts_kwh(samples, subject)
    if is_kwh and not subject.overrides.energy_in_kwh:
        finding = "Its energy register rises a thousand times too slowly: it counts kWh, and calls them Wh."
        return problem("meter", finding, energy_in_kwh=True)
    if least_wh < _LEAST_WH:
        has_more = any(_watts(each, subject, by_current=by_current) is not None for each in samples)
        why = "too little energy flowed" if has_more else "it reports neither power nor current to compare it with"
        return unknown("meter", f"{cannot_tell}, as {why}.")
    if subject.overrides.energy_in_kwh and gain_wh > 300 * most_wh:
        finding = "Its energy register counts Wh, so its energy_in_kwh override makes it a thousand times too much."
        return problem("meter", finding, energy_in_kwh=False)
    step_wh, basis = resolution([wh for _, wh in read]), "currents" if by_current else "power"
    expected = f"its {basis} came to between {least_wh:.0f} and {most_wh:.0f} Wh"
    if not gain_wh or step_wh > least_wh / 2:
        return unknown(
            "meter", f"{cannot_tell}: it moved by {gain_wh:.0f} Wh while {expected}. Its steps may be coarse."
        )
    slack = _VOLTAGE_PART if by_current else _METER_PART
    if total.agrees(slack, step_wh):
        return good("meter", f"Its energy register rose by {gain_wh:.0f} Wh, and {expected}.")
    # A limit can rise and fall again between two readings. A meter that is wrong is so in more spans than a few.
    by_misfit = sorted(rises, key=lambda rise: rise.misfit_wh)
    if len(rises) > 2 * _UNSEEN_CHANGES and _summed(by_misfit[:-_UNSEEN_CHANGES]).agrees(slack, step_wh):
        return unknown("meter", f"{cannot_tell}, as the power changed unseen between some of its readings.")
    return problem(
        "meter", f"Its energy register rose by {gain_wh:.0f} Wh, but {expected}. Do not bill by it as it is."
    )
