"""A real SMTP server on loopback that keeps the mail it is sent."""

from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.harness import free_port

SENDER = "chargeloom@example.com"


class Mailbox:
    def __init__(self):
        self.port, self.mails = free_port(), []
        self.refusals = {}
        """By recipient, the answer to give in place of taking the mail."""

    def url(self, *recipients):
        """For a notification."""
        return f"mailto://127.0.0.1:{self.port}?from={SENDER}&to={','.join(recipients or ['manager@example.com'])}"

    def texts(self, to=None):
        """The body of each mail so far."""
        return [mail.get_content().replace("\r\n", "\n").strip() for mail in self.mails if to in (None, mail["To"])]

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refusals:
            return self.refusals[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def receiving_mail(**options):
    """The options are those of aiosmtpd's server."""
    mailbox = Mailbox()
    controller = Controller(
        mailbox, "127.0.0.1", mailbox.port, server_hostname="localhost", ready_timeout=60, **options
    )
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()
