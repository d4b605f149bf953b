"""Runs the `sender` in a process of its own, and reads its answer."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from pydantic import BaseModel
from pydantic.networks import IPvAnyNetwork

from app.core.errors import InvalidError, UnavailableError
from app.core.settings import PREFIX, Network
from app.operations.notifications import services

LONGEST_SECONDS = 45.0
AT_ONCE = 4

_COMMAND = (sys.executable, "-P", "-m", "app.operations.notifications.sender")
# Apart from the loop's own threads, which slow servers would use up.
_SENDING = ThreadPoolExecutor(AT_ONCE, "sending")
_CHECKING = ThreadPoolExecutor(1, "checking")


class Job(BaseModel):
    url: str
    networks: Sequence[IPvAnyNetwork]
    title: str = ""
    body: str = ""
    """With none, the URL is only checked."""
    recipient: str | None = None
    """For a mail, an address in place of those in the URL. The outcome does not repeat it."""
    reached: list[str] = []
    """The recipients who have it from an earlier attempt."""


class Outcome(BaseModel):
    error: str | None = None
    reached: list[str] = []
    service: str = ""
    destination: str = ""
    """What can be shown of the URL."""


_BROKEN = "the program that sends messages failed to run"


async def check(url: str, networks: Sequence[Network]) -> Outcome:
    """Refuses all that can be refused without a connection."""
    if not services.may_be_known(url):
        raise InvalidError(services.UNKNOWN, "url")
    outcome = await _run(Job(url=url, networks=networks), _CHECKING)
    if outcome.error == _BROKEN:
        raise UnavailableError(_BROKEN)
    if outcome.error:
        raise InvalidError(outcome.error, "url")
    return outcome


async def send(job: Job) -> Outcome:
    return await _run(job, _SENDING)


async def _run(job: Job, threads: ThreadPoolExecutor) -> Outcome:
    started: list[subprocess.Popen[bytes]] = []
    try:
        return await asyncio.get_running_loop().run_in_executor(threads, _wait_for, job, started)
    finally:
        # A server that is stopping does not wait for it.
        for process in started:
            process.kill()


def _wait_for(job: Job, started: list[subprocess.Popen[bytes]]) -> Outcome:
    # A proxy would connect in our place, to wherever it was asked; and .netrc holds this machine's own passwords.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
    environment |= {"no_proxy": "*", "NO_PROXY": "*", "NETRC": os.devnull}
    pipe, error = subprocess.PIPE, _BROKEN
    try:
        with subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as process:
            started.append(process)
            try:
                said, _ = process.communicate(job.model_dump_json().encode(), LONGEST_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                said, error = process.communicate()[0], f"it did not finish within {LONGEST_SECONDS:g} s"
        return Outcome.model_validate_json(said.splitlines()[-1])
    except (OSError, ValueError, IndexError):
        return Outcome(error=error, reached=job.reached)
