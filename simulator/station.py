"""A charger's hardware and its cars, with no network: it holds profiles, limits current and meters energy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

from simulator.profiles import DEFAULT, SESSION, Origin, Payload, Profile, composite_amps

MIN_AMPS = 6
YEAR_2000 = 946_684_800


@dataclass
class Car:
    wants_kwh: float
    """It stops drawing when it has this much."""
    max_amps: float = inf
    phases: int = 3
    charged_kwh: float = 0.0
    """Net of what it takes to make up for its discharge."""
    spare_kwh: float = 0.0
    """How far it can go below what it came with."""
    round_trip: float = 0.9025
    lowest_kwh: float = 0.0
    """The least that `charged_kwh` has been."""

    @property
    def is_full(self) -> bool:
        return self.charged_kwh >= self.wants_kwh - 1e-9


@dataclass
class Outlet:
    id: int
    max_amps: float = 32
    lines: tuple[int, ...] = (0, 1, 2)
    """The site's line on each terminal, counted from 0."""
    volts: float = 230
    """Across each phase of a car: to neutral, or between the two lines."""
    line_to_line: bool = False
    car: Car | None = None
    transaction: str | None = None
    began: float = 0.0
    register_wh: float = 0.0
    export_register_wh: float = 0.0
    has_had_default: bool = False
    truly_began: float = 0.0
    """`began` is the same by its charger's clock as that was then."""

    @property
    def phases(self) -> int:
        return 1 if self.line_to_line else len(self.lines)

    @property
    def car_phases(self) -> int:
        return min(self.phases, self.car.phases) if self.car else 0

    @property
    def car_lines(self) -> tuple[int, ...]:
        return self.lines if self.line_to_line and self.car else self.lines[: self.car_phases]


@dataclass
class Quirks:
    """How a charger differs from a perfect one. They may be changed at any time."""

    rate_units: str = "AW"
    max_periods: int = 24
    refuses_absolute: bool = False
    refuses_session_profiles: bool = False
    cannot_pause: bool = False
    forgets_profiles: bool = False
    disobeys: bool = False
    clock_error_seconds: float = 0.0
    delay_seconds: float = 0.0
    """From accepting a profile to applying it."""
    ignored_units: str = ""
    """It accepts a profile in one of these units, and does not apply it."""
    ignores_session_profiles: bool = False
    """It accepts a TxProfile, and does not apply it."""
    masks_below_level: int = 0
    """A profile of its own hides those at lower stack levels, which leaves the car the outlet's rating."""
    claimed_periods: int | None = None
    """What it advertises, where that is not the `max_periods` that it really takes."""
    ignores_steps: bool = False
    """It holds a schedule's first period for ever."""
    period_origin: Origin = "schedule"
    """What it counts periods from. With `valid_from`, a profile that has none counts from the session's start."""
    refuses_discharge: bool = False
    dead_clock: bool = False
    """Its clock starts from the year 2000, and is never set. This takes over `clock_error_seconds`."""
    offers: tuple[str, ...] = ()
    """Versions that it offers and cannot speak."""
    ends_under_zero_default: bool = False
    """It ends a session that starts under a default of zero."""
    upset_by_setup: bool = False
    """It reboots when it is configured."""
    naive_zone: str | None = None
    """Its timestamps are the local time of this zone, and name none."""
    register_in_kwh: bool = False
    """Its register counts kWh, and is labelled Wh."""
    energy_only: bool = False
    """Its readings have neither power nor current."""
    register_step_wh: int = 1


