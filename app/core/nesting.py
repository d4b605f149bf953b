"""How deeply parsed JSON is nested. Whatever walks it afterwards recurses, and must not run out of stack."""

from itertools import chain

from app.core.slices import sliced


def is_deeper_than(document: object, most: int) -> bool:
    """A list of plain values has a depth of 1."""
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(most):
        groups = (each.values() if isinstance(each, dict) else each for each in sliced(level))
        level = [child for child in sliced(chain.from_iterable(groups)) if isinstance(child, dict | list)]
        if not level:
            return False
    return True
