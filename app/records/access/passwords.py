"""People's passwords, kept as salted scrypt hashes. Each takes a good part of a second, so they have a thread."""

import asyncio
import hashlib
import hmac
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated

from pydantic import AfterValidator, Field

from app.core.errors import UnavailableError

SHORTEST, LONGEST = 12, 256

_FEWEST_DIFFERENT = 5
_MOST_WAITING = 32
# scrypt's n, r and p: two passes over 64 MiB. Each hash records its own, so these can be raised.
_COST = (2**16, 8, 2)
_THREAD = ThreadPoolExecutor(1, "people's passwords")
_waiting: set[asyncio.Future[bytes]] = set()


def _is_varied(password: str) -> str:
    if len(set(password)) < _FEWEST_DIFFERENT:
        raise ValueError("is too easy to guess; a few unrelated words make a good one")
    return password


NewPassword = Annotated[str, Field(min_length=SHORTEST, max_length=LONGEST), AfterValidator(_is_varied)]


async def hash_of(password: str) -> str:
    salt = secrets.token_bytes(16)
    return _written(salt, await _in_turn(password, salt, *_COST))


async def matches(password: str, stored: str | None) -> bool:
    """With no hash it takes as long, so that the time does not tell which names exist."""
    _, n, r, p, salt, digest = (stored or _written(b"nobody", b"")).split("$")
    return hmac.compare_digest((await _in_turn(password, bytes.fromhex(salt), int(n), int(r), int(p))).hex(), digest)


def _written(salt: bytes, digest: bytes) -> str:
    return "$".join(("scrypt", *map(str, _COST), salt.hex(), digest.hex()))


async def _in_turn(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    if len(_waiting) >= _MOST_WAITING:
        raise UnavailableError("too many passwords are being checked; try again in a moment")
    # Two keyboards can write one accented letter in two ways.
    secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
    work = partial(hashlib.scrypt, secret, salt=salt, n=n, r=r, p=p, maxmem=256 * n * r, dklen=32)
    _waiting.add(turn := asyncio.get_running_loop().run_in_executor(_THREAD, work))
    turn.add_done_callback(_waiting.discard)
    return await turn