@dataclass
class Station:
    outlets: Sequence[Outlet]
    time: float
    version: str = "ocpp1.6"
    quirks: Quirks = field(default_factory=Quirks)
    profiles: tuple[Profile, ...] = ()
    _lingering: list[tuple[float, tuple[Profile, ...]]] = field(default_factory=list)
    """Earlier sets of profiles that are still applied, each until a time."""

    def __post_init__(self) -> None:
        self._lose_the_time()

    def _lose_the_time(self) -> None:
        is_set = self.time + self.quirks.clock_error_seconds > YEAR_2000 + 365 * 86_400
        if self.quirks.dead_clock and is_set:
            self.quirks.clock_error_seconds = YEAR_2000 - self.time

    def outlet(self, outlet_id: int) -> Outlet:
        return next(outlet for outlet in self.outlets if outlet.id == outlet_id)

    def set_profile(self, request: Payload) -> str:
        profile = Profile.parse(request)
        if not self._takes(profile):
            return "Rejected"
        profile = profile.counted_from(self.quirks.period_origin)
        if self.quirks.ignores_steps:
            profile = replace(profile, offsets=profile.offsets[:1], limits=profile.limits[:1])
        kept = [other for other in self.profiles if other.id != profile.id]
        if self.version != "ocpp1.6" and any(profile.takes_place_of(other) for other in kept):
            return "Rejected"
        self._hold((*(other for other in kept if not profile.takes_place_of(other)), profile))
        if profile.purpose == DEFAULT and profile.outlet:
            self.outlet(profile.outlet).has_had_default = True
        return "Accepted"

    def _takes(self, profile: Profile) -> bool:
        quirks, outlets = self.quirks, {outlet.id: outlet for outlet in self.outlets}
        if profile.purpose == SESSION:
            running = outlets[profile.outlet].transaction if profile.outlet in outlets else None
            if quirks.refuses_session_profiles or running is None or profile.transaction not in (None, running):
                return False
        return (
            profile.outlet in (0, *outlets)
            and profile.unit in quirks.rate_units
            and len(profile.limits) <= quirks.max_periods
            and profile.offsets[0] == 0
            and ((self.version == "ocpp2.1" and not quirks.refuses_discharge) or min(profile.limits) >= 0)
            and list(profile.offsets) == sorted(set(profile.offsets))
            and not (quirks.refuses_absolute and profile.start is not None)
        )

    def clear_profiles(self, request: Payload) -> str:
        profile_id = request.get("id", request.get("chargingProfileId"))
        criteria = request.get("chargingProfileCriteria", request)
        wanted = (
            criteria.get("connectorId", criteria.get("evseId")),
            criteria.get("chargingProfilePurpose"),
            criteria.get("stackLevel"),
        )

        def matches(profile: Profile) -> bool:
            actual = (profile.outlet, profile.purpose, profile.stack_level)
            if profile_id is not None:
                return bool(profile.id == profile_id)
            return all(want in (None, value) for want, value in zip(wanted, actual, strict=True))

        if not any(map(matches, self.profiles)):
            return "Unknown"
        self._hold(tuple(profile for profile in self.profiles if not matches(profile)))
        return "Accepted"

    def _hold(self, profiles: tuple[Profile, ...]) -> None:
        if self.quirks.delay_seconds:
            self._lingering.append((self.time + self.quirks.delay_seconds, self.profiles))
        self.profiles = profiles

    def plug_in(self, outlet_id: int, car: Car) -> None:
        outlet = self.outlet(outlet_id)
        outlet.car, outlet.began = car, self.time + self.quirks.clock_error_seconds
        outlet.truly_began = self.time

    def _began(self, outlet: Outlet) -> float:
        """By its clock as it is now: setting the clock does not change how long a session has run."""
        return outlet.truly_began + self.quirks.clock_error_seconds

    def unplug(self, outlet_id: int) -> None:
        def surviving(profiles: tuple[Profile, ...]) -> tuple[Profile, ...]:
            return tuple(each for each in profiles if (each.purpose, each.outlet) != (SESSION, outlet_id))

        outlet = self.outlet(outlet_id)
        outlet.car = outlet.transaction = None
        self.profiles = surviving(self.profiles)
        self._lingering = [(until, surviving(profiles)) for until, profiles in self._lingering]

    def lose_contact(self) -> None:
        """The power or the network has gone."""
        if self.quirks.forgets_profiles:
            self.profiles, self._lingering = (), []

    def limit_amps(self, outlet: Outlet, time: float, *, new_car: bool = False) -> float:
        """What it will allow at a true time, if it hears nothing more."""
        amps = self._composite_amps(outlet, time, new_car=new_car)
        amps = outlet.max_amps if self.quirks.disobeys else min(amps, outlet.max_amps)
        return amps if amps >= MIN_AMPS - 0.01 else MIN_AMPS * self.quirks.cannot_pause

    def _composite_amps(self, outlet: Outlet, time: float, *, new_car: bool = False) -> float:
        profiles = next((held for until, held in self._lingering if time < until), self.profiles)
        own_time, watts_per_amp = time + self.quirks.clock_error_seconds, outlet.volts * outlet.phases
        applied = filter(self._applies, profiles)
        return composite_amps(applied, outlet.id, own_time, self._began(outlet), watts_per_amp, new_car=new_car)

    def _applies(self, profile: Profile) -> bool:
        quirks = self.quirks
        is_ignored = profile.unit in quirks.ignored_units or (
            quirks.ignores_session_profiles and profile.purpose == SESSION
        )
        return not is_ignored and profile.stack_level >= quirks.masks_below_level

    def discharge_amps(self, outlet: Outlet, time: float) -> float:
        """What it will ask of its car."""
        if self.version != "ocpp2.1" or outlet.car is None:
            return 0.0
        return min(outlet.max_amps, max(0.0, -self._composite_amps(outlet, time)))

    def given_kw(self, outlet: Outlet, time: float) -> float:
        has_some = outlet.car is not None and outlet.car.charged_kwh > 1e-9 - outlet.car.spare_kwh
        return self.discharge_amps(outlet, time) * outlet.volts * outlet.car_phases / 1000 * has_some

    def drawn_amps(self, outlet: Outlet, time: float) -> float:
        car = outlet.car
        return 0.0 if car is None or car.is_full else min(car.max_amps, self.limit_amps(outlet, time))

    def drawn_kw(self, outlet: Outlet, time: float) -> float:
        return self.drawn_amps(outlet, time) * outlet.volts * outlet.car_phases / 1000

    def changes(self) -> set[float]:
        """The true times still to come at which a limit can step."""
        times = {until for until, _ in self._lingering}
        for profiles in (self.profiles, *(held for _, held in self._lingering)):
            for profile in profiles:
                for outlet in self.outlets:
                    if profile.outlet in (0, outlet.id):
                        own_times = profile.changes(self._began(outlet))
                        times.update(each - self.quirks.clock_error_seconds for each in own_times)
        return {time for time in times if time > self.time}

    def advance(self, until: float) -> None:
        self._lose_the_time()
        charging = [(outlet, outlet.car) for outlet in self.outlets if outlet.car]
        for end in [*sorted(time for time in self.changes() if time < until), until] if charging else []:
            for outlet, car in charging:
                kwh = self.drawn_kw(outlet, (self.time + end) / 2) * max(0.0, end - self.time) / 3600
                kwh = max(0.0, min(kwh, car.wants_kwh - car.charged_kwh))
                car.charged_kwh += kwh
                outlet.register_wh += kwh * 1000
                kwh = self.given_kw(outlet, (self.time + end) / 2) * max(0.0, end - self.time) / 3600
                kwh = max(0.0, min(kwh, (car.charged_kwh + car.spare_kwh) * car.round_trip))
                car.charged_kwh -= kwh / car.round_trip
                car.lowest_kwh = min(car.lowest_kwh, car.charged_kwh)
                outlet.export_register_wh += kwh * 1000
            self.time = max(self.time, end)
        self.time = max(self.time, until)
        self._lingering = [(end, profiles) for end, profiles in self._lingering if end > self.time]
