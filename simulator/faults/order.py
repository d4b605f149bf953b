"""Messages that come twice, late or never."""

from simulator.faults.kinds import Fault, Said, Story


def garble(said: Said, story: Story) -> list[Said]:
    is_its_reading = said.is_reading and 0 not in (said.payload.get("connectorId"), said.payload.get("evseId"))
    if (is_its_reading and story.strikes(Fault.LOST_READING)) or (said.is_stop and story.has(Fault.LOST_STOP)):
        return _overtaken(story) if said.is_stop else []
    if is_its_reading and story.strikes(Fault.LATE_READING):
        story.kept[Fault.LATE_READING] = said
        return []
    if said.is_start and said.is_event and story.has(Fault.LATE_START):
        story.kept[Fault.LATE_START] = said
        return []
    again = (
        [said] if story.has(Fault.REPEATS) and said.action != "BootNotification" and story.chance.random() < 0.3 else []
    )
    return [said, *again, *(_overtaken(story) if is_its_reading or said.is_stop else ())]


def _overtaken(story: Story) -> list[Said]:
    return [story.kept.pop(fault) for fault in (Fault.LATE_START, Fault.LATE_READING) if fault in story.kept]
