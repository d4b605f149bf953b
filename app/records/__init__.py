"""What a site is, and its rules. Nothing here knows of plans or profiles."""
