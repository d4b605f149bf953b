"""Power from the weather, by Zhang et al.'s equations 2, 3, 19 and 20."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class SolarModel(_Model):
    area_m2: float = Field(gt=0, le=1e8)
    efficiency: float = Field(0.2, gt=0, le=1)
    rated_kw: float | None = Field(None, gt=0, le=1e6)

    def power_kw(self, irradiance_w_per_m2: float) -> float:
        power_kw = self.efficiency * self.area_m2 * max(0.0, irradiance_w_per_m2) / 1000
        return min(power_kw, self.rated_kw or power_kw)


class WindModel(_Model):
    rated_kw: float = Field(gt=0, le=1e6)
    cut_in_m_per_s: float = Field(3, ge=0, le=150)
    rated_m_per_s: float = Field(12, ge=0, le=150)
    cut_out_m_per_s: float = Field(25, ge=0, le=150)

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise ValueError("the speeds must rise from cut_in_m_per_s to rated_m_per_s to cut_out_m_per_s")
        return self

    def power_kw(self, speed_m_per_s: float) -> float:
        if not self.cut_in_m_per_s <= speed_m_per_s <= self.cut_out_m_per_s:
            return 0.0
        part = (speed_m_per_s - self.cut_in_m_per_s) / (self.rated_m_per_s - self.cut_in_m_per_s)
        return self.rated_kw * min(1.0, part)
