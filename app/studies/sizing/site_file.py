"""The file that describes a site to be sized."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from app.core.errors import InvalidError
from app.core.values import Body, Kilowatts, Zone
from app.records.tariffs.tariff import Tariff
from app.studies.behaviour.model import Behaviour, Kind
from app.studies.sizing import lucheng
from app.studies.sizing.site import Design
from optimizer.windows import FAST_ABOVE_KW


class ConnectorEntry(Body):
    max_kw: float = Field(gt=0, le=1e5)
    count: int = Field(1, ge=1, le=5000)
    kind: Kind | None = None
    """Fast if it is over 25 kW, unless given."""


class SiteFile(Body):
    timezone: Zone
    capacity_kw: Kilowatts
    connectors: list[ConnectorEntry] = Field(min_length=1, max_length=100)
    tariff: Tariff | str | None = None
    sessions: Annotated[list[str], BeforeValidator(lambda each: [each] if isinstance(each, str) else each)] = []  # noqa: RUF012
    max_kw: float | None = Field(None, ge=0.1, le=1e6)
    behaviour: str | None = None
    cars_per_day: dict[Kind, Annotated[float, Field(ge=0, le=20_000)]] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _has_one_demand(self) -> Self:
        if self.sessions and self.behaviour:
            raise ValueError("give either sessions or behaviour")
        if not (self.sessions or self.behaviour or self.cars_per_day):
            raise ValueError("say what the demand is: give sessions, behaviour or cars_per_day")
        return self

    def design(self, name: str, tariff: Tariff | None, behaviour: Behaviour | None) -> Design:
        notes = [] if tariff else ["there is no tariff, so every bill is zero"]
        scale: dict[Kind, float] = {} if behaviour else {"fast": 0, "slow": 0}
        if behaviour is None:
            behaviour = lucheng.behaviour()
            notes.append("with no sessions given, cars come and stay as at the example's public station")
        for kind, cars in self.cars_per_day.items():
            if cars and not behaviour.cars_per_day(kind):
                raise InvalidError(f"the sessions have no {kind} car to go by", "cars_per_day")
            scale[kind] = cars and cars / behaviour.cars_per_day(kind)
        connectors: list[tuple[Kind, float]] = [
            (each.kind or ("fast" if each.max_kw > FAST_ABOVE_KW else "slow"), each.max_kw)
            for each in self.connectors
            for _ in range(each.count)
        ]
        local = behaviour.model_copy(update={"timezone": self.timezone})
        return Design(name, connectors, self.capacity_kw, tariff, local, scale, notes=tuple(notes))
