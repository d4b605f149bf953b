"""Settings from the environment."""

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.clock import Clock
from app.errors import StartupError, describe

PREFIX = "CHARGELOOM_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: str | None = None
    redis_url: str | None = None
    admin_key: SecretStr | None = None
    worker_processes: int = Field(2, ge=1)
    clock: Clock = Clock()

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
        raise StartupError(f"{PREFIX}{field.upper()}: {message}") from None
