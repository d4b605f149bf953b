"""A site's solar panels and wind turbines, and their forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Literal, Self

from pydantic import Field, model_validator

from app.core.span import Span
from app.core.values import Body, Name
from app.files.generation import Source, to_power
from app.records.sites.circuits import circuit_named
from app.records.sites.lookup import rewire
from app.records.sites.parts import get_part
from app.store import on_commit, span_tables
from app.store.db import Db
from app.store.models import GenerationForecast, Generator
from optimizer.generation import SolarModel, WindModel


class GeneratorBody(Body):
    kind: Literal["solar", "wind"]
    rated_kw: float = Field(gt=0, le=1e6)
    circuit: Name | None = None
    """The site's supply unless given."""
    area_m2: float | None = Field(None, gt=0, le=1e8)
    """Of solar panels. Unless given, they make their rating at 1,000 W/m²."""
    efficiency: float = Field(0.2, gt=0, le=1)
    cut_in_m_per_s: float = Field(3, ge=0, le=150)
    rated_m_per_s: float = Field(12, ge=0, le=150)
    cut_out_m_per_s: float = Field(25, ge=0, le=150)

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise ValueError("the speeds must rise from cut_in_m_per_s to rated_m_per_s to cut_out_m_per_s")
        return self

    def model(self) -> SolarModel | WindModel:
        if self.kind == "wind":
            return WindModel(**self.model_dump(include=set(WindModel.model_fields)))
        area_m2 = self.area_m2 or self.rated_kw / self.efficiency
        return SolarModel.model_construct(area_m2=area_m2, efficiency=self.efficiency, rated_kw=self.rated_kw)


class GeneratorView(GeneratorBody):
    id: str


def put(db: Db, site_id: str, generator_id: str, body: GeneratorBody) -> GeneratorView:
    rewire(db, site_id)
    fields = body.model_dump() | {"circuit": circuit_named(db, site_id, body.circuit)}
    generator = db.merge(Generator(site_id=site_id, id=generator_id, **fields))
    on_commit.replan(db, site_id, "generation")
    return GeneratorView.model_validate(generator)


def put_forecast(db: Db, site_id: str, generator_id: str, spans: Sequence[Span], source: Source) -> list[Span]:
    """Gives them as they are stored, in kW."""
    rewire(db, site_id)
    model = GeneratorBody.model_validate(get_part(db, Generator, site_id, generator_id)).model()
    power_kw = to_power([float(span.value) for span in spans], source, model)
    stored = [replace(span, value=Decimal(f"{kw:.4f}")) for span, kw in zip(spans, power_kw, strict=True)]
    span_tables.merge(db, GenerationForecast, forecast_owner(db, site_id, generator_id), stored)
    on_commit.replan(db, site_id, "generation")
    return stored


def delete_forecast(db: Db, site_id: str, generator_id: str) -> None:
    rewire(db, site_id)
    span_tables.clear(db, GenerationForecast, forecast_owner(db, site_id, generator_id))
    on_commit.replan(db, site_id, "generation")


def forecast_owner(db: Db, site_id: str, generator_id: str) -> span_tables.Owner:
    return {"site_id": site_id, "generator_id": get_part(db, Generator, site_id, generator_id).id}
