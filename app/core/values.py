"""Field types shared by everything an operator can send."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, PlainSerializer

ClockState = Literal["right", "off", "lost"]
"""How a charger's clock stands. One that is `off` is no more than a day slow."""


_LONGEST_NAME = 64


class Body(BaseModel):
    """A misspelt field is refused, since ignoring it could leave a limit unset."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        from_attributes=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


def check_zone(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        raise ValueError("is too long for a time zone; use an IANA name such as Europe/Amsterdam")
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use an IANA name such as Europe/Amsterdam") from None
    return name


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("must be printable text, with no space at either end")
    return text


def is_name(text: str) -> bool:
    return 0 < len(text) <= _LONGEST_NAME and text.isprintable() and text == text.strip()


def check_mail_address(text: str) -> str:
    """One plain address, with nothing that a mail header or a list of addresses would read as more."""
    if not re.fullmatch(r"[\w+'-]+(\.[\w+'-]+)*@([a-z0-9-]+\.)+[a-z0-9-]{2,}", text, re.ASCII | re.IGNORECASE):
        raise ValueError("is not a mail address, such as name@example.com")
    return text


def _in_range(time: datetime) -> datetime:
    if not 2000 <= time.year < 2200:
        raise ValueError("must be in the years 2000 to 2199")
    return time.astimezone(UTC)


Name = Annotated[str, Field(min_length=1, max_length=_LONGEST_NAME), AfterValidator(_printable)]
Text = Annotated[str, Field(max_length=300), AfterValidator(lambda text: "".join(filter(str.isprintable, text)))]
Url = Annotated[str, Field(max_length=512, pattern=r"^[A-Za-z][A-Za-z0-9+.-]*://[!-~]+$")]
MailAddress = Annotated[str, Field(max_length=254), AfterValidator(check_mail_address)]
Zone = Annotated[str, AfterValidator(check_zone)]
Moment = Annotated[AwareDatetime, AfterValidator(_in_range)]
Amount = Annotated[Decimal, PlainSerializer(float, return_type=float, when_used="json")]
"""Exact inside, and a plain number in JSON."""
Access = Literal["tokens", "free"]
Kilowatts = Annotated[float, Field(ge=0, le=1e6)]
Amps = Annotated[float, Field(ge=0, le=1e5)]
Percent = Annotated[float, Field(ge=0, le=100)]
Quantile = Annotated[float, Field(ge=0.5, le=1)]
EnergyTarget = Annotated[float, Field(ge=80, le=100)]
Priority = Annotated[int, Field(ge=0, le=9)]
