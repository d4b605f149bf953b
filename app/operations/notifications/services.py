"""The services that a notification may use. Apprise knows many more, some of which act on the machine it runs on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Service:
    name: str
    schemes: tuple[str, ...]
    parameters: tuple[str, ...] = ()
    """All that its URL's query may hold. Others read files, fetch other URLs, or follow redirects."""
    host: str | None = None
    """The plugin's attribute that names the server, where the URL chooses it."""
    recipients: str | None = None
    """The plugin's attribute that lists them, where there can be several."""
    shows_markdown: bool = False
    """Even in what Apprise sends to it as plain text."""


MAIL = Service(
    "mail", ("mailto", "mailtos"), ("to", "from", "reply", "smtp", "mode", "user", "pass"), "smtp_host", "targets"
)
SERVICES = (
    MAIL,
    Service("Slack", ("slack",), ("to",), recipients="channels"),
    Service("Teams", ("workflow", "workflows"), ("api-version", "sp", "sv", "sig", "pa", "route"), "host"),
    Service("Google Chat", ("gchat",), ("key", "token", "thread")),
    Service("Discord", ("discord",), ("thread",), shows_markdown=True),
    Service("Telegram", ("tgram",), ("to", "topic"), recipients="targets"),
    Service("Mattermost", ("mmost", "mmosts"), ("to", "channel"), "host", "targets", shows_markdown=True),
    Service("ntfy", ("ntfy", "ntfys"), ("to", "token", "priority", "mode"), "host", "topics"),
)
BY_SCHEME = {scheme: service for service in SERVICES for scheme in service.schemes}

UNKNOWN = (
    f"must start with one of {', '.join(f'{scheme}://' for scheme in BY_SCHEME)}, "
    "or be the https:// address of an incoming webhook of Slack, Teams, Google Chat or Discord"
)


def may_be_known(url: str) -> bool:
    return url.partition("://")[0].lower() in (*BY_SCHEME, "https")
