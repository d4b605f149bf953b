"""What a strategy is told of a replayed car's need. The sources rank as they do live."""

from math import floor

from app.core.clock import moment
from app.core.visit import Visit
from app.live.planning.cars import Belief
from app.live.planning.slots import HOUR_SECONDS
from app.records.needs.defaults import DefaultNeed
from app.records.sessions.learning import Guess, predict
from app.studies.replay.inputs import ReplayInputs


def true_need(visit: Visit) -> Belief:
    return Belief(visit.energy_kwh, floor(visit.departure))


def guessed_need(inputs: ReplayInputs, visit: Visit) -> Belief:
    """From its driver's word, its token's default, past sessions, or else the site's default."""
    stated = Guess(visit.stated_energy_kwh, visit.stated_departure) if inputs.needs == "stated" else Guess()
    learned = stated
    if inputs.quantile is not None:
        learned = predict(inputs.history, visit.user, visit.arrival, inputs.quantile, stated)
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
