"""A charger: how it is wired, what it can do, and what can be asked of it."""
