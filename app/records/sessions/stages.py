"""The state machine of a connector. It is pure: `live.intake` finds its signals, and carries out its moves.

The charger's own stop is no signal: it ends the session that it names, at any stage.
"""

from enum import Enum, StrEnum, auto

from app.store.models import Connector, Session

HAS_A_CAR = ("occupied", "charging", "paused_by_car", "paused_by_charger")


class Stage(StrEnum):
    UNPROVEN = "unproven"
    """Only a status has named this connector. It holds no capacity."""
    FREE = "free"
    PLUGGED = "plugged"
    """A car, and no session."""
    UNAUTHORISED = "unauthorised"
    """A session with no accepted tag. It holds no capacity."""
    RUNNING = "running"
    STOPPED = "stopped"
    """The charger has ended the session, and the car has not left."""
    PRESUMED_OVER = "presumed_over"
    """The session looked over, and the charger has not said so."""


class Signal(Enum):
    FREED = auto()
    """Its status is Available, on the plug that was in use."""
    PLUGGED_IN = auto()
    WAITS = auto()
    """A car has stayed plugged in, or is being metered."""
    ASKS = auto()
    """The charger is ready to deliver, and our limit holds it back."""
    DRAWS = auto()
    """The charger says that it is delivering, or its meter shows it."""
    NAMED = auto()
    """A new message is about the session that looked over."""
    ABANDONED = auto()
    """The connector says Available, and its meter stands still while power is on offer."""
    DISOWNED = auto()
    """The charger refuses a profile, and has shown no sign of the connector, or of the session since it booted."""
    STARTS = auto()


class Move(Enum):
    STAY = auto()
    PROVE = auto()
    DROP = auto()
    OPEN = auto()
    OPEN_IF_FREE = auto()
    """Where charging takes a tag, nothing is opened and an alert is raised."""
    SUPERSEDE = auto()
    AUTHORISE = auto()
    """Only for a session with no tag at all: the charger has let it charge by a rule of its own."""
    PRESUME_END = auto()
    REOPEN = auto()
    FORGET_END = auto()


_IN_SESSION = {
    Signal.FREED: Move.PRESUME_END,
    Signal.ABANDONED: Move.PRESUME_END,
    Signal.DISOWNED: Move.PRESUME_END,
    Signal.STARTS: Move.SUPERSEDE,
}
_NO_SESSION = {Signal.STARTS: Move.OPEN, Signal.NAMED: Move.REOPEN}

MOVES: dict[Stage, dict[Signal, Move]] = {
    Stage.UNPROVEN: {
        Signal.STARTS: Move.PROVE,
        Signal.ASKS: Move.PROVE,
        Signal.DRAWS: Move.PROVE,
        Signal.DISOWNED: Move.DROP,
    },
    Stage.FREE: _NO_SESSION | {Signal.DRAWS: Move.OPEN_IF_FREE},
    Stage.PLUGGED: _NO_SESSION | dict.fromkeys((Signal.WAITS, Signal.ASKS, Signal.DRAWS), Move.OPEN_IF_FREE),
    Stage.UNAUTHORISED: _IN_SESSION | {Signal.DRAWS: Move.AUTHORISE},
    Stage.RUNNING: _IN_SESSION,
    Stage.STOPPED: _NO_SESSION | {Signal.FREED: Move.FORGET_END, Signal.DRAWS: Move.OPEN_IF_FREE},
    Stage.PRESUMED_OVER: _NO_SESSION
    | {Signal.PLUGGED_IN: Move.FORGET_END, Signal.ASKS: Move.REOPEN, Signal.DRAWS: Move.REOPEN},
}


def stage(connector: Connector, session: Session | None) -> Stage:
    if session is not None:
        return Stage.UNAUTHORISED if session.refused else Stage.RUNNING
    if connector.unproven:
        return Stage.UNPROVEN
    if connector.last_end is not None:
        return Stage.STOPPED if connector.last_end == "stopped" else Stage.PRESUMED_OVER
    return Stage.PLUGGED if connector.status in HAS_A_CAR else Stage.FREE


def move(connector: Connector, session: Session | None, signal: Signal) -> Move:
    return MOVES[stage(connector, session)].get(signal, Move.STAY)


def is_said_to_be_free(connector: Connector, session: Session) -> bool:
    """Its status denies the session, and is not just left over from before the car came."""
    if connector.status != "available":
        return False
    return session.start_key is None or (connector.status_at or session.started_at) > session.started_at


def is_kept_from_charging(connector: Connector, session: Session | None) -> bool:
    """Its charger would deliver with no tag, and is held back because the site asks for one."""
    if session is not None:
        return session.awaits_token and session.refused and session.state == "paused_by_charger"
    return stage(connector, None) == Stage.PLUGGED and connector.status != "occupied"
