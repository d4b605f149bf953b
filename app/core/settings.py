"""Settings from the environment."""

import re
from ipaddress import IPv4Network, IPv6Network
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic.networks import IPvAnyNetwork
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.core.clock import Clock
from app.core.errors import StartupError, describe

PREFIX = "CHARGELOOM_"

Network = IPv4Network | IPv6Network


def _split(listed: object) -> object:
    return listed.replace(",", " ").split() if isinstance(listed, str) else listed


def _forever_is_none(days: object) -> object:
    return None if days == "forever" else days


Networks = Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_split)]
Days = Annotated[Annotated[float, Field(ge=0, le=36_500)] | None, BeforeValidator(_forever_is_none)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: str | None = None
    redis_url: str | None = None
    admin_key: SecretStr | None = None
    worker_processes: int = Field(2, ge=1)
    clock: Clock = Clock()

    public_url: str | None = Field(None, pattern=r"^https?://[^/\s]+/?$")
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_client_ca: FilePath | None = None
    tls_client_crl: FilePath | None = None
    tls_port: int | None = Field(None, ge=0, le=65_535)
    trusted_proxies: Networks = ()

    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_name: str = "your organisation"
    oidc_trust_email: bool = False

    webhook_networks: Networks = ()
    alert_seconds: float = Field(30, ge=0, le=86_400)
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    keep_readings_days: Days = 400
    keep_plans_days: Days = 30
    keep_messages_days: Days = 14
    keep_events_days: Days = 400
    keep_audit_days: Days = None

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if self.tls_cert is None and (self.tls_key is not None or self.tls_port is not None):
            raise ValueError(f"{PREFIX}TLS_KEY and {PREFIX}TLS_PORT need {PREFIX}TLS_CERT")
        return self

    @model_validator(mode="after")
    def _provider_is_whole(self) -> Self:
        if (self.oidc_issuer is None) != (self.oidc_client_id is None):
            raise ValueError(f"{PREFIX}OIDC_ISSUER and {PREFIX}OIDC_CLIENT_ID need each other")
        return self

    @field_validator("oidc_issuer")
    @classmethod
    def _is_encrypted(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(
            r"(https://[^/\s]+|http://(localhost|127\.0\.0\.1|\[::1])(:\d+)?)(/[^\s?#]*)?", url
        ):
            raise ValueError("must be an https URL, such as https://id.example.com/realms/staff")
        return url

    @field_validator("database_url")
    @classmethod
    def _uses_psycopg(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme.partition("+")[0] not in ("postgres", "postgresql"):
            raise ValueError("must be a Postgres URL, such as postgresql://user:password@host/chargeloom")
        return f"postgresql+psycopg://{rest}"

    @field_validator("redis_url")
    @classmethod
    def _suits_celery(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme not in ("redis", "rediss", "unix", "redis+socket"):
            raise ValueError("must be a Redis URL, such as redis://host:6379/0")
        return f"redis+socket://{rest.replace('?db=', '?virtual_host=')}" if scheme == "unix" else url

    def need_database_url(self) -> str:
        return _need(self.database_url, "DATABASE_URL")

    def need_redis_url(self) -> str:
        return _need(self.redis_url, "REDIS_URL")


def _need(value: str | None, name: str) -> str:
    if value is None:
        raise StartupError(f"set {PREFIX}{name}, or use `chargeloom serve`, which starts its own servers")
    return value


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        field, message = describe(error.errors())[0]
        raise StartupError(f"{PREFIX}{field.upper()}: {message}" if field else message) from None
