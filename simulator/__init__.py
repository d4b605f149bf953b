"""Virtual chargers and cars. They share no code with the central system, so they can be used to check it."""
