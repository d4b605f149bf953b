"""OCPP-J framing, and the limits on what a charger may send."""

import json
import re
import time
from dataclasses import dataclass, field
from math import inf
from typing import Any

from app.core.nesting import is_deeper_than
from app.core.slices import Slices

Payload = dict[str, Any]

MOST_FRAME_BYTES = 2**20
MOST_NESTING = 32
FRAMES_PER_SECOND = 200
FRAME_BURST = 2000
SHORT = 2048
"""A frame of up to so many characters is read in one go, and a longer one in slices."""

CALL, RESULT, ERROR = 2, 3, 4
# OCPP 2.1 adds an error in answer to a result, and a call that takes no answer.
_UNANSWERED = (5, 6)

_CALL_START = re.compile(r'\s*\[\s*2\s*,\s*"([^"\\]{1,128})"')
_LONGEST_ID = 128
_LONGEST_NUMBER = 300
_DECODER, _ENCODER = json.JSONDecoder(strict=False), json.JSONEncoder(separators=(",", ":"), allow_nan=False)


@dataclass(frozen=True)
class Call:
    id: str
    action: str
    payload: Payload
    size: int = field(default=0, compare=False)
    """Of the frame, in characters."""


@dataclass(frozen=True)
class Reply:
    id: str
    payload: Payload
    error_code: str | None = None
    description: str = ""
    text: str = field(default="", compare=False)
    """The frame as it came."""


class FrameError(Exception):
    """Answered with a CALLERROR of this code, if the frame's id could be made out."""

    def __init__(self, code: str, description: str, frame_id: str | None = None) -> None:
        super().__init__(description)
        self.code, self.description, self.frame_id = code, description, frame_id


def call_id(text: str) -> str | None:
    """Without parsing the frame."""
    match = _CALL_START.match(text)
    return match[1] if match else None


def parse(text: str) -> Call | Reply:
    def too_deep() -> FrameError:
        return FrameError("FormatViolation", f"nested deeper than {MOST_NESTING} levels", call_id(text))

    try:
        frame = (_DECODER if len(text) <= SHORT else _decoder_in_slices()).decode(text)
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        raise FrameError("FormatViolation", "not valid JSON", call_id(text)) from None
    if text.count("[") + text.count("{") > MOST_NESTING and is_deeper_than(frame, MOST_NESTING):
        raise too_deep()
    if not isinstance(frame, list) or len(frame) < 2 or not isinstance(frame[1], str | int):
        raise FrameError("FormatViolation", "not an OCPP-J frame")
    kind, frame_id, rest = frame[0], str(frame[1]), [*frame[2:], None, None]
    if len(frame_id) > _LONGEST_ID:
        raise FrameError(
            "FormatViolation",
            "the message id is too long",
            frame_id if kind == CALL and len(frame_id) <= SHORT else None,
        )
    if kind == RESULT:
        return Reply(frame_id, rest[0] if isinstance(rest[0], dict) else {}, text=text)
    if kind == ERROR:
        return Reply(frame_id, {}, _error_code(rest[0]), rest[1] if isinstance(rest[1], str) else "", text)
    if kind != CALL:
        raise FrameError(
            "MessageTypeNotSupported", "the message type is not 2, 3 or 4", None if kind in _UNANSWERED else frame_id
        )
    if not isinstance(rest[0], str) or not isinstance(rest[1], dict | None):
        raise FrameError("FormatViolation", "a call is [2, id, action, payload object]", frame_id)
    return Call(frame_id, rest[0], rest[1] or {}, len(text))


def _decoder_in_slices() -> json.JSONDecoder:
    slices = Slices()

    def whole_number(digits: str) -> float:
        # Python refuses one of thousands of digits, which would cost the rest of the message.
        return slices.after(int(digits) if len(digits) <= _LONGEST_NUMBER else inf)

    def fraction(digits: str) -> float:
        return slices.after(float(digits))

    return json.JSONDecoder(strict=False, object_hook=slices.after, parse_int=whole_number, parse_float=fraction)


def _error_code(value: object) -> str:
    return "None" if isinstance(value, dict | list) else str(value)[:_LONGEST_ID]


def encode(*frame: object) -> str:
    return _ENCODER.encode(frame)


class RateLimit:
    """A token bucket. A large frame costs more than a small one, as it takes longer to read."""

    _BYTES_PER_TOKEN = 4096

    def __init__(self) -> None:
        self._tokens, self._at = float(FRAME_BURST), time.monotonic()
        self.refused = 0
        """Since the bucket was last half full."""

    def allows(self, size: int) -> bool:
        now, cost = time.monotonic(), 1 + size // self._BYTES_PER_TOKEN
        self._tokens, self._at = min(FRAME_BURST, self._tokens + (now - self._at) * FRAMES_PER_SECOND), now
        if self._tokens < cost:
            self.refused += 1
            return False
        self._tokens -= cost
        if self._tokens > FRAME_BURST / 2:
            self.refused = 0
        return True
