"""Starts a worker. Celery's own command would import our `app` from the current folder, where another may lie."""

import sys

from app.core.errors import StartupError

try:
    from workers.tasks import app
except StartupError as error:
    print(f"chargeloom: {error}", file=sys.stderr)
    sys.exit(2)

app.start(["--quiet", "worker", *sys.argv[1:]])
