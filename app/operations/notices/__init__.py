"""Notices, which tell operators what happened at their sites: a stored feed, a live stream and webhooks.

The API calls them events.
"""
