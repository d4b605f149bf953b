"""Packages of strategies, laid out in a folder as pip would install them."""

import shutil

STRATEGIES = '''
import ctypes, itertools, os, signal, subprocess, sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from optimizer import Plan, solve

def steady(problem):
    print("what a strategy prints")
    return solve(problem, "even")

def moody(problem):
    """Does what the first car's id says."""
    Path(__file__).with_name("pid").write_text(str(os.getpid()))
    return eval(problem.cars[0].id)

def by_day(problem):
    if problem.prices[0] < 0.2:
        raise RuntimeError("too dark")
    return solve(problem, "even")

def crashes(problem):
    os._exit(3)

def convex(problem):
    from optimizer.convex import Model
    model = Model(problem)
    return model.solve(model.bill)

def fail(error):
    raise error

def spin():
    """In native code that never lets go of the interpreter's lock, with a child of its own."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    child = subprocess.Popen(["sleep", "600"])
    Path(__file__).with_name("child").write_text(str(child.pid))
    ctypes.PyDLL(None).sleep(600)

def loop():
    while True:
        pass
'''
NAMES = ("steady", "moody", "by_day", "crashes", "convex")


def install(folder, package="trials", source=STRATEGIES, version="1.0", **targets):
    targets = targets or {name: f"{package}:{name}" for name in NAMES}
    (metadata := folder / f"{package}-{version}.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    lines = [f"{name} = {target}\n" for name, target in targets.items()]
    (metadata / "entry_points.txt").write_text("".join(["[chargeloom.strategies]\n", *lines]))
    (folder / f"{package}.py").write_text(source)
    return metadata


def uninstall(folder, package="trials"):
    (metadata,) = folder.glob(f"{package}-*.dist-info")
    shutil.rmtree(metadata)
    (folder / f"{package}.py").unlink()
