"""Removes passwords, PINs and other secrets from what is logged or stored for people to read.

The text comes from outside, so every pattern here must take time in proportion to its length.
"""

import json
import re
from collections.abc import Collection
from math import inf
from typing import Any

from app.core.slices import Slices

REDACTED = "[redacted]"

_SECRET_WORDS = "passw|passphrase|secret|psk|(?:authori[sz]ation|auth|api|private|wifi|wlan)[_.]?key|pin_?code|simpin"
_SECRET_NAME = re.compile(f"{_SECRET_WORDS}|(?:^|[._])(?:pin|pwd|pass)$|^key$", re.IGNORECASE)
# Every text that holds a secret holds one of these. Looking for them is ten times as quick as a pattern.
_SUSPECT = (
    "pass",
    "secret",
    "psk",
    "pin",
    "pwd",
    "key",
    ":/",
    "\\",
    "\0",
    "localauthorizationlist",
    "idtoken",
    "idtag",
)
# A name matches whether or not a value follows. Otherwise it would be read again from each secret word within it.
_ASSIGNED = re.compile(
    rf"""(?=[aspw])((?:{_SECRET_WORDS})\w*(?:\.key\w*)*)(?:(\\?["']?\s*[:=]\s*)(?:"[^"]*"|'[^']*'|[^\s,;&]+))?""",
    re.IGNORECASE,
)
_URL = re.compile(r"(\w://)(?:[^\s\"]*@)?([^\s\"?]*)(\?[^\s\"]*)?")
_FRAME_HEAD = re.compile(r'\s*\[\s*\d\s*,(\s*"[^"]{0,128}"\s*,){1,2}')
_VALUES = ("value", "attributeValue", "actualValue")
_LONGEST_NAME = 1000

_PIN = "keycode"
_OTHER_KINDS = {"central", "directpayment", "emaid", "evccid", "iso14443", "iso15693", "local", "macaddress", "vin"}
_OTHER_KINDS |= {"noauthorization"}
_TAG = re.compile(r'("(?:idTag|parentIdTag|idToken)"\s*:\s*)("(?:[^"\\]|\\.){1,400}"|\d{1,64})', re.IGNORECASE)
_FREE_TEXT = ("additionalInfo", "customData", "reasonCode", "techInfo")
_ERRORS = (4, 5)


def is_secret(name: object) -> bool:
    """For the name of a setting. One that is too long to be a name is taken for a secret's."""
    return isinstance(name, str) and (len(name) > _LONGEST_NAME or _SECRET_NAME.search(name) is not None)


def without_credentials(text: str) -> str:
    """A URL keeps its host and path. Its user, password and query go: a signed query is a password too."""
    slices = Slices()

    def shorten(url: re.Match[str]) -> str:
        login = f"{REDACTED}@" if len(url[0]) > len(url[1]) + len(url[2]) + len(url[3] or "") else ""
        return slices.after(f"{url[1]}{login}{url[2]}{f'?{REDACTED}' if url[3] else ''}")

    def blank(name: re.Match[str]) -> str:
        return slices.after(f"{name[1]}{name[2]}{REDACTED}" if name[2] else name[0])

    if _may_quote_a_pin(text):
        return REDACTED
    return _ASSIGNED.sub(blank, _URL.sub(shorten, text) if "://" in text else text)


def _may_quote_a_pin(text: str) -> bool:
    """As an error does, or JSON within a string. A list of kinds of token does not."""
    if _PIN not in (lowered := text.lower()):
        return False
    return len(text) > _LONGEST_NAME or not {each.strip() for each in lowered.split(",")} <= {_PIN, *_OTHER_KINDS}


class _Redactor:
    """One walk over parsed JSON. It leaves out what would come after `longest` characters."""

    def __init__(self, longest: float = inf, hidden: Collection[str] = ()) -> None:
        self._room, self._hidden, self._slices = longest, hidden, Slices()
        self.has_changed = self.has_a_pin = False

    def clean(self, value: Any) -> Any:
        self._slices.pause_if_due()
        self._room -= 2
        if isinstance(value, str):
            return self._text(value)
        if isinstance(value, dict):
            return self._object(value)
        if not isinstance(value, list):
            return value
        items = []
        for item in value:
            if self._is_full():
                break
            items.append(self.clean(item))
        return items

    def hide(self, instead: str = REDACTED) -> str:
        self.has_changed, self._room = True, self._room - len(instead)
        return instead

    def _is_full(self) -> bool:
        self.has_changed |= self._room < 0
        return self._room < 0

    def _text(self, text: str) -> str:
        kept = text
        if len(text) > self._room + _LONGEST_NAME:
            # A URL's password is known by what comes after it, so a URL that is cut through goes whole.
            words, space, last = text[: int(max(self._room, 0)) + _LONGEST_NAME].rpartition(" ")
            kept = REDACTED if _may_quote_a_pin(text) else f"{words}{space}{last.partition('://')[0]}…"
        kept = without_credentials(kept)
        self.has_changed |= kept != text
        self._room -= len(text)
        return kept

    def _object(self, value: dict[str, Any]) -> dict[str, Any]:
        variable = value.get("variable")
        setting = variable.get("name") if isinstance(variable, dict) else value.get("key")
        hidden = {*self._hidden, *((*_VALUES, "variableAttribute") if is_secret(setting) else ())}
        kinds = {name: _kind(item) for name, item in self._slices.over(value.items()) if name[-4:].lower() == "type"}
        is_a_pin = _PIN in kinds.values()
        # A token that does not say what kind it is may be a PIN too.
        is_unsaid = _OTHER_KINDS.isdisjoint(kinds.values())
        cleaned = {}
        for name, item in value.items():
            if self._is_full():
                break
            shown = self.clean(name)
            if item is None or name in kinds:
                cleaned[shown] = self.hide() if is_secret(name) and item is not None else self.clean(item)
            elif is_a_pin or (is_unsaid and name.lower().endswith("idtoken") and not isinstance(item, dict)):
                cleaned[shown], self.has_a_pin = self.hide(), True
            elif name == "localAuthorizationList" and isinstance(item, list):
                cleaned[shown], self.has_a_pin = self.hide(f"[{len(item)} tokens]"), True
            elif name in hidden or (name != "key" and is_secret(name)):
                cleaned[shown] = self.hide()
            else:
                cleaned[shown] = self.clean(item)
        return cleaned


