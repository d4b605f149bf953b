"""What a strategy is told of a replayed car's need. The sources rank as they do live."""

from dataclasses import replace
from math import floor

from app.core.clock import moment
from app.core.visit import Visit
from app.live.planning.cars import Belief
from app.live.planning.slots import HOUR_SECONDS
from app.live.planning.unknown_needs import Stance, keeps_a_peak_target, may_leave_unmet, plans_on_chances
from app.records.needs.defaults import DefaultNeed
from app.records.needs.priors import PRIORS
from app.records.sessions.habits import Habits, day_start
from app.records.sessions.learning import Guess, by_prior, predict
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.meter import Meter


def true_need(visit: Visit) -> Belief:
    return Belief(visit.energy_kwh, floor(visit.departure))


def guessed_need(inputs: ReplayInputs, visit: Visit) -> Belief:
    """From its driver's word, its token's default, past sessions, or else the site's default."""
    stated = Guess(visit.stated_energy_kwh, visit.stated_departure) if inputs.needs == "stated" else Guess()
    learned = stated
    if inputs.quantile is not None:
        learned = predict(inputs.history, visit.user, visit.arrival, inputs.quantile, stated)
        if inputs.usage and learned == Guess():
            learned = by_prior(PRIORS[inputs.usage], moment(visit.arrival).astimezone(inputs.zone), inputs.quantile)
    token = inputs.token_of(visit)
    others = [
        _by_default(inputs, visit, token.default_need if token else None),
        learned,
        _by_default(inputs, visit, inputs.default_need),
        Guess(inputs.default_kwh, visit.arrival + inputs.default_hours * HOUR_SECONDS),
    ]
    energy = learned if stated.energy_kwh else next(each for each in others if each.energy_kwh is not None)
    stay = learned if stated.departure else next(each for each in others if each.departure is not None)
    return Belief.of(energy.energy_kwh or 0, stay.departure or 0, energy.most_kwh, stay.earliest_departure)


def _by_default(inputs: ReplayInputs, visit: Visit, default: DefaultNeed | None) -> Guess:
    if default is None:
        return Guess()
    departure = default.departure(moment(visit.arrival), inputs.zone)
    soc_percent = default.soc_percent if visit.soc_percent is None else visit.soc_percent
    return Guess(default.whole_kwh(soc_percent, 0), departure.timestamp() if departure else None)


def told_of(inputs: ReplayInputs, visit: Visit, max_kw: float) -> Visit | None:
    """What the planner may know of a car whose need is left to it, as `unknown_needs.on_chances` takes it."""
    token = inputs.token_of(visit)
    said = (visit.stated_departure, visit.stated_energy_kwh) if inputs.needs == "stated" else (None, None)
    if inputs.needs == "true" or (token and token.default_need and not all(said)):
        return None
    return Visit(visit.arrival, visit.arrival, 0, max_kw, visit.user, *said)


class Learner:
    """A replayed site's stance, day by day. Of the replay's cars it sees only what they got, as a live site does."""

    def __init__(self, inputs: ReplayInputs, strategy: str, meter: Meter) -> None:
        self._inputs, self._meter = inputs, meter
        self._has_target = keeps_a_peak_target(strategy, inputs.peak_target_kw)
        self._learns = (
            inputs.needs != "true"
            and inputs.quantile is not None
            and plans_on_chances(strategy, inputs.peak_target_kw, inputs.scheduling_window)
        )
        self._habits: Habits | None = None

    def stance(self, now: float) -> Stance | None:
        inputs = self._inputs
        habits = self._habits_on(day_start(now, inputs.zone)) if self._learns else None
        habits = habits if habits and (habits.visits or habits.prior) else None
        if habits is None and not self._has_target:
            return None
        unmet = may_leave_unmet(inputs.energy_target_percent, inputs.quantile)
        return Stance(habits, unmet, self._has_target, counted_from=inputs.start)

    def _habits_on(self, as_of: float) -> Habits:
        inputs, meter = self._inputs, self._meter
        if self._habits is None or self._habits.as_of != as_of:
            seen = [visit for visit in inputs.all_visits if visit.arrival < inputs.start]
            seen += [
                replace(visit, energy_kwh=float(meter.delivered_kwh[index]), left_wanting=bool(meter.wants_kwh(index)))
                for index, visit in enumerate(inputs.visits)
                if visit.departure <= as_of and meter.delivered_kwh[index] > 0
            ]
            if inputs.needs != "stated":
                seen = [replace(visit, stated_departure=None, stated_energy_kwh=None) for visit in seen]
            self._habits = Habits(seen, inputs.zone, PRIORS.get(inputs.usage or ""), as_of)
        return self._habits
