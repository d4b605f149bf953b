"""Operators' changes to a site and its chargers. Each is checked against the ledger before it is stored."""
