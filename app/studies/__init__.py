"""What-if questions, answered with no live site: replays of past sessions, and sizing."""
