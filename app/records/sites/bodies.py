"""The API's body and view of a site."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from app.core.values import Access, Amps, Body, EnergyTarget, Kilowatts, Quantile, Zone
from app.records.needs.defaults import DEFAULT_QUANTILE, USUAL_ENERGY_KWH, USUAL_STAY_HOURS, DefaultNeed
from app.records.needs.priors import Usage
from app.records.sites.allocation_settings import AllocationSettings
from app.records.sites.strategy_names import StrategyName, list_strategies
from app.records.sites.tracking_settings import TrackingSettings, stored_settings
from optimizer import DEFAULT_STRATEGY, ParetoSettings
from optimizer.problem import DEFAULT_BETA
from optimizer.strategies import Stored, check_strategy

LOWEST_AC_AMPS = 6


def _zero_or_usable(amps: float) -> float:
    if 0 < amps < LOWEST_AC_AMPS:
        raise ValueError(f"must be 0 or at least {LOWEST_AC_AMPS}: no car can charge on less")
    return amps


class SiteBody(Body):
    timezone: Zone
    capacity_kw: Kilowatts
    voltage: float = Field(ge=90, le=700)
    """Line to neutral."""
    phases: Literal[1, 2, 3]
    """2 is a split-phase supply, such as 120/240 V."""
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    """Per phase. An equal share of `capacity_kw` unless given."""
    strategy: Annotated[StrategyName, AfterValidator(check_strategy)] = Field(
        DEFAULT_STRATEGY, json_schema_extra=list_strategies
    )
    beta: float = Field(DEFAULT_BETA, ge=0, le=1)
    """For `cost-fairness`: 0 is all cost, 1 all fairness."""
    fallback_amps: Annotated[Amps, AfterValidator(_zero_or_usable)] = 0
    """What a new car gets with no word from us. It is reserved on every connector."""
    settle_seconds: float = Field(10, ge=0, le=600)
    """How long a charger and its car may take to come down to an accepted limit."""
    clock_skew_seconds: int = Field(10, ge=0, le=120)
    """How far a charger's clock may be off, either way."""
    first_charge_minutes: float = Field(0, ge=0, le=240)
    """Every new car gets at least its minimum for this long, for cars that fall asleep if made to wait."""
    never_pause: bool = False
    default_need: DefaultNeed = DefaultNeed(energy_kwh=USUAL_ENERGY_KWH, stay_hours=USUAL_STAY_HOURS)
    need_quantile: Quantile | None = DEFAULT_QUANTILE
    """How cautious a learned need is: enough for this part of similar sessions. Null learns nothing."""
    tracking: TrackingSettings = TrackingSettings()
    pareto: ParetoSettings = ParetoSettings()
    scheduling_window: bool = False
    """Finish each car within 2 hours more than it needs flat out, or 4 at 25 kW or less, where all can be."""
    export_limit_kw: Kilowatts | None = None
    """The most that the site may send to the grid. No car discharges unless it is given."""
    allocation: AllocationSettings = AllocationSettings()
    access: Access = "tokens"
    """`free` lets any car charge: with any tag, with none, or with no start message at all."""
    driver_access: Literal["tag", "first-scan", "off"] = "tag"
    """How a phone that scans a QR code gets a session: by the end of its tag's number, or by being the first."""
    driver_charge_now: bool = False
    """Whether drivers may ask to charge now, whatever it costs."""
    simulated: bool = False
    """The console marks the site as made up."""
    usage: Usage | None = None
    """What kind of site it is. Until it has a history of its own, its cars are taken to be like those of such sites."""
    energy_target_percent: EnergyTarget | None = None
    """How much of the energy that cars want is to be delivered, where they do not say. A lower one cuts the bill.
    It follows `need_quantile` unless given, and is 99.3 at that one's default."""
    peak_target_kw: Kilowatts | None = None
    """The peak to pay for, in place of the one that would be chosen. Only a stated need may pass it."""


class SiteView(SiteBody):
    id: str

    @field_validator("strategy", mode="before")
    @classmethod
    def _installed_or_not(cls, name: object) -> object:
        return Stored(name) if isinstance(name, str) else name

    @field_validator("tracking", mode="before")
    @classmethod
    def _with_its_strategy_installed_or_not(cls, settings: object) -> object:
        return stored_settings(settings) if isinstance(settings, dict) else settings
