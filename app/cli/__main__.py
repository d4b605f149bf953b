"""Lets `python -m app.cli` stand for the `chargeloom` command."""

from app.cli.main import main

main()
