"""Postgres: the tables, connections, migrations and paging."""
