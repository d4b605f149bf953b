"""A site to be sized."""

from dataclasses import dataclass

from app.records.tariffs.tariff import Tariff
from app.studies.behaviour.model import Behaviour, Kind
from optimizer.battery import EFFICIENCY


@dataclass(frozen=True)
class Design:
    name: str
    connectors: list[tuple[Kind, float]]
    """Each one's kind and kW."""
    capacity_kw: float
    tariff: Tariff | None
    behaviour: Behaviour
    scale: dict[Kind, float]
    counts: dict[Kind, list[int]] | None = None
    """Each weekday's cars, where they are known outright."""
    efficiency: float = EFFICIENCY
    taper: tuple[tuple[float, float], ...] = ()
    """For fast cars with known batteries: from each state of charge, the most kW for each kWh of battery."""
    notes: tuple[str, ...] = ()

    def count(self, kind: Kind) -> int:
        return sum(each == kind for each, _ in self.connectors)

    def cars_per_day(self, kind: Kind) -> float:
        """Before any scaling."""
        return sum(self.counts[kind]) / 7 if self.counts else self.behaviour.cars_per_day(kind)
