"""Checks chargers' passwords without holding up the process when a whole fleet reconnects."""

import asyncio
import hmac
import secrets
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from app.records.chargers.passwords import is_quick_to_verify, verify_password


class PasswordCheck:
    def __init__(self) -> None:
        self._key, self._thread = secrets.token_bytes(32), ThreadPoolExecutor(1, "passwords")
        self._passed: dict[str, bytes] = {}
        """By charger, a keyed digest of its last good password together with the hash that it matched."""

    async def match(self, charger_id: str, password: bytes, hashes: Sequence[str]) -> str | None:
        def verify() -> str | None:
            return next((each for each in hashes if verify_password(password, each)), None)

        for stored in hashes:
            if hmac.compare_digest(self._digest(password, stored), self._passed.get(charger_id, b"")):
                return stored
        # A thread waits longer for the interpreter than a quick hash takes.
        is_quick = all(map(is_quick_to_verify, hashes))
        matched = verify() if is_quick else await asyncio.get_running_loop().run_in_executor(self._thread, verify)
        if matched:
            self._passed[charger_id] = self._digest(password, matched)
        return matched

    def _digest(self, password: bytes, stored: str) -> bytes:
        return hmac.digest(self._key, stored.encode() + b"\0" + password, "sha256")
