"""Turns a site's circuits, curtailments and other loads into the ledger's bounds."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import inf
from operator import add

from app.core.steps import ZERO, Steps
from app.live.control.ledger import Bound
from app.records.chargers.electrics import LINES, Electrics, electrics
from app.records.sites.circuits import SUPPLY
from app.store.models import Charger, Circuit, Connector, Curtailment, Load, Site, Tracking


def meter_expires_at(load: Load) -> float:
    return load.read_at.timestamp() + load.stale_seconds if load.read_at else -inf


def meter_is_stale(load: Load, now: float) -> bool:
    return load.worst_case_kw is not None and now >= meter_expires_at(load)


@dataclass(frozen=True)
class Wiring:
    site: Site
    circuits: Sequence[Circuit]
    chargers: Sequence[Charger]
    curtailments: Sequence[Curtailment]
    loads: Sequence[Load]
    forecasts: dict[str, Steps]
    """In kW, by load; negative where there is no forecast."""
    now: float
    tracking: Tracking | None = None
    generators: Sequence[tuple[str | None, Steps]] = ()
    """Each one's circuit, and the most kW that it could be making."""

    @cached_property
    def _parents(self) -> dict[str, str]:
        return {circuit.id: circuit.parent or SUPPLY for circuit in self.circuits}

    def path(self, circuit: str | None) -> list[str]:
        """A circuit and all those above it."""
        path = [circuit or SUPPLY]
        while path[-1] != SUPPLY:
            path.append(self._parents[path[-1]])
        return path

    @cached_property
    def _amps_per_kw(self) -> float:
        return 1000 / (self.site.voltage * self.site.phases)

    @cached_property
    def bounds(self) -> list[Bound]:
        site = self.site
        supply_amps = site.max_amps or site.capacity_kw * self._amps_per_kw
        ratings: list[tuple[str, float, float | None]] = [(SUPPLY, supply_amps, site.capacity_kw)]
        ratings += [(circuit.id, circuit.max_amps, circuit.max_kw) for circuit in self.circuits]
        ratings += [(_own(each), each.max_amps, None) for each in self.chargers if each.max_amps]
        bounds = []
        for circuit, max_amps, max_kw in ratings:
            windows = [window for window in self.curtailments if (window.circuit or SUPPLY) == circuit]
            loads = [load for load in self.loads if circuit in self.path(load.circuit)]
            amps = _curtailed(max_amps, [(window, window.max_amps) for window in windows])
            solar_kw = self._solar_kw() if circuit == SUPPLY else ZERO
            amps = amps.combine(solar_kw, lambda limit, kw: limit + kw * self._amps_per_kw)
            made_kw = _total([most_kw for on, most_kw in self.generators if circuit in self.path(on)])
            out, made = Steps.constant(max_amps), made_kw.map(lambda kw: kw * self._amps_per_kw)
            for line in range(site.phases):
                bounds.append(
                    Bound(
                        circuit, LINES[line], amps, self._other_load(loads, line), export_capacity=out, generation=made
                    )
                )
            if max_kw is not None or any(window.capacity_kw is not None for window in windows):
                most_kw = max_amps / self._amps_per_kw if max_kw is None else max_kw
                kw = _curtailed(most_kw, [(window, window.capacity_kw) for window in windows])
                out = Steps.constant(min(most_kw, site.export_limit_kw or 0) if circuit == SUPPLY else most_kw)
                bounds.append(
                    Bound(
                        circuit,
                        None,
                        kw.combine(solar_kw, add),
                        self._other_load(loads, None),
                        export_capacity=out,
                        generation=made_kw,
                    )
                )
        return [*bounds, *self._limits()]

    def connection_kw(self) -> Steps:
        """What the supply alone carries, without any solar."""
        windows = [(window, window.capacity_kw) for window in self.curtailments if window.circuit is None]
        return _curtailed(self.site.capacity_kw, windows)

    def usable_kw(self) -> Steps:
        """The same, or less where the limits on its phases add up to less."""
        windows = [(window, window.max_amps) for window in self.curtailments if window.circuit is None]
        amps = _curtailed(self.site.max_amps or self.site.capacity_kw * self._amps_per_kw, windows)
        return self.connection_kw().combine(amps, lambda kw, limit: min(kw, limit / self._amps_per_kw))

    def _solar_kw(self) -> Steps:
        """Live solar, where the operator lets it count. It always ends within a minute, and so must what it carries."""
        solar = self.tracking.solar if self.tracking and self.site.tracking.get("exceed_on_solar") else None
        if not solar or solar.get("credit_until", 0) <= self.now:
            return ZERO
        return Steps.of([solar["credit_until"]], [solar["credit_kw"], 0])

    def _limits(self) -> Iterator[Bound]:
        """Operators' own, each on one line of its connector: all that it uses carry the same amps."""
        for charger in self.chargers:
            for connector in charger.connectors:
                if connector.is_limited(self.now):
                    feed, amps = electrics(self.site, connector), connector.limit_amps or 0
                    ends = [connector.limit_until.timestamp()] if connector.limit_until else []
                    capacity = Steps.of(ends, [amps, *(max(amps, feed.rating_amps) for _ in ends)])
                    yield Bound(
                        _own(charger, connector),
                        feed.lines[0],
                        capacity,
                        ZERO,
                        is_manual=True,
                        export_capacity=capacity,
                    )

    def weights(self, charger: Charger, connector: Connector, feed: Electrics) -> tuple[float, ...]:
        """For each bound, how much of it one amp at this connector takes."""
        shared = (charger.circuit, feed) if not (charger.max_amps or connector.is_limited(self.now)) else None
        if shared is None or shared not in self._weights:
            self._weights[shared] = self._weigh(charger, connector, feed)
        return self._weights[shared]

    @cached_property
    def _weights(self) -> dict[Hashable, tuple[float, ...]]:
        return {}

    def _weigh(self, charger: Charger, connector: Connector, feed: Electrics) -> tuple[float, ...]:
        circuits, own = {_own(charger), *self.path(charger.circuit)}, _own(charger, connector)
        return tuple(
            float(bound.circuit == own)
            if bound.is_manual
            else (float(bound.phase in feed.lines) if bound.phase else feed.supply_kw_per_amp)
            * (bound.circuit in circuits)
            for bound in self.bounds
        )

    def expected_load_kw(self) -> Steps:
        """All other load as it is likely to be, which is what gets billed; the bounds take it at its worst."""
        return _total([self._expected(load.id, load.counted_kw, 1.0) for load in self.loads])

    def held_for_stale_meters_kw(self) -> Steps:
        """How much more than that the bounds take it to be, for chargers that draw on every phase."""
        counted = self._other_load(self.loads, None)
        for line in range(self.site.phases) if any(meter_is_stale(load, self.now) for load in self.loads) else ():
            counted = counted.combine(
                self._other_load(self.loads, line), lambda kw, amps: max(kw, amps / self._amps_per_kw)
            )
        return counted.combine(self.expected_load_kw(), lambda worst, likely: max(0.0, worst - likely))

    def _other_load(self, loads: Sequence[Load], line: int | None) -> Steps:
        return _total([self._counted(load, line) for load in loads])

    def _counted(self, load: Load, line: int | None) -> Steps:
        """In amps on one line, or in kW. Power with no amps given is taken as balanced."""
        per_kw = 1.0 if line is None else self._amps_per_kw
        reading = None if load.counted_kw is None else load.counted_kw * per_kw
        if line is not None and load.counted_amps:
            reading = load.counted_amps[min(line, len(load.counted_amps) - 1)]
        counted = self._expected(load.id, reading, per_kw)
        if not meter_is_stale(load, self.now):
            return counted
        worst = max((load.worst_case_kw or 0) * per_kw, 0 if line is None else load.worst_case_amps or 0)
        return counted.map(lambda value: max(value, worst))

    def _expected(self, load_id: str, reading: float | None, per_kw: float) -> Steps:
        """The forecast, raised by as much as the meter is above it now; the meter alone where there is no forecast."""
        forecast = self.forecasts.get(load_id, Steps.constant(-1)).since(self.now)
        metered, foreseen = reading or 0.0, forecast.values[0] * per_kw
        if foreseen < 0:
            return forecast.map(lambda kw: max(metered, kw * per_kw))
        return forecast.map(lambda kw: metered if kw < 0 else kw * per_kw + max(0.0, metered - foreseen))


def _own(charger: Charger, connector: Connector | None = None) -> str:
    """The rating that a charger's connectors share is one more circuit. No real one has a slash in its name."""
    return f"connector/{charger.id}/{connector.id}" if connector else f"charger/{charger.id}"


def _total(loads: Sequence[Steps]) -> Steps:
    return reduce(lambda total, load: total.combine(load, add), loads, ZERO)


def _curtailed(rating: float, windows: Sequence[tuple[Curtailment, float | None]]) -> Steps:
    capacity = Steps.constant(rating)
    for window, limit in windows:
        if limit is not None:
            span = (window.start.timestamp(), window.end.timestamp(), limit)
            capacity = capacity.combine(Steps.spans([span], elsewhere=rating), min)
    return capacity
