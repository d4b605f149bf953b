"""Signing in through an OpenID Connect provider, by the code flow with state, nonce and PKCE.

A browser keeps one random seed in a cookie while it is away, and all three are made from that. So any gateway can take
it back, and nothing is stored for someone who has not signed in.
"""

import asyncio
import hmac
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from app.core.settings import Settings

_SCOPE = "openid email"
_WAIT_SECONDS = 10
_KEEP_SECONDS = 3600.0
# Those that need the provider's private key. A provider may also offer "none".
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA", "Ed25519")


class ProviderError(Exception):
    """Its message is for the log."""


@dataclass(frozen=True)
class Identity:
    issuer: str
    subject: str
    email: str | None
    """None unless the provider vouches for it."""


def state_of(seed: str) -> str:
    return _derived(seed, "state")


def _derived(seed: str, purpose: str) -> str:
    return hmac.digest(seed.encode(errors="replace"), purpose.encode(), "sha256").hex()


class Provider:
    """Authlib is loaded at the first sign-in, and works in threads, so it never holds up a charger."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._issuer = settings, settings.oidc_issuer or ""
        self._threads = ThreadPoolExecutor(4, "openid")
        self._known: tuple[float, Any] | None = None

    async def address_to_ask(self, seed: str, redirect_uri: str) -> str:
        """Where to send the browser."""
        address: str = await self._run(self._address_to_ask, seed, redirect_uri)
        return address

    async def identify(self, seed: str, redirect_uri: str, code: str) -> Identity:
        identity: Identity = await self._run(self._identify, seed, redirect_uri, code)
        return identity

    async def _run(self, work: Any, *arguments: str) -> Any:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
        except ProviderError:
            raise
        except Exception as error:
            # An odd answer can fail in Authlib, joserfc or requests, with errors that have no base in common.
            raise ProviderError(f"{type(error).__name__}: {str(error)[:300]!r}") from None

    def _address_to_ask(self, seed: str, redirect_uri: str) -> Any:
        secrets = {name: _derived(seed, name) for name in ("state", "nonce", "code_verifier")}
        return self._client().create_authorization_url(redirect_uri, **secrets)["url"]

    def _identify(self, seed: str, redirect_uri: str, code: str) -> Identity:
        client = self._client()
        token = client.fetch_access_token(redirect_uri, code=code, code_verifier=_derived(seed, "code_verifier"))
        issuer = client.server_metadata["issuer"]
        wanted = {"iss": {"essential": True, "value": issuer}, "aud": {"essential": True, "value": client.client_id}}
        claims = client.parse_id_token(token, _derived(seed, "nonce"), wanted)
        if claims is None or not _is_text(subject := claims["sub"]):
            raise ProviderError("it gave no ID token with a subject")
        if "email" not in claims and "userinfo_endpoint" in client.server_metadata:
            claims = client.userinfo(token=token)
            if claims.get("sub") != subject:
                raise ProviderError("its user info is about someone else than its ID token")
        is_verified = claims.get("email_verified", self._settings.oidc_trust_email) in (True, "true")
        return Identity(issuer, subject, claims["email"] if is_verified and _is_text(claims.get("email")) else None)

    def _client(self) -> Any:
        if self._known is None or time.monotonic() - self._known[0] > _KEEP_SECONDS:
            self._known = time.monotonic(), self._discover()
        return self._known[1]

    def _discover(self) -> Any:
        from authlib.integrations.base_client import BaseApp, OAuth2Mixin, OpenIDMixin
        from authlib.integrations.requests_client import OAuth2Session

        class Client(OAuth2Mixin, OpenIDMixin, BaseApp):  # type: ignore[misc]
            client_cls = OAuth2Session

        secret = self._settings.oidc_client_secret
        client = Client(
            framework=None,
            client_id=self._settings.oidc_client_id,
            client_secret=secret and secret.get_secret_value(),
            server_metadata_url=f"{self._issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={"scope": _SCOPE, "code_challenge_method": "S256", "default_timeout": _WAIT_SECONDS},
        )
        described = client.load_server_metadata()
        if described["issuer"].rstrip("/") != self._issuer.rstrip("/"):
            raise ProviderError(f"it calls itself {described['issuer']!r}, and not {self._issuer!r}")
        described["id_token_signing_alg_values_supported"] = _ALGORITHMS
        if secret and described.get("token_endpoint_auth_methods_supported") == ["client_secret_post"]:
            described["token_endpoint_auth_method"] = "client_secret_post"
        return client


def _is_text(claim: object) -> bool:
    return isinstance(claim, str) and 0 < len(claim) <= 255 and claim.isprintable()
