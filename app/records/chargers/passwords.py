"""Charger passwords, kept as salted scrypt hashes."""

import hashlib
import hmac
import secrets

from app.store.models import Charger

# OCPP asks for random keys of 16 bytes or more. Those need no stretching, and a fleet of them can reconnect at once.
_LONG_BYTES, _COST_IF_LONG, _COST_IF_SHORT = 16, 2**8, 2**11
_MOST_OFFERED = 5


def hash_password(password: str, present: str | None = None) -> str:
    """The `present` hash is given back if it is of this password, so that saying the same again changes nothing."""
    return hash_secret(password.encode(errors="replace"), present)


def hash_secret(secret: bytes, present: str | None = None) -> str:
    """The same, for a password as a charger sends it, which need not be text."""
    if present and verify_password(secret, present):
        return present
    salt = secrets.token_bytes(16)
    cost = _COST_IF_LONG if len(secret) >= _LONG_BYTES else _COST_IF_SHORT
    return f"scrypt${cost}${salt.hex()}${_scrypt(secret, salt, cost).hex()}"


def verify_password(presented: bytes, stored: str) -> bool:
    """A 1.6 key is configured as hex, and chargers differ on whether they send that text or the bytes it spells."""
    _, cost, salt, digest = stored.split("$")
    forms = dict.fromkeys((presented, presented.hex().encode(), presented.hex().upper().encode()))
    return any(hmac.compare_digest(_scrypt(form, bytes.fromhex(salt), int(cost)).hex(), digest) for form in forms)


def is_quick_to_verify(stored: str) -> bool:
    return int(stored.split("$")[1]) <= _COST_IF_LONG


def offer(charger: Charger, new_hash: str) -> None:
    """From before it is sent, since the charger may take it and reconnect without our hearing its answer."""
    charger.next_password_hashes = [*charger.next_password_hashes, new_hash][-_MOST_OFFERED:]


def withdraw(charger: Charger, new_hash: str) -> None:
    charger.next_password_hashes = [each for each in charger.next_password_hashes if each != new_hash]


def confirm(charger: Charger, new_hash: str) -> None:
    """Those offered since may still take effect."""
    if new_hash in (offered := charger.next_password_hashes):
        charger.password_hash, charger.next_password_hashes = new_hash, offered[offered.index(new_hash) + 1 :]


def _scrypt(password: bytes, salt: bytes, cost: int) -> bytes:
    return hashlib.scrypt(password, salt=salt, n=cost, r=8, p=1, dklen=32)
