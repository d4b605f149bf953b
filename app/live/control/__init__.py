"""The capacity ledger, and the dispatcher that is the only way from a plan to a charger."""
