"""A need as one source states it."""

from datetime import datetime

from app.core.values import Body
from app.records.needs.batteries import StatedBattery


class Stated(Body):
    """What one source says, as it is stored with the session."""

    energy_kwh: float | None = None
    departure: datetime | None = None
    most_energy_kwh: float | None = None
    earliest_departure: datetime | None = None
    battery_kwh: float | None = None
    target_soc_percent: float | None = None
    """What `energy_kwh` was worked out from, if a driver asked for a level. It is kept only to show it to them."""
    min_amps: float | None = None
    max_amps: float | None = None
    max_kw: float | None = None
    max_periods: int | None = None
    by_driver: bool | None = None
    """It was set on the driver page."""
    battery: StatedBattery | None = None
    max_discharge_kw: float | None = None
    floor_kwh: float | None = None
    """The car's own floor, as the session's net energy there."""
