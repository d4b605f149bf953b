"""The hindsight optimum: every session known from the start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from app.core.steps import Floats, Steps
from app.core.visit import Visit
from app.live.planning.slots import slot_of
from app.live.planning.snapshot import Room
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.meter import Meter
from app.studies.replay.snapshots import plug_for
from app.studies.replay.wiring import Plug
from optimizer import Car, DemandCharge, Limit, Problem
from optimizer.hindsight import offline

_TIME_LIMIT_SECONDS = 1800
# Past so many pairs of a car and a slot, a problem's arrays would take gigabytes.
_MOST_CELLS = 30_000_000


def run_offline(setting: ReplayInputs, visits: Sequence[Visit], *, only_the_load: bool = False) -> Meter:
    meter = Meter(visits, setting.prices, setting.span, round_trip=setting.round_trip)
    rooms = setting.wiring.rooms if setting.wiring else ()
    for cars in _batches(setting, visits):
        rooms = _solve(setting, meter, cars, rooms, only_the_load=only_the_load)
    return meter


def earlier_load(setting: ReplayInputs) -> Metered:
    """Nobody knows how history's cars were charged, so its peaks are taken as the best there could have been."""
    present = setting.billing.period(setting.first)[0]
    past = [
        visit
        for visit in setting.arriving(setting.span[0], min(present, setting.start))
        if visit.departure <= setting.first
    ]
    load = run_offline(setting, past, only_the_load=True).site
    load.kwh[(present - load.start) // QUARTER_SECONDS :] = 0
    return load


def _batches(setting: ReplayInputs, visits: Sequence[Visit]) -> Iterator[list[int]]:
    """Whole billing periods, as many as fit in one problem."""
    batch: list[int] = []
    period_end = 0
    for index, visit in enumerate(visits):
        if visit.arrival >= period_end:
            period_end = setting.billing.period(visit.arrival)[1]
            with_it = len(batch) + sum(later.arrival < period_end for later in visits[index : index + 20_000])
            if (
                batch
                and with_it * (2 * with_it + (period_end - visits[batch[0]].arrival) / QUARTER_SECONDS) > _MOST_CELLS
            ):
                yield batch
                batch = []
        batch.append(index)
    if batch:
        yield batch


def _solve(
    setting: ReplayInputs, meter: Meter, cars: list[int], rooms: Sequence[Room], *, only_the_load: bool
) -> Sequence[Room]:
    """Around whatever the meter already holds, which is the load of an earlier batch's last cars.

    Gives what these cars leave of the rooms for the next batch.
    """
    visits = [meter.visits[index] for index in cars]
    start = visits[0].arrival // QUARTER_SECONDS * QUARTER_SECONDS
    end = (max(visit.departure for visit in visits) // QUARTER_SECONDS + 1) * QUARTER_SECONDS
    prices, microgrid = setting.prices.during(start, end), setting.microgrid.during(start, end)
    peaks = setting.billing.peaks(setting.site_load(meter.site, min(end, setting.finish)), start, end)
    stays = [time for visit in visits for time in (visit.arrival, visit.departure)]
    changes = [
        *prices.times,
        *microgrid.times,
        *(time for room in rooms for time in room.left.during(start, end).times),
    ]
    edges = np.unique(np.concatenate((np.arange(start, end + 1, QUARTER_SECONDS), stays, changes)))
    plugs = {str(index): plug_for(setting, visit) for index, visit in zip(cars, visits, strict=True)}
    quarters = (edges[:-1] // QUARTER_SECONDS).astype(np.int64)
    middles = (quarters + 0.5) * QUARTER_SECONDS
    problem = Problem(
        **microgrid.on(
            edges, prices.sample(edges[:-1]), setting.tariff, setting.capacity_kw, meter.site.mean_kw(middles)
        ),
        cars=tuple(_car(setting, name, visit, plugs[name], edges) for name, visit in zip(plugs, visits, strict=True)),
        limits=tuple(
            Limit(
                room.name,
                room.left.sample(edges[:-1]),
                {name: plug.room_per_kw[row] for name, plug in plugs.items()},
                room.left_for_export.during(start, end).per_slot(edges, np.minimum),
            )
            for row, room in enumerate(rooms)
        ),
        demand_charges=tuple(
            DemandCharge(float(peak.price_per_kw), peak.applies.sample(middles) > 0, peak.so_far_kw)
            for peak in peaks
            if peak.price_per_kw
        ),
        time_limit_seconds=_TIME_LIMIT_SECONDS,
    )
    power_kw = offline(problem, quarters, only_the_load=only_the_load).power_kw
    meter.charge(cars, edges, power_kw, end)
    left = problem.around(power_kw, ()).limits
    return [_with_left(room, limit, edges) for room, limit in zip(rooms, left, strict=True)]


def _car(setting: ReplayInputs, name: str, visit: Visit, plug: Plug, edges: Floats) -> Car:
    return Car(
        name,
        slot_of(edges, visit.arrival),
        slot_of(edges, visit.departure),
        visit.energy_kwh,
        visit.max_kw,
        reserved_kw=min(plug.reserved_amps.between(visit.arrival, visit.departure)) * plug.kw_per_amp,
        battery=setting.batteries.of(visit) if setting.batteries else None,
    )


def _with_left(room: Room, limit: Limit, edges: Floats) -> Room:
    left = room.left.combine(Steps.of(edges, [inf, *np.maximum(limit.capacity, 0), inf]), min)
    if limit.export_capacity is None:
        return replace(room, left=left)
    for_export = Steps.of(edges, [inf, *np.maximum(limit.export_capacity, 0), inf])
    return replace(room, left=left, left_for_export=room.left_for_export.combine(for_export, min))
