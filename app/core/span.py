"""A value that holds for a span of time: a price, or a step of a forecast."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal


@dataclass(frozen=True)
class Span:
    start: datetime
    end: datetime
    value: Decimal
