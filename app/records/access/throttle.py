"""Rate limits on guessing keys and passwords, which do not let a guesser lock out those who share its address."""

import hashlib
import ipaddress
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from math import ceil
from typing import Any

MOST_FAILURES = 10
WINDOW_SECONDS = 60.0

_MOST_REMEMBERED = 50_000


def network_of(address: str) -> str:
    """One IPv6 customer has a whole /64 to guess from."""
    with suppress(ValueError):
        parsed = ipaddress.IPv6Address(address)
        return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
    return address


class Throttle:
    """A subject that has tried so many different wrong secrets within the window may try no new one."""

    def __init__(self, most_failures: int = MOST_FAILURES, now: Callable[[], float] = time.monotonic) -> None:
        self._most, self._now = most_failures, now
        self._failures: OrderedDict[Hashable, deque[tuple[float, bytes]]] = OrderedDict()
        self._proven: OrderedDict[tuple[Hashable, bytes], None] = OrderedDict()

    def attempt(self, subject: Hashable, secret: bytes) -> int:
        """The seconds to wait, or 0 if the secret may be checked.

        It counts as wrong until it has `passed`, or many could be tried at once while the first is being checked.
        """
        digest, now = _digest(secret), self._now()
        if (subject, digest) in self._proven:
            return 0
        failures = self._failures.setdefault(subject, deque())
        self._failures.move_to_end(subject)
        _forget_oldest(self._failures)
        while failures and failures[0][0] <= now - WINDOW_SECONDS:
            failures.popleft()
        tried = [each for _, each in failures]
        if digest not in tried and len(set(tried)) >= self._most:
            return ceil(failures[0][0] + WINDOW_SECONDS - now)
        # Repeating one wrong secret is no guess, and must not push real guesses out.
        if tried.count(digest) <= self._most:
            failures.append((now, digest))
        return 0

    def passed(self, subject: Hashable, secret: bytes) -> None:
        digest = _digest(secret)
        self._proven[subject, digest] = None
        self._proven.move_to_end((subject, digest))
        _forget_oldest(self._proven)
        self.forgive(subject, secret)

    def forgive(self, subject: Hashable, secret: bytes) -> None:
        """It was right, and so no failure. Unlike one that has `passed`, it will have to wait like any other."""
        digest = _digest(secret)
        if others := [each for each in self._failures.pop(subject, ()) if each[1] != digest]:
            self._failures[subject] = deque(others)

    def failed(self, subject: Hashable, secret: bytes) -> int:
        """The seconds that it should be told to wait, which is 0 for its first few failures."""
        self._proven.pop((subject, _digest(secret)), None)
        failures = self._failures.get(subject, deque())
        return max(1, ceil(failures[0][0] + WINDOW_SECONDS - self._now())) if len(failures) > self._most else 0

    def failures(self, subject: Hashable) -> int:
        return len(self._failures.get(subject, ()))


def _digest(secret: bytes) -> bytes:
    return hashlib.blake2b(secret, digest_size=16).digest()


def _forget_oldest(remembered: OrderedDict[Any, Any]) -> None:
    if len(remembered) > _MOST_REMEMBERED:
        remembered.popitem(last=False)
