"""The `chargeloom` command. Subcommands import what they need as they run, so that `--help` and `plan` are quick."""

import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from app.cli import pareto
from app.cli.behaviour import behaviour
from app.cli.replay_command import replay
from app.cli.size import size
from app.core.errors import UserError

cli = typer.Typer(
    help="An OCPP central system that plans a whole charging site for the lowest bill, within its wiring.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
)

Host = Annotated[str, typer.Option(help="The address to listen on. Use 0.0.0.0 for chargers on the network.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="For chargers and the API alike.")]
DataDir = Annotated[
    Path | None, typer.Option(help="Where embedded Postgres keeps its data.", show_default="~/.local/share/chargeloom")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"chargeloom {version('chargeloom')}")
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@cli.command()
def serve(host: Host = "127.0.0.1", port: Port = 9000, data_dir: DataDir = None) -> None:
    """Migrate, then run the gateway, API, console and a worker, and Postgres and Valkey unless their URLs are set."""
    from app.cli import services

    services.serve(host, port, data_dir)


@cli.command()
def demo(
    host: Host = "127.0.0.1",
    port: Port = 9000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the data here.", show_default="a temporary folder")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the console.")] = True,
) -> None:
    """As serve, with a sample site whose virtual chargers connect over real sockets."""
    from app.cli.demo import run_demo

    run_demo(host, port, data_dir, open_browser=browser)


@cli.command()
def gateway(host: Host = "127.0.0.1", port: Port = 9000) -> None:
    """Run the chargers' sockets, the dispatcher and the API. Needs both URLs."""
    from app.cli import services

    services.gateway(host, port)


@cli.command()
def worker() -> None:
    """Run a Celery worker that plans sites. Needs both URLs."""
    from app.cli import services

    services.worker()


@cli.command()
def migrate() -> None:
    """Create or update the tables at CHARGELOOM_DATABASE_URL."""
    from app.cli import services

    services.migrate()


@cli.command()
def backup(file: Annotated[Path, typer.Argument(help="The file to write.")], data_dir: DataDir = None) -> None:
    """Save the whole database: the one at CHARGELOOM_DATABASE_URL, or the embedded one. The server may be running."""
    from app.cli import backups

    backups.back_up(file, data_dir)


@cli.command()
def restore(file: Annotated[Path, typer.Argument(help="A backup.")], data_dir: DataDir = None) -> None:
    """Load a backup into an empty installation."""
    from app.cli import backups

    backups.restore(file, data_dir)


@cli.command()
def plan(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="Slots, prices, a capacity and cars.")],
    strategy: Annotated[
        str,
        typer.Option(
            help="otcsa, cost-fairness, lookahead, tracking, pareto, asap, even, least-laxity, fsc1, fsc2, "
            "or one that an installed package adds."
        ),
    ] = "otcsa",
    beta: Annotated[float | None, typer.Option(help="For cost-fairness: 0 is all cost, 1 all fairness.")] = None,
    as_json: AsJson = False,
    objectives: pareto.Objectives = None,
    mode: pareto.Mode = None,
    weights: pareto.Weights = None,
    seed: pareto.Seed = None,
    point: Annotated[
        int | None, typer.Option(min=0, help="Take this point of the front.", rich_help_panel=pareto.PANEL)
    ] = None,
    verify: Annotated[bool, typer.Option("--verify", help="Also give the gap to the lowest possible bill.")] = False,
) -> None:
    """Solve one problem file, with no server."""
    from app.cli.plan import run_plan

    options = pareto.ParetoOptions(objectives, mode, weights, seed)
    run_plan(problem, strategy, beta, options, point, as_json=as_json, verify=verify)


cli.command()(replay)
cli.command()(size)
cli.add_typer(behaviour, name="behaviour")


def main() -> None:
    # Our matrices are small, and threads that spin as they wait make a busy machine ten times as slow.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # A terminal that cannot show a car's name must still get the rest.
    sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)  # type: ignore[union-attr]
    try:
        cli(prog_name="chargeloom")
    except UserError as error:
        print(f"chargeloom: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        # Or Python takes every imported module apart before it exits, which is a quarter of a short command's time.
        gc.freeze()
