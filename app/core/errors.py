"""Errors that are meant for a user to read."""

from collections.abc import Iterable, Mapping
from typing import Any


class UserError(Exception):
    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {message}" if field else message)
        self.message = message
        self.field = field


class InvalidError(UserError):
    """The input is wrong in itself."""


class NotFoundError(UserError):
    pass


class ConflictError(UserError):
    """The input is sound, but the present state does not allow it."""


class ExistsError(UserError):
    """Only a new one was asked for, and the name is taken."""


class ForbiddenError(UserError):
    """The caller is known, and may not do this."""


class OfflineError(UserError):
    """The command was not sent."""


class UnsupportedError(UserError):
    """The charger, or its OCPP version, has no such thing."""


class NoAnswerError(UserError):
    """The command was sent, and may have taken effect."""


class ChargerError(UserError):
    """The charger answered with an error."""


class UnavailableError(UserError):
    """One of our own parts is away."""


class TooLargeError(UserError):
    pass


class StartupError(UserError):
    pass


def describe(errors: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Pydantic's errors as pairs of a field, such as `rates[2].from`, and a message."""
    described = []
    for error in errors:
        # Pydantic puts the names of a union's branches in the path; they mean nothing to a user.
        path = [part for part in error["loc"] if not (isinstance(part, str) and ("[" in part or "constrained" in part))]
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        message = "there is no such field" if error["type"] == "extra_forbidden" else error["msg"]
        described.append((field, message.removeprefix("Value error, ")))
    return described
