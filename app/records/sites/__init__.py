"""A site, its circuits, its other loads and generators, and its metered demand."""
