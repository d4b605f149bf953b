"""A site's settings for following a power setpoint."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from app.core.values import Body
from app.records.sites.strategy_names import StrategyName
from app.store.models import Site
from optimizer import DEFAULT_STRATEGY
from optimizer.strategies import Stored, check_strategy
from optimizer.tracking import Tuning

TRACKING = "tracking"


def _plans(name: str) -> str:
    if check_strategy(name) == TRACKING:
        raise ValueError("must be a strategy that plans without a setpoint")
    return name


class TrackingSettings(Body):
    fallback_strategy: Annotated[StrategyName, AfterValidator(_plans)] = DEFAULT_STRATEGY
    """What plans a site whose strategy is `tracking` while it has no setpoint."""
    controller: Literal["connection", "surplus"] | None = None
    """Make the setpoint from solar readings: all that the connection allows, or only the surplus."""
    exceed_on_solar: bool = False
    """Let live solar add to the supply's capacity, for a minute at a time."""
    c0: float | None = Field(None, ge=0.01, le=1000)
    """The weight of following the setpoint. 60 over the number of cars unless given."""
    c1: float = Field(Tuning.c1, ge=0, le=1000)
    """The weight of battery wear. That of fairness is 1."""
    most_switched: int = Field(Tuning.most_switched, ge=1, le=12)
    """How many cars the solver may turn on or off in one step."""
    lock_seconds: float = Field(Tuning.lock_seconds, ge=0, le=600)
    """How long a car is left alone after a change."""

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.c0, self.c1, self.most_switched, self.lock_seconds)


def stored_settings(stored: dict[str, Any]) -> TrackingSettings:
    """They are read even if their strategy is no longer installed."""
    strategy = Stored(stored.get("fallback_strategy", DEFAULT_STRATEGY))
    return TrackingSettings.model_validate(stored | {"fallback_strategy": strategy})


def settings_of(site: Site) -> TrackingSettings:
    return stored_settings(site.tracking)


def planning_strategy(site: Site) -> str:
    return settings_of(site).fallback_strategy if site.strategy == TRACKING else Stored(site.strategy)
