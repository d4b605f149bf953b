"""The Lucheng station in Beijing, from tables 3 to 5 of Zhang et al.

Their sessions are not published. The demand here is synthetic, shaped after what their section 2 says of them.
"""

from statistics import NormalDist

import numpy as np

from app.records.tariffs.tariff import Tariff
from app.studies.behaviour.model import Behaviour, Group, Kind, Trait
from app.studies.sizing.site import Design

EFFICIENCY = 0.98
CONNECTORS: dict[tuple[Kind, float], int] = {
    ("fast", 120): 2,
    ("fast", 45): 35,
    ("fast", 37.5): 5,
    ("fast", 31.5): 8,
    ("slow", 7): 102,
}
ARRIVALS: dict[Kind, list[int]] = {"fast": [253, 279, 274, 278, 243, 292, 274], "slow": [35, 41, 47, 38, 38, 44, 36]}
TARIFF = {
    "currency": "CNY",
    "export_price_per_kwh": 1.2,
    "rates": [
        *(
            {"from": start, "to": end, "price_per_kwh": 1.4683}
            for start, end in (("10:00", "15:00"), ("16:00", "17:00"), ("18:00", "21:00"))
        ),
        {"from": "23:00", "to": "07:00", "price_per_kwh": 0.6619},
        {"price_per_kwh": 1.0442},
    ],
}

_TAPER = ((0, 1.6), (50, 1.1), (70, 0.8), (85, 0.5), (95, 0.3))
# Parts of a day's arrivals, each as its weight, its hour and its spread in hours.
_HOURS: dict[tuple[Kind, bool], list[tuple[float, float, float]]] = {
    ("fast", False): [(0.25, 10, 2.2), (0.45, 14.5, 2.8), (0.3, 21, 3.2)],
    ("fast", True): [(0.25, 10.5, 2.2), (0.45, 15, 2.8), (0.3, 21, 3.2)],
    ("slow", False): [(0.35, 8.5, 1.2), (0.65, 19.5, 2.5)],
    ("slow", True): [(1, 19, 3.5)],
}
# The median stay in hours, and the spread of its logarithm.
_STAYS: dict[Kind, tuple[float, float]] = {"fast": (2.0, 0.4), "slow": (14, 0.3)}
_ORDER: list[Trait] = ["stay_hours", "energy_kwh", "max_kw", "soc_percent", "battery_kwh"]


def behaviour() -> Behaviour:
    scores = np.array([NormalDist().inv_cdf(part) for part in np.linspace(0.002, 0.998, 101)])
    battery_kwh, gained = 53.5 + 5 * scores, np.clip(0.41 + 0.15 * scores, 0.05, 0.9)
    # A car that takes more stays longer and came emptier; most leave full.
    together = np.eye(6)
    for one, other, correlation in ((1, 2, 0.6), (2, 4, -0.85), (1, 4, -0.5), (2, 5, 0.25)):
        together[one, other] = together[other, one] = correlation
    groups = []
    for (kind, weekend), parts in _HOURS.items():
        traits: dict[Trait, list[float]] = {
            "stay_hours": (_STAYS[kind][0] * np.exp(_STAYS[kind][1] * scores)).tolist(),
            "energy_kwh": (gained * 53.5 / EFFICIENCY).tolist(),
            "max_kw": [120.0 if kind == "fast" else 7.0] * 2,
            "soc_percent": np.clip(104 - 100 * gained[::-1], 0, 95).tolist(),
            "battery_kwh": battery_kwh.tolist(),
        }
        covariances = [
            np.where(np.arange(36).reshape(6, 6) == 0, spread**2, together).tolist() for _, _, spread in parts
        ]
        groups.append(
            Group(
                kind=kind,
                weekend=weekend,
                cars_per_day=float(np.mean(ARRIVALS[kind][5:] if weekend else ARRIVALS[kind][:5])),
                traits=traits,
                order=_ORDER,
                weights=[weight for weight, _, _ in parts],
                means=[[hour, 0, 0, 0, 0, 0] for _, hour, _ in parts],
                covariances=covariances,
            )
        )
    return Behaviour(timezone="Asia/Shanghai", groups=groups)


def design() -> Design:
    connectors = [connector for connector, count in CONNECTORS.items() for _ in range(count)]
    notes = ("connectors, prices and numbers of cars are from Zhang et al.; times and batteries are synthetic",)
    return Design(
        "Lucheng",
        connectors,
        17_760,
        Tariff.model_validate(TARIFF),
        behaviour(),
        {},
        ARRIVALS,
        EFFICIENCY,
        _TAPER,
        notes,
    )
