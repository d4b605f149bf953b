"""Keeping an installation running: metrics, logs, retention and backups."""
