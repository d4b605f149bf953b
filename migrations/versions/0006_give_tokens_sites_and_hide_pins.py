"""Give tokens sites, put aliases in place of stored PINs, and record chargers' certificates"""

import hmac
import json
import re
import secrets
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_TIME = sa.DateTime(timezone=True)
_TOKENS_PATH = "/api/v1/tokens/"
_NAMES_A_TAG = f"(starts_with(path, '{_TOKENS_PATH}') OR strpos(body, 'id_tag') > 0)"
_QUOTED = re.compile(r"""(?<=")[^"]{1,64}(?=")|(?<=')[^']{1,64}(?=')""")
_TAG_IN_A_FRAME = r'"id(?:Tag|Token)"\s*:\s*"?([^"{},]+)'


def upgrade() -> None:
    op.add_column("tokens", sa.Column("sites", sa.ARRAY(sa.Text())))
    op.add_column("tokens", sa.Column("pin", sa.Text()))
    op.add_column("tokens", sa.Column("pin_key", sa.Text()))
    op.create_unique_constraint("uq_tokens_pin_key", "tokens", ["pin_key"])
    op.add_column("chargers", sa.Column("moved_at", _TIME))
    op.create_index("ix_audit_tags", "audit", ["id"], postgresql_where=sa.text(_NAMES_A_TAG))
    op.create_table(
        "secrets",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_secrets"),
    )
    op.create_table(
        "certificates",
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("serial", sa.Text(), nullable=False),
        sa.Column("issuer", sa.Text()),
        sa.Column("expires_at", _TIME),
        sa.Column("connected_at", _TIME),
        sa.Column("connection_id", sa.Uuid()),
        sa.Column("revoked_at", _TIME),
        sa.Column("reason", sa.Text()),
        sa.PrimaryKeyConstraint("charger_id", "serial", name="pk_certificates"),
    )
    if pins := {tag.lower() for tag in (*_registered_pins(), *_typed_pins()) if tag}:
        secret = secrets.token_hex(32)
        _run("INSERT INTO secrets VALUES ('pins', :secret)", secret=secret)
        aliases = {pin: "pin-" + hmac.digest(secret.encode(), pin.encode(), "sha256").hex()[:16] for pin in pins}
        _rename_in_rows(aliases)
        _rename_in_audit(aliases)
        _redact_messages(aliases)


def _run(statement: str, **values: Any) -> Any:
    return op.get_bind().execute(sa.text(statement), values)


def _registered_pins() -> list[str]:
    """The audit log also knows of those that have been deleted, or whose request was refused."""
    put = _run(
        "SELECT path, status FROM audit WHERE method = 'PUT' AND starts_with(path, :path) AND body ~ :kind",
        path=_TOKENS_PATH,
        kind=r'"kind"\s*:\s*"KeyCode"',
    )
    kinds = {row.key: row.kind for row in _run("SELECT key, kind FROM tokens")}
    asked = [(path.removeprefix(_TOKENS_PATH).partition("?")[0], status) for path, status in put]
    return [
        *(key for key, kind in kinds.items() if kind == "KeyCode"),
        *(tag for tag, status in asked if status == 200 or tag.lower() not in kinds),
    ]


def _typed_pins() -> list[str]:
    """The message log has the type of a PIN without its value, and the session has the value without the type.

    A session whose tag the log shows in clear began with a card, and was only stopped with a PIN.
    """
    typed = """
        WITH said AS (
            SELECT charger_id, call, substring(call FROM :reference) AS reference FROM messages
            WHERE action = 'TransactionEvent' AND strpos(call, '"idToken"') > 0
        )
        SELECT min(id_tag) FROM sessions JOIN said USING (charger_id, reference) GROUP BY sessions.id
        HAVING bool_or(strpos(call, '"KeyCode"') > 0 AND strpos(call, '"Ended"') = 0)
            AND NOT bool_or(coalesce(lower(substring(call FROM :tag)) = lower(id_tag), false))
    """
    return list(_run(typed, reference=r'"transactionId"\s*:\s*"([^"]*)"', tag=_TAG_IN_A_FRAME).scalars())


def _rename_in_rows(aliases: Mapping[str, str]) -> None:
    def rename(table: str, changes: str, tag: str = "lower(id_tag)") -> None:
        named = "jsonb_each_text(CAST(:aliases AS jsonb)) AS named (secret, alias)"
        _run(f"UPDATE {table} SET {changes} FROM {named} WHERE {tag} = secret", aliases=json.dumps(aliases))

    rename("tokens", "pin = id_tag, pin_key = key, id_tag = alias, key = alias", "key")
    start_key = "replace(start_key, ', ''' || id_tag || ''',', ', ''' || alias || ''',')"
    rename("sessions", f"id_tag = alias, start_key = {start_key}")
    rename("tickets", "id_tag = alias, request = request || jsonb_build_object('id_tag', alias)")
    rename("events", "data = data || jsonb_build_object('id_tag', alias)", "lower(data ->> 'id_tag')")
    for table in ("reservations", "remote_starts", "orphan_stops"):
        rename(table, "id_tag = alias")


def _rename_in_audit(aliases: Mapping[str, str]) -> None:
    def renamed(said: str | None) -> str | None:
        return said and _QUOTED.sub(lambda quoted: aliases.get(quoted[0].lower(), quoted[0]), said)

    for number, path, body, outcome in _run(f"SELECT id, path, body, outcome FROM audit WHERE {_NAMES_A_TAG}").all():
        alias = aliases.get(path.removeprefix(_TOKENS_PATH).partition("?")[0].lower())
        new = {"path": _TOKENS_PATH + alias if alias else path, "body": renamed(body), "outcome": renamed(outcome)}
        if list(new.values()) != [path, body, outcome]:
            _run("UPDATE audit SET path = :path, body = :body, outcome = :outcome WHERE id = :id", id=number, **new)


def _redact_messages(aliases: Mapping[str, str]) -> None:
    """OCPP 1.6 does not say which tags are PINs, so its frames were logged with them."""
    naming = "SELECT id, call FROM messages WHERE lower(substring(call FROM :tag)) = ANY(:pins)"
    for number, call in _run(naming, tag=_TAG_IN_A_FRAME, pins=list(aliases)).all():
        redacted = re.sub(r'("id(?:Tag|Token)"\s*:\s*)(?:"[^"]*"|\d+)', r'\1"[redacted]"', call)
        _run("UPDATE messages SET call = :call WHERE id = :id", id=number, call=redacted)
