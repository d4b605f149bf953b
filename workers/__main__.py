"""Starts a worker. Celery's own command would import our `app` from the current folder, where another may lie."""

import sys

from workers.tasks import app

app.start(["--quiet", "worker", *sys.argv[1:]])
