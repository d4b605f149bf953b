"""What the paper leaves out: whole amps, circuits and phases."""

from dataclasses import dataclass

import numpy as np

from optimizer.problem import Floats, Mask

_SLACK = 1e-6


@dataclass(frozen=True)
class Wired:
    kw_per_amp: Floats
    min_amps: Floats
    max_amps: Floats
    weights: Floats
    """Bounds by cars: how much of each bound one amp takes."""
    room: Floats
    own_amps: Floats
    """What each car can have without taking any room."""

    def left(self, amps: Floats) -> Floats:
        left: Floats = self.room - self.weights @ np.maximum(amps - self.own_amps, 0)
        return left

    def most_amps(self, amps: Floats) -> Floats:
        """What each car could have if the others stayed as they are."""
        fits = np.divide(
            self.left(amps)[:, None], self.weights, out=np.full(self.weights.shape, np.inf), where=self.weights > 0
        )
        most: Floats = np.floor(np.minimum(np.maximum(amps, self.own_amps) + fits.min(axis=0), self.max_amps) + _SLACK)
        return most


def in_whole_amps(wired: Wired, power_kw: Floats, locked: Mask, desire: Floats) -> Floats:
    """Near these powers and nearer their sum, within every bound. A lock gives way only to a bound."""
    exact = power_kw / wired.kw_per_amp
    amps = np.where(exact > 0, np.clip(np.round(exact), wired.min_amps, wired.max_amps), 0.0)
    while len(over := np.flatnonzero(wired.left(amps) < -_SLACK)):
        behind = (wired.weights[over[0]] > 0) & (amps > wired.own_amps)
        if not behind.any():
            break
        _lower(wired, amps, behind & ~locked if (behind & ~locked).any() else behind, desire)

    wanted_kw = float(power_kw.sum())
    while (
        can := ~locked & (amps > wired.min_amps) & (amps @ wired.kw_per_amp - wanted_kw > wired.kw_per_amp / 2)
    ).any():
        amps[np.argmax(np.where(can, amps - exact, -np.inf))] -= 1
    while True:
        more = np.where(amps > 0, 1, wired.min_amps)
        closer = (
            more * wired.kw_per_amp < 2 * (wanted_kw - amps @ wired.kw_per_amp) * np.where(amps > 0, 1, 0.5) - _SLACK
        )
        if not (can := ~locked & (desire > 0) & closer & (amps + more <= wired.most_amps(amps))).any():
            return amps
        car = np.argmax(np.where(can, exact - amps - more, -np.inf))
        amps[car] += more[car]


def _lower(wired: Wired, amps: Floats, among: Mask, desire: Floats) -> None:
    """An amp off whoever has most for their desire; if all are at their minimum, the least eager stops."""
    if (spare := among & (amps > wired.min_amps)).any():
        amps[np.argmax(np.where(spare, amps / np.maximum(desire, 1e-9), -np.inf))] -= 1
    else:
        amps[np.argmin(np.where(among, desire, np.inf))] = 0


def most_kw(wired: Wired, amps: Floats, free: Mask) -> float:
    """What the site can take by raising the free cars in turn, those on the fewest bounds first."""
    amps = np.where(free, 0.0, amps)
    for car in sorted(np.flatnonzero(free), key=lambda each: np.count_nonzero(wired.weights[:, each])):
        most = wired.most_amps(amps)[car]
        amps[car] = most if most >= wired.min_amps[car] else 0
    # What is too little to start one more car on is used by starting it and lowering another.
    idle = free & (amps == 0) & (wired.max_amps > 0)
    spare = (
        np.maximum(wired.most_amps(amps), 0) * wired.kw_per_amp * idle if (amps > 2 * wired.min_amps)[free].any() else 0
    )
    return float(amps @ wired.kw_per_amp + np.max(spare, initial=0))
