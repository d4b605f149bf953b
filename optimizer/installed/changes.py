"""Finds what a strategy has changed in its problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def changed_part(used: Any, fresh: Any, path: str) -> str | None:
    """The first part in which two copies differ, such as `problem.cars[2].max_kw`. Cached properties count too."""
    if type(used) is not type(fresh):
        return path
    if isinstance(used, np.ndarray | float):
        return None if np.array_equal(used, fresh, equal_nan=True) else path
    if isinstance(used, tuple | list):
        used, fresh = dict(enumerate(used)), dict(enumerate(fresh))
    if isinstance(used, Mapping):
        if used.keys() != fresh.keys():
            return path
        parts = [(used[key], fresh[key], f"{path}[{key!r}]") for key in used]
    elif hasattr(used, "__dict__"):
        parts = [(part, getattr(fresh, name, None), f"{path}.{name}") for name, part in vars(used).items()]
    else:
        return None if used == fresh else path
    return next(filter(None, (changed_part(*each) for each in parts)), None)
