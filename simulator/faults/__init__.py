"""Faults of real firmware, as changes to what a sound charger would send. They work in every OCPP version."""

import random
from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field

from simulator.faults import clocks, meters, order, sessions, settings
from simulator.faults.kinds import Fault, Said, Story
from simulator.messages import Message
from simulator.profiles import Payload

__all__ = ["Fault", "Firmware"]

_STAGES = (meters.garble, sessions.garble, clocks.garble, order.garble)


@dataclass
class Firmware:
    """Stands between a charger with one car at a time and its socket. `faults` may be changed between sessions."""

    faults: Collection[Fault] = ()
    strikes_at: dict[Fault, int] = field(default_factory=dict)
    """At which of a session's readings each fault strikes. The second unless given."""
    seed: int = 0

    def __post_init__(self) -> None:
        self._story = Story(random.Random(self.seed))

    def garble(self, message: Message) -> list[Message]:
        """What it sends in place of this message: perhaps nothing, perhaps several."""
        story, said = self._story, [Said(message[0], deepcopy(message[1]))]
        story.turn_to(said[0], self.faults, self.strikes_at)
        for stage in _STAGES:
            said = [new for each in said for new in stage(each, story)]
        return [(each.action, each.payload) for each in said]

    def answer(self, action: str, request: Payload, sound_reply: Payload | None) -> Payload | None:
        """Its reply to a question about its settings, or a change to them."""
        return settings.answer(action, request, sound_reply, self.faults, self._story)
