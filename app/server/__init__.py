"""The server process: its application, its ports, its background work and the embedded stack."""
