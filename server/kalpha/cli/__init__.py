"""The `kalpha` command. Each command imports its libraries itself, so that help is quick."""

import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from kalpha import processes
from kalpha.cli import check, commissioning, logs, maps, running, setup, tokens
from kalpha.errors import KalphaError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    running.demo,
    setup.setup,
    running.serve,
    running.simulate,
    commissioning.init,
    commissioning.browse,
    check.check,
    logs.inspect,
    logs.replay,
    logs.tune,
    maps.predict,
    maps.export,
    maps.experiment,
):
    app.command()(command)
app.add_typer(tokens.app, name="token")


def _version(wanted: bool) -> None:
    if wanted:
        print(metadata.version("kalpha"))
        raise typer.Exit


@app.callback()
def _kalpha(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn an evaporator's heat-transfer factor Kα from a test rig or its logs.

    The manual is a link on the pages of `kalpha demo` and `kalpha setup`.
    """


def main() -> None:
    # The matrices are small: BLAS threads would only spin, and take a core from the worker.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    processes.configure_output()
    try:
        app(prog_name="kalpha")
    except KalphaError as error:
        print(error, file=sys.stderr)
        sys.exit(1)
