"""Keeping an installation running: gauges, retention and backups."""
