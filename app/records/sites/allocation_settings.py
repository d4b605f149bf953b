"""A site's settings for allocating connectors to the cars that ask for one."""

from pydantic import Field

from app.core.values import Body
from optimizer.allocation import Method


class AllocationSettings(Body):
    method: Method = "lowest-power"
    hold_minutes: float = Field(10, ge=0.05, le=240)
    """How long a connector is held for a car that has been sent to it."""
    drivers_may_ask: bool = False
    """Drivers with an accepted tag can ask for a connector on the site's driver page."""
