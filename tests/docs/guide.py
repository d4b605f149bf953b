"""Follows a guide as its reader would. docs/development/writing-docs.md says how a page is marked up for this."""

import asyncio
import os
import re
import shutil
import signal
import sys
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.harness import ROOT, Process, environment, eventually, free_port

GUIDES = sorted(page for folder in ("start", "how-to") for page in (ROOT / "docs" / folder).glob("*.md"))
PORTS = ("5432", "6379", "8080", "9000", "9443")
"""Those that a guide may name. A free one takes the place of each."""

_NOT_RUN = ("csv", "ini", "json", "yaml")
_PART = re.compile(r"(?ms)^ *```(?P<language>\w*)\n(?P<text>.*?)^ *```$|<!-- test: (?P<note>.*?) -->")


@dataclass
class Step:
    note: str = ""
    """What a `<!-- test: ... -->` comment says."""
    commands: str = ""
    shown: str | None = None


def steps(text):
    found = []
    for part in _PART.finditer(text):
        last = found[-1] if found else Step()
        if part["note"]:
            found.append(Step(part["note"]))
        elif part["language"] == "sh":
            if re.fullmatch(r"retry|terminal \w+", last.note) and not last.commands:
                last.commands = part["text"]
            else:
                found.append(Step(commands=part["text"]))
        elif part["language"] == "text":
            has_source = last.commands or last.note.startswith("output of ")
            assert has_source, f"no command gives this output:\n{part['text']}"
            assert last.shown is None, f"a second output for one command:\n{part['text']}"
            last.shown = part["text"]
        else:
            assert part["language"] in _NOT_RUN, f"mark this block as sh, text or one of {_NOT_RUN}:\n{part['text']}"
    return found


def is_shown(shown, printed, *, among_others=False):
    """Spacing and empty lines do not count, and `…` stands for any part of a line."""
    pattern = ".*".join(map(re.escape, _tidy(shown).split("…")))
    if among_others:
        return bool(re.search(f"(?m)^{pattern}$", _tidy(printed)))
    return bool(re.fullmatch(pattern, _tidy(printed)))


def _tidy(text):
    return "\n".join(" ".join(line.split()) for line in text.splitlines() if line.strip())


def _check_out(folder):
    """A source folder that `make` finds installed already, in the environment that the tests run in."""
    (folder / ".venv").mkdir(parents=True)
    (folder / ".venv/bin").symlink_to(Path(sys.executable).parent)
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    for name in ("README.md", "docs", "examples", "app", "optimizer", "simulator", "workers", "tests"):
        (folder / name).symlink_to(ROOT / name)
    for name in ("run.stamp", "dev.stamp"):
        (folder / ".venv" / name).touch()


class Reader(AsyncExitStack):
    """Someone with a home folder, the source, one shell to type in, and a terminal for each server."""

    def __init__(self, home, scenes):
        super().__init__()
        self.home, self.source, self._scenes = home, home / "chargeloom", scenes
        self.ports = {port: free_port() for port in PORTS}
        self.swaps = {r"\b0\.0\.0\.0\b|\b[\w.]+\.example\.com\b": "127.0.0.1"}
        """Patterns in the page, and what is typed in their place."""
        self.swaps |= {rf"\b{port}\b": str(free) for port, free in self.ports.items()}
        self.terminals, self.charger = {}, None
        # `make test ARGS=...` would hand its arguments on to the guide's own `make`.
        inherited = {name: value for name, value in environment().items() if not re.match("MAKE|MFLAGS|ARGS$", name)}
        folders = {"HOME": str(home), "XDG_DATA_HOME": str(home / "share")}
        self.env = inherited | folders | {"NO_PROXY": "*", "no_proxy": "*", "COLUMNS": "80"}
        _check_out(self.source)

    async def __aenter__(self):
        pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}
        self._shell = await asyncio.create_subprocess_exec(
            "bash", "-eo", "pipefail", cwd=self.source, env=self.env, **pipes
        )
        self.push_async_callback(self._shell.communicate, b"exit\n")
        return self

    async def follow(self, text):
        for step in steps(text):
            await self._take(step)
        for terminal in self.terminals.values():
            assert "Traceback" not in terminal.output, terminal.output

    async def _take(self, step):
        match step.note.split():
            case []:
                self._compare(step, await self.type(step.commands))
            case ["retry"]:
                await eventually(lambda: self._try(step), seconds=120)
            case ["terminal", name]:
                self.open_terminal(name, step.commands)
                await self._watch(name, step.shown)
            case ["output", "of", name]:
                assert step.shown, f"no output follows {step.note!r}"
                await self._watch(name, step.shown)
            case ["stop", *names]:
                for name in names:
                    await self.interrupt(self.terminals[name])
            case ["start", *names]:
                for name in names:
                    assert self.terminals[name].popen.poll() is not None, f"{name} is still running"
                    self.terminals[name].start()
            case ["slow"]:
                pass
            case _:
                assert step.note in self._scenes, f"there is no scene {step.note!r}"
                await self._scenes[step.note](self)

    def local(self, text):
        for pattern, swap in self.swaps.items():
            text = re.sub(pattern, swap, text)
        return text

    async def type(self, commands, *, in_subshell=False):
        """Gives what they print. A failure ends the shell, unless it is in a subshell."""
        script, output = self.home / "typed", self.home / "printed"
        script.write_text(self.local(commands))
        run = f"source '{script}' > '{output}' 2>&1 < /dev/null"
        line = f"set +e; (set -e; {run}); echo $?; set -e" if in_subshell else f"{run}; echo $?"
        self._shell.stdin.write(f"{line}\n".encode())
        status = await self._shell.stdout.readline()
        assert status == b"0\n", f"this failed:\n{commands}\n{output.read_text()}"
        return output.read_text()

    async def _try(self, step):
        self._compare(step, await self.type(step.commands, in_subshell=True))
        return True

    def _compare(self, step, printed):
        if step.shown is not None:
            assert is_shown(self.local(step.shown), printed), f"{step.commands}\nprinted\n{printed}\nnot\n{step.shown}"

    def open_terminal(self, name, commands, **settings):
        command = ["bash", "-ec", self.local(commands)]
        terminal = self.terminals[name] = Process(command, self.home / f"{name}.log", self.env | settings, self.source)
        self.push_async_callback(self.interrupt, terminal)
        return terminal

    async def _watch(self, name, shown):
        terminal = self.terminals[name]

        def has_printed():
            if terminal.popen.poll() is not None:
                raise RuntimeError(f"{name} has ended:\n{terminal.output}")
            assert is_shown(self.local(shown), terminal.output, among_others=True), f"{terminal.output}\nlacks\n{shown}"
            return True

        if shown is not None:
            await eventually(has_printed, seconds=120)

    async def interrupt(self, terminal):
        """Ctrl-C goes to all that runs in a terminal."""
        if terminal.popen.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(terminal.popen.pid, signal.SIGINT)
            try:
                await eventually(lambda: terminal.popen.poll() is not None)
            except AssertionError:
                terminal.kill(group=True)
                raise
