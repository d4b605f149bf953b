"""The caller of an API request: its role and sites, and what those let it do."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute

from app.core.errors import ForbiddenError

Role = Literal["viewer", "operator", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
"""Each may do all that those before it may."""

Row = TypeVar("Row")


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role
    sites: tuple[str, ...] | None = None
    """None for all of them."""
    is_person: bool = False

    @property
    def label(self) -> str:
        """What an error calls it."""
        return "you" if self.is_person else f"key {self.name!r}"

    @property
    def limits(self) -> str:
        return f"{self.label} {'are' if self.is_person else 'is'} limited to {', '.join(self.sites or ())}"

    def check_role(self, needed: Role) -> None:
        if ROLES.index(self.role) < ROLES.index(needed):
            has = "have" if self.is_person else "has"
            raise ForbiddenError(f"this needs the role {needed}, and {self.label} {has} the role {self.role}")

    def sees(self, site_id: str | None) -> bool:
        return self.sites is None or site_id in self.sites

    def check_site(self, site_id: str | None) -> None:
        """No site means something that all sites share."""
        if not self.sees(site_id):
            what = "what all sites share" if site_id is None else "another site"
            raise ForbiddenError(f"{self.limits}, and this is {what}")

    def within(self, query: Select[Row], column: InstrumentedAttribute[Any], site_id: str | None) -> Select[Row]:
        """The rows of the site that was asked for, or else of all that this caller sees."""
        if site_id is not None:
            self.check_site(site_id)
            return query.where(column == site_id)
        return query if self.sites is None else query.where(column.in_(self.sites))
