"""A live site's Problem: its ledger and sessions as a snapshot, put through the builder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.core.steps import Floats, Steps
from app.core.visit import Visit
from app.live.control.accounts import SiteState
from app.live.control.goals import Reserve
from app.live.planning.builder import build_problem, horizon
from app.live.planning.cars import SPARE, Candidate
from app.live.planning.foresight import Foresight
from app.live.planning.snapshot import PresentCar, Snapshot, rooms_of
from app.live.planning.unknown_needs import Stance, on_chances
from app.records.needs.stated import Stated
from app.records.tariffs.costs import Costs
from optimizer import ParetoSettings, Problem
from optimizer.rounding import Supply
from optimizer.unknown_needs import chance_of_leaving_short


@dataclass(frozen=True)
class SiteProblem:
    problem: Problem
    edges: Floats
    cars: list[Candidate]
    """In the order of the problem's."""
    supplies: list[Supply]
    present: Sequence[PresentCar] = ()
    """The same cars, as the builder was given them."""

    @property
    def on_chances(self) -> dict[int, float]:
        """The sessions that are planned on chances. Each has its chance of leaving short if it is made to wait."""
        return {int(car.id): chance_of_leaving_short(car.outcomes, car.max_kw) for car in self.present if car.outcomes}


def build(
    state: SiteState,
    reserve: Reserve,
    candidates: Sequence[Candidate],
    costs: Costs,
    foresight: Foresight | None,
    *,
    afresh: bool,
    stance: Stance | None = None,
) -> SiteProblem:
    """`afresh` leaves no charger with its present schedule just because that is nearly as good."""
    ledger, site = state.ledger, state.wiring.site
    planned = [car for car in candidates if car.is_scheduled or car.standing in SPARE]
    cars = [
        replace(
            present_car(car),
            first_charge_until=car.session.created_at.timestamp() + site.first_charge_minutes * 60,
            reserved_amps=ledger.steps(reserve.own_amps[car.index]),
        )
        for car in planned
    ]
    if afresh:
        cars = [replace(car, schedule=None) for car in cars]
    if stance is not None:
        cars = [on_chances(car, _told(each), stance, ledger.now) for car, each in zip(cars, planned, strict=True)]
    unreachable = [car for car in candidates if car.standing == "unreachable"]
    snapshot = Snapshot(
        now=ledger.now,
        horizon=horizon([*cars, *unreachable], ledger.now),
        cars=cars,
        rooms=rooms_of(ledger, reserve, with_export=any(car.cycles for car in cars)),
        costs=costs,
        other_load_kw=state.wiring.expected_load_kw(),
        unreachable_kw=[_granted_kw(car) for car in unreachable],
        start_delay_seconds=site.settle_seconds + ledger.timing.patience_seconds,
        skew_seconds=site.clock_skew_seconds,
        export_limit_kw=site.export_limit_kw,
        beta=site.beta,
        scheduling_window=site.scheduling_window,
        pareto=ParetoSettings.model_validate(site.pareto),
        peak_target_kw=site.peak_target_kw if stance and stance.has_peak_target else None,
    )
    built = build_problem(snapshot, foresight, stance)
    return SiteProblem(built.problem, built.edges, planned, built.supplies, cars)


def _told(car: Candidate) -> Visit | None:
    """What is known of a car whose energy and departure are each either learned or only its driver's estimate."""
    need, session = car.policy.need, car.session
    is_estimate = session.corrected_need is not None
    ours = ("learned", "site", "driver") if is_estimate else ("learned", "site")
    if need.energy_source not in ours or need.departure_source not in ours:
        return None
    said, arrival = Stated.model_validate(session.api_need if is_estimate else {}), session.started_at.timestamp()
    departure = said.departure.timestamp() if said.departure else None
    return Visit(arrival, arrival, 0, car.max_kw, session.id_tag, departure, said.energy_kwh)


def present_car(car: Candidate) -> PresentCar:
    """All that is known of the car itself. What its site gives it is left at the defaults."""
    occupant, terms = car.account.session, car.policy.need.battery
    return PresentCar(
        id=str(car.session.id),
        arrival=car.session.started_at.timestamp(),
        standing=car.standing,
        belief=car.belief,
        delivered_kwh=car.delivered_kwh,
        wanted_kwh=car.wanted_kwh,
        max_kw=car.max_kw,
        kw_per_amp=car.kw_per_amp,
        room_per_kw=tuple(weight / car.kw_per_amp for weight in car.account.session_weights),
        min_amps=car.min_amps,
        max_periods=car.max_periods,
        need_is_guess=car.policy.need.is_guess,
        need_is_stated=car.policy.need.energy_source not in ("learned", "site") and not car.session.corrected_need,
        priority=car.policy.priority,
        charge_now=bool(car.session.charge_now),
        is_on_trial=bool(car.trial_kwh),
        never_pause=car.policy.never_pause or not car.account.can_pause,
        battery=car.battery,
        battery_on_arrival=replace(car.battery, soc_percent=terms.start_soc_percent) if car.battery and terms else None,
        schedule=occupant.target.less(occupant.discharge) if occupant and occupant.target is not None else None,
    )


def _granted_kw(car: Candidate) -> Steps:
    return car.granted.less(car.given).map(lambda amps: amps * car.kw_per_amp)
