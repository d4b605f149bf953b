"""The Celery worker. Start it with `chargeloom worker`."""
