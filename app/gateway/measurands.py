"""Which lists of measurands to ask a charger for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.gateway.meter import CURRENT, ENERGY, EXPORT_POWER, EXPORTED, POWER, SOC

_BOTH_WAYS = (ENERGY, POWER, CURRENT, EXPORTED, EXPORT_POWER)

Wishes = Sequence[Sequence[str]]
"""Sets of measurands that would do, the best first."""

DURING_A_SESSION: Wishes = ((ENERGY, POWER, CURRENT), (ENERGY, CURRENT), (ENERGY, POWER), (ENERGY,))
WITH_DISCHARGE: Wishes = ((*_BOTH_WAYS, SOC), _BOTH_WAYS, *DURING_A_SESSION)
AT_THE_ENDS: Wishes = ((ENERGY,),)


def listed(setting: str) -> list[str]:
    return re.findall(r"[\w.]+", setting)


def lists(present: Sequence[str], wishes: Wishes, most: int | None, most_characters: int | None) -> Iterator[str]:
    """The values to try, in order. There are no more once the present one is as good.

    What is set already may be someone else's, so it is dropped only to make room: where the charger names a limit, or
    has refused every longer list.
    """
    room = _Room(most, most_characters)
    better = []
    for wanted in filter(room.fits, wishes):
        if set(wanted) <= set(present):
            break
        better.append(wanted)
    # The register alone is the last resort, as it shows an overdraw only slowly.
    several = [wanted for wanted in better if len(wanted) > 1]
    alone = [wanted for wanted in better if len(wanted) == 1]
    in_order: list[Sequence[str]] = []
    for group in (several, alone):
        in_order += [_with_present(wanted, present, room) for wanted in group]
        in_order += group
    yield from dict.fromkeys(",".join(each) for each in in_order)


@dataclass(frozen=True)
class _Room:
    """How long a list the charger says that it takes. None where it names no limit."""

    most: int | None
    most_characters: int | None

    def fits(self, measurands: Sequence[str]) -> bool:
        is_too_long = self.most_characters is not None and len(",".join(measurands)) > self.most_characters
        return not is_too_long and (self.most is None or len(measurands) <= self.most)


def _with_present(wanted: Sequence[str], present: Sequence[str], room: _Room) -> list[str]:
    """The wanted measurands, and as many of the present ones as fit beside them. The state of charge is kept first."""
    kept = list(wanted)
    for other in sorted((each for each in present if each not in wanted), key=lambda each: each != SOC):
        if room.fits([*kept, other]):
            kept.append(other)
    return [*(each for each in present if each in kept), *(each for each in wanted if each not in present)]
