"""Works out, from the chargers' own state alone, whether a circuit is or could become overloaded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

from simulator.station import Station

_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Window:
    start: float
    end: float
    amps: float = inf
    kw: float = inf


@dataclass(frozen=True)
class Overload:
    fuse: str
    what: str
    time: float
    load: float
    limit: float


@dataclass
class Fuse:
    name: str
    amps: float
    """On each line."""
    stations: list[Station]
    kw: float = inf
    other_amps: Sequence[float] = (0, 0, 0)
    other_kw: float = 0.0
    windows: list[Window] = field(default_factory=list)
    export_kw: float = inf

    def drawn(self, time: float) -> list[float]:
        """The current on each line."""
        lines = list(self.other_amps)
        for station in self.stations:
            for outlet in station.outlets:
                for line in outlet.car_lines:
                    lines[line] += station.drawn_amps(outlet, time)
        return lines

    def granted(self, time: float) -> tuple[list[float], float]:
        """The amps on each line, and the kW, if every car took all it may and any could be swapped for a new one.

        An empty outlet that has never had a default is not in service yet.
        """
        lines, kw = list(self.other_amps), self.other_kw
        for station in self.stations:
            for outlet in station.outlets:
                if outlet.has_had_default or outlet.car:
                    new_car = station.limit_amps(outlet, time, new_car=True)
                    this_car = station.limit_amps(outlet, time) if outlet.car else 0
                    for line in outlet.lines:
                        lines[line] += max(new_car, this_car if line in outlet.car_lines else 0)
                    kw += max(new_car * outlet.phases, this_car * outlet.car_phases) * outlet.volts / 1000
        return lines, kw

    def given(self, time: float) -> tuple[list[float], float]:
        """The same for discharge, with no car charging."""
        lines, kw = [0.0, 0.0, 0.0], 0.0
        for station in self.stations:
            for outlet in station.outlets:
                if amps := station.discharge_amps(outlet, time):
                    lines = [before + amps * (line in outlet.lines) for line, before in enumerate(lines)]
                    kw += amps * outlet.phases * outlet.volts / 1000
        return lines, kw

    def limits(self, time: float) -> tuple[float, float]:
        open_now = [window for window in self.windows if window.start <= time < window.end]
        return min([self.amps, *(each.amps for each in open_now)]), min([self.kw, *(each.kw for each in open_now)])

    def overloads(self, now: float) -> Iterator[Overload]:
        """Every instant from now on at which the limits that the chargers hold would be too much."""
        edges = {edge for window in self.windows for edge in (window.start, window.end)}
        changes = edges.union(*(station.changes() for station in self.stations))
        # Just after each change, as clocks that differ by a fraction need not agree on the instant itself.
        for time in (now, *sorted(each + 1e-3 for each in changes if now < each < inf)):
            (lines, kw), (most_amps, most_kw) = self.granted(time), self.limits(time)
            for line, amps in enumerate(lines):
                if amps > most_amps + _TOLERANCE:
                    yield Overload(self.name, f"L{line + 1}", time, amps, most_amps)
            if kw > most_kw + _TOLERANCE:
                yield Overload(self.name, "kW", time, kw, most_kw)
            lines, kw = self.given(time)
            if max(lines) > self.amps + _TOLERANCE:
                yield Overload(self.name, "export", time, max(lines), self.amps)
            if kw > min(self.kw, self.export_kw) + _TOLERANCE:
                yield Overload(self.name, "export kW", time, kw, min(self.kw, self.export_kw))
