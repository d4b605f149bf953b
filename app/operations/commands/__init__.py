"""Sends an operator's command to a charger. The commands themselves are in `records.chargers.commands`."""