def _kind(value: object) -> str:
    return value[:64].strip().lower() if isinstance(value, str) else ""


def redact(value: Any) -> Any:
    """Parsed JSON, from a charger or an operator."""
    return _Redactor().clean(value)


def redact_json(text: str, longest: float = inf) -> str:
    """Text with nothing to hide comes back as it was written. Past `longest` characters, the rest may be left out."""
    return _redact_json(text, longest, is_about_a_pin=False)[0]


def without_fields(text: str, names: Collection[str]) -> str:
    """For JSON whose fields of these names are secret. Anything but an object may be such a value by itself."""
    try:
        parsed = json.loads(text, strict=False)
        if isinstance(parsed, dict):
            return json.dumps(_Redactor(hidden=names).clean(parsed), separators=(",", ":"), ensure_ascii=False)
    except (ValueError, RecursionError):
        pass
    return REDACTED


def redact_exchange(call: str | None, reply: str | None, longest: float = inf) -> tuple[str | None, str | None]:
    """An OCPP call and its reply. A reply can quote the call's PIN in words of its own, so then those go."""
    call, has_a_pin = _redact_json(call, longest, is_about_a_pin=False) if call else (call, False)
    # With no call to go by, any error could be about one.
    return call, reply and _redact_json(reply, longest, is_about_a_pin=has_a_pin or not call)[0]


def tags_in(text: str) -> set[str]:
    """The tags in a frame, in lower case. OCPP 1.6 does not say which of them are PINs."""
    return {_tag(match) for match in _TAG.finditer(text)} if "idt" in text.lower() else set()


def without_tags(call: str | None, reply: str | None, tags: Collection[str]) -> tuple[str | None, str | None]:
    """For an exchange in which `tags_in` has found some that are PINs."""

    def blank(match: re.Match[str]) -> str:
        return f'{match[1]}"{REDACTED}"' if _tag(match) in tags else match[0]

    return call and _TAG.sub(blank, call), reply and _redact_json(_TAG.sub(blank, reply), inf, is_about_a_pin=True)[0]


def _tag(match: re.Match[str]) -> str:
    try:
        tag = str(json.loads(match[2], strict=False))
    except ValueError:
        tag = match[2]
    return tag.replace("\0", "").encode(errors="replace").decode().strip().lower()


def _redact_json(text: str, longest: float, *, is_about_a_pin: bool) -> tuple[str, bool]:
    """Also gives whether it may hold a PIN."""
    slices = Slices()
    if not is_about_a_pin and text.isascii() and not any(map(text.lower().__contains__, slices.over(_SUSPECT))):
        return text, False

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(value := dict(pairs)) < len(pairs):
            raise ValueError("a name that comes twice hides its first value")
        return slices.after(value)

    def whole_number(digits: str) -> int:
        return slices.after(int(digits))

    # The PIN itself may lie past the cut, where the walk does not come.
    is_suspect = is_about_a_pin or (len(text) > longest and _PIN in text.lower())
    redactor = _Redactor(longest, _FREE_TEXT if is_suspect else ())
    try:
        parsed = json.loads(text, strict=False, object_pairs_hook=without_repeats, parse_int=whole_number)
        if is_about_a_pin and isinstance(parsed, list) and parsed[3:] not in ([], ["", {}]) and parsed[0] in _ERRORS:
            parsed = [*parsed[:3], redactor.hide(), {}]
        cleaned = redactor.clean(parsed)
        if redactor.has_a_pin and not is_suspect:
            cleaned = _Redactor(hidden=_FREE_TEXT).clean(cleaned)
        if redactor.has_changed:
            text = json.dumps(cleaned, separators=(",", ":"), ensure_ascii=False)
    except (ValueError, RecursionError):
        # With no structure to go by, the value could be anywhere near.
        head = _FRAME_HEAD.match(text)
        return f"{head[0] if head else ''}{REDACTED}", True
    return text, redactor.has_a_pin or is_suspect


def storable(text: str, longest: int) -> str:
    """Cut to a length, and without what Postgres refuses."""
    if len(text) > longest:
        text = f"{text[:longest]}… [{len(text) - longest} more characters]"
    return (text if text.isascii() else text.encode(errors="replace").decode()).replace("\0", "\ufffd")
