"""Removes passwords and other secrets from what is logged or stored for people to read."""

import json
import re
from typing import Any

REDACTED = "[redacted]"

_SECRET_WORDS = "passw|passphrase|secret|psk|(?:authori[sz]ation|auth|api|private|wifi|wlan)[_.]?key|pin_?code|simpin"
_SECRET_NAME = re.compile(f"{_SECRET_WORDS}|(?:^|[._])(?:pin|pwd|pass)$|^key$", re.IGNORECASE)
# Every text that holds a secret holds one of these. Looking for them is ten times as quick as a pattern.
_SUSPECT = ("pass", "secret", "psk", "pin", "pwd", "key", ":/", "\\", "localauthorizationlist")
_ASSIGNED = re.compile(rf"""((?:{_SECRET_WORDS})\w*\\?["']?\s*[:=]\s*)("[^"]*"|'[^']*'|[^\s,;&]+)""", re.IGNORECASE)
_URL = re.compile(r"(\w://)(?:[^\s\"]*@)?([^\s\"?]*)(\?[^\s\"]*)?")
_FRAME_HEAD = re.compile(r'\s*\[\s*\d\s*,(\s*"[^"]{0,128}"\s*,){1,2}')
_VALUES = ("value", "attributeValue", "actualValue")


def is_secret(name: object) -> bool:
    """For the name of a setting."""
    return isinstance(name, str) and _SECRET_NAME.search(name) is not None


def without_credentials(text: str) -> str:
    """A URL keeps its host and path. Its user, password and query go: a signed query is a password too."""

    def shorten(url: re.Match[str]) -> str:
        login = f"{REDACTED}@" if len(url[0]) > len(url[1]) + len(url[2]) + len(url[3] or "") else ""
        return f"{url[1]}{login}{url[2]}{f'?{REDACTED}' if url[3] else ''}"

    return _ASSIGNED.sub(rf"\1{REDACTED}", _URL.sub(shorten, text))


def redact(value: Any) -> Any:
    """Parsed JSON, from a charger or an operator."""
    if isinstance(value, str):
        return without_credentials(value)
    if isinstance(value, list):
        return [redact(item) for item in value]
    if not isinstance(value, dict):
        return value
    variable = value.get("variable")
    setting = variable.get("name") if isinstance(variable, dict) else value.get("key")
    hidden = {name for name in value if name != "key" and is_secret(name)}
    if is_secret(setting):
        hidden.update(_VALUES, ["variableAttribute"])
    if value.get("type") == "KeyCode":
        hidden.add("idToken")
    if isinstance(cards := value.get("localAuthorizationList"), list):
        value = value | {"localAuthorizationList": f"[{len(cards)} tokens]"}
    return {name: REDACTED if name in hidden and item is not None else redact(item) for name, item in value.items()}


def redact_json(text: str) -> str:
    """Text with nothing to hide comes back as it was written."""
    if text.isascii() and not any(map(text.lower().__contains__, _SUSPECT)):
        return text
    try:
        parsed = json.loads(text, strict=False)
        cleaned = redact(parsed)
    except (ValueError, RecursionError):
        # With no structure to go by, the value could be anywhere near.
        head = _FRAME_HEAD.match(text)
        return f"{head[0] if head else ''}{REDACTED}"
    return text if cleaned == parsed else json.dumps(cleaned, separators=(",", ":"), ensure_ascii=False)


def storable(text: str, longest: int) -> str:
    """Cut to a length, and without what Postgres refuses."""
    if len(text) > longest:
        text = f"{text[:longest]}… [{len(text) - longest} more characters]"
    return (text if text.isascii() else text.encode(errors="replace").decode()).replace("\0", "\ufffd")
