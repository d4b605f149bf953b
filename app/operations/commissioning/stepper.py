"""One step of a commissioning test: judges the trial in hand, and begins the next or ends the test."""

from datetime import datetime
from functools import cached_property

from sqlalchemy import select

from app.core.clock import Clock
from app.core.values import is_name
from app.live.control import books
from app.live.control.accounts import load_state
from app.live.control.grants import Purpose
from app.live.control.trials import Hold
from app.operations.commissioning import conclusions, course, endings, evidence, history, instruments
from app.operations.commissioning.draws import Sample, answers_falsely_until, draws
from app.operations.commissioning.errands import Errand, ask_for_a_reading
from app.operations.commissioning.holds import hold_for
from app.operations.commissioning.room import Room
from app.operations.commissioning.state import Attempt, State
from app.operations.commissioning.trial import Result, Seen, Trial, judge
from app.records.chargers import capabilities, commands
from app.records.chargers.electrics import electrics
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Commissioning, Revision, Session

_CANCELLED = "it was cancelled"

_OFFLINE_SECONDS, _MOST_RECONNECTIONS = 120, 4
_LAST_ANSWER_SECONDS = 4
_RESTART_SESSION_AFTER_SECONDS = 10
# Every version has it, by one name or another, and nothing depends on its being written.
_SETTING = "MeterValueSampleInterval"
_NEED_READINGS = ("watch", "limit", "step", "reset")


