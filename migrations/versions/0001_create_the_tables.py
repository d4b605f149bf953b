"""Create the tables"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("key_hash", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("sites", sa.ARRAY(sa.Text()), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("key_hash", name=op.f("uq_api_keys_key_hash")),
        sa.UniqueConstraint("name", name=op.f("uq_api_keys_name")),
    )
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=True),
        sa.Column("charger_id", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=True),
        sa.Column("status", sa.Integer(), nullable=True),
        sa.Column("outcome", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit")),
    )
    op.create_index(
        op.f("ix_audit_at"),
        "audit",
        ["at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_index(op.f("ix_audit_site_id_id"), "audit", ["site_id", "id"], unique=False)
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=True),
        sa.Column("charger_id", sa.Text(), nullable=True),
        sa.Column("data", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_events")),
    )
    op.create_index(
        op.f("ix_events_at"),
        "events",
        ["at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_index(op.f("ix_events_charger_id_id"), "events", ["charger_id", "id"], unique=False)
    op.create_index(op.f("ix_events_site_id_id"), "events", ["site_id", "id"], unique=False)
    op.create_table(
        "gateways",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_gateways")),
    )
    op.create_table(
        "home", sa.Column("place", sa.Text(), nullable=False), sa.PrimaryKeyConstraint("place", name=op.f("pk_home"))
    )
    op.create_table(
        "messages",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=True),
        sa.Column("call", sa.Text(), nullable=True),
        sa.Column("reply", sa.Text(), nullable=True),
        sa.Column("failed", sa.Boolean(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_messages")),
    )
    op.create_index(
        op.f("ix_messages_at"),
        "messages",
        ["at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_index(op.f("ix_messages_charger_id_id"), "messages", ["charger_id", "id"], unique=False)
    op.create_table(
        "orphan_stops",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("id_tag", sa.Text(), nullable=True),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("meter_wh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_orphan_stops")),
        sa.UniqueConstraint("charger_id", "digest", name=op.f("uq_orphan_stops_charger_id_digest")),
    )
    op.create_table(
        "sessions",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("connector_id", sa.Integer(), nullable=True),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("start_key", sa.Text(), nullable=True),
        sa.Column("sequence", sa.BigInteger(), nullable=True),
        sa.Column("id_tag", sa.Text(), nullable=True),
        sa.Column("token_status", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("end_reason", sa.Text(), nullable=True),
        sa.Column("end_inferred", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text(), nullable=True),
        sa.Column("meter_start_wh", sa.Double(), nullable=True),
        sa.Column("meter_other_start_wh", sa.Double(), nullable=True),
        sa.Column("energy_wh", sa.Double(), nullable=False),
        sa.Column("metered_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("read_lag_seconds", sa.Double(), nullable=True),
        sa.Column("power_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("peak_kw", sa.Double(), nullable=True),
        sa.Column("amps", sa.ARRAY(sa.Double()), nullable=True),
        sa.Column("soc_percent", sa.Double(), nullable=True),
        sa.Column("arrival_soc_percent", sa.Double(), nullable=True),
        sa.Column("exported_wh", sa.Double(), nullable=False),
        sa.Column("drained_wh", sa.Double(), nullable=False),
        sa.Column("export_register_wh", sa.Double(), nullable=True),
        sa.Column("export_metered_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("api_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("corrected_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("car_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("learned_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("priority", sa.Integer(), nullable=True),
        sa.Column("never_pause", sa.Boolean(), nullable=True),
        sa.Column("charge_now", sa.Text(), nullable=True),
        sa.Column("driver_claim", sa.Text(), nullable=True),
        sa.Column("driver_tries", sa.Integer(), nullable=False),
        sa.Column("terminals", sa.ARRAY(sa.Integer()), nullable=True),
        sa.Column("cap_amps", sa.Integer(), nullable=True),
        sa.Column("uptake", sa.Double(), nullable=False),
        sa.Column("resting_from", sa.DateTime(timezone=True), nullable=True),
        sa.Column("drift_kwh", sa.Double(), nullable=False),
        sa.Column("cost", sa.Numeric(), nullable=True),
        sa.Column("currency", sa.Text(), nullable=True),
        sa.Column("cost_lines", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("flat_out_kw", sa.Double(), nullable=True),
        sa.Column("uncontrolled_cost", sa.Numeric(), nullable=True),
        sa.Column(
            "final_wh",
            sa.Double(),
            sa.Computed("CASE WHEN ended_at IS NOT NULL THEN energy_wh ELSE NULL END", persisted=True),
            nullable=True,
        ),
        sa.Column(
            "final_net_wh",
            sa.Double(),
            sa.Computed("CASE WHEN ended_at IS NOT NULL THEN energy_wh - drained_wh ELSE NULL END", persisted=True),
            nullable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sessions")),
    )
    op.create_index(
        "ix_sessions_active_site", "sessions", ["site_id"], unique=False, postgresql_where=sa.text("ended_at IS NULL")
    )
    op.create_index(op.f("ix_sessions_charger_id_reference"), "sessions", ["charger_id", "reference"], unique=False)
    op.create_index(op.f("ix_sessions_charger_id_start_key"), "sessions", ["charger_id", "start_key"], unique=False)
    op.create_index(op.f("ix_sessions_ended_at"), "sessions", ["ended_at"], unique=False)
    op.create_index(
        op.f("ix_sessions_site_id_ended_at"),
        "sessions",
        ["site_id", "ended_at"],
        unique=False,
        postgresql_include=["final_wh", "cost", "uncontrolled_cost"],
    )
    op.create_index(op.f("ix_sessions_site_id_id"), "sessions", ["site_id", "id"], unique=False)
    op.create_index(
        op.f("ix_sessions_site_id_started_at"),
        "sessions",
        ["site_id", "started_at"],
        unique=False,
        postgresql_include=["final_net_wh", "flat_out_kw"],
    )
    op.create_index(op.f("ix_sessions_started_at"), "sessions", ["started_at"], unique=False)
    op.create_index("ix_sessions_token", "sessions", [sa.literal_column("lower(id_tag)"), "id"], unique=False)
    op.create_index(
        "uq_sessions_active",
        "sessions",
        ["charger_id", "connector_id"],
        unique=True,
        postgresql_where=sa.text("ended_at IS NULL"),
    )
    op.create_table(
        "sites",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("timezone", sa.Text(), nullable=False),
        sa.Column("capacity_kw", sa.Double(), nullable=False),
        sa.Column("max_amps", sa.Double(), nullable=True),
        sa.Column("voltage", sa.Double(), nullable=False),
        sa.Column("phases", sa.Integer(), nullable=False),
        sa.Column("strategy", sa.Text(), nullable=False),
        sa.Column("beta", sa.Double(), nullable=False),
        sa.Column("fallback_amps", sa.Double(), nullable=False),
        sa.Column("settle_seconds", sa.Double(), nullable=False),
        sa.Column("clock_skew_seconds", sa.Integer(), nullable=False),
        sa.Column("first_charge_minutes", sa.Double(), nullable=False),
        sa.Column("never_pause", sa.Boolean(), nullable=False),
        sa.Column("default_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("need_quantile", sa.Double(), nullable=True),
        sa.Column("driver_access", sa.Text(), nullable=False),
        sa.Column("driver_charge_now", sa.Boolean(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("tracking", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("pareto", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("scheduling_window", sa.Boolean(), nullable=False),
        sa.Column("export_limit_kw", sa.Double(), nullable=True),
        sa.Column("allocation", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("driver_code", sa.Text(), nullable=False),
        sa.Column("tariff", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sites")),
        sa.UniqueConstraint("driver_code", name=op.f("uq_sites_driver_code")),
    )
    op.create_table(
        "tokens",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("id_tag", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("group_tag", sa.Text(), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("never_pause", sa.Boolean(), nullable=True),
        sa.Column("default_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_tokens")),
    )
    op.create_table(
        "unknown_chargers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("protocols", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("sent_password", sa.Boolean(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("first_seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("last_seen_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_unknown_chargers")),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("kinds", sa.ARRAY(sa.Text()), nullable=True),
        sa.Column("sites", sa.ARRAY(sa.Text()), nullable=True),
        sa.Column("enabled", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhooks")),
    )
    op.create_table(
        "circuits",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("parent", sa.Text(), nullable=True),
        sa.Column("max_amps", sa.Double(), nullable=False),
        sa.Column("max_kw", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["site_id", "parent"], ["circuits.site_id", "circuits.id"], name=op.f("fk_circuits_site_id_parent")
        ),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_circuits_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "id", name=op.f("pk_circuits")),
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("webhook_id", sa.Text(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("delivered_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["event_id"], ["events.id"], name=op.f("fk_deliveries_event_id"), ondelete="CASCADE"),
        sa.ForeignKeyConstraint(
            ["webhook_id"], ["webhooks.id"], name=op.f("fk_deliveries_webhook_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_deliveries")),
    )
    op.create_index(
        "ix_deliveries_due",
        "deliveries",
        ["webhook_id", "next_at"],
        unique=False,
        postgresql_where=sa.text("next_at IS NOT NULL"),
    )
    op.create_index(op.f("ix_deliveries_event_id"), "deliveries", ["event_id"], unique=False)
    op.create_index(op.f("ix_deliveries_webhook_id_id"), "deliveries", ["webhook_id", "id"], unique=False)
    op.create_table(
        "demand",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("charging_kwh", sa.Double(), nullable=False),
        sa.Column("other_kwh", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_demand_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "starts_at", name=op.f("pk_demand")),
    )
    op.create_table(
        "past_tariffs",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("tariff", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_past_tariffs_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "ended_at", name=op.f("pk_past_tariffs")),
    )
    op.create_table(
        "plans",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("triggers", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("strategy", sa.Text(), nullable=False),
        sa.Column("fallback_reason", sa.Text(), nullable=True),
        sa.Column("cost", sa.Double(), nullable=False),
        sa.Column("solve_seconds", sa.Double(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("targets", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("outlook", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_plans_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_plans")),
        sa.UniqueConstraint("site_id", "revision", name=op.f("uq_plans_site_id_revision")),
    )
    op.create_index(
        op.f("ix_plans_created_at"),
        "plans",
        ["created_at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_table(
        "prices",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("price_per_kwh", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_prices_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "starts_at", name=op.f("pk_prices")),
    )
    op.create_table(
        "readings",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("connector_id", sa.Integer(), nullable=True),
        sa.Column("session_id", sa.BigInteger(), nullable=True),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("charger_time", sa.Text(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("energy_wh", sa.Double(), nullable=True),
        sa.Column("session_wh", sa.Double(), nullable=True),
        sa.Column("exported_wh", sa.Double(), nullable=True),
        sa.Column("power_w", sa.Double(), nullable=True),
        sa.Column("l1_amps", sa.Double(), nullable=True),
        sa.Column("l2_amps", sa.Double(), nullable=True),
        sa.Column("l3_amps", sa.Double(), nullable=True),
        sa.Column("soc_percent", sa.Double(), nullable=True),
        sa.Column("samples", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["session_id"], ["sessions.id"], name=op.f("fk_readings_session_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_readings")),
        sa.UniqueConstraint("charger_id", "digest", name=op.f("uq_readings_charger_id_digest")),
    )
    op.create_index(
        op.f("ix_readings_received_at"),
        "readings",
        ["received_at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_index(op.f("ix_readings_session_id_id"), "readings", ["session_id", "id"], unique=False)
    op.create_table(
        "replays",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("request", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("enqueued_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("result", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("report", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_replays_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_replays")),
    )
    op.create_index(op.f("ix_replays_site_id"), "replays", ["site_id"], unique=False)
    op.create_index(op.f("ix_replays_status"), "replays", ["status"], unique=False)
    op.create_table(
        "revisions",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("planned_revision", sa.BigInteger(), nullable=False),
        sa.Column("triggers", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("enqueued_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("replan_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_revisions_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", name=op.f("pk_revisions")),
    )
    op.create_table(
        "sign_ins",
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("key_id", sa.BigInteger(), nullable=True),
        sa.Column("proof", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["key_id"], ["api_keys.id"], name=op.f("fk_sign_ins_key_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("token_hash", name=op.f("pk_sign_ins")),
    )
    op.create_table(
        "tickets",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("request", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("id_tag", sa.Text(), nullable=True),
        sa.Column("phone", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("wait_until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=True),
        sa.Column("connector_id", sa.Integer(), nullable=True),
        sa.Column("ready_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("held_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("scheduled", sa.Boolean(), nullable=True),
        sa.Column("energy_kwh", sa.Double(), nullable=True),
        sa.Column("errand", sa.Text(), nullable=True),
        sa.Column("reservation_id", sa.BigInteger(), nullable=True),
        sa.Column("session_id", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_tickets_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tickets")),
    )
    op.create_index(
        "ix_tickets_open",
        "tickets",
        ["site_id"],
        unique=False,
        postgresql_where=sa.text("status IN ('waiting', 'held') OR errand IS NOT NULL"),
    )
    op.create_index(op.f("ix_tickets_site_id_id"), "tickets", ["site_id", "id"], unique=False)
    op.create_index(
        "uq_tickets_held",
        "tickets",
        ["charger_id", "connector_id"],
        unique=True,
        postgresql_where=sa.text("status = 'held'"),
    )
    op.create_table(
        "tracking",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("setpoint_kw", sa.Double(), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("solar", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.Column("memory", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_tracking_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", name=op.f("pk_tracking")),
    )
    op.create_table(
        "watches",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("check_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("seen", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_watches_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", name=op.f("pk_watches")),
    )
    op.create_table(
        "chargers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("circuit", sa.Text(), nullable=True),
        sa.Column("max_amps", sa.Double(), nullable=True),
        sa.Column("security_profile", sa.Integer(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.Column("next_password_hashes", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("overrides", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("reported", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("details", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("gateway_id", sa.Uuid(), nullable=True),
        sa.Column("connection_id", sa.Uuid(), nullable=True),
        sa.Column("protocol", sa.Text(), nullable=True),
        sa.Column("first_seen_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_seen_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("booted_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("released_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("status", sa.Text(), nullable=True),
        sa.Column("error_code", sa.Text(), nullable=True),
        sa.Column("clock_offset_seconds", sa.Double(), nullable=True),
        sa.Column("deviations", sa.Integer(), nullable=False),
        sa.Column("last_deviation", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["gateway_id"], ["gateways.id"], name=op.f("fk_chargers_gateway_id"), ondelete="SET NULL"
        ),
        sa.ForeignKeyConstraint(
            ["site_id", "circuit"], ["circuits.site_id", "circuits.id"], name=op.f("fk_chargers_site_id_circuit")
        ),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_chargers_site_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_chargers")),
    )
    op.create_index(op.f("ix_chargers_gateway_id"), "chargers", ["gateway_id"], unique=False)
    op.create_index(op.f("ix_chargers_site_id"), "chargers", ["site_id"], unique=False)
    op.create_table(
        "curtailments",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("circuit", sa.Text(), nullable=True),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("capacity_kw", sa.Double(), nullable=True),
        sa.Column("max_amps", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["site_id", "circuit"], ["circuits.site_id", "circuits.id"], name=op.f("fk_curtailments_site_id_circuit")
        ),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_curtailments_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "id", name=op.f("pk_curtailments")),
    )
    op.create_table(
        "generators",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("circuit", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("rated_kw", sa.Double(), nullable=False),
        sa.Column("area_m2", sa.Double(), nullable=True),
        sa.Column("efficiency", sa.Double(), nullable=False),
        sa.Column("cut_in_m_per_s", sa.Double(), nullable=False),
        sa.Column("rated_m_per_s", sa.Double(), nullable=False),
        sa.Column("cut_out_m_per_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["site_id", "circuit"], ["circuits.site_id", "circuits.id"], name=op.f("fk_generators_site_id_circuit")
        ),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_generators_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "id", name=op.f("pk_generators")),
    )
    op.create_table(
        "loads",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("circuit", sa.Text(), nullable=True),
        sa.Column("worst_case_kw", sa.Double(), nullable=True),
        sa.Column("worst_case_amps", sa.Double(), nullable=True),
        sa.Column("stale_seconds", sa.Double(), nullable=False),
        sa.Column("includes_chargers", sa.Boolean(), nullable=False),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("power_kw", sa.Double(), nullable=True),
        sa.Column("counted_kw", sa.Double(), nullable=True),
        sa.Column("counted_amps", sa.ARRAY(sa.Double()), nullable=True),
        sa.ForeignKeyConstraint(
            ["site_id", "circuit"], ["circuits.site_id", "circuits.id"], name=op.f("fk_loads_site_id_circuit")
        ),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name=op.f("fk_loads_site_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("site_id", "id", name=op.f("pk_loads")),
    )
    op.create_table(
        "connectors",
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("max_amps", sa.Double(), nullable=True),
        sa.Column("max_kw", sa.Double(), nullable=True),
        sa.Column("max_discharge_kw", sa.Double(), nullable=True),
        sa.Column("min_amps", sa.Integer(), nullable=False),
        sa.Column("phases", sa.Integer(), nullable=False),
        sa.Column("rotation", sa.ARRAY(sa.Text()), nullable=True),
        sa.Column("line_to_line", sa.Boolean(), nullable=False),
        sa.Column("discovered", sa.Boolean(), nullable=False),
        sa.Column("driver_code", sa.Text(), nullable=False),
        sa.Column("limit_amps", sa.Double(), nullable=True),
        sa.Column("limit_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("status", sa.Text(), nullable=True),
        sa.Column("status_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("error_code", sa.Text(), nullable=True),
        sa.Column("overdrawn_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("overdrawn_amps", sa.Double(), nullable=True),
        sa.Column("obeying_since", sa.DateTime(timezone=True), nullable=True),
        sa.Column("early_need", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True),
        sa.ForeignKeyConstraint(
            ["charger_id"], ["chargers.id"], name=op.f("fk_connectors_charger_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("charger_id", "id", name=op.f("pk_connectors")),
        sa.UniqueConstraint("driver_code", name=op.f("uq_connectors_driver_code")),
    )
    op.create_table(
        "generation_forecasts",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("generator_id", sa.Text(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("power_kw", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["site_id", "generator_id"],
            ["generators.site_id", "generators.id"],
            name=op.f("fk_generation_forecasts_site_id_generator_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("site_id", "generator_id", "starts_at", name=op.f("pk_generation_forecasts")),
    )
    op.create_table(
        "load_forecasts",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("load_id", sa.Text(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("power_kw", sa.Numeric(), nullable=False),
        sa.ForeignKeyConstraint(
            ["site_id", "load_id"],
            ["loads.site_id", "loads.id"],
            name=op.f("fk_load_forecasts_site_id_load_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("site_id", "load_id", "starts_at", name=op.f("pk_load_forecasts")),
    )
    op.create_table(
        "reservations",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("connector_id", sa.Integer(), nullable=True),
        sa.Column("id_tag", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("session_id", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["charger_id"], ["chargers.id"], name=op.f("fk_reservations_charger_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_reservations")),
    )
    op.create_index(op.f("ix_reservations_charger_id_id"), "reservations", ["charger_id", "id"], unique=False)
    op.create_index(
        "ix_reservations_open",
        "reservations",
        ["charger_id"],
        unique=False,
        postgresql_where=sa.text("status IN ('unconfirmed', 'held')"),
    )
    op.create_table(
        "transfers",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=True),
        sa.Column("history", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.ForeignKeyConstraint(
            ["charger_id"], ["chargers.id"], name=op.f("fk_transfers_charger_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_transfers")),
    )
    op.create_index(op.f("ix_transfers_charger_id_id"), "transfers", ["charger_id", "id"], unique=False)
    op.create_table(
        "profiles",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("connector_id", sa.Integer(), nullable=False),
        sa.Column("session_id", sa.BigInteger(), nullable=True),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("amps", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("form", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("answered_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("doubted", sa.Boolean(), nullable=False),
        sa.Column("released_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["charger_id", "connector_id"],
            ["connectors.charger_id", "connectors.id"],
            name=op.f("fk_profiles_charger_id_connector_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_profiles")),
    )
    op.create_index(op.f("ix_profiles_charger_id_released_at"), "profiles", ["charger_id", "released_at"], unique=False)
    op.create_index(
        op.f("ix_profiles_sent_at"),
        "profiles",
        ["sent_at"],
        unique=False,
        postgresql_using="brin",
        postgresql_with={"autosummarize": "on"},
    )
    op.create_index(op.f("ix_profiles_session_id"), "profiles", ["session_id"], unique=False)
