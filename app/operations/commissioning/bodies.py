"""The API's bodies and views of a commissioning test."""

from datetime import datetime
from typing import Literal

from pydantic import Field, JsonValue

from app.core.values import Body, Name

Topic = Literal[
    "run", "version", "setup", "room", "amps", "watts", "speed", "step", "zero", "default", "reset", "phases", "clock",
    "meter",
]  # fmt: skip
Offer = dict[str, JsonValue]
"""Overrides by name, as a charger's body takes them."""


class Check(Body):
    topic: Topic
    verdict: Literal["good", "problem", "unknown"]
    finding: str
    overrides: Offer = Field(default_factory=dict)
    """What would mend it."""


def good(topic: Topic, finding: str) -> Check:
    return Check(topic=topic, verdict="good", finding=finding)


def problem(topic: Topic, finding: str, **overrides: JsonValue) -> Check:
    return Check(topic=topic, verdict="problem", finding=finding, overrides=overrides)


def unknown(topic: Topic, finding: str) -> Check:
    return Check(topic=topic, verdict="unknown", finding=finding)


class CommissionBody(Body):
    connector: int | None = Field(None, ge=1, le=10_000)
    """The first that has a car unless given."""
    reset: bool = False
    """Also restart the charger, to see whether it keeps its limits. That may end every session on it."""


class ApplyBody(Body):
    only: list[Name] | None = Field(None, min_length=1, max_length=20)
    """The names of the overrides to apply. All that were offered unless given."""


class CommissionView(Body):
    id: int
    charger: str
    connector: int
    reset: bool
    status: Literal["running", "done"]
    doing: str | None
    """What is being tried just now."""
    started_at: datetime
    ends_by: datetime
    """When it is cut short, if it has not finished."""
    ended_at: datetime | None
    findings: list[str]
    """In plain words. They are final once it is done."""
    checks: list[Check]
    """The same findings, each with its topic, its verdict and the overrides that follow from it."""
    overrides: Offer
    """The changes that are offered. None of them is applied unasked."""
    applied_at: datetime | None