class Stepper:
    def __init__(self, db: Db, run: Commissioning, charger: Charger, clock: Clock) -> None:
        self._db, self._run, self._charger, self._clock = db, run, charger, clock
        self._moment: datetime = clock.now()
        self._now = self._moment.timestamp()
        self._state = State.model_validate(run.state)
        self._subject = self._state.subject
        self._progress = course.progress(self._subject, self._state.results)
        running = select(Session).filter_by(charger_id=charger.id, connector_id=run.connector_id, ended_at=None)
        self._session = db.scalar(running)

    def step(self) -> Errand | None:
        if why := self._why_to_stop():
            self._finish(why)
            return None
        command = self._go_on() if self._charger.online or self._may_be_away else None
        if self._run.ended_at is None:
            self._run.state = self._state.model_dump(mode="json")
        attempt = self._state.attempt
        return Errand(self._run.id, attempt.number, self._charger.id, command) if command and attempt else None

    def cancel(self) -> None:
        """A reset cannot be called back, and the charger has to count at its rating until it has been through it."""
        self._state.is_cancelled = True
        if self._kind == "reset":
            self._run.state = self._state.model_dump(mode="json")
        else:
            self._finish(_CANCELLED)

    @property
    def _kind(self) -> str | None:
        return self._progress.next.kind if self._progress.next and self._state.attempt else None

    @property
    def _may_be_away(self) -> bool:
        return self._kind in ("reset", "setting")

    def _why_to_stop(self) -> str | None:
        state, charger, connector = self._state, self._charger, self._charger.connector(self._run.connector_id)
        state.offline_since = None if charger.online else state.offline_since or self._now
        if self._moment >= self._run.ends_by:
            return "it ran out of time"
        if (
            connector is None
            or charger.site_id != state.site_id
            or capabilities.overrides(charger) != self._subject.overrides
            or electrics(charger.site, connector).rating_amps != self._subject.rating_amps
        ):
            return "the charger's registration was changed"
        if self._kind == "reset":
            return None
        if state.is_cancelled:
            return _CANCELLED
        if self._now - (state.offline_since or self._now) > _OFFLINE_SECONDS:
            return "the charger went offline"
        if state.reconnections > _MOST_RECONNECTIONS:
            return "the charger kept losing its connection"
        if self._has_lost_the_session and not self._may_be_away and not self._was_ended_by_a_pause:
            is_all_done = self._progress.next is not None and self._progress.next.kind == "rest"
            return None if is_all_done else "the session ended"
        lack = self._lost_room()
        return f"the site no longer has room for a trial: {lack}" if lack else None

    @property
    def _has_lost_the_session(self) -> bool:
        return self._session is None or self._session.id != self._state.session_ids[-1]

    @property
    def _was_ended_by_a_pause(self) -> bool:
        trial, attempt = self._progress.next, self._state.attempt
        if not (trial and attempt and trial.kind == "limit" and (trial.amps == 0 or attempt.follows_a_pause)):
            return False
        ended, connector = self._db.get(Session, self._state.session_ids[-1]), self._charger.connector(self._id)
        is_its_doing = ended is not None and history.ended_by_charger(ended.end_reason)
        return is_its_doing and connector is not None and connector.status not in ("faulted", "available")

    @property
    def _id(self) -> int:
        return self._run.connector_id

    @property
    def _hold(self) -> Hold:
        return Hold.model_validate(self._run.hold or {})

    @cached_property
    def _revision(self) -> Revision:
        return self._db.get_one(Revision, self._state.site_id)

    def _lost_room(self) -> str | None:
        """Whatever takes room away also raises the site's revision."""
        if not self._hold.reserved or self._revision.revision == self._state.room_revision:
            return None
        self._state.room_revision = self._revision.revision
        return self._room(self._hold.reserved).lack()

    def _room(self, connector_ids: list[int]) -> Room:
        return Room(load_state(self._db, self._charger.site, self._clock).ledger, self._charger.id, connector_ids)

    def _go_on(self) -> commands.Command | None:
        state = self._state
        if self._hold.wording:
            conclusions.forget_forms(state.before, self._charger)
        while trial := self._progress.next:
            if (result := self._result(trial)) is None:
                return self._command(trial)
            self._leave(trial, result)
            if why := self._progress.next and self._why_to_stop():
                self._finish(why)
                return None
        self._finish(None)
        return None

    def _result(self, trial: Trial) -> Result | None:
        attempt = self._state.attempt
        if trial.kind in ("make_way", "reserve"):
            return self._wait_for_room(trial)
        if attempt is not None and self._has_lost_the_session and not self._may_be_away:
            return Result(verdict="ended")
        has_reconnected = attempt is not None and attempt.connection_id != self._charger.connection_id
        if attempt is None or (has_reconnected and not self._may_be_away):
            # After a break, what the charger holds and what it has to tell are no longer this trial's alone.
            self._state.reconnections += has_reconnected
            self._begin(trial)
            return None
        return judge(trial, self._seen(trial, attempt), self._subject)

    def _wait_for_room(self, trial: Trial) -> Result | None:
        room = self._room([each.id for each in self._charger.connectors] if trial.whole_charger else [self._id])
        if lack := room.lack():
            return Result(verdict="no_room", said=lack)
        attempt = self._state.attempt or self._begin(trial)
        if room.is_free():
            return Result(verdict="passed")
        if self._now - attempt.began_at < self._subject.settle_seconds + 3 * self._subject.patience_seconds:
            return None
        # Others' defaults give way only to a connector that counts at its rating, which is the next thing tried.
        is_last_try = trial.kind == "reserve"
        return Result(verdict="no_room" if is_last_try else "passed", said="the other chargers did not make way")

    def _begin(self, trial: Trial) -> Attempt:
        db, state, charger, before = self._db, self._state, self._charger, self._hold
        hold = hold_for(trial, before, self._subject, self._id, [each.id for each in charger.connectors], self._now)
        state.attempt = Attempt(
            number=len(state.results) + state.reconnections,
            began_at=self._now,
            connection_id=charger.connection_id,
            after_profile_id=evidence.last_profile_id(db, state.session_ids[-1]),
            follows_a_pause=trial.kind == "limit" and before.amps is not None and before.amps.values == (0,),
        )
        if trial.amps is not None and trial.kind != "reset":
            state.is_unsettled = True
            # So that it is sent at once: even if the charger holds the same, or has just refused the like.
            is_alike = hold is not None and hold.wording is not None and hold.wording == before.wording
            own = Purpose.DEFAULT if trial.shape and trial.shape.default_profile_only else Purpose.SESSION
            books.doubt(db, charger, self._id, own if is_alike and self._session and self._session.reference else None)
        if trial.kind == "rest" and self._session and len(state.session_ids) == 1:
            conclusions.forget_the_car(state.before, self._session)
        self._run.hold = hold.model_dump(mode="json") if hold else None
        self._run.report = endings.report(self._progress.checks, trial.doing)
        on_commit.redispatch(db, state.site_id)
        if trial.kind in ("make_way", "reserve", "watch", "rest"):
            on_commit.replan(db, state.site_id, "commissioning")
        return state.attempt

    @cached_property
    def _samples(self) -> list[Sample]:
        samples = evidence.samples(self._db, self._charger, self._state.session_ids)
        if (until := answers_falsely_until(samples)) is None:
            return samples
        self._state.asking.messages = []
        # A request that was already under way may still bring one more.
        return [each for each in samples if each.received_at > until + _LAST_ANSWER_SECONDS]

    def _seen(self, trial: Trial, attempt: Attempt) -> Seen:
        state, session, booted_at = self._state, self._session, self._charger.booted_at
        if trial.kind == "reset" and session and self._has_lost_the_session:
            state.session_ids.append(session.id)
        if trial.kind not in ("setting", "reset", "watch"):
            answered = evidence.answer(self._db, state.session_ids[-1], attempt.after_profile_id)
            attempt.answer, attempt.answered_at = answered or (None, 0)
        if trial.kind == "step" and attempt.answer == "accepted" and not self._hold.silent:
            # The dispatcher would mend a missed step by sending the limit again, and so hide it.
            self._run.hold = self._hold.model_copy(update={"silent": [self._id]}).model_dump(mode="json")
        since = self._read_since(trial, attempt)
        return Seen(
            began_at=attempt.began_at,
            now=self._now,
            answer=attempt.answer,
            answered_at=attempt.answered_at,
            said=attempt.said,
            draws=() if since is None else draws(self._samples, self._subject, since),
            booted_at=booted_at.timestamp() if booted_at and booted_at.timestamp() > attempt.began_at else None,
            is_online=self._charger.online,
            is_planned=trial.kind != "rest" or self._revision.planned_revision >= self._revision.revision,
            car_paused=session is not None and session.state == "paused_by_car",
        )

    def _read_since(self, trial: Trial, attempt: Attempt) -> float | None:
        """From when readings bear on the trial. None while they do not."""
        if trial.kind == "watch":
            return attempt.began_at
        if trial.kind == "reset":
            booted_at = self._charger.booted_at.timestamp() if self._charger.booted_at else 0
            return booted_at if booted_at > attempt.began_at else None
        return attempt.answered_at if trial.kind in _NEED_READINGS and attempt.answer == "accepted" else None

    def _command(self, trial: Trial) -> commands.Command | None:
        attempt = self._state.attempt
        if attempt is None or not self._charger.online:
            return None
        if trial.kind in ("setting", "reset") and not attempt.has_commanded:
            attempt.has_commanded = True
            if trial.kind == "reset":
                return commands.Reset(kind="hard")
            if trial.value is None:
                return commands.GetConfiguration(keys=[_SETTING])
            return commands.ChangeConfiguration(key=_SETTING, value=trial.value)
        if (since := self._read_since(trial, attempt)) is None:
            return None
        if self._session is not None:
            return ask_for_a_reading(self._state.asking, self._samples, self._subject, self._id, self._now)
        if attempt.has_restarted_session or self._now - since < _RESTART_SESSION_AFTER_SECONDS:
            return None
        # Our reset has ended the driver's session. The same car is still plugged in, so it gets a new one.
        ended, connector = self._db.get(Session, self._state.session_ids[0]), self._charger.connector(self._id)
        if not (ended and ended.id_tag and connector and evidence.has_car(connector)):
            return None
        attempt.has_restarted_session = True
        return commands.Start(id_tag=ended.id_tag, connector=self._id) if is_name(ended.id_tag) else None

    def _leave(self, trial: Trial, result: Result) -> None:
        state = self._state
        state.results.append(result)
        state.attempt, self._progress = None, course.progress(self._subject, state.results)
        if trial.kind == "rest":
            state.is_unsettled = result.verdict != "passed"
        if trial.kind == "reset":
            endings.assume_the_worst(self._db, self._charger, self._hold.reserved, self._moment)
        if self._progress.is_cleared:
            self._forget_overdraws()

    def _forget_overdraws(self) -> None:
        for connector in self._charger.connectors:
            if connector.id in self._hold.reserved:
                session = self._session if connector.id == self._id else None
                conclusions.forget_overdraw(self._db, self._state.before, connector, session, self._state.site_id)

    def _finish(self, cut_short_because: str | None) -> None:
        db, run, state, progress = self._db, self._run, self._state, self._progress
        connector = self._charger.connector(self._id)
        if self._hold.wording:
            conclusions.forget_forms(state.before, self._charger)
        if state.is_unsettled:
            endings.assume_the_worst(self._db, self._charger, self._hold.reserved, self._moment)
            if self._session and len(state.session_ids) == 1:
                conclusions.forget_the_car(state.before, self._session)
        if progress.is_cleared:
            self._forget_overdraws()
        elif connector and progress.overdrew_amps is not None:
            conclusions.distrust(connector, progress.overdrew_amps, self._moment)

        booted_at = self._charger.booted_at.timestamp() if self._charger.booted_at else 0
        read_off = instruments.checks(self._samples, self._subject, run.started_at.timestamp(), booted_at)
        checks = [*progress.checks, *read_off]
        if connector is not None:
            checks = endings.explained(
                checks, history.checks(evidence.history(db, self._charger, connector, self._moment))
            )
        if cut_short_because:
            checks.insert(0, endings.cut_short(cut_short_because))
        endings.end(db, run, {state.site_id, self._charger.site_id}, checks, self._moment)
