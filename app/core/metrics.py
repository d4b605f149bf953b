"""Prometheus metrics that count what this process does."""

from functools import cache

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10)

SOCKETS = Gauge("chargeloom_sockets", "Chargers connected to this process.")
PROFILES = Counter("chargeloom_profiles", "Profiles sent, by how they were answered.", ["outcome"])
REFUSALS = Counter("chargeloom_refused_sign_ins", "Wrong or throttled credentials.", ["of"])
UNLOGGED = Counter("chargeloom_unlogged_messages", "Messages left out of the log because it could not keep up.")
DELIVERIES = Counter("chargeloom_webhook_attempts", "Attempts to deliver an event.", ["outcome"])
LETTERS = Counter("chargeloom_notification_attempts", "Attempts to send a message to people.", ["outcome"])
REQUESTS = Counter("chargeloom_api_requests", "API requests.", ["method", "route", "status"])
REQUEST_SECONDS = Histogram("chargeloom_api_seconds", "Time to answer an API request.", buckets=_SECONDS)

_CALLS = Counter("chargeloom_ocpp_calls", "OCPP calls.", ["sender", "action", "outcome"])
_REPLY_SECONDS = Histogram("chargeloom_ocpp_reply_seconds", "From a call to its reply.", ["sender"], buckets=_SECONDS)


@cache
def _of(sender: str, action: str, failed: bool) -> tuple[Counter, Histogram]:
    return _CALLS.labels(sender, action, "failed" if failed else "answered"), _REPLY_SECONDS.labels(sender)


def count_message(sender: str, action: str, failed: bool, seconds: float) -> None:
    calls, times = _of(sender, action, failed)
    calls.inc()
    times.observe(seconds)
