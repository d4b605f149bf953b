"""The API's body and view of an allocation: a car's request for a connector, and its answer."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from app.core.values import Body, Moment, Name, Percent
from app.store.paging import Paging
from optimizer.allocation import ACCEPTED_PART, Wish
from optimizer.battery import Battery, TaperSteps

Status = Literal["held", "waiting", "refused", "arrived", "no_show", "cancelled"]
OPEN = ("held", "waiting")


class AllocationBody(Body):
    kind: Literal["fast", "slow"]
    """A fast connector is one of over 25 kW."""
    battery_kwh: float = Field(ge=1, le=10_000)
    soc_percent: Percent
    target_soc_percent: Percent = 100
    least_soc_percent: Percent | None = None
    """The least that is worth staying for. 80% of the way to the target unless given."""
    departure: Moment
    id_tag: Name | None = None
    """The connector is reserved for it. With none, it is only kept from other requests."""
    max_kw: float | None = Field(None, ge=1, le=1e6)
    """The car's own limit."""
    taper: TaperSteps = []  # noqa: RUF012

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.soc_percent < self.target_soc_percent >= (self.least_soc_percent or 0):
            raise ValueError("target_soc_percent must be above soc_percent, and no lower than least_soc_percent")
        return self

    @property
    def battery(self) -> Battery:
        return Battery(
            self.battery_kwh, self.soc_percent, taper=tuple((each.from_soc_percent, each.max_kw) for each in self.taper)
        )

    def wish(self, arrival: datetime) -> Wish:
        target_kwh = self.battery.gain_kwh(self.target_soc_percent)
        least_kwh = (
            ACCEPTED_PART * target_kwh
            if self.least_soc_percent is None
            else self.battery.gain_kwh(self.least_soc_percent)
        )
        return Wish(
            self.kind == "fast",
            arrival.timestamp(),
            self.departure.timestamp(),
            target_kwh,
            least_kwh,
            self.target_soc_percent,
        )


class AllocationFilter(Paging):
    open: bool | None = None


class AllocationView(BaseModel):
    id: int
    site: str
    created_at: datetime
    request: AllocationBody
    status: Status = Field(description="`held` is a connector now, `waiting` one later, and `refused` none.")
    reason: str | None = Field(description="Why it is refused.")
    charger: str | None
    connector: int | None
    position: int | None = Field(description="In the queue for its kind, from 1.")
    ready_at: datetime | None = Field(description="Null for one that waits, if no connector is now expected in time.")
    held_until: datetime | None
    reserved: bool = Field(description="The charger itself is keeping other tags off the connector.")
    scheduled: bool | None = Field(description="If not, it charges flat out.")
    expected_soc_percent: float | None
    session: int | None
    name: str | None = Field(None, description="Of the driver or the vehicle that has its tag.")
