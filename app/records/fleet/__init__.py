"""Vehicles and drivers, and the tags that they hold."""
