"""Intake: checks what chargers and meters report, and stores it."""
