"""Reads process ids, one a line. When its input closes, which is when its parent has gone, it stops those processes."""

import signal
import sys
from contextlib import suppress

import psutil


def main() -> None:
    # psutil checks a process's start time before signalling it, so a reused id is safe.
    watched = []
    for line in sys.stdin:
        with suppress(psutil.Error):
            watched.append(psutil.Process(int(line)))
    for process in reversed(watched):
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            # To Postgres, SIGTERM means waiting for every client to leave.
            process.send_signal(signal.SIGINT if "postgres" in process.name() else signal.SIGTERM)
            _wait(family)


def _wait(family: list[psutil.Process]) -> None:
    for _ in range(40):
        family = [process for process in psutil.wait_procs(family, timeout=0.1)[1] if _is_running(process)]
        if not family:
            return
    for process in family:
        with suppress(psutil.Error):
            process.kill()


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


if __name__ == "__main__":
    main()
