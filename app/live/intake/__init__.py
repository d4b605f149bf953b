"""Reports become facts: what chargers and meters say is checked, and stored."""
