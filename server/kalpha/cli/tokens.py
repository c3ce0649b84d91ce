"""`kalpha token`: who may use a service. A running service follows at once."""

import sys
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from kalpha.cli import options as shared

app = Typer(
    no_args_is_help=True, help="Create, list and revoke access tokens.", rich_markup_mode=None
)

Name = Annotated[str, Argument(help="The event log shows it as the actor.")]


@app.command()
def create(
    name: Name,
    role: Annotated[
        Literal["viewer", "operator", "sender"],
        Option(help="A viewer changes nothing. A sender can only post frames."),
    ] = "viewer",
    config: shared.MaybeConfigFile = None,
    data_dir: shared.DataDir = None,
    database_url: shared.DatabaseUrl = None,
) -> None:
    """Print a new token. From then on the service asks for one, on loopback too."""
    from kalpha.store import tokens

    with shared.database(config, data_dir, database_url, create=True) as database:
        secret = tokens.create(database, name, role)
    print(
        f"The {role} token of {name} for {database.name}. It is shown only once:", file=sys.stderr
    )
    print(secret)


@app.command("list")
def list_tokens(
    config: shared.MaybeConfigFile = None,
    data_dir: shared.DataDir = None,
    database_url: shared.DatabaseUrl = None,
) -> None:
    """List the tokens, without their secrets."""
    from kalpha.store import tokens

    with shared.database(config, data_dir, database_url) as database:
        found = tokens.listed(database)
    times = (
        [f"{t:%Y-%m-%d %H:%M} UTC" if t else "" for t in (each.created_at, each.revoked_at)]
        for each in found
    )
    rows = [[each.name, each.role, *pair] for each, pair in zip(found, times, strict=True)]
    shared.print_table([["Name", "Role", "Created", "Revoked"], *rows])


@app.command()
def revoke(
    name: Name,
    config: shared.MaybeConfigFile = None,
    data_dir: shared.DataDir = None,
    database_url: shared.DatabaseUrl = None,
) -> None:
    """End a token, and every browser's sign-in with it."""
    from kalpha.store import tokens

    with shared.database(config, data_dir, database_url) as database:
        tokens.revoke(database, name)
    print(f"Revoked the token of {name}.")
