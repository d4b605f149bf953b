"""Commissioning's trials that may restart a charger: touching a setting, and a reset under a limit."""

from app.operations.commissioning import verdicts
from app.operations.commissioning.bench import Bench
from app.operations.commissioning.bodies import good, problem, unknown
from app.operations.commissioning.forms import Probe
from app.operations.commissioning.trial import RESET_SECONDS, Trial, Trials, most_amps

_AFTER_BOOT_SECONDS = 150


def settings(bench: Bench) -> Trials[None]:
    if bench.subject.overrides.skip_setup:
        return
    result = yield Trial(kind="setting", doing="Reading one of its settings")
    did = "asked for a setting"
    # A write is the likelier to restart it, so that is tried only where a restart is agreed to, and where
    # all that it could forget is reserved.
    may_write = bench.subject.may_reset and not bench.subject.has_other_connectors
    if result.verdict == "passed" and result.said and may_write:
        result = yield Trial(kind="setting", doing="Writing a setting's own value back to it", value=result.said)
        did = "sent the value that a setting already had"
    if result.verdict == "restarted":
        bench.checks.append(problem("setup", f"It restarted when it was {did}.", skip_setup=True))
    elif result.verdict == "unanswered":
        bench.checks.append(unknown("setup", f"It did not answer when it was {did}, and came to no harm."))
    else:
        bench.checks.append(good("setup", f"It was {did}, and was not upset."))


def reset(bench: Bench, working: Probe | None) -> Trials[None]:
    subject, cannot_tell = bench.subject, "Could not tell whether it keeps its limits across a reset"
    if not subject.may_reset:
        bench.checks.append(unknown("reset", f"{cannot_tell}: none was agreed to."))
        return
    if working is None or not working.low_amps:
        bench.checks.append(unknown("reset", f"{cannot_tell}: no limit was seen to hold the car back."))
        return
    low = bench.again(working, high=False, wait=bench.search.wake_seconds)
    if (lack := (yield from bench.room(whole_charger=True))) is not None:
        bench.checks.append(unknown("reset", f"{cannot_tell}, as none could safely be tried: {lack}."))
        return
    low = low.model_copy(update={"whole_charger": True})
    if (yield low).verdict != "passed":
        bench.checks.append(unknown("reset", f"{cannot_tell}: the car did not draw what its limit allows."))
        return
    changes = {"kind": "reset", "doing": "Resetting it", "wait_seconds": _AFTER_BOOT_SECONDS}
    changes["most_amps"] = most_amps(working.low_amps) if working.high.source == "currents" else low.most_amps
    result = yield low.model_copy(update=changes)
    under = f"the car drew {verdicts.drawn(subject, result)} under a limit of {subject.size(working.low_amps)}"
    if result.verdict == "passed":
        finding = f"It kept its limit across a reset: afterwards {under}. A power cut may still differ."
        bench.checks.append(good("reset", finding))
    elif result.verdict == "missed":
        finding = (
            f"It forgets its limits in a reset: afterwards {under}. Its rating has to be reserved at all times, "
            "so set its own maximum current, on the charger itself, to what the site can always spare."
        )
        is_known = subject.overrides.forgets_profiles
        bench.checks.append(problem("reset", finding, **({} if is_known else {"forgets_profiles": True})))
    else:
        why = {
            "refused": "it refused the reset",
            "unanswered": f"it did not announce a boot within {RESET_SECONDS // 60} minutes",
        }.get(result.verdict, "the car drew nothing afterwards")
        bench.checks.append(unknown("reset", f"{cannot_tell}: {why}."))
