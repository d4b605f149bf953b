"""Apprise, against a mail server and a chat's server on loopback."""

import json
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from app.core.errors import InvalidError
from app.operations.notices.targets import TargetError
from app.operations.notifications import sender, sending
from tests.harness import ROOT
from tests.smtp_receiver import SENDER, receiving_mail

LOOPBACK = [ip_network("127.0.0.1")]
SECRET = "s3cr3tt0k3ns3cr3tt0k3ns3cr"


class Chat(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts.append((self.path, json.loads(self.rfile.read(int(self.headers["content-length"])))))
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def chatting(status=200):
    with ThreadingHTTPServer(("127.0.0.1", 0), Chat) as chat:
        chat.posts, chat.status, chat.url = [], status, f"mmost://127.0.0.1:{chat.server_port}/{SECRET}"
        threading.Thread(target=chat.serve_forever, daemon=True).start()
        yield chat
        chat.shutdown()


async def send(url, body="Van 1 is late.", networks=LOOPBACK, **more):
    return await sending.send(sending.Job(url=url, networks=networks, title=body, body=body, **more))


async def test_a_mail_is_plain_text_and_one_bad_recipient_does_not_make_the_others_get_it_again():
    with receiving_mail() as mailbox:
        url, text = mailbox.url("a@example.com", "b@example.com"), "<b>Véhicule 1</b> & co is late."
        mailbox.refusals["a@example.com"] = "450 Try later"
        first = await send(url, text)
        assert first.error == "a@example.com: the mail server answered 450"
        mailbox.refusals.clear()
        assert (await send(url, text, reached=first.reached)).error is None
    assert [mail["To"] for mail in mailbox.mails] == ["b@example.com", "a@example.com"]
    assert mailbox.texts() == [text, text]
    mail = mailbox.mails[0]
    assert (mail["Subject"], mail.get_content_type(), mail["From"]) == (text, "text/plain", SENDER)


async def test_a_password_goes_only_to_a_server_with_a_trusted_certificate(tmp_path, monkeypatch):
    authority, tls, tried = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    authority.issue_cert("127.0.0.1").configure_cert(tls)

    def authenticate(server, session, envelope, mechanism, given):
        tried.append(given.password.decode())
        return AuthResult(success=given.password == SECRET.encode(), handled=False)

    with receiving_mail(tls_context=tls, require_starttls=True, authenticator=authenticate) as mailbox:
        url = mailbox.url().replace("mailto://", f"mailtos://user:{SECRET}@")
        assert (await send(url)).error.endswith("its certificate is not trusted")
        assert tried == []
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert (await send(url.replace(SECRET, "wrong"))).error.endswith("refused the user or the password (535)")
        assert (await send(url)).error is None
    assert mailbox.texts() == ["Van 1 is late."]


async def test_a_name_stays_text_in_a_chat_and_no_proxy_is_used(monkeypatch):
    with chatting() as chat, chatting() as proxy:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("no_proxy", "")
        assert (await send(chat.url, "@all [Van](x) is late.")).error is None
    text = "@\N{ZERO WIDTH SPACE}all \\[Van\\](x) is late."
    assert (chat.posts, proxy.posts) == ([(f"/hooks/{SECRET}", {"text": text, "username": "Chargeloom"})], [])


async def test_a_redirect_is_not_followed():
    with chatting(307) as chat:
        assert (await send(chat.url)).error == "it answered 307"
    assert len(chat.posts) == 1


async def test_a_network_that_is_no_longer_allowed_gets_nothing():
    with chatting() as chat:
        assert "CHARGELOOM_WEBHOOK_NETWORKS" in (await send(chat.url, networks=[])).error
    assert chat.posts == []


def test_the_sender_checks_the_address_of_each_connection_whatever_name_led_to_it():
    with chatting() as chat:
        script = "from app.operations.notifications.sender import keep_to; import socket; keep_to([]); "
        script += f"socket.create_connection(('127.0.0.1', {chat.server_port}))"
        ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert "PermissionError: its address is private or loopback" in ran.stderr


async def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr(sending, "LONGEST_SECONDS", 2)
    with ThreadingHTTPServer(("127.0.0.1", 0), Chat) as silent:
        outcome = await send(f"mmost://127.0.0.1:{silent.server_port}/{SECRET}")
    assert outcome.error == "it did not finish within 2 s"


# These are only read, and nothing is sent to them.
@pytest.mark.parametrize(
    ("url", "service", "destination"),
    [
        (f"mailtos://user:{SECRET}@mail.example.com?from={SENDER}&to=a@example.com", "mail", "a@example.com"),
        (f"https://hooks.slack.com/services/T0000/B0000/{SECRET}", "Slack", "Slack"),
        (f"https://discord.com/api/webhooks/123456789/{SECRET}", "Discord", "Discord"),
        (f"https://chat.googleapis.com/v1/spaces/A/messages?key=k&token={SECRET}", "Google Chat", "Google Chat"),
        (
            "https://prod-1.westus.logic.azure.com:443/workflows/abc/triggers/manual/paths/invoke"
            f"?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig={SECRET}",
            "Teams",
            "prod-1.westus.logic.azure.com",
        ),
        (f"tgram://123456789:{SECRET}/42", "Telegram", "Telegram"),
        (f"mmosts://chat.example.com/{SECRET}", "Mattermost", "chat.example.com"),
        (f"ntfy://{SECRET}", "ntfy", "ntfy"),
        (f"ntfys://push.example.com/{SECRET}", "ntfy", "push.example.com"),
    ],
)
def test_each_service_is_known_by_its_url_and_shown_without_its_secret(url, service, destination):
    found, plugin = sender.load(url, [])
    assert (found.name, sender.destination_of(found, plugin)) == (service, destination)
    assert not plugin.redirects


@pytest.mark.parametrize(
    ("url", "why"),
    [
        ("syslog://", "must start with"),
        ("https://example.com/hook", "must start with"),
        (f"mailto://127.0.0.1?from={SENDER}", "private or loopback"),
        (f"mailto://example.com?from={SENDER}&smtp=localhost", "private or loopback"),
        (f"mmost://[::1]/{SECRET}", "private or loopback"),
        (f"mmosts://example.com/{SECRET}?redirect=yes", "may hold only"),
        (f"mmosts://example.com/{SECRET}?channel=a;verify=no", "may hold only"),
        (f"mailtos://example.com?from={SENDER}&pgppub=key.asc", "may hold only"),
        (f"mailtos://example.com?from={SENDER}&+Bcc=a@example.com", "may hold only"),
        (f"discord://123456789/{SECRET}?template=card.json", "may hold only"),
        ("mailto://example.com", "needs a server and a sender"),
        (f"mailto://example.com?from={SENDER}&to=nobody", "not a mail address"),
        ("mmost://example.com", "lacks something"),
    ],
)
def test_a_url_that_cannot_be_checked_is_refused_without_being_quoted(url, why):
    with pytest.raises(TargetError, match=why) as refusal:
        sender.load(url, [])
    assert SECRET not in str(refusal.value)


async def test_a_refusal_names_the_field():
    with pytest.raises(InvalidError, match=r"^url: 127\.0\.0\.1 is a private or loopback address"):
        await sending.check(f"mmost://127.0.0.1/{SECRET}", [])


def test_the_server_never_loads_apprise():
    script = "import sys, app.server.application; sys.exit('apprise' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, timeout=120).returncode == 0
