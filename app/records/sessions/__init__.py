"""A session: its need, its energy over time, and its cost."""
