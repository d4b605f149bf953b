"""Reads OCPP fields as leniently as is safe, and writes times in the one form that every charger takes."""

import hashlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.core.slices import sliced
from app.gateway.frames import FrameError, Payload
from app.live.intake.charger_events import Stamp

_SCALARS = (str, int, float)
_FEW, _LONGEST_NUMBER = 20, 400


def text(value: object, longest: int = 200) -> str | None:
    """Numbers become text. What Postgres cannot store is dropped."""
    if isinstance(value, bool) or not isinstance(value, _SCALARS):
        return None
    return str(value)[:longest].replace("\0", "").encode(errors="replace").decode().strip() or None


def identifier(value: object, longest: int = 200) -> str | None:
    """As `text`, but two that differ only past the cut stay different."""
    if not isinstance(value, str) or len(value) <= longest:
        return text(value, longest)
    digest = hashlib.blake2b(value.encode(errors="surrogatepass"), digest_size=8).hexdigest()
    return f"{text(value, longest - len(digest) - 1) or ''}~{digest}"


def number(value: object) -> float | None:
    """Empty means unknown, never zero."""
    if isinstance(value, bool) or not isinstance(value, _SCALARS):
        return None
    try:
        result = math.inf if isinstance(value, str) and len(value) > _LONGEST_NUMBER else float(value)
    except (ValueError, OverflowError):
        return None
    return result if math.isfinite(result) and abs(result) < 1e15 else None


def positive(value: object) -> float | None:
    result = number(value)
    return result if result and result > 0 else None


def integer(value: object) -> int | None:
    result = number(value)
    return int(result) if result is not None and result.is_integer() and abs(result) < 2**31 else None


def required_index(request: Payload, name: str) -> int:
    index = integer(request.get(name))
    if index is None or index < 0:
        raise FrameError("ProtocolError", f"{name} is missing, or is not a whole number")
    return index


def mapping(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def mappings(value: object) -> list[Payload]:
    items: list[Any] = value if isinstance(value, list) else [value]
    if len(items) <= _FEW:
        return [item for item in items if isinstance(item, dict)]
    return _Long(item for item in sliced(items) if isinstance(item, dict))


class _Long(list[Payload]):
    """A charger chooses how long a list is, so a loop over a long one runs in slices."""

    def __iter__(self) -> Iterator[Payload]:
        return sliced(super().__iter__())


def details(**fields: object) -> dict[str, str]:
    return {name: cleaned for name, value in fields.items() if (cleaned := text(value))}


def stamp(value: object) -> Stamp:
    written = text(value) or ""
    try:
        return Stamp(written, datetime.fromisoformat(written.upper()))
    except ValueError:
        return Stamp(written)


def timestamp(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


@dataclass(frozen=True)
class Verbatim:
    """A vendor's own data, whose nulls are its business."""

    value: object


def payload(fields: dict[str, Any]) -> Payload:
    """Without the fields that are None, and with times written out."""

    def written(value: object) -> object:
        if isinstance(value, datetime):
            return timestamp(value.timestamp())
        return value.value if isinstance(value, Verbatim) else payload(value) if isinstance(value, dict) else value

    return {name: written(value) for name, value in fields.items() if value is not None}


def plain(value: Any) -> Any:
    """What a charger sent, as JSON that any other reader takes too: no NaN, and no half of a surrogate pair."""
    if isinstance(value, dict):
        return {plain(name): plain(item) for name, item in sliced(value.items())}
    if isinstance(value, list):
        return [plain(item) for item in sliced(value)]
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value
