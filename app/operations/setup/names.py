"""Keeps what is meant to be new from taking the place of another of the same name.

The check takes the lock that the change itself takes, so of two that come at once, one is refused.
"""

from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from app.core.errors import ExistsError
from app.store.db import Db, lock_site
from app.store.models import Circuit, Curtailment, Generator, Load, Site

P = ParamSpec("P")
T = TypeVar("T")
Change = Callable[Concatenate[Db, P], T]


def only_if_new(
    is_asked: bool, kind: type[Site | Circuit | Curtailment | Generator | Load], key: tuple[str, ...], put: Change[P, T]
) -> Change[P, T]:
    """`key` is the site's name, and then the part's."""

    def checked(db: Db, /, *args: P.args, **kwargs: P.kwargs) -> T:
        lock_site(db, key[0])
        if db.get(kind, key) is not None:
            raise taken(kind.__name__.lower(), key[-1])
        return put(db, *args, **kwargs)

    return checked if is_asked else put


def taken(noun: str, name: str) -> ExistsError:
    return ExistsError(f"there is a {noun} called {name!r} already; choose another name, or edit that one")
