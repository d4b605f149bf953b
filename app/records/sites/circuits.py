"""The tree of circuits under a site's supply, and the windows in which one carries less."""

from typing import Self

from pydantic import model_validator

from app.core.errors import InvalidError
from app.core.values import Amps, Body, Kilowatts, Moment, Name
from app.store.db import Db
from app.store.models import Circuit

SUPPLY = "supply"
"""What a site's own connection is called where it is listed among the circuits."""


class CircuitBody(Body):
    parent: Name | None = None
    """The site's supply unless given."""
    max_amps: Amps
    """Per phase."""
    max_kw: Kilowatts | None = None


class CircuitView(CircuitBody):
    id: str


class CurtailmentBody(Body):
    circuit: Name | None = None
    """The site's supply unless given."""
    start: Moment
    end: Moment
    capacity_kw: Kilowatts | None = None
    max_amps: Amps | None = None
    """Per phase."""

    @model_validator(mode="after")
    def _is_a_limit(self) -> Self:
        if self.end.timestamp() - self.start.timestamp() < 1:
            raise ValueError("end must be after start")
        if self.capacity_kw is None and self.max_amps is None:
            raise ValueError("give capacity_kw, max_amps or both")
        return self


class CurtailmentView(CurtailmentBody):
    id: str


def circuit_named(db: Db, site_id: str, name: str | None, field: str = "circuit") -> str | None:
    """A reference to a circuit as it is stored."""
    if name is None or name == SUPPLY:
        return None
    if db.get(Circuit, (site_id, name)) is None:
        raise InvalidError(f"site {site_id!r} has no circuit {name!r}", field)
    return name
