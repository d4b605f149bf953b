"""What statements are added up from."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal

By = Literal["driver", "vehicle", "department"]

ZERO = Decimal(0)

COUNTS = ("sessions", "doubtful_sessions", "unpriced_sessions")
QUANTITIES = ("energy_kwh", "exported_kwh", "doubtful_kwh", "exact_cost", "energy_cost", "demand_cost", "amount")
"""These and `COUNTS` are the fields of a part that add up."""


@dataclass(slots=True)
class Part:
    """Sessions that have one owner and one price, or a late change to one, or a charge that is the site's own."""

    booked_at: datetime
    """Decides which statements it is in."""
    is_carried: bool = False
    """It came too late for the closed period that it belongs to."""

    driver: str | None = None
    department: str | None = None
    vehicle: str | None = None
    price_per_kwh: Decimal | None = None
    """None is at cost."""
    driver_name: str | None = None
    vehicle_name: str | None = None
    currency: str | None = None

    session: int | None = None
    """Of several sessions, the lowest id. The next four fields then say nothing."""
    charger: str | None = None
    started_at: datetime | None = None
    ended_at: datetime | None = None
    notes: str | None = None

    sessions: int = 0
    doubtful_sessions: int = 0
    unpriced_sessions: int = 0
    energy_kwh: Decimal = ZERO
    exported_kwh: Decimal = ZERO
    doubtful_kwh: Decimal = ZERO
    exact_cost: Decimal = ZERO
    """Of its energy, as the sessions' records have it. The three below are in whole cents."""
    energy_cost: Decimal = ZERO
    demand_cost: Decimal = ZERO
    amount: Decimal = ZERO

    @property
    def account(self) -> tuple[str | None, str | None, str | None, Decimal | None]:
        """Every line of a statement, however it is grouped, is made of whole accounts."""
        return self.driver, self.department, self.vehicle, self.price_per_kwh

    @property
    def cost(self) -> Decimal:
        return self.energy_cost + self.demand_cost

    @property
    def net_kwh(self) -> Decimal:
        return self.energy_kwh - self.exported_kwh


@dataclass(frozen=True)
class Detail:
    """Which sessions get a part each. The others are added up by the database, which is far quicker."""

    by: By | None = None
    """None for every session."""
    owner: str | None = None
    """None for those of nobody."""
