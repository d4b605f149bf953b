"""A process that checks one URL, or sends one message, with Apprise. It reads a `Job` and writes an `Outcome`.

Apprise blocks, opens its own connections and takes a second to load. In a process of its own it holds up no charger,
can be stopped, and has every connection checked at the moment it is made.
"""

import ipaddress
import logging
import re
import sys
from collections.abc import Sequence
from logging.handlers import BufferingHandler
from typing import Any

import apprise
from apprise.plugins import url_to_dict

from app.core.settings import PREFIX, Network
from app.operations.notices import targets
from app.operations.notices.targets import TargetError
from app.operations.notifications.sending import Job, Outcome
from app.operations.notifications.services import BY_SCHEME, MAIL, UNKNOWN, Service

_MOST_RECIPIENTS = 20
_WAIT_SECONDS = 10.0
_PRIVATE = f"its address is private or loopback; allow its network in {PREFIX}WEBHOOK_NETWORKS"

# What Apprise logs can quote the URL, so none of it is passed on. The first pattern that is found gives the reason.
_REASONS = (
    (re.escape(_PRIVATE), _PRIVATE),
    (r"\((53[045]), b", "the mail server refused the user or the password ({})"),
    (r"\(([45]\d\d), b", "the mail server answered {}"),
    (r"error=(\d{3})\b", "it answered {}"),
    ("CERTIFICATE_VERIFY_FAILED", "its certificate is not trusted"),
    ("STARTTLS extension not supported", "the mail server does not offer STARTTLS"),
    ("AUTH extension not supported", "the mail server takes no password on this connection"),
    (r"\[SSL", "TLS failed; check the port"),
    ("Connection refused", "it refused the connection"),
    ("timed out", f"it did not answer within {_WAIT_SECONDS:g} s"),
    ("not known|name resolution|No address associated|Failed to resolve", "its name cannot be resolved"),
)


def load(url: str, networks: Sequence[Network]) -> tuple[Service, Any]:
    """With Apprise's plugin for it."""
    named = BY_SCHEME.get(url.partition("://")[0].lower())
    unreadable = TargetError(f"lacks something that a URL for {named.name} needs" if named else UNKNOWN)
    try:
        parts = url_to_dict(url)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError, AttributeError):
        raise unreadable from None
    if not parts or (service := BY_SCHEME.get(parts["schema"])) is None:
        raise unreadable
    if set(parts["qsd"]) - set(service.parameters):
        raise TargetError(f"for {service.name}, its query may hold only {', '.join(service.parameters)}")
    asset = apprise.AppriseAsset(
        app_id="Chargeloom",
        app_desc="Chargeloom",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        http_redirects=False,
    )
    fixed = {"cto": _WAIT_SECONDS, "rto": _WAIT_SECONDS, "overflow": "truncate"}
    plugin: Any = apprise.Apprise.instantiate(parts | fixed, asset)
    if plugin is None and service is MAIL:
        raise TargetError("needs a server and a sender, as in mailtos://user:password@host?from=ADDRESS&to=ADDRESS")
    if plugin is None:
        raise unreadable
    if service is MAIL and (plugin.invalid_targets or not plugin.targets):
        raise TargetError("has a recipient that is not a mail address")
    if len(_recipients(service, plugin)) > _MOST_RECIPIENTS:
        raise TargetError(f"has more than {_MOST_RECIPIENTS} recipients; use a mailing list or a channel")
    if host := _host(service, plugin):
        targets.parse(f"http://{host}:{plugin.port or 1}", networks)
    return service, plugin


def _host(service: Service, plugin: Any) -> str | None:
    # For ntfy's own server, what stands in the host's place is a topic, and as good as a password.
    is_chosen = service.host is not None and getattr(plugin, "mode", None) != "cloud"
    return getattr(plugin, service.host or "") if is_chosen else None


def _recipients(service: Service, plugin: Any) -> list[Any]:
    return list(getattr(plugin, service.recipients)) if service.recipients else []


def destination_of(service: Service, plugin: Any) -> str:
    if service is MAIL:
        return ", ".join(address for _, address in plugin.targets)
    return _host(service, plugin) or service.name


def keep_to(networks: Sequence[Network]) -> None:
    """From now on, this process connects only to public addresses and to these networks."""

    def check(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.connect" and not targets.is_allowed(ipaddress.ip_address(arguments[1][0]), networks):
            raise PermissionError(_PRIVATE)

    sys.addaudithook(check)


def _as_text(service: Service, text: str) -> str:
    """A name in a chat calls nobody, and makes no link."""
    if service is MAIL:
        return text
    text = text.replace("@", "@\N{ZERO WIDTH SPACE}")
    return re.sub(r"[\\`*_~|<>\[\]#]", r"\\\g<0>", text) if service.shows_markdown else text


def _send(service: Service, plugin: Any, job: Job, heard: BufferingHandler) -> Outcome:
    """To each recipient apart, so that one who cannot be reached does not make the others get it again."""
    title = job.title if service is MAIL or not job.body.startswith(job.title) else ""
    reached, errors, post = list(job.reached), [], apprise.Apprise(plugin, asset=plugin.asset)
    if job.recipient and service is not MAIL:
        return Outcome(error="it no longer sends mail")
    recipients: list[Any] = [(False, job.recipient)] if job.recipient else _recipients(service, plugin) or [None]
    for recipient in recipients:
        if (name := "driver" if job.recipient else str(recipient)) in reached:
            continue
        if service.recipients and recipient is not None:
            setattr(plugin, service.recipients, [recipient])
        heard.flush()
        if post.notify(_as_text(service, job.body), _as_text(service, title), body_format="text"):
            reached.append(name)
        else:
            reason = _reason("\n".join(record.getMessage() for record in heard.buffer))
            errors.append(f"{recipient[1]}: {reason}" if service is MAIL and not job.recipient else reason)
        # If this process is stopped before the next recipient, its last line says who has the message.
        print(Outcome(reached=reached, error="it took too long").model_dump_json(), flush=True)
    return Outcome(reached=reached, error="; ".join(dict.fromkeys(errors)) or None)


def _reason(logged: str) -> str:
    for pattern, reason in _REASONS:
        if found := re.search(pattern, logged):
            return reason.format(*found.groups())
    return "it did not take the message"


def main() -> None:
    job, heard = Job.model_validate_json(sys.stdin.buffer.read()), BufferingHandler(10_000)
    # The message and the URL are logged too, and are no evidence of what went wrong.
    heard.addFilter(lambda record: record.levelno >= logging.WARNING or "Exception" in str(record.msg))
    logging.basicConfig(level=logging.DEBUG, handlers=[heard])
    keep_to(job.networks)
    try:
        service, plugin = load(job.url, job.networks)
    except TargetError as error:
        outcome = Outcome(reached=job.reached, error=str(error))
    else:
        checked = Outcome(service=service.name, destination=destination_of(service, plugin))
        outcome = _send(service, plugin, job, heard) if job.body else checked
    print(outcome.model_dump_json())


if __name__ == "__main__":
    main()
