"""Made-up sessions for replays."""

from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from app.core.visit import Visit
from app.records.tariffs.tariff import Tariff
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import compare

ZONE = ZoneInfo("UTC")
MONDAY = datetime(2030, 4, 1, tzinfo=ZONE).timestamp()


def at(day, hour):
    return MONDAY + day * 86_400 + hour * 3600


def tariff(*rates, **more):
    return Tariff.model_validate({"rates": [*rates, {"price_per_kwh": 0.1}], **more})


def visit(day, arrives, leaves, energy_kwh, max_kw=10, **more):
    return Visit(at(day, arrives), at(day, leaves), energy_kwh, max_kw, **more)


def workplace(days, seed=0, cars=6):
    """Long stays from the morning, and a few hurried cars in the afternoon."""
    rng, visits = np.random.default_rng(seed), []
    for day in days:
        for driver in range(cars):
            arrives = rng.uniform(7.5, 9)
            visits.append(visit(day, arrives, arrives + rng.uniform(8, 10), rng.uniform(8, 16), user=f"d{driver}"))
        for _ in range(2):
            arrives = rng.uniform(14, 15)
            visits.append(visit(day, arrives, arrives + 2, rng.uniform(8, 12)))
    return visits


def outcomes(visits, rates, strategies, start=-inf, end=inf, capacity_kw=100, **more):
    return compare(ReplayInputs(visits, start, end, ZONE, rates, capacity_kw, **more), strategies.split(","))


def replay(*arguments, **more):
    return {name: outcome.summary for name, outcome in outcomes(*arguments, **more).items()}
