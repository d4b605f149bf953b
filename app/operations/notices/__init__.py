"""What happened at the sites, for those who want to hear of it: a stored feed, a live stream and webhooks."""
