"""The stored state of a running commissioning test: all that it remembers from one step to the next."""

from typing import Any, Literal
from uuid import UUID

from pydantic import BaseModel

from app.operations.commissioning.evidence import Answer
from app.operations.commissioning.subject import Subject
from app.operations.commissioning.trial import Result

Message = Literal["meter_values", "session"]


class Attempt(BaseModel):
    """At the present trial."""

    number: int
    began_at: float
    connection_id: UUID | None
    after_profile_id: int = 0
    has_commanded: bool = False
    has_restarted_session: bool = False
    answer: Answer | None = None
    """To its command, if it has one."""
    answered_at: float = 0
    said: str | None = None
    follows_a_pause: bool = False


class Asking(BaseModel):
    """For readings."""

    messages: list[Message]
    """What the charger may yet be asked for. The first is in use."""
    since: float | None = None
    """When the request that is still open was made."""
    refusals: int = 0
    in_vain: int = 0
    """Requests that it accepted since its latest reading."""
    read_at: float = 0


class State(BaseModel):
    subject: Subject
    site_id: str
    session_ids: list[int]
    """The last is the present one. A reset may bring a second."""
    results: list[Result] = []
    attempt: Attempt | None = None
    asking: Asking
    before: dict[str, dict[str, Any]]
    """What the loop had concluded about the charger and the session before any trial could mislead it."""
    is_unsettled: bool = False
    """The charger has been sent a trial, and is not yet known to be back under an everyday profile."""
    room_revision: int = 0
    offline_since: float | None = None
    reconnections: int = 0
    is_cancelled: bool = False
