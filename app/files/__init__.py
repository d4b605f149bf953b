"""Reads users' files, however they were saved. Where a file could mean two things, it says so and names the option."""
