"""The web console and the driver page."""
