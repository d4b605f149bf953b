"""A replayed site's circuits, phases and connectors. They come through the ledger's own arithmetic, as they do live."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor

from app.core.steps import TOLERANCE, ZERO, Steps
from app.core.visit import Visit, connector_name
from app.live.control.accounts import PATIENCE_WALL_SECONDS, account
from app.live.control.goals import Reserve
from app.live.control.ledger import Account, Ledger, Timing
from app.live.control.wiring import Wiring
from app.live.planning.cars import periods_to_plan
from app.live.planning.snapshot import Room, rooms_of
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.records.sites.circuits import SUPPLY
from app.store.models import Charger, Connector
from optimizer.rounding import DEFAULT_MAX_PERIODS


@dataclass(frozen=True)
class Plug:
    """A connector, as the car on it draws from it."""

    room_per_kw: tuple[float, ...]
    kw_per_amp: float
    min_amps: int
    max_amps: int
    max_periods: int = DEFAULT_MAX_PERIODS
    can_pause: bool = True
    is_managed: bool = True
    reserved_amps: Steps = ZERO
    place: int = 0
    """In the order of the site's connectors, which is the order of a live problem's cars."""


@dataclass(frozen=True)
class SiteWiring:
    rooms: Sequence[Room]
    plugs: Mapping[tuple[str | None, tuple[int, ...]], Plug]
    """By a visit's connector and terminals."""
    supply_per_kw: tuple[float, ...] = (1.0,)
    """How much of each room one kW takes, for a car that is on no known connector: balanced, and on the supply."""
    other_load_kw: Steps = ZERO
    start_delay_seconds: float | None = None
    skew_seconds: int = 0
    first_charge_seconds: float = 0.0
    never_pause: bool = False

    def plug_of(self, visit: Visit) -> Plug | None:
        return self.plugs.get((visit.connector, visit.terminals))


def connectors_by_name(chargers: Iterable[Charger]) -> dict[str, tuple[Charger, Connector]]:
    """A charger's own name stands for its connector, if it has only one."""
    named = {}
    for charger in chargers:
        for connector in charger.connectors:
            named[connector_name(charger.id, connector.id)] = charger, connector
        if len(charger.connectors) == 1:
            named[charger.id] = charger, charger.connectors[0]
    return named


def for_replay(wiring: Wiring, visits: Iterable[Visit], *, with_export: bool = False) -> SiteWiring:
    """Every charger is online and obeys. An operator's limits on connectors are left out, as they are of today."""
    site = wiring.site
    in_service = [charger for charger in wiring.chargers if charger.first_seen_at and not charger.released_at]
    accounts = [_obedient(wiring, charger, connector) for charger in in_service for connector in charger.connectors]
    timing = Timing(site.settle_seconds, site.clock_skew_seconds, PATIENCE_WALL_SECONDS)
    ledger = Ledger(wiring.bounds, accounts, timing, wiring.now)
    reserve, places = Reserve(ledger), {(each.charger_id, each.connector_id): at for at, each in enumerate(accounts)}

    named = connectors_by_name(wiring.chargers)
    plugs: dict[tuple[str | None, tuple[int, ...]], Plug] = {}
    for name, terminals in {(visit.connector, visit.terminals) for visit in visits}:
        if name in named:
            charger, connector = named[name]
            plug = _plug(wiring, charger, connector, terminals)
            if (place := places.get((charger.id, connector.id))) is not None:
                plug = replace(plug, reserved_amps=ledger.steps(reserve.own_amps[place]), place=place)
            plugs[name, terminals] = plug

    wires = [bound for bound in wiring.bounds if not bound.is_manual]
    rooms = zip(rooms_of(ledger, reserve, with_export=with_export), wiring.bounds, strict=True)
    amps_per_kw = 1000 / (site.voltage * site.phases)
    return SiteWiring(
        rooms=[room for room, bound in rooms if not bound.is_manual],
        plugs=plugs,
        supply_per_kw=tuple((amps_per_kw if bound.phase else 1.0) * (bound.circuit == SUPPLY) for bound in wires),
        other_load_kw=wiring.expected_load_kw(),
        start_delay_seconds=timing.settle_seconds + timing.patience_seconds,
        skew_seconds=timing.skew_seconds,
        first_charge_seconds=site.first_charge_minutes * 60,
        never_pause=site.never_pause,
    )


def _obedient(wiring: Wiring, charger: Charger, connector: Connector) -> Account:
    keeps_profiles = not capabilities.overrides(charger).forgets_profiles
    return replace(account(wiring, charger, connector), online=True, trusted=keeps_profiles)


def _plug(wiring: Wiring, charger: Charger, connector: Connector, terminals: tuple[int, ...]) -> Plug:
    terms, feed = _obedient(wiring, charger, connector), electrics(wiring.site, connector, terminals)
    # A limit in watts, or one that any car may come under, may be put on any of the connector's phases.
    on_any_phase = terms.default_only or terms.form.watts_per_amp is not None
    weights = wiring.weights(charger, connector, electrics(wiring.site, connector) if on_any_phase else feed)
    rating_amps = floor(feed.rating_amps + TOLERANCE)
    return Plug(
        room_per_kw=tuple(
            weight / feed.meter_kw_per_amp
            for weight, bound in zip(weights, wiring.bounds, strict=True)
            if not bound.is_manual
        ),
        kw_per_amp=feed.meter_kw_per_amp,
        min_amps=min(rating_amps, terms.min_amps),
        max_amps=rating_amps,
        max_periods=periods_to_plan(terms),
        can_pause=terms.can_pause,
        is_managed=terms.managed,
    )
