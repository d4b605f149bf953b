"""Alembic migrations. `chargeloom migrate` applies them."""
