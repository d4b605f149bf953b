"""The stored records, and their rules: sites, chargers, sessions, tariffs and access. Nothing here reads a plan."""
