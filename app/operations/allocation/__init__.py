"""Sends each arriving car to a connector, and keeps the queue of those that wait."""
