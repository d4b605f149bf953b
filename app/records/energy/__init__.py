"""A session's energy, as a pure function of what its meter said. `count.count` is that function."""
