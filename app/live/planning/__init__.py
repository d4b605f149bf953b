"""From a site's state to a stored plan: build the problem, solve it, round it, and say what it means."""
