"""Charger passwords, kept as salted scrypt hashes."""

import hashlib
import hmac
import secrets

# Light enough for a whole fleet to reconnect at once. OCPP asks for random keys of 16 bytes or more, and those need
# no stretching.
_COST = 2**11


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    return f"scrypt${_COST}${salt.hex()}${_scrypt(password.encode(), salt, _COST).hex()}"


def verify_password(presented: bytes, stored: str) -> bool:
    """A 1.6 key is configured as hex, and chargers differ on whether they send that text or the bytes it spells."""
    _, cost, salt, digest = stored.split("$")
    forms = dict.fromkeys((presented, presented.hex().encode(), presented.hex().upper().encode()))
    return any(hmac.compare_digest(_scrypt(form, bytes.fromhex(salt), int(cost)).hex(), digest) for form in forms)


def _scrypt(password: bytes, salt: bytes, cost: int) -> bytes:
    return hashlib.scrypt(password, salt=salt, n=cost, r=8, p=1, dklen=32)
