"""The connector under test, as it was known when the test began."""

from typing import Literal

from app.core.values import Body
from app.records.chargers.capabilities import Overrides, RateUnit, Reported


class Shape(Body):
    """How a limit is put to a charger. The fields are named for the overrides that choose them."""

    rate_unit: RateUnit
    relative: bool = False
    stack_level: int = 0
    default_profile_only: bool = False


class Subject(Body):
    protocol: str
    overrides: Overrides
    reported: Reported
    shape: Shape
    """By its overrides and its own word. What was learned from refusals is left out, as it would hide their cause."""
    periods: int

    kind: Literal["ac", "dc"]
    phases: int
    line_to_line: bool
    lines: list[str] | None
    """The site's phase on each terminal, if that is known."""
    rating_amps: float
    min_amps: int
    kw_per_amp: float

    site_zone: str
    settle_seconds: float
    skew_seconds: int
    patience_seconds: float

    may_pause: bool
    """False for a car that is never to be paused."""
    began_under_zero: bool
    """The session started under a default of zero, and lived."""
    may_reset: bool
    has_other_connectors: bool = False

    def size(self, amps: float) -> str:
        """As an operator thinks of it: a DC charger's amps are only the ledger's."""
        return f"{amps * self.kw_per_amp:.1f} kW" if self.kind == "dc" else f"{round(amps, 1):g} A"
