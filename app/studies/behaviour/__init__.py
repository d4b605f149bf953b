"""How cars come to a site: a model that is fitted to sessions, and sampled for weeks that never were."""
