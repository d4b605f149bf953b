"""A live site as allocation sees it: when each connector is free, and what power is left for one more car."""

from dataclasses import replace
from math import floor, inf

import numpy as np
from sqlalchemy import select

from app.core.steps import TOLERANCE
from app.live.control.accounts import SiteState
from app.live.control.goals import Reserve
from app.live.control.ledger import Account
from app.live.planning.cars import candidate
from app.live.planning.slots import HORIZON_SECONDS, slot_edges, slot_of
from app.operations.allocation.bodies import AllocationBody
from app.records.chargers import reservations
from app.records.chargers.electrics import electrics
from app.store.db import Db
from app.store.models import Charger, Reservation
from optimizer import Car, Limit, Problem
from optimizer.allocation import Place
from optimizer.battery import Taper
from optimizer.lp import SolverError
from optimizer.model import ChargingModel
from optimizer.rules import least_laxity
from optimizer.windows import FAST_ABOVE_KW

_OUT_OF_SERVICE = ("faulted", "unavailable")
_SOLVE_SECONDS = 1.0
# Under those present, whose priorities start at 0.
_PROMISED, _ASKING = -1, -2

_Stay = tuple[int, float, float, Car]
"""An account's index, from when and until when, and the car with no slots yet."""


class Forecourt:
    def __init__(self, db: Db, state: SiteState, own_reservations: set[int | None]) -> None:
        self._state, self._reserve, ledger = state, Reserve(state.ledger), state.ledger
        self._stays: list[_Stay] = []
        self._known: dict[object, float] = {}
        self._kw_per_amp = [
            electrics(state.wiring.site, state.place(each)[1]).meter_kw_per_amp for each in ledger.accounts
        ]
        self.index = {(account.charger_id, account.connector_id): at for at, account in enumerate(ledger.accounts)}
        held = (
            select(Reservation)
            .join(Charger)
            .where(Charger.site_id == state.wiring.site.id, Reservation.status.in_(reservations.OPEN))
        )
        # Whoever a connector is reserved for may come, and nobody knows for how long.
        reserved = {
            (each.charger_id, each.connector_id)
            for each in db.scalars(held)
            if each.expires_at.timestamp() > ledger.now and each.id not in own_reservations
        }
        self.places = []
        for at, account in enumerate(ledger.accounts):
            max_kw = floor(account.rating_amps + TOLERANCE) * self._kw_per_amp[at]
            is_reserved = {(account.charger_id, account.connector_id), (account.charger_id, None)} & reserved
            self.places.append(
                Place(at, max_kw > FAST_ABOVE_KW, max_kw, inf if is_reserved else self._free_at(at, account))
            )
            if account.session:
                car = candidate(
                    state, at, state.sessions[account.session.id], account.grants, stuck=self._reserve.stuck[at]
                )
                if car.wanted_kwh:
                    wanted = Car("", 0, 0, car.wanted_kwh, car.max_kw, doubtful_kwh=car.belief.doubtful_kwh)
                    self._stays.append((at, ledger.now, car.departure, wanted))

    def is_working(self, at: int) -> bool:
        charger, connector = self._state.place(self._state.ledger.accounts[at])
        return not (self._reserve.stuck[at] or charger.status in _OUT_OF_SERVICE or connector.status in _OUT_OF_SERVICE)

    def _free_at(self, at: int, account: Account) -> float:
        """A car that has outstayed its time, or is plugged in with no session, could be there for any length."""
        now = self._state.ledger.now
        if not self.is_working(at):
            return inf
        if account.session:
            departure = self._state.policies[account.session.id].need.departure.timestamp()
            return departure if departure > now else inf
        return now if self._state.place(account)[1].status in (None, "available", "reserved") else inf

    def promise(self, at: int, start: float, request: AllocationBody, energy_kwh: float) -> None:
        self.places[at] = replace(self.places[at], free_at=request.departure.timestamp())
        self._stays.append(self._stay(at, start, request, energy_kwh, _PROMISED))
        self._known.clear()

    def _stay(self, at: int, start: float, request: AllocationBody, energy_kwh: float, priority: int) -> _Stay:
        max_kw = min(self.places[at].max_kw, request.max_kw or inf)
        return (
            at,
            start,
            request.departure.timestamp(),
            Car("", 0, 0, energy_kwh, max_kw, priority=priority, battery=request.battery),
        )

    def reach_kwh(self, request: AllocationBody, place: Place, start: float) -> float:
        """The most that a car could get there with the others rearranged, and none of them getting less."""
        stay = self._stay(place.index, start, request, request.battery.gain_kwh(request.target_soc_percent), _ASKING)
        flat_out_kwh = min(
            stay[3].energy_kwh, float(Taper(request.battery, stay[3].max_kw).after(0, (stay[2] - start) / 3600))
        )
        own_amps = float(self._reserve.own_amps[place.index].min())
        key = (self._state.ledger.accounts[place.index].weights, own_amps, *stay[1:])
        if key not in self._known and flat_out_kwh > 0:
            problem = self._problem([*self._stays, stay])
            self._known[key] = min(flat_out_kwh, _last_cars_share(problem)) if len(problem.bounds[0]) else flat_out_kwh
        return self._known.get(key, 0.0)

    def _problem(self, stays: list[_Stay]) -> Problem:
        ledger, reserve = self._state.ledger, self._reserve
        end = min(max(stay[2] for stay in stays), ledger.now + HORIZON_SECONDS)
        cuts = [time for stay in reversed(stays) for time in stay[1:3]]
        edges = slot_edges(
            ledger.now, end, [*cuts[:100], *(time for bound in ledger.bounds for time in bound.capacity.times)]
        )
        cars = [
            replace(
                car,
                id=str(number),
                arrival_slot=slot_of(edges, max(start, ledger.now)),
                departure_slot=slot_of(edges, until),
                reserved_kw=float(reserve.own_amps[at].min()) * self._kw_per_amp[at],
            )
            for number, (at, start, until, car) in enumerate(stays)
        ]
        limits = [
            Limit(
                bound.name,
                ledger.steps(reserve.room[row]).per_slot(edges, np.minimum),
                {
                    str(number): ledger.accounts[at].weights[row] / self._kw_per_amp[at]
                    for number, (at, *_) in enumerate(stays)
                },
            )
            for row, bound in enumerate(ledger.bounds)
        ]
        nothing = np.zeros(len(edges) - 1)
        return Problem(
            np.diff(edges) / 3600,
            nothing,
            nothing + np.inf,
            nothing,
            tuple(cars),
            tuple(limits),
            time_limit_seconds=_SOLVE_SECONDS,
        )


def _last_cars_share(problem: Problem) -> float:
    try:
        model = ChargingModel(problem)
        model.minimise_bill()
    except SolverError:
        return float(least_laxity(problem).energy_kwh[-1])
    return float(model.energy_kwh[-1])
